"""The layers that can be drawn, and their colours. No ramp sets red against green."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from burnsev.core.classes import Category
from burnsev.core.extension import own_key
from burnsev.core.indices import CHANGES, INDICES
from burnsev.exports.severuspt import SCALE
from burnsev.monthly.mosev.kernels import LAYERS as MOSEV_LAYERS
from burnsev.portal.library.naming import INDICATORS, ProductName
from burnsev.products.assets import COG, falls_with_burn
from burnsev.products.pictures import DIVERGING, SEQUENTIAL, VIRIDIS
from burnsev.products.product import Document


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
        path = f"{item['collection']}/{item['id']}/{asset['href'].removeprefix('./')}"
        classes = tuple(
            Category(c["value"], c["name"], c["title"], c["color_hint"])
            for c in asset.get("classification:classes", ())
            if "color_hint" in c
        )
        if key == "mosev":
            layers[key] = Layer("dNBR", path, _ramp(key), scale=0.001, valid=MOSEV_LAYERS["dNBR"])
        elif key == "burn_date":
            layers[key] = Layer(INDICATORS["JD"], path, _ramp(key), valid=(1, 366))
        else:
            layers[key] = Layer(asset.get("title", key), path, _ramp(key, key == lead[1]), classes)
    return {key: layers[key] for key in (*lead, *layers) if key in layers}


def uploaded_layer(product: ProductName, path: str) -> Layer:
    """Give the layer of an uploaded GeoTIFF, coloured as its product's name suggests."""
    index = next((index for index in INDICES.values() if index.label == product.base_index), None)
    keys = dict(zip(("DELTA", "RDT", "RBR"), index.keys, strict=False)) if index else {}
    ramp = _FROM_ZERO if product.indicator == "TINF" else _ramp(keys.get(product.indicator, "s95_"))
    return Layer(f"{product.indicator} {product.base_index}", path, ramp, scale=SCALE)


def swipe_of(layers: dict[str, Layer]) -> tuple[str, ...]:
    """Give the keys of a pair of layers from before and after the fire, or none."""
    return next((tuple(pair) for pair in _SIDES if set(pair) <= layers.keys()), ())
