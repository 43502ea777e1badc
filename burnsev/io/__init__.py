"""Bytes in and out: HTTP, credentials, storage, locks, spill files, rasters and tables."""
