"""MOSEV (Alonso-González and Fernández-García 2021): the severity of every burned MODIS pixel."""
