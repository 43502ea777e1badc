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
    """Give the name of each band. A scene in which nothing burned has only the last layer."""
    return tuple(LAYERS)[-len(bands) :]


def as_cog(bands: np.ndarray, grid: Grid) -> bytes:
    """Give (layer, y, x) bands as the bytes of the catalog's COG."""
    asset = replace(ASSETS["mosev"], dtype="int16", nodata=NO_DATA)
    return b"".join(cog.from_pixels(cog.CogSpec(asset, grid, bands=names(bands)), np.moveaxis(bands, 0, -1)))


def as_published(bands: np.ndarray, grid: Grid) -> bytes:
    """Give (layer, y, x) bands as the bytes of an LZW GeoTIFF, as MOSEV's own files are."""
    place = {"crs": grid.crs, "transform": grid.transform, "height": grid.height, "width": grid.width}
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", count=len(bands), dtype="int16", nodata=NO_DATA, compress="lzw", **place
        ) as file:
            file.write(bands)
            file.descriptions = names(bands)
        return memory.read()


def thumbnail(bands: np.ndarray) -> bytes:
    """Draw dNBR as a PNG. Each pixel shows the worst of those under it, or a small fire would vanish."""
    step = _THUMBNAIL_STEP if max(bands.shape) > pictures.THUMBNAIL_PIXELS else 1
    dnbr = pictures.block_maxima(np.where(bands[0] == WATER, np.int16(UNBURNED), bands[0]), step)
    values = np.where(dnbr > NO_DATA, dnbr, np.nan)
    return pictures.encode(pictures.ramped(values, 0, 1000, pictures.SEQUENTIAL), "PNG")
