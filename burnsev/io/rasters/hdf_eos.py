"""The grid of an HDF-EOS granule, which HDF4 and HDF5 files describe in the same way."""

import re

from affine import Affine

from burnsev.core.geo import SINUSOIDAL
from burnsev.core.grid import Grid
from burnsev.io.files import File, unreadable


def sinusoidal_grid(file: File, structure: str, height: int, width: int) -> Grid:
    """Give the grid of a layer of this size, from the structural metadata of its HDF-EOS granule."""
    # A granule's grids differ in pixel size, but all have the same corners.
    corners = [
        re.search(rf"{name}Mtrs=\(([^,]+),([^)]+)\)", structure) for name in ("UpperLeftPoint", "LowerRight")
    ]
    if "SNSOID" not in structure or not all(corners):
        raise unreadable(file.href, "it is not on the sinusoidal grid")
    west, north, east, south = (float(value) for found in corners if found for value in found.groups())
    transform = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
    return Grid(SINUSOIDAL, transform, height, width)
