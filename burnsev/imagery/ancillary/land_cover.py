"""A raster of land-cover codes."""

from dataclasses import dataclass

import numpy as np

from burnsev.core.grid import Grid
from burnsev.errors import InputError, UnreadableError
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader

UNKNOWN = -1


@dataclass(frozen=True)
class LandCover:
    """The user's raster of land-cover classes, in any legend."""

    file: File

    @classmethod
    def at(cls, href: str, access: Access) -> "LandCover":
        """Open the raster at `href`, or raise InputError if it cannot be read."""
        try:
            reader.header(file := File.at(href, access))
        except UnreadableError as error:
            raise InputError(
                error.cause, "Set land_cover to a georeferenced raster of class codes."
            ) from error
        return cls(file)

    def codes(self, grid: Grid) -> np.ndarray:
        """Read the class at each pixel's centre, with `UNKNOWN` where the raster has none."""
        return reader.read(self.file, 1, grid, np.dtype("float32"), UNKNOWN).astype(np.int64)
