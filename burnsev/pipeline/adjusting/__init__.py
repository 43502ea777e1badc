"""The adjusting of maps' classes by what people decided, for each new map of their fire."""
