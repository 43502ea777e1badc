"""Severity from a composite of the clear looks before a fire and another of those after it."""
