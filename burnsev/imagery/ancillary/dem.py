"""The height and the slope of the ground, from the Copernicus DEM or the user's own."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from affine import Affine

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError, UnreadableError, redact
from burnsev.imagery.ancillary.mosaicking import mosaic
from burnsev.io.access import Access
from burnsev.io.caches import READ_CACHES
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.kernels.terrain import normals

_FINEST_SLOPE_M = 10
_LOWEST_M, _HIGHEST_M = -450, 9000
_MOST_CELLS = 3000 * 3000


@dataclass(frozen=True)
class Dem:
    """Heights in metres: one file of the user's, or tiles of the Copernicus DEM."""

    hrefs: tuple[str, ...]
    is_copernicus: bool
    access: Access

    @classmethod
    def own(cls, href: str, access: Access, setting: str) -> "Dem":
        """Open the user's DEM, which `setting` named, or raise InputError."""
        try:
            metres_per_unit(File.at(href, access))
            if not (dem := cls((href,), False, access)).grid.is_north_up:
                raise InputError("The DEM is rotated or upside down", "Warp it to a north-up grid first.")
        except UnreadableError as error:
            raise InputError(error.cause, f"Give `{setting}` a georeferenced DEM, or copernicus.") from error
        return dem

    @property
    def grid(self) -> Grid:
        """The grid of the first file."""
        return reader.header(File.at(self.hrefs[0], self.access)).grid

    @property
    def cells(self) -> Grid:
        """The grid on which slopes and streams are found: its own, but no finer than 10 m."""
        source, step = self.grid, self._step
        shape = (math.ceil(side / step) for side in source.shape)
        return Grid(source.crs, source.transform @ Affine.scale(step), *shape)

    @property
    def _step(self) -> int:
        return max(1, math.floor(_FINEST_SLOPE_M / self.grid.pixel_size_m()[1] + 1e-3))

    def heights(self, part: Block) -> np.ndarray:
        """Read a block of `cells` in metres, with NaN for voids. It may reach beyond the first file."""
        return _heights(self, part, self._step)

    def heights_on(self, grid: Grid) -> np.ndarray:
        """Interpolate heights at the exact centres of any grid, so that none depends on where it begins."""
        from scipy import ndimage

        source = self.grid
        # A much finer DEM is averaged first, which also bounds the memory.
        step = max(1, math.floor(grid.pixel_size_m()[1] / source.pixel_size_m()[1] + 1e-3))
        x, y = geo.transformer(grid.crs, source.crs).transform(*np.meshgrid(*grid.centres()))
        if not np.isfinite(x + y).all():
            return np.full(grid.shape, np.nan)
        columns, rows = np.subtract(~(source.transform @ Affine.scale(step)) @ (x, y), 0.5)
        top, left = math.floor(rows.min()), math.floor(columns.min())
        part = Block(top, left, math.floor(rows.max()) + 2, math.floor(columns.max()) + 2)
        return ndimage.map_coordinates(
            _heights(self, part, step), [rows - top, columns - left], float, order=1
        )

    def normals(self, grid: Grid) -> np.ndarray:
        """Give the ground's unit normals on a grid, as (3, y, x): right, up the page and skyward."""
        return _normals(self, grid)

    def slopes(self, grid: Grid) -> np.ndarray:
        """Give the slope in degrees under each pixel's centre, or NaN.

        It is Horn's, as gdaldem's is, on the DEM's own cells. Cells finer than 10 m are averaged first.
        """
        aligned = self.cells
        x, y = geo.transformer(grid.crs, aligned.crs).transform(*np.meshgrid(*grid.centres()))
        if not np.isfinite(x + y).all():
            return np.full(grid.shape, np.nan, np.float32)
        columns, rows = np.floor(~aligned.transform @ (x, y)).astype(np.intp)
        part = Block(int(rows.min()) - 1, int(columns.min()) - 1, int(rows.max()) + 2, int(columns.max()) + 2)
        if math.prod(part.shape) > _MOST_CELLS and max(grid.shape) > 1:
            slopes = np.empty(grid.shape, np.float32)
            for quarter in grid.tiles((max(grid.shape) + 1) // 2).values():
                slopes[quarter.slices] = self.slopes(grid[quarter])
            return slopes
        return slopes_of(self.heights(part), aligned[part])[rows - part.top, columns - part.left]


def slopes_of(heights: np.ndarray, grid: Grid) -> np.ndarray:
    """Give Horn's slope in degrees, of heights whose cells have the size of those of `grid`."""
    from scipy import ndimage

    across, down = cell_size_m(grid)
    rise = np.hypot(ndimage.sobel(heights, 1) / (8 * across), ndimage.sobel(heights, 0) / (8 * down))
    return np.degrees(np.arctan(rise))


def cell_size_m(grid: Grid) -> tuple[float, float]:
    """Give a cell's size as its projection states it, unless that is over 2 % from its size on the ground."""
    ground, crs = grid.pixel_size_m(), geo.parse_crs(grid.crs)
    unit = crs.axis_info[0].unit_conversion_factor
    stated = abs(grid.transform.a) * unit, abs(grid.transform.e) * unit
    return stated if crs.is_projected and np.allclose(stated, ground, 0.02) else ground


@READ_CACHES.memoize("slopes", lambda normals: normals.nbytes)
def _normals(dem: Dem, grid: Grid) -> np.ndarray:
    return normals(dem.heights_on(grid[Block(-1, -1, grid.height + 1, grid.width + 1)]), grid.pixel_size_m())


def _heights(dem: Dem, part: Block, step: int) -> np.ndarray:
    """Read a block of squares of `step` cells."""
    source = dem.grid
    if dem.is_copernicus:  # The sea has no tiles, and tiles widen their pixels towards the poles.
        onto = Grid(source.crs, source.transform @ Affine.scale(step), 1, 1)[part]
        return mosaic(dem.hrefs, dem.access, onto, "bilinear", "float32", np.nan)
    return _mean_heights(File.at(dem.hrefs[0], dem.access), source, part, step)


@lru_cache(16)
def metres_per_unit(file: File) -> float:
    """Give the unit of a DEM's heights. Raise if it is not stated, and there is a sign that it is feet."""
    from burnsev.io.rasters import gdal

    with gdal.open_dataset(file) as dataset:
        stated, scale = dataset.units[0], dataset.scales[0]
    if stated:
        return 0.3048 if re.search("f(ee|oo)?t", stated, re.IGNORECASE) else 1
    crs, heights = geo.parse_crs(reader.header(file).grid.crs), gdal.read_overview(file, 1, 128) * scale
    is_in_feet = crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1
    if is_in_feet or ((heights > _HIGHEST_M) & (heights < 29_100)).sum() > heights.size / 10:
        sign = "its coordinates are in feet" if is_in_feet else f"they pass {_HIGHEST_M:,}"
        raise InputError(
            redact(f"{file.href} does not state the unit of its heights, and {sign}"),
            "State it with `gdal_edit -units ft`, or with m, and the file's name.",
        )
    return 1


def _mean_heights(file: File, source: Grid, part: Block, step: int) -> np.ndarray:
    """Read heights in metres, averaged over squares of `step` cells, with NaN for voids."""
    from scipy import ndimage

    from burnsev.io.rasters import gdal

    with gdal.open_dataset(file) as dataset:
        scale, offset = dataset.scales[0], dataset.offsets[0]
        layer = f"{reader.MASKED}1" if gdal.has_mask(dataset, 1) else 1
    heights = np.empty(part.shape, np.float32)
    for block in Grid(source.crs, source.transform, *part.shape).tiles(max(2048 // step, 1)).values():
        edges = block.shifted(part.top, part.left)
        cells = source[
            Block(
                edges.top * step - 1, edges.left * step - 1, edges.bottom * step + 1, edges.right * step + 1
            )
        ]
        with np.errstate(over="ignore"):
            fine = (
                reader.read(file, layer, cells, np.dtype("float32"), np.nan) * scale + offset
            ) * metres_per_unit(file)
        # A void that the file does not mark is a height that no land has, or a 0 at the foot of a wall.
        fine[(fine < _LOWEST_M) | (fine > _HIGHEST_M)] = np.nan
        if (is_zero := fine == 0).any():
            is_walled = ndimage.maximum_filter(np.nan_to_num(fine), 3) > 3 * source.pixel_size_m()[1]
            fine[ndimage.binary_propagation(is_zero & is_walled, mask=is_zero)] = np.nan
        squares = fine[1:-1, 1:-1].reshape(block.shape[0], step, block.shape[1], step)
        with np.errstate(invalid="ignore"):
            heights[block.slices] = np.nansum(squares, (1, 3)) / np.isfinite(squares).sum((1, 3))
    return heights
