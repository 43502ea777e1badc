"""Finding where users' rasters and outlines overlap."""

import math
from collections.abc import Iterator

import numpy as np
import shapely
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError
from burnsev.io.tables.table import Table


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
