"""Drawing a product: its layers, tiles and pixel values."""
