"""Users' rasters and outlines, and the ground that two of them share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError, UnreadableError, listed, redact
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal, reader
from burnsev.io.tables import formats
from burnsev.io.tables.table import Table, column_key

HIGHEST_CLASS = 20
NO_CLASS = (255, -9999, -32768, -128, 127)  # What class rasters are filled with, even if they do not say so.


@dataclass(frozen=True)
class Band:
    """One band of a user's raster."""

    file: File
    number: int
    header: gdal.Header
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
        return redact(self.file.href).rpartition("/")[2]

    @property
    def grid(self) -> Grid:
        """The grid of the file's own pixels."""
        return self.header.grid

    @cached_property
    def holds_classes(self) -> bool:
        """Whether it holds the codes of classes, which are a few small whole numbers."""
        values = np.unique(gdal.read_overview(self.file, self.number))
        values = values[np.isfinite(values) & ~np.isin(values, NO_CLASS)]
        is_small = bool(values.size) and values.min() >= 0 and 0 < values.max() <= HIGHEST_CLASS
        return bool(self.scale == 1 and is_small and not (values % 1).any())

    def read(self, grid: Grid, fill: float = math.nan) -> np.ndarray:
        """Read the unscaled numbers on `grid`, as float32.

        `fill` stands for no data, and for ground that the file does not reach.
        """
        return reader.read(self.file, self.layer, grid, np.dtype("float32"), fill)


def read_outlines(location: str, crs: str | None, layer: str | None) -> list[Table]:
    """Read a vector file's tables, each of which must have polygons and a CRS."""
    source = redact(location)
    with formats.local_copy(location) as (path, scratch):
        tables = [t for t in formats.read_tables(path, source, scratch, layer)[0] if t.geometry is not None]
    if not tables or any(len(t.rows) and not (shapely.get_dimensions(t.geometry) == 2).any() for t in tables):
        raise InputError(f"{source} has no polygons", "Give a raster, or a file of outlines.")
    for table in tables:
        table.crs = crs or table.crs
        if not table.crs:
            raise InputError(f"{source} has no CRS", "Give it with `crs`.")
    return tables


def union_on(grid: Grid, tables: list[Table], rows: list[np.ndarray] | None = None) -> BaseGeometry:
    """Unite the tables' polygons in the grid's CRS. `rows` may give a mask of rows for each table."""
    shapes = []
    for number, table in enumerate(tables):
        assert table.geometry is not None and table.crs
        own = table.geometry if rows is None else table.geometry[rows[number]]
        try:
            placed = geo.reproject(own[~shapely.is_missing(own)], table.crs, grid.crs)
        except (ProjError, shapely.errors.GEOSException) as error:
            raise InputError(f"{table.source} cannot be placed on the map", "Check its CRS.") from error
        placed = placed[np.isfinite(shapely.bounds(placed)).all(axis=1)]
        shapes += [part for shape in shapely.make_valid(placed) for part in geo.polygons(shape)]
    return shapely.union_all(shapes)


def shared_tiles(grid: Grid, other: Grid | BaseGeometry, size: int) -> Iterator[Grid]:
    """Give the tiles of `grid` that may touch another grid, or a shape in its own CRS."""
    if isinstance(other, Grid):
        # A much larger grid's outline may not survive the projection, and would save nothing.
        own_ha, other_ha = (each.pixel_area_ha() * math.prod(each.shape) for each in (grid, other))
        is_smaller = other_ha < own_ha
        outline = other.outline.segmentize(other.outline.length / 400)
        points = shapely.get_coordinates(outline).T
        x, y = geo.transformer(other.crs, grid.crs).transform(*points) if is_smaller else (np.inf, np.inf)
        other = shapely.multipoints(np.c_[x, y]) if np.isfinite(x + y).all() else grid.outline
    if other.is_empty:
        return
    around = grid.block_around(other)
    (top, bottom), (left, right) = sorted((around.top, around.bottom)), sorted((around.left, around.right))
    if part := Block(top - 2, left - 2, bottom + 2, right + 2).overlap(grid.whole):
        yield from (grid[part][tile] for tile in grid[part].tiles(size).values())
