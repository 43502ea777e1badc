"""The STAC API, answered from the index."""
