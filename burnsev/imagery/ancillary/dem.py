"""The slope of the ground, from the Copernicus DEM or the user's own."""

import math
import re
from dataclasses import dataclass

import numpy as np
from affine import Affine

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.imagery.ancillary.mosaicking import mosaic
from burnsev.io.access import Access
from burnsev.io.caches import READ_CACHES
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.kernels.terrain import normals

_FINEST_SLOPE_M = 10
_MOST_CELLS = 3000 * 3000


@dataclass(frozen=True)
class Dem:
    """Heights in metres: one file of the user's, or tiles of the Copernicus DEM."""

    hrefs: tuple[str, ...]
    is_copernicus: bool
    access: Access

    @property
    def grid(self) -> Grid:
        """The grid of the first file."""
        return reader.header(File.at(self.hrefs[0], self.access)).grid

    def normals(self, grid: Grid) -> np.ndarray:
        """Give the ground's unit normals on a grid, as (3, y, x): right, up the page and skyward."""
        return _normals(self, grid)

    def slopes(self, grid: Grid) -> np.ndarray:
        """Give the slope in degrees under each pixel's centre, or NaN.

        It is Horn's, as gdaldem's is, on the DEM's own cells. Cells finer than 10 m are averaged first.
        """
        from scipy import ndimage

        source = self.grid
        step = max(1, math.floor(_FINEST_SLOPE_M / source.pixel_size_m()[1] + 1e-3))
        aligned = Grid(source.crs, source.transform @ Affine.scale(step), 1, 1)
        x, y = geo.transformer(grid.crs, source.crs).transform(*np.meshgrid(*grid.centres()))
        if not np.isfinite(x + y).all():
            return np.full(grid.shape, np.nan, np.float32)
        columns, rows = np.floor(~aligned.transform @ (x, y)).astype(np.intp)
        part = Block(int(rows.min()) - 1, int(columns.min()) - 1, int(rows.max()) + 2, int(columns.max()) + 2)
        if math.prod(part.shape) > _MOST_CELLS and max(grid.shape) > 1:
            slopes = np.empty(grid.shape, np.float32)
            for quarter in grid.tiles((max(grid.shape) + 1) // 2).values():
                slopes[quarter.slices] = self.slopes(grid[quarter])
            return slopes
        if self.is_copernicus:
            heights = mosaic(self.hrefs, self.access, aligned[part], "bilinear", "float32", np.nan)
        else:
            heights = _mean_heights(File.at(self.hrefs[0], self.access), source, part, step)
        across, down = cell_size_m(aligned[part])
        rise = np.hypot(ndimage.sobel(heights, 1) / (8 * across), ndimage.sobel(heights, 0) / (8 * down))
        return np.degrees(np.arctan(rise))[rows - part.top, columns - part.left]


def cell_size_m(grid: Grid) -> tuple[float, float]:
    """Give a cell's size as its projection states it, unless that is over 2 % from its size on the ground."""
    ground, crs = grid.pixel_size_m(), geo.parse_crs(grid.crs)
    unit = crs.axis_info[0].unit_conversion_factor
    stated = abs(grid.transform.a) * unit, abs(grid.transform.e) * unit
    return stated if crs.is_projected and np.allclose(stated, ground, 0.02) else ground


@READ_CACHES.memoize("slopes", lambda normals: normals.nbytes)
def _normals(dem: Dem, grid: Grid) -> np.ndarray:
    """Interpolate heights at exact positions, so that no slope depends on where a block begins."""
    from scipy import ndimage

    bordered, source = grid[Block(-1, -1, grid.height + 1, grid.width + 1)], dem.grid
    # A much finer DEM is averaged first, which also bounds the memory.
    step = max(1, math.floor(grid.pixel_size_m()[1] / source.pixel_size_m()[1] + 1e-3))
    aligned = source.transform @ Affine.scale(step)
    x, y = geo.transformer(grid.crs, source.crs).transform(*np.meshgrid(*bordered.centres()))
    columns, rows = np.subtract(~aligned @ (x, y), 0.5)
    part = Block(
        *(math.floor(a.min()) for a in (rows, columns)), *(math.floor(a.max()) + 2 for a in (rows, columns))
    )
    if dem.is_copernicus:
        # The sea has no tiles, and tiles widen their pixels towards the poles.
        onto = Grid(source.crs, aligned, 1, 1)[part]
        heights = mosaic(dem.hrefs, dem.access, onto, "bilinear", "float32", np.nan)
    else:
        heights = _mean_heights(File.at(dem.hrefs[0], dem.access), source, part, step)
    sampled = ndimage.map_coordinates(heights, [rows - part.top, columns - part.left], float, order=1)
    return normals(sampled, grid.pixel_size_m())


def _mean_heights(file: File, source: Grid, part: Block, step: int) -> np.ndarray:
    from rasterio.enums import Resampling
    from rasterio.windows import Window

    from burnsev.io.rasters import gdal

    heights = np.full(part.shape, np.nan, np.float32)
    if held := part.overlap(Block(0, 0, source.height // step, source.width // step)):
        window = Window(*(step * edge for edge in (held.left, held.top, *held.shape[::-1])))
        with gdal.open_dataset(file) as dataset:
            is_feet = bool(re.search("f(ee|oo)?t", dataset.units[0] or "", re.IGNORECASE))
            values = dataset.read(
                1,
                window=window,
                out_shape=held.shape,
                out_dtype="float32",
                masked=True,
                resampling=Resampling.average,
            )
            heights[held.within(part)] = (
                values.filled(np.nan) * dataset.scales[0] * (0.3048 if is_feet else 1)
            )
    return heights
