"""What every layer shares: dates, geometry, grids, indices, classes, names, threads and Dask graphs."""
