"""A year of fires as one: its mosaic, its tables, and the cube of all years."""
