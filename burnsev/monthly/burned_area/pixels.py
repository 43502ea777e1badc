"""The pixel product of a tile-month: writing its assets, and finding it again in a catalog."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from PIL import Image

from burnsev.core.grid import Grid
from burnsev.errors import UnreadableError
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
from burnsev.products.catalog import Document, Slot, list_entries
from burnsev.products.stac import asset_entry

METHOD = "burned-area"
COLLECTION = f"{METHOD}-modis"

_CONFIDENCE = "Confidence that the pixel burned, in per cent"
_GROUND = {UNBURNED: "f3f1e7", UNOBSERVED: "a8a8ad", UNBURNABLE: "cfe0ee"}


def item_name(tile: str, month: date) -> str:
    return f"BA.A{month:%Y%j}.{tile}"


def write_assets(
    slot: Slot, revision: str, layers: Mapping[str, np.ndarray], grid: Grid, month: date, hotspots: Hotspots
) -> dict[str, Any]:
    folder = slot.folder / revision
    for key, values in layers.items():
        asset = replace(ASSETS[key], title=_CONFIDENCE) if key == "confidence" else ASSETS[key]
        spec = cog.CogSpec(asset, grid, tags=((MONTH_TAG, f"{month:%Y-%m}"),))
        folder.write(asset.file, cog.from_pixels(spec, values))
    rows = zip(hotspots.latitude.tolist(), hotspots.longitude.tolist(), hotspots.day, strict=True)
    lines = "".join(f"{latitude},{longitude},{as_date(day)}\n" for latitude, longitude, day in rows)
    folder.write(ASSETS["hotspots"].file, f"latitude,longitude,acq_date\n{lines}".encode())
    folder.write(ASSETS["thumbnail"].file, _thumbnail(layers["burn_date"], month))

    assets = {key: asset_entry(key, None, revision) for key in (*layers, "hotspots", "thumbnail")}
    assets["confidence"]["title"] = _CONFIDENCE
    assets["land_cover"]["classification:classes"] = [
        {"value": code, "name": str(code), "title": title} for code, title in cci_classes.VEGETATION.items()
    ]
    return assets


def _thumbnail(burn_date: np.ndarray, month: date) -> bytes:
    """Later is darker. Each pixel shows any burn under it, or a small fire would vanish."""
    step = -(-max(burn_date.shape) // (2 * pictures.THUMBNAIL_PIXELS))
    for axis in (0, 1):
        burn_date = np.maximum.reduceat(burn_date, np.arange(0, burn_date.shape[axis], step), axis)
    days = days_since(month, np.maximum(burn_date, 1))
    colours = np.array(pictures.ramped(days, 0, 40, pictures.SEQUENTIAL[2:]).convert("RGB"))
    for code, colour in _GROUND.items():
        colours[burn_date == code] = list(bytes.fromhex(colour))
    return pictures.encode(Image.fromarray(colours), "PNG")


@dataclass(frozen=True)
class PixelProduct:
    slot: Slot
    item: Document

    @classmethod
    def at(cls, root: Store, name: str) -> "PixelProduct":
        slot = Slot(root, COLLECTION, name)
        if not (item := slot.read()):
            raise UnreadableError(f"{slot.url} is missing or damaged", "Make that month again.")
        return cls(slot, item)

    @property
    def month(self) -> date:
        return date.fromisoformat(self.item["properties"]["burnsev:start"])

    @property
    def grid(self) -> Grid:
        return Grid.from_stac(self.item["properties"])

    def href(self, key: str) -> str:
        return self.slot.folder.url(self.item["assets"][key]["href"])

    def read(self, key: str, access: Access, grid: Grid | None = None) -> np.ndarray:
        file, asset = File.at(self.href(key), access), ASSETS[key]
        return reader.read(
            file, 1, grid or reader.header(file).grid, np.dtype(asset.dtype), asset.nodata or 0
        )


def names_by_month(root: Store) -> dict[date, list[str]]:
    months: dict[date, list[str]] = {}
    for entry in list_entries(root, COLLECTION):
        month = date.fromisoformat(entry["burnsev:interval"][0][:10])
        months.setdefault(month, []).append(entry["href"].split("/")[1])
    return dict(sorted(months.items()))
