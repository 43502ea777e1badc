"""The basics that every layer shares: dates, geometry, grids, indices, classes, names, threads and graphs."""
