"""Tiles and pixel values, by rio-tiler, from one GeoTIFF of the catalog and nothing else."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import rasterio
from PIL import Image
from rasterio._err import CPLE_AppDefinedError
from rasterio.errors import RasterioError
from rio_tiler.errors import PointOutsideBounds, TileOutsideBounds
from rio_tiler.io import Reader

from burnsev.core.dates import days_since
from burnsev.io.storage import Store
from burnsev.kernels.severity import classify
from burnsev.portal.maps.layers import Layer, Ramp
from burnsev.portal.refusal import Refusal
from burnsev.products.assets import palette
from burnsev.products.pictures import ramped

TILE_PIXELS = 512

# Files beside a GeoTIFF, and these kinds of metadata inside it, can send GDAL to any path or host.
_ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "GDAL_NUM_THREADS": "1"}
_POINTERS = ("OVERVIEWS", "GEOLOCATION", "RPC")


@contextmanager
def open_geotiff(store: Store, path: str, overview: int | None = None) -> Iterator[rasterio.DatasetReader]:
    """Open a GeoTIFF on its own, and refuse one that is damaged, has no CRS or refers to other files."""

    def opener(name: str, mode: str = "rb") -> IO[bytes]:
        if name != "layer":
            raise FileNotFoundError(name)
        return store.fs.open(f"{store.root}/{path}", block_size=1 << 18, cache_type="blockcache")

    where: dict[str, Any] = {"fp": store.url(path)} if store.is_local else {"fp": "layer", "opener": opener}
    where |= {} if overview is None else {"overview_level": overview}
    try:
        with rasterio.Env(**_ALONE), rasterio.open(**where, driver="GTiff") as dataset:
            if any(dataset.tags(ns=kind) for kind in _POINTERS):
                raise Refusal(422, "The GeoTIFF refers to other files. Save it again without them.")
            if dataset.crs is None or dataset.transform.is_identity:
                raise Refusal(422, "The GeoTIFF has no coordinate reference system.")
            yield dataset
    except RasterioError as error:
        raise Refusal(422, "The file is damaged, or is not a GeoTIFF.") from error


def tile(root: Store, layer: Layer, z: int, x: int, y: int, within: Layer | None = None) -> bytes:
    """Draw one Web Mercator tile of a layer as a PNG. With `within`, only where that layer is not 0."""
    if (bands := _read_tile(root, layer, z, x, y)) is None:
        return _png(Image.new("RGBA", (1, 1)))
    if layer.is_image:
        alpha = np.where(np.ma.getmaskarray(bands).all(axis=0), np.uint8(0), np.uint8(255))
        return _png(Image.fromarray(np.dstack([*bands.filled(0), alpha])))
    if not layer.categories:
        return _png(ramped(bands[0].data, *layer.ramp), transparency=255)
    codes = classify(bands[0].data, layer.breaks) if layer.breaks else bands[0].filled(0).astype(np.uint8)
    if within and (kept := _read_tile(root, within, z, x, y)) is not None:
        codes[kept[0].filled(0) == 0] = 0
    colours, picture = palette(layer.categories), Image.fromarray(codes)
    colours[0] = 0  # Outside the fire.
    picture.putpalette(colours[:, :3].tobytes())
    return _png(picture, transparency=colours[:, 3].tobytes())


def _read_tile(root: Store, layer: Layer, z: int, x: int, y: int) -> np.ma.MaskedArray | None:
    """Read a tile as (band, y, x): codes and colours as they are, and values scaled, with NaN for none."""
    with open_geotiff(root, layer.path) as dataset:
        try:
            indexes = (1, 2, 3) if layer.is_image else layer.band
            bands = Reader("", dataset=dataset).tile(x, y, z, TILE_PIXELS, indexes=indexes).array
        except TileOutsideBounds:
            return None
        if layer.is_image or (layer.categories and not layer.breaks):
            return bands
        values = _physical(bands, layer, dataset.scales[layer.band - 1]).astype(np.float32)
        return np.ma.MaskedArray(days_since(layer.start, values) if layer.start else values)


def _png(picture: Image.Image, **options: Any) -> bytes:
    picture.save(file := io.BytesIO(), "PNG", compress_level=2, **options)
    return file.getvalue()


def value_at(root: Store, layer: Layer, longitude: float, latitude: float) -> float | None:
    """Give a layer's scaled value at a point, or None where it has no data."""
    with open_geotiff(root, layer.path) as dataset:
        try:
            found = Reader("", dataset=dataset).point(longitude, latitude, indexes=layer.band).array
        except (PointOutsideBounds, CPLE_AppDefinedError):  # It may lie beyond the projection too.
            return None
        value = float(_physical(found, layer, dataset.scales[layer.band - 1])[0])
    return value if math.isfinite(value) else None


def ramp_of(root: Store, layer: Layer) -> Ramp:
    """Give a layer's ramp with both ends known.

    A layer with no usual range is stretched to its own values.
    """
    if not math.isnan(layer.ramp.high):
        return layer.ramp
    with open_geotiff(root, layer.path) as dataset:
        shape = min(dataset.height, 256), min(dataset.width, 256)
        sample = dataset.read(layer.band, out_shape=shape, masked=True)
        values = np.abs(_physical(sample, layer, dataset.scales[layer.band - 1]))
    known = values[np.isfinite(values)]
    if layer.start:
        days = days_since(layer.start, known) if known.size else np.zeros(1)
        return Ramp(float(days.min()), float(max(days.max(), days.min() + 1)), layer.ramp.colours)
    high = float(f"{np.percentile(known, 98):.2g}" if known.size else 0) or 1.0
    return Ramp(-high if math.isnan(layer.ramp.low) else layer.ramp.low, high, layer.ramp.colours)


def _physical(values: np.ma.MaskedArray, layer: Layer, own_scale: float) -> np.ndarray:
    numbers = np.ma.filled(values.astype(float), np.nan)
    numbers[(numbers < layer.valid[0]) | (numbers > layer.valid[1])] = np.nan
    is_scaled = own_scale == 1 and values.dtype.kind in "iu"
    return numbers * (layer.scale if is_scaled else own_scale)
