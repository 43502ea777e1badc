"""The one path from a fire to a product, which the command line and the Python API both call."""
