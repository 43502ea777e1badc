"""Another package's method. It runs as the composite method does, with its NBR in the place of the median."""
