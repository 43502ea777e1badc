"""The values of a product's rasters at points."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from burnsev.core import geo
from burnsev.core.grid import TILE, Block, Grid
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.products.product import Product

_LEAST_COVER = 0.5

# A sunflower of points fills a disc evenly, so each pixel counts by its area in the buffer.
_STEPS = np.arange(2000) + 0.5
_DISC = np.sqrt(_STEPS / len(_STEPS)) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * _STEPS)


def sample_layer(
    product: Product, key: str, longitude: np.ndarray, latitude: np.ndarray, buffer_m: float = 0
) -> np.ndarray:
    """Give a layer's mean within `buffer_m` of each place, or NaN where it has no value."""
    values = np.full(len(longitude), np.nan)
    near = np.flatnonzero(shapely.intersects_xy(product.grid.footprint, longitude, latitude))
    file = File.at(product.href(key), Access())
    for position, (value,) in sample_raster(file, product.grid, longitude[near], latitude[near], [buffer_m]):
        values[near[position]] = value
    return values


def sample_raster(
    file: File, grid: Grid, longitude: np.ndarray, latitude: np.ndarray, buffers: Sequence[float]
) -> Iterator[tuple[int, list[float]]]:
    """Yield each place's position, and the raster's mean within each buffer of it."""
    x, y = geo.transformer(geo.WGS84, grid.crs).transform(longitude.tolist(), latitude.tolist())
    columns, rows = ~grid.transform @ (np.array(x), np.array(y))
    reach = math.ceil(2 * max(buffers) / min(grid.pixel_size_m())) + 1
    tiles = defaultdict(list)
    for position, (row, column) in enumerate(zip(rows, columns, strict=True)):
        tiles[int(row // TILE), int(column // TILE)].append(position)
    for plots in tiles.values():
        top, left = (math.floor(at[plots].min()) - reach for at in (rows, columns))
        bottom, right = (math.floor(at[plots].max()) + reach + 1 for at in (rows, columns))
        part = grid[Block(top, left, bottom, right)]
        pixels = reader.read(file, 1, part, np.dtype("float32"), np.nan)
        for n in plots:
            yield n, [_disc_mean(pixels, part, longitude[n], latitude[n], metres) for metres in buffers]


def _disc_mean(pixels: np.ndarray, grid: Grid, longitude: float, latitude: float, metres: float) -> float:
    # The disc is laid out on the ground, since a grid may be in degrees or, like MODIS's, sheared.
    east, north = (1 / length for length in geo.metres_per_degree(latitude))
    x, y = geo.transformer(geo.WGS84, grid.crs).transform(
        [longitude, longitude + east, longitude], [latitude, latitude, latitude + north]
    )
    disc = _DISC * metres if metres else np.zeros(1, complex)
    columns, rows = (
        np.clip(at[0] + (at[1] - at[0]) * disc.real + (at[2] - at[0]) * disc.imag, 0, size - 1).astype(int)
        for at, size in zip(~grid.transform @ (np.array(x), np.array(y)), grid.shape[::-1], strict=True)
    )
    known = (values := pixels[rows, columns])[np.isfinite(values)]
    return float(known.mean(dtype=float)) if len(known) >= _LEAST_COVER * len(values) else math.nan
