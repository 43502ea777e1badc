"""The mapping methods. Each has a package with its settings, the scenes that it needs and its computation."""
