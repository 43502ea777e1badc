"""One band of a raster that a user names."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from burnsev.core.grid import Grid
from burnsev.errors import InputError, UnreadableError, listed, redact
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.tables.table import column_key

if TYPE_CHECKING:
    from burnsev.io.rasters import gdal

HIGHEST_CLASS = 20
# What class rasters are filled with, even if they do not say so.
NO_CLASS = (255, 127, 65535, 32767, -1, -99, -128, -999, -9999, -32767, -32768)


def is_raster(location: str) -> bool:
    """Tell by its name whether a file is a raster."""
    return (
        location.partition("?")[0].lower().endswith((".tif", ".tiff", ".img", ".vrt", ".asc", ".jp2", ".nc"))
    )


@dataclass(frozen=True)
class Band:
    """One band of a user's raster."""

    file: File
    number: int
    header: "gdal.Header"
    scale: float
    offset: float
    description: str | None
    layer: int | str  # What the reader is asked for.

    @classmethod
    def open(cls, location: str, choice: str | None, option: str, usual: tuple[str, ...]) -> "Band":
        """Open one band of a north-up raster.

        `choice` is a number or a description. Without it, a file of several bands needs one of the `usual`
        descriptions. `option` is the setting that an error tells the user to give.
        """
        from burnsev.io.rasters import gdal

        href = net.absolute(location)
        file = File.at(href, Access())
        try:
            with gdal.open_dataset(file) as dataset:
                names, scales, offsets = dataset.descriptions, dataset.scales, dataset.offsets
                is_masked = gdal.has_mask(dataset, 1)
            numbers = {column_key(name): n for n, name in enumerate(names, 1) if name}
            numbers |= {str(n): n for n in range(1, len(names) + 1)}
            keys = (column_key(choice),) if choice else ("1",) if len(names) == 1 else usual
            if not (number := next((numbers[key] for key in keys if key in numbers), None)):
                cause = f"has no band {choice!r}" if choice else f"has {len(names)} bands"
                raise InputError(
                    f"{redact(location)} {cause}", f"Give {option} one of {listed(list(numbers), 20)}."
                )
            layer = f"{reader.MASKED}{number}" if is_masked else number
            header = reader.header(file, number)
        except UnreadableError as error:
            raise InputError(error.cause, "Give a georeferenced raster, such as a GeoTIFF.") from error
        if header.grid.transform.b or header.grid.transform.d:
            raise InputError(f"{redact(location)} is rotated", "Warp it to a north-up grid first.")
        return cls(file, number, header, scales[number - 1], offsets[number - 1], names[number - 1], layer)

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return net.base_name(self.file.href)

    @property
    def grid(self) -> Grid:
        """The grid of the file's own pixels."""
        return self.header.grid

    @cached_property
    def holds_classes(self) -> bool:
        """Whether it holds the codes of classes, which are a few small whole numbers."""
        from burnsev.io.rasters import gdal

        values = np.unique(gdal.read_overview(self.file, self.number))
        values = values[np.isfinite(values) & ~np.isin(values, NO_CLASS)]
        is_small = bool(values.size) and values.min() >= 0 and 0 < values.max() <= HIGHEST_CLASS
        return bool(self.scale == 1 and is_small and not (values % 1).any())

    def read(self, grid: Grid, fill: float = math.nan) -> np.ndarray:
        """Read the unscaled numbers on `grid`, as float32.

        `fill` stands for no data, and for ground that the file does not reach.
        """
        return reader.read(self.file, self.layer, grid, np.dtype("float32"), fill)
