"""Reading a band of a raster file. `reader` chooses among the decoders beside it."""
