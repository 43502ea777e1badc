"""The numerical kernels, which take arrays and give arrays. They use neither files nor xarray."""
