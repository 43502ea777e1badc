"""The zones that a fire is divided into, such as watersheds, owners or kinds of vegetation."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
import shapely
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError, listed, redact
from burnsev.io.access import Access
from burnsev.io.editions import editions
from burnsev.io.rasters.user_band import Band, is_raster
from burnsev.io.tables.outlines import read_outlines
from burnsev.io.tables.table import Table, column_key

MOST_ZONES = 100_000
UNNAMED = "(unnamed)"
_MOST_CODES_A_TILE = 5000
# In pixels. Without it, a centre that lies on the edge between two zones could be in both or neither.
_NUDGE = 1.3e-5, 0.7e-5

# A zone's name, a part of a block, and the zone's pixels in that part.
Piece = tuple[str, tuple[slice, slice], np.ndarray]


class Zones(Protocol):
    """Zones that are laid on one grid."""

    def pieces(self, block: Block) -> Iterator[Piece]:
        """Find the zones in a block of the grid, by pixel centres.

        Args:
            block: The pixels to look at.

        Returns:
            A piece for each zone that may reach the block.
        """
        ...


@dataclass(frozen=True)
class PolygonZones:
    """Named polygons in a grid's CRS, which may overlap."""

    grid: Grid
    shapes: Mapping[str, BaseGeometry]

    @cached_property
    def _tree(self) -> tuple[list[str], shapely.STRtree]:
        return list(self.shapes), shapely.STRtree(list(self.shapes.values()))

    def pieces(self, block: Block) -> Iterator[Piece]:
        """Find the zones in a block of the grid, by pixel centres."""
        names, tree = self._tree
        for name in (names[n] for n in sorted(tree.query(self.grid[block].outline))):
            if part := self.grid.block_around(self.shapes[name]).overlap(block):
                grid = self.grid[part]
                nudged = Grid(grid.crs, grid.transform @ grid.transform.translation(*_NUDGE), *grid.shape)
                yield name, part.within(block), nudged.mask(self.shapes[name])


@dataclass(frozen=True)
class RasterZones:
    """The codes of a categorical raster, with any names for them."""

    grid: Grid
    read: Callable[[Grid], np.ndarray]  # NaN is no zone.
    names: Mapping[int, str]
    source: str

    def pieces(self, block: Block) -> Iterator[Piece]:
        """Find the zones in a block of the grid, by pixel centres."""
        codes = self.read(self.grid[block])
        present = np.unique(codes[np.isfinite(codes)])
        if (present % 1).any() or len(present) > _MOST_CODES_A_TILE:
            raise InputError(
                f"{self.source} holds measurements, and not the codes of zones", "Give a raster of classes."
            )
        by_name = defaultdict(list)
        for code in present.astype(int).tolist():
            by_name[self.names.get(code, str(code))].append(code)
        for name, own in by_name.items():
            yield name, (slice(None), slice(None)), np.isin(codes, own)


@dataclass(frozen=True)
class ZoneFile:
    """A user's polygons or raster of zones, before they are laid on a grid."""

    source: str
    tables: Sequence[Table] = ()
    field: str | None = None
    band: Band | None = None

    @classmethod
    def at(
        cls, location: str, field: str | None, layer: str | None = None, crs: str | None = None
    ) -> "ZoneFile":
        """Read a file of zones. `field` is the column of names, or a raster's band."""
        if is_raster(location):
            return cls(redact(location), band=Band.open(location, field, "`zone_field`", ()))
        tables = _tables(location, crs, layer, repr(editions([location], Access())))
        if sum(len(table.rows) for table in tables) > MOST_ZONES:
            raise InputError(
                f"{redact(location)} has over {MOST_ZONES:,} zones", "Clip it to the fire first."
            )
        for table in tables:
            name_column(table, field)
        return cls(redact(location), tables, field)

    def on(self, grid: Grid) -> Zones:
        """Lay the zones on a grid."""
        from burnsev.io.rasters import gdal

        if self.band:
            return RasterZones(grid, self.band.read, gdal.class_names(self.band.file), self.source)
        return PolygonZones(grid, self.shapes_on(grid))

    def shapes_on(self, grid: Grid) -> dict[str, BaseGeometry]:
        """Give the polygons near a grid in its CRS, by name. Those of one name are one zone."""
        if self.band:
            raise InputError(f"{self.source} is a raster", "Give the zones as polygons.")
        parts = defaultdict(list)
        for table in self.tables:
            column = name_column(table, self.field)
            for position, shape in placed_on(grid, table):
                name = (
                    _text(table.rows[column].iloc[position])
                    if column
                    else f"{table.unit} {table.rows.index[position]}"
                )
                parts[name].append(shape)
        return {
            name: shapely.union_all(shapes) if len(shapes) > 1 else shapes[0]
            for name, shapes in parts.items()
        }


@lru_cache(maxsize=2)
def _tables(location: str, crs: str | None, layer: str | None, _edition: str) -> list[Table]:
    return read_outlines(location, crs, layer)


def name_column(table: Table, field: str | None) -> str | None:
    """Find the column that names the zones: `field`, or else the one that plainly does."""
    if field:
        return table.named(field, "`zone_field`")
    columns = list(table.rows.columns)
    named = [
        name for name in columns if column_key(name) in ("name", "zone", "nome", "nombre", "nom", "basin")
    ]
    if len(columns) > 1 and not named:
        raise InputError(
            f"{table.source} has several columns that could name its zones",
            f"Give `zone_field` one of {listed(columns, 30)}.",
        )
    return next(iter(named or columns), None)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        cell = "" if math.isnan(cell) else int(cell) if cell.is_integer() else cell
    return " ".join(str("" if cell is None else cell).split()) or UNNAMED


def placed_on(grid: Grid, table: Table) -> Iterator[tuple[int, BaseGeometry]]:
    """Yield the position of each of a table's polygons that is near a grid, and its part there in that
    CRS.
    """
    assert table.geometry is not None and table.crs
    edge = grid[Block(-2, -2, grid.height + 2, grid.width + 2)].outline
    try:
        # Far from the grid its CRS may not hold, so the polygons are cut in their own.
        edge = edge.segmentize(edge.length / 256)
        if geo.parse_crs(table.crs).is_geographic:
            near = geo.to_lonlat(edge, grid.crs)
        else:
            near = geo.reproject(edge, grid.crs, table.crs)
        if not np.isfinite(near.bounds).all():
            return
        near = shapely.union_all(
            [part.envelope.buffer(part.length / 200, join_style="mitre") for part in geo.polygons(near)]
        )
        for position in np.flatnonzero(shapely.intersects(shapely.envelope(table.geometry), near)).tolist():
            valid = shapely.make_valid(table.geometry[position], method="structure")
            if parts := geo.polygons(valid & near):
                cut = shapely.MultiPolygon(parts).segmentize(near.length / 512)
                yield (
                    position,
                    shapely.make_valid(geo.reproject(cut, table.crs, grid.crs), method="structure"),
                )
    except (ProjError, shapely.errors.GEOSException) as error:
        raise InputError(f"{table.source} cannot be placed on the map", "Check its CRS.") from error
