"""The slope of the ground, from the Copernicus DEM or the user's own."""

import math
from dataclasses import dataclass

import numpy as np
from affine import Affine
from rasterio.enums import Resampling
from rasterio.windows import Window
from scipy import ndimage

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.imagery.ancillary.mosaicking import mosaic
from burnsev.io.access import Access
from burnsev.io.caches import READ_CACHES
from burnsev.io.files import File
from burnsev.io.rasters import gdal, reader
from burnsev.kernels.terrain import normals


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


@READ_CACHES.memoize("slopes", lambda normals: normals.nbytes)
def _normals(dem: Dem, grid: Grid) -> np.ndarray:
    """Interpolate heights at exact positions, so that no slope depends on where a block begins."""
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
    heights = np.full(part.shape, np.nan, np.float32)
    if held := part.overlap(Block(0, 0, source.height // step, source.width // step)):
        window = Window(*(step * edge for edge in (held.left, held.top, *held.shape[::-1])))
        with gdal.open_dataset(file) as dataset:
            values = dataset.read(
                1,
                window=window,
                out_shape=held.shape,
                out_dtype="float32",
                masked=True,
                resampling=Resampling.average,
            )
            heights[held.within(part)] = values.filled(np.nan) * dataset.scales[0]
    return heights
