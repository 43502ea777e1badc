"""The layers that can be drawn, and their colours. No ramp sets red against green."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from burnsev.core.classes import VALID, Category
from burnsev.core.extension import own_key
from burnsev.core.indices import CHANGES, INDICES
from burnsev.exports.severuspt import SCALE
from burnsev.monthly.mosev.kernels import LAYERS as MOSEV_LAYERS
from burnsev.portal.library.naming import INDICATORS, ProductName
from burnsev.portal.refusal import not_found
from burnsev.products.assets import ASSETS, COG, IMAGES, falls_with_burn
from burnsev.products.pictures import DIVERGING, SEQUENTIAL, VIRIDIS
from burnsev.products.product import Document

GAPS = "gaps"  # The key of what is drawn over a layer where the ground was not seen, or is water.


class Ramp(NamedTuple):
    """A scale of colours, and the values at its two ends."""

    low: float  # NaN is minus `high`.
    high: float  # NaN is found from the pixels.
    colours: tuple[str, ...]


@dataclass(frozen=True)
class Layer:
    """One band of a GeoTIFF in the catalog, and how to colour it."""

    title: str
    path: str  # In the catalog.
    ramp: Ramp
    categories: tuple[Category, ...] = ()
    band: int = 1
    scale: float = 1  # Of whole numbers, in a file that states none.
    valid: tuple[float, float] = (-math.inf, math.inf)
    is_image: bool = False  # Of red, green and blue.
    breaks: tuple[float, ...] = ()  # By which its values are put into `categories`.
    start: date | None = None  # If given, its values are days of the year, and are drawn as days since.
    stamp: str = ""  # Tells the versions of a file apart, if its path does not.


_GREENNESS = ("543005", "bf812d", "f6e8c3", "35978f", "003c30")
_FROM_ZERO = Ramp(0, math.nan, VIRIDIS)
_RAMPS = {
    **dict.fromkeys(("dnbr", "dnbr_mt", "mosev"), Ramp(-1, 1, DIVERGING)),
    **dict.fromkeys(("nbr_pre", "nbr_post"), Ramp(-0.8, 0.8, _GREENNESS)),
    **dict.fromkeys(("basal_area_loss", "canopy_loss"), Ramp(0, 100, SEQUENTIAL)),
    "rdnbr": Ramp(-1.5, 1.5, DIVERGING),
    "rbr": Ramp(-0.7, 0.7, DIVERGING),
    "cbi": Ramp(0, 3, SEQUENTIAL),
    "confidence": Ramp(0, 100, VIRIDIS),
    "burn_date": Ramp(1, 366, VIRIDIS),
}
_SIDES = [index.keys[3:] for index in INDICES.values()]


def _ramp(key: str, is_change: bool = False) -> Ramp:
    if key in _RAMPS:
        return _RAMPS[key]
    if is_change or key in CHANGES or key.startswith(("s95_", "dnbr_evi")):
        return Ramp(math.nan, math.nan, DIVERGING[:: -1 if falls_with_burn(key) else 1])
    # Before and after must share one scale.
    return Ramp(-1, 1, _GREENNESS) if any(key in pair for pair in _SIDES) else _FROM_ZERO


def item_layers(item: Document) -> dict[str, Layer]:
    """Give an Item's drawable layers by asset key, beginning with the one to show first."""
    layers, lead = {}, ("severity", item["properties"].get(own_key("layer")))
    for key, asset in item["assets"].items():
        if asset.get("type") != COG or "visual" in asset.get("roles", ()):
            continue
        path = asset_path(item, key)
        classes = tuple(
            Category(c["value"], c["name"], c["title"], c["color_hint"])
            for c in asset.get("classification:classes", ())
            if "color_hint" in c
        )
        if key == "mosev":
            layers[key] = Layer("dNBR", path, _ramp(key), scale=0.001, valid=MOSEV_LAYERS["dNBR"])
        elif key == "burn_date":
            day = item["properties"].get(own_key("start"))
            start, ramp = (date.fromisoformat(day), _FROM_ZERO) if day else (None, _ramp(key))
            layers[key] = Layer(INDICATORS["JD"], path, ramp, valid=(1, 366), start=start)
        else:
            layers[key] = Layer(asset.get("title", key), path, _ramp(key, key == lead[1]), classes)
    return {key: layers[key] for key in (*lead, *layers) if key in layers}


def item_pictures(item: Document, layers: Mapping[str, Layer]) -> dict[str, Layer]:
    """Give what can be drawn of an Item but has no values: its images, and the ground that has none."""
    pictures = {
        key: Layer(ASSETS[key].title, asset_path(item, key), _FROM_ZERO, is_image=True)
        for key in IMAGES
        if key in item["assets"]
    }
    if mask := layers.get("mask"):
        gaps = tuple(each for each in mask.categories if each.value > VALID.value)
        pictures[GAPS] = replace(mask, categories=gaps)
    return pictures


def asset_path(item: Document | None, key: str) -> str:
    """Give an asset's path in the catalog, which is also its address after /assets/ in the portal."""
    if not item or key not in item["assets"]:
        raise not_found()
    return f"{item['collection']}/{item['id']}/{item['assets'][key]['href'].removeprefix('./')}"


def uploaded_layer(product: ProductName, path: str, stamp: str) -> Layer:
    """Give the layer of an uploaded GeoTIFF, coloured as its product's name suggests."""
    index = next((index for index in INDICES.values() if index.label == product.base_index), None)
    keys = dict(zip(("DELTA", "RDT", "RBR"), index.keys, strict=False)) if index else {}
    ramp = _FROM_ZERO if product.indicator == "TINF" else _ramp(keys.get(product.indicator, "s95_"))
    return Layer(f"{product.indicator} {product.base_index}", path, ramp, scale=SCALE, stamp=stamp)


def swipe_of(layers: Collection[str]) -> tuple[str, ...]:
    """Give the keys of the images from before and after the fire, or else of an index then, or none."""
    return next((tuple(pair) for pair in (IMAGES, *_SIDES) if set(pair) <= set(layers)), ())
