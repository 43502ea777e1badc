"""Methods that follow each pixel through years: multi-temporal dNBR, and trajectories."""
