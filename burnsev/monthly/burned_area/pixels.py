"""The pixel product of a tile-month: writing its assets, and finding it again in a catalog."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from PIL import Image

from burnsev.core.grid import Grid
from burnsev.fires.hotspots import Hotspots, as_date
from burnsev.imagery.ancillary import cci_classes
from burnsev.imagery.ancillary.burn_rasters import MONTH_TAG, days_since
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.storage import Store
from burnsev.kernels.kinds import UNBURNABLE, UNBURNED, UNOBSERVED
from burnsev.products import cog, pictures
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import list_entries
from burnsev.products.product import Product
from burnsev.products.slot import Slot
from burnsev.products.stac import asset_entry

METHOD = "burned-area"
REVISION = 1  # It goes up with each correction that changes results.
COLLECTION = f"{METHOD}-modis"

_CONFIDENCE = "Confidence that the pixel burned, in per cent"
_GROUND = {UNBURNED: "f3f1e7", UNOBSERVED: "a8a8ad", UNBURNABLE: "cfe0ee"}


def item_name(tile: str, month: date) -> str:
    """Give the id of a tile-month's Item, such as BA.A2017152.h17v04."""
    return f"BA.A{month:%Y%j}.{tile}"


def write_assets(
    folder: Store, layers: Mapping[str, np.ndarray], grid: Grid, month: date, hotspots: Hotspots
) -> dict[str, Any]:
    """Write a tile-month's COGs, hotspots and thumbnail, and give their entries for its Item."""
    for key, values in layers.items():
        asset = replace(ASSETS[key], title=_CONFIDENCE) if key == "confidence" else ASSETS[key]
        spec = cog.CogSpec(asset, grid, tags=((MONTH_TAG, f"{month:%Y-%m}"),))
        folder.write(asset.file, cog.from_pixels(spec, values))
    rows = zip(hotspots.latitude.tolist(), hotspots.longitude.tolist(), hotspots.day, strict=True)
    lines = "".join(f"{latitude},{longitude},{as_date(day)}\n" for latitude, longitude, day in rows)
    folder.write(ASSETS["hotspots"].file, f"latitude,longitude,acq_date\n{lines}".encode())
    folder.write(ASSETS["thumbnail"].file, _thumbnail(layers["burn_date"], month))

    assets = {key: asset_entry(ASSETS[key]) for key in (*layers, "hotspots", "thumbnail")}
    assets["confidence"]["title"] = _CONFIDENCE
    assets["land_cover"]["classification:classes"] = [
        {"value": code, "name": str(code), "title": title} for code, title in cci_classes.VEGETATION.items()
    ]
    return assets


def _thumbnail(burn_date: np.ndarray, month: date) -> bytes:
    """Draw the burn dates as a PNG, in which later is darker.

    Each pixel shows any burn under it, or a small fire would vanish.
    """
    step = -(-max(burn_date.shape) // (2 * pictures.THUMBNAIL_PIXELS))
    burn_date = pictures.block_maxima(burn_date, step)
    days = days_since(month, np.maximum(burn_date, 1))
    colours = np.array(pictures.ramped(days, 0, 40, pictures.SEQUENTIAL[2:]).convert("RGB"))
    for code, colour in _GROUND.items():
        colours[burn_date == code] = list(bytes.fromhex(colour))
    return pictures.encode(Image.fromarray(colours), "PNG")


def read_layer(product: Product, key: str, access: Access, grid: Grid | None = None) -> np.ndarray:
    """Read a layer of a stored tile-month, on its own grid or on another."""
    file, asset = File.at(product.href(key), access), ASSETS[key]
    return reader.read(file, 1, grid or reader.header(file).grid, np.dtype(asset.dtype), asset.nodata or 0)


def slots_by_month(root: Store) -> dict[date, list[Slot]]:
    """List the tile-months that a catalog has, in order of month."""
    months: dict[date, list[Slot]] = {}
    for entry in list_entries(root, COLLECTION):
        months.setdefault(entry.first_day, []).append(entry.slot)
    return dict(sorted(months.items()))
