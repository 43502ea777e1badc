"""Tests of how far a map can be trusted: against field plots, other rasters and reference burned areas."""
