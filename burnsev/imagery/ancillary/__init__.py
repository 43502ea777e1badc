"""Rasters other than reflectance: DEMs, land cover and burn dates."""
