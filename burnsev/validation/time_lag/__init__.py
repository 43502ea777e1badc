"""The Atlas's time-lag study: how far from a fire its scenes may be."""
