"""The kernels of the burned area: arrays in, arrays out."""
