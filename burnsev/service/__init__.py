"""Keeping a region mapped: what the flows do, with no Prefect in it."""
