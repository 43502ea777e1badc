"""The drawing of a product: its layers, tiles and pixel values."""
