"""A MOSEV scene as a GeoTIFF, and its thumbnail."""

from dataclasses import replace

import numpy as np
import rasterio

from burnsev.core.grid import Grid
from burnsev.monthly.mosev.kernels import LAYERS, NO_DATA, UNBURNED, WATER
from burnsev.products import cog, pictures
from burnsev.products.assets import ASSETS

COLLECTION = "mosev-modis"

_THUMBNAIL_STEP = 5


def names(bands: np.ndarray) -> tuple[str, ...]:
    """A scene in which nothing burned has only the last layer."""
    return tuple(LAYERS)[-len(bands) :]


def as_cog(bands: np.ndarray, grid: Grid) -> bytes:
    asset = replace(ASSETS["mosev"], dtype="int16", nodata=NO_DATA)
    return b"".join(cog.from_pixels(cog.CogSpec(asset, grid, bands=names(bands)), np.moveaxis(bands, 0, -1)))


def as_published(bands: np.ndarray, grid: Grid) -> bytes:
    place = {"crs": grid.crs, "transform": grid.transform, "height": grid.height, "width": grid.width}
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", count=len(bands), dtype="int16", nodata=NO_DATA, compress="lzw", **place
        ) as file:
            file.write(bands)
            file.descriptions = names(bands)
        return memory.read()


def thumbnail(bands: np.ndarray) -> bytes:
    """dNBR. Each pixel shows the worst of those under it, or a small fire would vanish."""
    step = _THUMBNAIL_STEP if max(bands.shape) > pictures.THUMBNAIL_PIXELS else 1
    dnbr = np.where(bands[0] == WATER, np.int16(UNBURNED), bands[0])
    for axis in (0, 1):
        dnbr = np.maximum.reduceat(dnbr, np.arange(0, dnbr.shape[axis], step), axis)
    values = np.where(dnbr > NO_DATA, dnbr, np.nan)
    return pictures.encode(pictures.ramped(values, 0, 1000, pictures.SEQUENTIAL), "PNG")
