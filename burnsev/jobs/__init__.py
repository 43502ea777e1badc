"""The life cycle that fires, tile-months and years share: a `Job`, its commit, and the runner."""
