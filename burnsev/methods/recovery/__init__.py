"""Recovery over the years after a fire, from a composite of each growing season."""
