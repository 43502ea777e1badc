"""One package for each method: its settings, the scenes that it needs, and its computation."""
