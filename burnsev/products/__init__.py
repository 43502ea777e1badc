"""The writers of COG, Zarr, STAC and the report. A writer knows no method."""
