"""The products of a MODIS tile and a month. Each is whole in its folder."""
