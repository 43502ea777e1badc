"""A pixel grid, and blocks of one."""

import math
import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo

# Results are chunked as their COGs and Zarr are tiled, so that writing needs no reshuffle.
TILE = 512

# Providers round the same grid differently, by up to a few millimetres.
_ALIGNMENT_TOLERANCE_PX = 1e-3

# A share of a pixel at which no other grid has its edges.
_OFF_PIXEL = 1 / math.pi

# rasterio silences a warning while it rasterizes, in a way that is not thread-safe.
_rasterize_lock = threading.Lock()


@dataclass(frozen=True, slots=True)
class Block:
    """A rectangle of pixels. `bottom` and `right` are just past its last row and column."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and columns that select this block from an array of the whole grid."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def every(self, step: int) -> tuple[slice, slice]:
        """Select this block's part of every `step`th row and column of the grid."""
        return slice(-self.top % step, None, step), slice(-self.left % step, None, step)

    def shifted(self, rows: int, columns: int) -> "Block":
        """Move the block down by `rows` and right by `columns`."""
        return Block(self.top + rows, self.left + columns, self.bottom + rows, self.right + columns)

    def within(self, outer: "Block") -> tuple[slice, slice]:
        """Give the slices that select this block from an array that holds `outer`."""
        return self.shifted(-outer.top, -outer.left).slices

    def overlap(self, other: "Block") -> "Block | None":
        """Give the pixels that two blocks share, or None if there are none."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Block(top, left, bottom, right) if top < bottom and left < right else None

    def tiles(self, height: int, width: int) -> dict[tuple[int, int], "Block"]:
        """Give the tiles that touch this block, by row and column. The tiling begins at the origin."""
        return {
            (row, column): Block(row * height, column * width, (row + 1) * height, (column + 1) * width)
            for row in range(self.top // height, (self.bottom - 1) // height + 1)
            for column in range(self.left // width, (self.right - 1) // width + 1)
        }


@dataclass(frozen=True)
class Grid:
    """The pixels of a raster: their CRS, their transform and their number."""

    crs: str
    transform: Affine
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def whole(self) -> Block:
        """The block of all the grid's pixels."""
        return Block(0, 0, self.height, self.width)

    @property
    def outline(self) -> shapely.Polygon:
        """The grid's edge, as a polygon in its own CRS."""
        corners = [(0, 0), (0, self.height), (self.width, self.height), (self.width, 0)]
        return shapely.Polygon([self.transform @ corner for corner in corners])

    @property
    def is_north_up(self) -> bool:
        return self.transform.b == self.transform.d == 0 and self.transform.a > 0 > self.transform.e

    @property
    def runs_past_180(self) -> bool:
        """Whether the grid begins at an eastern longitude, and counts on beyond 180°."""
        west = self.transform.c
        return (
            0 <= west < 180 < west + self.transform.a * self.width and geo.parse_crs(self.crs).is_geographic
        )

    @property
    def stac_fields(self) -> dict[str, Any]:
        """The fields of STAC's projection extension that describe the grid."""
        crs: dict[str, Any] = (
            {"proj:code": self.crs}
            if self.crs.startswith("EPSG:")
            else {"proj:code": None, "proj:wkt2": geo.parse_crs(self.crs).to_wkt()}
        )
        return crs | {"proj:shape": list(self.shape), "proj:transform": list(self.transform)[:6]}

    @classmethod
    def from_stac(cls, fields: Mapping[str, Any]) -> "Grid":
        """Make a grid from the fields of STAC's projection extension."""
        crs = fields["proj:code"] or fields["proj:wkt2"]
        return cls(crs, Affine(*fields["proj:transform"][:6]), *fields["proj:shape"])

    @property
    def footprint(self) -> BaseGeometry:
        """The grid's edge in longitude and latitude, as GeoJSON wants it."""
        return shapely.orient_polygons(
            geo.to_lonlat(self.outline.segmentize(self.outline.length / 16), self.crs)
        )

    @property
    def has_footprint(self) -> bool:
        """Whether `footprint` is valid: the grid lies on its CRS's map, and spans under half the world."""
        x, y = self._edge()
        if not geo.is_on_map(x, y, self.crs, abs(self.transform.a)).all():
            return False
        longitudes, _ = geo.transformer(self.crs, geo.WGS84).transform(x, y)
        return bool(np.ptp(np.unwrap(longitudes, period=360)) < 180)

    def on_map(self) -> np.ndarray:
        """Flag the pixels whose centre lies on the CRS's map of the world, and not beyond its edge."""
        tolerance = abs(self.transform.a) / 100
        x, y = self._edge()
        if geo.is_on_map(x, y, self.crs, tolerance).all():
            return np.ones(self.shape, bool)
        x, y = np.meshgrid(*self.centres())
        return geo.is_on_map(x, y, self.crs, tolerance)

    def _edge(self) -> np.ndarray:
        return shapely.get_coordinates(self.outline.segmentize(self.outline.length / 32)).T

    def divided(self, factor: int) -> "Grid":
        """Give the grid of the same ground with each pixel cut into `factor` by `factor`."""
        return Grid(
            self.crs, self.transform @ Affine.scale(1 / factor), self.height * factor, self.width * factor
        )

    def __getitem__(self, block: Block) -> "Grid":
        """Give the grid of a block, which may reach beyond this grid."""
        return Grid(self.crs, self.transform @ Affine.translation(block.left, block.top), *block.shape)

    def tiles(self, size: int) -> dict[tuple[int, int], Block]:
        """Cut the grid into square tiles from its top left corner. Those at the far edges are cut off."""
        return {index: self.tile(index, size) for index in self.whole.tiles(size, size)}

    def tile(self, index: Sequence[int], size: int) -> Block:
        """Give the tile at this row and column, as `tiles` cuts them."""
        top, left = index[0] * size, index[1] * size
        return Block(top, left, min(top + size, self.height), min(left + size, self.width))

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the x of each column's centre and the y of each row's, on a north-up grid."""
        t = self.transform
        return t.c + t.a * (np.arange(self.width) + 0.5), t.f + t.e * (np.arange(self.height) + 0.5)

    def covering(self, shape: BaseGeometry) -> "Grid":
        """Give the smallest grid that is aligned with this one and holds `shape`. It may reach beyond it."""
        return self[self.block_around(shape)]

    def block_around(self, shape: BaseGeometry) -> Block:
        """Give the smallest block that holds `shape`, which is in this grid's CRS."""
        west, south, east, north = shape.bounds
        (left, top), (right, bottom) = ~self.transform @ (west, north), ~self.transform @ (east, south)
        # Rounding keeps an edge that lies between two pixels from taking another pixel.
        top, left, bottom, right = (round(edge, 6) for edge in (top, left, bottom, right))
        return Block(math.floor(top), math.floor(left), math.ceil(bottom), math.ceil(right))

    def offset_in(self, other: "Grid") -> tuple[int, int] | None:
        """Give the row and column of this grid's corner in `other`, or None if the two are not aligned."""
        if not geo.same_crs(self.crs, other.crs):
            return None
        # Plain arithmetic, since this runs for every band of every scene in every block.
        ours, theirs = self.transform, other.transform
        if ours.b or ours.d or theirs.b or theirs.d:
            return None
        row, column = (ours.f - theirs.f) / theirs.e, (ours.c - theirs.c) / theirs.a
        stretch = max(abs(ours.a / theirs.a - 1) * self.width, abs(ours.e / theirs.e - 1) * self.height)
        if max(stretch, abs(row - round(row)), abs(column - round(column))) > _ALIGNMENT_TOLERANCE_PX:
            return None
        return round(row), round(column)

    def mask(self, shape: BaseGeometry) -> np.ndarray:
        """Flag the pixels whose centre is in `shape`, which is in this grid's CRS."""
        from rasterio import features

        # GEOS's quick clip goes wrong where an edge lies along the box, as that of a traced outline can.
        box = shapely.buffer(self.outline, _OFF_PIXEL * abs(self.transform.a), join_style="mitre").envelope
        if not (parts := geo.polygons(shapely.clip_by_rect(shape, *box.bounds))):
            return np.zeros(self.shape, bool)
        if len(parts) == 1 and parts[0].area >= box.area * (1 - 1e-12):
            return np.ones(self.shape, bool)
        with _rasterize_lock:
            burned = features.rasterize(parts, self.shape, transform=self.transform, dtype="uint8")
        return burned.view(bool)

    def polygons(self, flags: np.ndarray) -> BaseGeometry:
        """Trace the outline of the pixels that are set. This is the reverse of `mask`."""
        from rasterio import features

        with _rasterize_lock:
            shapes = list(features.shapes(flags.view(np.uint8), flags, transform=self.transform))
        parts = [shapely.geometry.shape(shape) for shape, _ in shapes]
        return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)

    @lru_cache(64)  # noqa: B019 (each step of a fire asks)
    def pixel_size_m(self) -> tuple[float, float]:
        """Measure the width and height of the central pixel on the ground, in metres."""
        across, down = self._edges_m(np.array([[self.width // 2]]), np.array([[self.height // 2]]))
        return float(np.linalg.norm(across)), float(np.linalg.norm(down))

    @lru_cache(64)  # noqa: B019
    def pixel_area_ha(self) -> float:
        """Measure the area of the central pixel, in hectares."""
        if "sinu" in self.crs.lower():  # It is equal-area, and an edge tile's centre may lie off the globe.
            return abs(self.transform.determinant) / geo.M2_PER_HA
        centre = Block(0, 0, 1, 1).shifted(self.height // 2, self.width // 2)
        return float(self[centre].pixel_areas_ha()[0, 0])

    def pixel_areas_ha(self) -> np.ndarray:
        """Give each pixel's area on the ellipsoid in hectares, whatever the CRS.

        It is measured at up to 9 by 9 places, and interpolated between them.
        """
        for most in (9, TILE):  # Places beyond the edge of a world's map have no area, so more are tried.
            knots = [np.linspace(0, size - 1, min(size, most)) for size in self.shape]
            with np.errstate(invalid="ignore"):
                across, down = self._edges_m(*np.meshgrid(knots[1], knots[0]))
                areas = np.linalg.norm(np.cross(across, down), axis=-1) / geo.M2_PER_HA
            if (is_known := np.isfinite(areas)).all():
                break
        else:
            areas[~is_known] = np.median(areas[is_known]) if is_known.any() else 0
        rows, columns = (
            np.array([np.interp(np.arange(size), at, unit) for unit in np.eye(len(at))])
            for size, at in zip(self.shape, knots, strict=True)
        )
        return np.einsum("iy,ix->yx", rows, areas @ columns)

    def _edges_m(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the vectors in space across and down each given pixel, through its centre."""
        x, y = self.transform @ (
            columns[..., None] + np.array([0, 1, 0.5, 0.5]),
            rows[..., None] + np.array([0.5, 0.5, 0, 1]),
        )
        points = geo.earth_centred(*geo.transformer(self.crs, geo.WGS84).transform(x, y))
        return points[..., 1, :] - points[..., 0, :], points[..., 3, :] - points[..., 2, :]


def commonest_grid(grids: Iterable[Grid]) -> Grid:
    """Choose the first grid of the largest group whose pixels are aligned with one another."""
    aligned_grids: Counter[Grid] = Counter()
    for grid in grids:
        aligned_grids[next((known for known in aligned_grids if grid.offset_in(known)), grid)] += 1
    return aligned_grids.most_common(1)[0][0]
