"""A pixel grid, and blocks of one."""

import math
import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from affine import Affine
from rasterio import features
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo

# Results are chunked as their COGs and Zarr are tiled, so that writing needs no reshuffle.
TILE = 512

# Providers round the same grid differently, by up to a few millimetres.
_ALIGNMENT_TOLERANCE_PX = 1e-3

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
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def every(self, step: int) -> tuple[slice, slice]:
        """Select this block's part of every `step`th row and column of the grid."""
        return slice(-self.top % step, None, step), slice(-self.left % step, None, step)

    def shifted(self, rows: int, columns: int) -> "Block":
        return Block(self.top + rows, self.left + columns, self.bottom + rows, self.right + columns)

    def within(self, outer: "Block") -> tuple[slice, slice]:
        """Where this block lies in an array that holds `outer`."""
        return self.shifted(-outer.top, -outer.left).slices

    def overlap(self, other: "Block") -> "Block | None":
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Block(top, left, bottom, right) if top < bottom and left < right else None

    def tiles(self, height: int, width: int) -> dict[tuple[int, int], "Block"]:
        """The tiles of a lattice from the origin that touch this block, by row and column."""
        return {
            (row, column): Block(row * height, column * width, (row + 1) * height, (column + 1) * width)
            for row in range(self.top // height, (self.bottom - 1) // height + 1)
            for column in range(self.left // width, (self.right - 1) // width + 1)
        }


@dataclass(frozen=True)
class Grid:
    crs: str
    transform: Affine
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def whole(self) -> Block:
        return Block(0, 0, self.height, self.width)

    @property
    def outline(self) -> shapely.Polygon:
        corners = [(0, 0), (0, self.height), (self.width, self.height), (self.width, 0)]
        return shapely.Polygon([self.transform @ corner for corner in corners])

    @property
    def is_north_up(self) -> bool:
        return self.transform.b == self.transform.d == 0 and self.transform.a > 0 > self.transform.e

    @property
    def stac_fields(self) -> dict[str, Any]:
        """Those of STAC's projection extension."""
        crs: dict[str, Any] = (
            {"proj:code": self.crs}
            if self.crs.startswith("EPSG:")
            else {"proj:code": None, "proj:wkt2": geo.parse_crs(self.crs).to_wkt()}
        )
        return crs | {"proj:shape": list(self.shape), "proj:transform": list(self.transform)[:6]}

    @classmethod
    def from_stac(cls, fields: Mapping[str, Any]) -> "Grid":
        crs = fields["proj:code"] or fields["proj:wkt2"]
        return cls(crs, Affine(*fields["proj:transform"][:6]), *fields["proj:shape"])

    @property
    def footprint(self) -> BaseGeometry:
        """In longitude and latitude, as GeoJSON wants it."""
        return shapely.orient_polygons(
            geo.to_lonlat(self.outline.segmentize(self.outline.length / 16), self.crs)
        )

    def divided(self, factor: int) -> "Grid":
        return Grid(
            self.crs, self.transform @ Affine.scale(1 / factor), self.height * factor, self.width * factor
        )

    def __getitem__(self, block: Block) -> "Grid":
        return Grid(self.crs, self.transform @ Affine.translation(block.left, block.top), *block.shape)

    def tiles(self, size: int) -> dict[tuple[int, int], Block]:
        """Square tiles from the top left corner, cut off at the far edges."""
        return {index: self.tile(index, size) for index in self.whole.tiles(size, size)}

    def tile(self, index: Sequence[int], size: int) -> Block:
        top, left = index[0] * size, index[1] * size
        return Block(top, left, min(top + size, self.height), min(left + size, self.width))

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The x of each column's centre and the y of each row's, on a north-up grid."""
        t = self.transform
        return t.c + t.a * (np.arange(self.width) + 0.5), t.f + t.e * (np.arange(self.height) + 0.5)

    def covering(self, shape: BaseGeometry) -> "Grid":
        """The smallest grid on this one's lattice, extended if need be, that holds `shape`."""
        return self[self.block_around(shape)]

    def block_around(self, shape: BaseGeometry) -> Block:
        west, south, east, north = shape.bounds
        (left, top), (right, bottom) = ~self.transform @ (west, north), ~self.transform @ (east, south)
        # Rounding keeps an edge that lies on the lattice from taking another pixel.
        top, left, bottom, right = (round(edge, 6) for edge in (top, left, bottom, right))
        return Block(math.floor(top), math.floor(left), math.ceil(bottom), math.ceil(right))

    def offset_in(self, other: "Grid") -> tuple[int, int] | None:
        """The row and column of this grid's corner in `other`, if the two share their pixels."""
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
        """True for pixels whose centre is in `shape`, which is in this grid's CRS."""
        outline = self.outline
        near = shapely.clip_by_rect(shape, *outline.bounds)
        if not (parts := geo.polygons(near)):
            return np.zeros(self.shape, bool)
        if len(parts) == 1 and parts[0].area >= outline.area * (1 - 1e-12):
            return np.ones(self.shape, bool)
        with _rasterize_lock:
            burned = features.rasterize(parts, self.shape, transform=self.transform, dtype="uint8")
        return burned.view(bool)

    def polygons(self, flags: np.ndarray) -> BaseGeometry:
        """The outline of the pixels that are set: the reverse of `mask`."""
        with _rasterize_lock:
            shapes = list(features.shapes(flags.view(np.uint8), flags, transform=self.transform))
        parts = [shapely.geometry.shape(shape) for shape, _ in shapes]
        return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)

    def pixel_size_m(self) -> tuple[float, float]:
        """Width and height on the ground of the central pixel."""
        across, down = self._edges_m(np.array([[self.width // 2]]), np.array([[self.height // 2]]))
        return float(np.linalg.norm(across)), float(np.linalg.norm(down))

    def pixel_area_ha(self) -> float:
        """Of the central pixel."""
        if "sinu" in self.crs.lower():  # It is equal-area, and an edge tile's centre may lie off the globe.
            return abs(self.transform.determinant) / geo.M2_PER_HA
        return float(
            self[Block(0, 0, 1, 1).shifted(self.height // 2, self.width // 2)].pixel_areas_ha()[0, 0]
        )

    def pixel_areas_ha(self) -> np.ndarray:
        """Each pixel's area on the ellipsoid, whatever the CRS. It is interpolated from a lattice."""
        knots = [np.linspace(0, size - 1, min(size, 9)) for size in self.shape]
        across, down = self._edges_m(*np.meshgrid(knots[1], knots[0]))
        areas = np.linalg.norm(np.cross(across, down), axis=-1) / geo.M2_PER_HA
        rows, columns = (
            np.array([np.interp(np.arange(size), at, unit) for unit in np.eye(len(at))])
            for size, at in zip(self.shape, knots, strict=True)
        )
        return np.einsum("iy,ix->yx", rows, areas @ columns)

    def _edges_m(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vectors in space across and down each given pixel, through its centre."""
        x, y = self.transform @ (
            columns[..., None] + np.array([0, 1, 0.5, 0.5]),
            rows[..., None] + np.array([0.5, 0.5, 0, 1]),
        )
        points = geo.earth_centred(*geo.transformer(self.crs, geo.WGS84).transform(x, y))
        return points[..., 1, :] - points[..., 0, :], points[..., 3, :] - points[..., 2, :]


def commonest_grid(grids: Iterable[Grid]) -> Grid:
    """One of the grids whose pixels the most share."""
    aligned_grids: Counter[Grid] = Counter()
    for grid in grids:
        aligned_grids[next((known for known in aligned_grids if grid.offset_in(known)), grid)] += 1
    return aligned_grids.most_common(1)[0][0]
