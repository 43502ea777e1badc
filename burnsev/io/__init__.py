"""Input and output of bytes: HTTP, credentials, storage, locks, spill files, rasters and tables."""
