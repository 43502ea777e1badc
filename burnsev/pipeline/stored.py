"""A published product as a lazy Dataset."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from burnsev.core import classes, geo
from burnsev.core.graphs import Graph
from burnsev.core.grid import TILE, Grid
from burnsev.errors import InputError, UnreadableError, reason, redact
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.pipeline.results import describe_result, layer_attributes
from burnsev.pipeline.stored_record import record_of
from burnsev.products import pictures
from burnsev.products.assets import IMAGES
from burnsev.products.catalog import is_of_fires
from burnsev.products.product import Product
from burnsev.products.record import ATTRIBUTE, coordinates

# A mosaic can have millions of tiles, so beyond this many pixels its chunks are larger.
_SMALL_CHUNKS_PIXELS = 1 << 28
# These layers keep codes for unburned ground, water and no data beyond their values.
_WITH_CODES = {"burn_date": {"valid_range": [1, 366]}, "mosev": {"valid_range": [-4000, 4000]}}
_THOUSANDTHS = {"units": "0.001"}


def open_stored(product: Product) -> xr.Dataset:
    """Open a product's layers. A fire's also gets its record, so that it can be published again."""
    own, assets = product.properties, product.item["assets"]
    if not product.layers and "zarr" not in assets:
        raise InputError(f"{redact(product.url)} has no layers", "Open its assets as they are.")
    if not (product.layers or is_of_fires(product.item["collection"])):
        return _open_zarr(product)
    variables, axes, access = {}, coordinates(product.grid), Access()
    for key in product.layers:
        categories = tuple(
            classes.Category(c["value"], c["name"], c["title"], c.get("color_hint", "808080").lower())
            for c in assets[key].get("classification:classes", ())
        )
        for number, band in enumerate(assets[key]["raster:bands"], 1):
            name = band.get("name", key)
            about = layer_attributes(name, band.get("name", assets[key]["title"]), categories)
            about |= _WITH_CODES.get(key, {}) | (_THOUSANDTHS if key == "mosev" and "NBR" in name else {})
            values = _read_lazily(File.at(product.href(key), access), number, product.grid, band)
            variables[name] = xr.Variable(("y", "x"), values, about)
    if not is_of_fires(product.item["collection"]):
        return xr.Dataset(
            variables, axes, {"title": product.item["properties"]["title"], "crs": product.grid.crs}
        )
    if "zarr" in assets and (not own.classes or {own.layer, "severity", "mask"} - variables.keys()):
        stored = _open_zarr(product)
        variables |= {key: v for key, v in stored.data_vars.variables.items() if key not in variables}
        axes |= {"time": (("time",), stored["time"].values)} if "time" in stored.dims else {}
    flat = {key: (v.attrs.get("long_name", key), v.dtype.name) for key, v in variables.items() if v.ndim == 2}
    record = record_of(product, flat)
    if "mask" in variables:
        variables["inside"] = xr.Variable(("y", "x"), _inside(product)) & (
            variables["mask"] != classes.OUTSIDE.value
        )
    variables |= _brightness(product) if IMAGES.keys() <= assets.keys() else {}
    variables["offset"] = xr.Variable((), own.offset)
    variables["scene_clear"] = xr.Variable("scene", np.array([scene.clear for scene in own.scenes], float))
    about = {
        "fire_id": own.fire_id,
        "sensor": own.sensor,
        "crs": product.grid.crs,
        ATTRIBUTE: record.model_dump_json(),
    }
    return describe_result(xr.Dataset(variables, axes, about), product.url)


def _tiled_array(grid: Grid, dtype: Any, call: Any) -> da.Array:
    size = TILE if grid.height * grid.width <= _SMALL_CHUNKS_PIXELS else 8 * TILE
    calls = {index: call(grid[block]) for index, block in grid.tiles(size).items()}
    return Graph().array("stored", dtype, da.core.normalize_chunks(size, grid.shape), calls)


def _read_lazily(file: File, number: int, grid: Grid, band: dict[str, Any]) -> da.Array:
    dtype, fill = np.dtype(band["data_type"]), float(band.get("nodata", 0))
    return _tiled_array(grid, dtype, lambda part: (reader.read, file, number, part, dtype, fill))


def _brightness(product: Product) -> dict[str, xr.Variable]:
    """Give the bands that the images were drawn from, so that a product made from this one has them too."""
    found = {}
    for key, (nir, swir) in IMAGES.items():
        file = File.at(product.href(key), Access())
        red, green, blue = (_read_lazily(file, n, product.grid, {"data_type": "uint8"}) for n in (1, 2, 3))
        found[nir] = xr.Variable(("y", "x"), da.map_blocks(pictures.nir_of, green, dtype="uint8"))
        found[swir] = xr.Variable(("y", "x"), da.map_blocks(pictures.swir_of, red, blue, dtype="uint8"))
    return found


def _inside(product: Product) -> da.Array:
    outline = geo.project(product.outline, product.grid.crs)
    return _tiled_array(product.grid, bool, lambda part: (Grid.mask, part, outline))


def _open_zarr(product: Product) -> xr.Dataset:
    try:
        return xr.open_zarr(product.href("zarr"), consolidated=True, mask_and_scale=False)
    except Exception as error:  # Each fsspec backend has exceptions of its own.
        cause = redact(f"Cannot read {product.href('zarr')}: {reason(error)}")
        raise UnreadableError(cause, "Check your access to it, or make the product again.") from error
