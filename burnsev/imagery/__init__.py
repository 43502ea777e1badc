"""Pixels in: sensors, providers, search, grids, the reader and the stack."""
