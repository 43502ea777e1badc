"""Finding and reading imagery: sensors, providers, search, ancillary rasters and the stack."""
