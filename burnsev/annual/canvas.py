"""Many fires' rasters on one grid, a tile at a time. Values are copied, and never blended."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from burnsev.annual.seasons import Rasters, Season
from burnsev.core import geo
from burnsev.core.grid import TILE, Block, Grid, commonest_grid
from burnsev.errors import InputError, UnreadableError
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal, reader
from burnsev.products.assets import blank, falls_with_burn
from burnsev.products.pyramid import Index

OVERLAPS = {"latest": "began last", "earliest": "began first", "highest": "has the greater change there"}

# Its tiles' offsets alone fill 50 MB of each file.
MAX_PIXELS = 10**12

# A source with its number, which `fire` takes.
Numbered = tuple[int, Rasters]


def normalise_crs(text: str) -> str:
    """Check the user's name of a CRS, and give it as an EPSG code or else as WKT."""
    try:
        crs = geo.parse_crs(f"EPSG:{text}" if text.strip().isdecimal() else text.strip())
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise InputError(f"`crs` {text} is not the CRS of a map", "Give one such as EPSG:3763.")
    return f"EPSG:{code}" if (code := crs.to_epsg(100)) else crs.to_wkt()


def choose_aligned_grid(grids: Sequence[Grid], crs: str | None, pixel_m: float | None) -> Grid:
    """Choose the pixels of a mosaic: those that most of `grids` have, if they are as asked.

    Otherwise the pixels' edges lie on multiples of their size. Only the alignment of the result matters, and
    not its extent.
    """
    if pixel_m is not None and not 1 <= pixel_m <= 100_000:
        raise InputError(f"`resolution` {pixel_m:g} is out of range", "Give it in metres, from 1 to 100,000.")
    fitting = [grid for grid in grids if not crs or geo.same_crs(grid.crs, crs)]
    own = commonest_grid(fitting or grids)
    system = geo.parse_crs(crs or own.crs)
    if fitting and pixel_m is None:
        return own
    metres = pixel_m or _nominal_m(own)
    size = metres / (
        geo.metres_per_degree(0)[1] if system.is_geographic else system.axis_info[0].unit_conversion_factor
    )
    if fitting and math.isclose(size, own.transform.a, rel_tol=1e-6):
        return own
    return Grid(crs or own.crs, Affine(size, 0, 0, 0, -size, 0), 1, 1)


def _nominal_m(grid: Grid) -> float:
    """Give a pixel's rounded width on the ground. A sinusoidal pixel's other side is sheared, and longer."""
    width = grid.pixel_size_m()[0]
    return round(width) if width >= 10 else float(f"{width:.2g}")


def reach_of(outline: BaseGeometry, grid: Grid) -> BaseGeometry:
    """Give the lon/lat ground that a fire's pixels on `grid` can cover.

    A pixel that is inside by its centre reaches a little beyond the outline.
    """
    return geo.grow(geo.unwrapped(outline).convex_hull, max(grid.pixel_size_m()), geo.WGS84)


def footprint_of(grid: Grid, shapes: Iterable[BaseGeometry]) -> BaseGeometry:
    """Give a mosaic's footprint: its grid's, or where that has none, boxes around its lon/lat `shapes`."""
    if grid.has_footprint:
        return grid.footprint
    return shapely.union_all([part.envelope for shape in shapes for part in geo.polygons(geo.wrapped(shape))])


def lay_out(
    aligned: Grid, shapes: Sequence[Sequence[BaseGeometry]]
) -> tuple[Grid, dict[Index, dict[int, Block]]]:
    """Give the grid that holds `shapes`, each of which is a list of parts in its CRS.

    With it come the tiles that they touch, each with the shapes' positions and the grid's block around each.
    Only those tiles are ever made, so a grid as wide as the world costs little.
    """
    bounds = shapely.total_bounds([part for parts in shapes for part in parts])
    grid = aligned.covering(shapely.box(*bounds)) if np.isfinite(bounds).all() else None
    if grid is None or grid.height * grid.width > MAX_PIXELS:
        raise InputError(
            f"The fires do not fit {geo.parse_crs(aligned.crs).name} in {MAX_PIXELS:,} pixels",
            "Choose a `crs` that covers them all, or a coarser `resolution`.",
        )
    touching: dict[Index, dict[int, Block]] = defaultdict(dict)
    for number, parts in enumerate(shapes):
        for part in parts:
            block = grid.block_around(part).overlap(grid.whole) or grid.whole
            for index, tile in block.tiles(TILE, TILE).items():
                if part.intersects(grid[tile].outline):
                    touching[index][number] = tile if number in touching[index] else block
    return grid, dict(sorted(touching.items()))


@dataclass(frozen=True)
class Canvas:
    """A mosaic's grid and layers, with the rule for pixels that several sources cover."""

    grid: Grid
    layers: tuple[str, ...]
    lead: str  # The layer that says whether a pixel has a value, and which of two is higher.
    sign: int  # 1 if the higher value wins, -1 if the lower, and 0 if the first.
    access: Access

    @classmethod
    def of(
        cls, season: Season, aligned: Grid, layers: Sequence[str], overlap: str
    ) -> tuple["Canvas", dict[Index, list[Numbered]]]:
        """Lay out a season's canvas, and list each tile's fires with the one that wins first."""
        if overlap not in OVERLAPS:
            raise InputError(f"Unknown rule for overlaps {overlap!r}", f"Choose from {', '.join(OVERLAPS)}.")
        preferred = season.layer, *(key for key in season.layers if not key.startswith("count")), *layers
        lead = next((key for key in preferred if key in season.layers), None)
        if lead is None:
            raise InputError(f"The products of {season.title} have no layers", "Map them with more `assets`.")
        reaches = [reach_of(fire.outline, fire.rasters.grid) for fire in season.mapped]
        grid, touching = lay_out(aligned, [geo.placed(reach, aligned.crs) for reach in reaches])
        sign = (overlap == "highest") * (-1 if falls_with_burn(lead) else 1)
        order = 1 if overlap == "earliest" else -1
        tiles = {
            index: [(n + 1, season.mapped[n].rasters) for n in list(numbers)[::order]]
            for index, numbers in touching.items()
        }
        return cls(grid, tuple(dict.fromkeys((*layers, lead))), lead, sign, Access()), tiles

    def paint(
        self, index: Index, sources: Sequence[Numbered]
    ) -> tuple[dict[str, np.ndarray], dict[int, str]]:
        """Give a tile's layers, or none if it is empty, and the reason why any source could not be read.

        All of a pixel's layers come from one source, and one with a value there beats one without.
        """
        tile = self.grid[self.grid.tile(index, TILE)]
        layers = {key: blank(key, tile.shape) for key in self.layers}
        claimed, lost = np.zeros(tile.shape, bool), {}
        for number, source in sources:
            try:
                inside, values = self.sample(source, tile)
            except UnreadableError as error:
                lost[number] = error.cause
                continue
            ours, theirs = values[self.lead], layers[self.lead]
            wins = _has_value(ours) & (~_has_value(theirs) | (self.sign * (ours.astype(float) - theirs) > 0))
            taken = inside & (wins | ~claimed)
            if source.outline and "fire" in values:
                values["fire"][:] = number
            for key, layer in layers.items():
                np.copyto(layer, values[key], where=taken)
            claimed |= taken
        return layers if claimed.any() else {}, lost

    def sample(self, source: Rasters, tile: Grid) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Read one source onto a tile: which pixels are inside it, and its layers."""
        inside, values = np.zeros(tile.shape, bool), {key: blank(key, tile.shape) for key in self.layers}
        if not source.grid.runs_past_180 and (offset := tile.offset_in(source.grid)):
            wanted = tile.whole.shifted(*offset)
            if not (part := wanted.overlap(source.grid.whole)):
                return inside, values
            reads: list[tuple[Block, Any, Any]] = [(part, part.within(wanted), ...)]
        elif not (found := reader.nearest(tile, source.grid)):
            return inside, values
        elif any(side.is_too_large for side in found.sides()):
            for quarter in tile.tiles((max(tile.shape) + 1) // 2).values():
                inside[quarter.slices], pieces = self.sample(source, tile[quarter])
                for key, piece in pieces.items():
                    values[key][quarter.slices] = piece
            return inside, values
        else:
            reads = [(side.part, side.hit, (side.rows, side.columns)) for side in found.sides()]
        for part, target, origin in reads:
            for key in values.keys() & source.hrefs.keys():
                values[key][target] = gdal.read_block(File.at(source.hrefs[key], self.access), 1, part)[
                    origin
                ]
            if source.outline:
                inside[target] = source.grid[part].mask(geo.project(source.outline, source.grid.crs))[origin]
        if not source.outline:
            inside = values["fire"] > 0
        if source.recoded and "severity" in values:
            values["severity"] = np.array(source.recoded, np.uint8)[values["severity"]]
        return inside & tile.on_map(), values


def _has_value(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values) if values.dtype.kind == "f" else values > 0
