"""A map's layers, classes and pixels in plain words."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from burnsev.core import classes
from burnsev.core.classes import Category
from burnsev.core.dates import days_since
from burnsev.core.indices import INDICES
from burnsev.kernels.severity import Z95, classify, ratio, relative
from burnsev.portal.language.words import Words
from burnsev.portal.maps.layers import Layer
from burnsev.products.assets import units_of
from burnsev.products.properties import Properties

# Titles for a forester, where an asset's own is for a specialist or has its units in it.
TITLES = {
    "dnbr": "Change in vegetation (dNBR)",
    "rdnbr": "Relative change (RdNBR)",
    "rbr": "Relativized Burn Ratio (RBR)",
    "mask": "What was seen",
    "dnbr_offset": "Seasonal change, taken out of dNBR",
    "cbi": "Estimated Composite Burn Index (0 to 3)",
    "basal_area_loss": "Estimated loss of basal area",
    "canopy_loss": "Estimated loss of canopy",
    "confidence": "Suitability of the pair of days",
    "burn_date": "Day of burning",
    "burn_date_days": "That day is known to within",
    "detection_lag": "Time from the nearest hotspot",
    "y2r": "Time to recover (Y2R)",
    "image_pre": "Image before the fire",
    "image_post": "Image after the fire",
}
UNITS = {"d": "{value} days", "year": "{value} years", "percent": "{value} %", "K": "{value} °C"}
# What a click shows without being unfolded.
_MAIN = ("severity", "dnbr", "count_pre", "count_post")
_WHOLE = ("count_pre", "count_post", "iteration", "fire", "land_cover", "confidence")
_BY_INDEX = {key: (index, part) for index in INDICES.values() for part, key in enumerate(index.keys)}


class Reading(NamedTuple):
    """One layer's pixel. `value` and `title`, the name of its class, are for programs."""

    value: float | None
    title: str | None
    label: str
    text: str
    error: str
    is_main: bool


def layer_title(key: str, layer: Layer, words: Words) -> str:
    """Name a layer."""
    if key in TITLES:
        return words(TITLES[key])
    if key in _BY_INDEX:
        index, part = _BY_INDEX[key]
        return (
            words("Change in {index}", index=index.label),
            words("Relative change in {index}", index=index.label),
            words("Relativized burn ratio of {index}", index=index.label),
            words("{index} before the fire", index=index.label),
            words("{index} after the fire", index=index.label),
        )[part]
    measure = layer.title.partition(",")[0]
    if key.startswith("s95_"):
        return words("{index}, departure from before the fire (S95)", index=measure)
    if key.startswith("t_inf_"):
        return words("{index}, time until the trend turns back", index=measure)
    return words(layer.title)


def class_title(category: Category, words: Words) -> str:
    """Name a class."""
    numbered = re.fullmatch(r"Class (\d+)", category.title)
    return words("Class {number}", number=numbered[1]) if numbered else words(category.title)


def with_units(key: str, number: str, words: Words) -> str:
    """Put a layer's units after a number."""
    return words(UNITS.get(units_of(key).replace("degC", "K"), "{value}"), value=number)


def days_of(own: Properties, side: str, words: Words) -> str:
    """Say on which days the image of one side of the fire was taken."""
    if not (days := own.days(side)):
        return words("date unknown")
    if len(days) == 1:
        return str(days[0])
    return words("{count} days from {first} to {last}", count=len(days), first=days[0], last=days[-1])


def readings(
    values: Mapping[str, float | None], layers: Mapping[str, Layer], facts: Mapping[str, Any], words: Words
) -> dict[str, Reading]:
    """Word the layers' values at one pixel. `facts` are the Item's properties, without their prefix."""
    reaches = _reaches(values)
    main = set(_MAIN) | {facts.get("layer")} if layers.keys() & _MAIN else set(list(layers)[:4])
    is_gap = values.get("mask") not in (None, classes.VALID.value)
    found = {}
    for key, layer in layers.items():
        value = values[key]
        title = next((class_title(c, words) for c in layer.categories if c.value == value), None)
        text = title or (words("No value") if value is None else _value_text(key, value, facts, words))
        error = f"±\u00a0{words.number(reaches[key], 3)}" if value is not None and key in reaches else ""
        if key == "severity" and value:
            error = _other_classes(values, reaches, layer, facts, words)
        label = layer_title(key, layer, words)
        found[key] = Reading(value, title, label, text, error, key in main or (key == "mask" and is_gap))
    return found


def _value_text(key: str, value: float, facts: Mapping[str, Any], words: Words) -> str:
    if key == "burn_date" and facts.get("start"):
        start = date.fromisoformat(facts["start"])
        return str(start + timedelta(days_since(start, value)))
    digits = {"d": 0, "year": 0, "percent": 0, "K": 1, "degC": 1}.get(units_of(key), 3)
    return with_units(key, words.number(value, 0 if key in _WHOLE else 2 if key == "cbi" else digits), words)


def _reaches(values: Mapping[str, float | None]) -> dict[str, float]:
    """Give half the width of the 95 % interval of each layer that has one."""
    if (error := values.get("dnbr_se")) is None:
        return {}
    reach = np.array(Z95 * error)
    if (pre := values.get("nbr_pre")) is None:
        return {"dnbr": float(reach)}
    others = {"rdnbr": relative, "rbr": ratio}
    return {"dnbr": float(reach)} | {key: float(of(reach, np.array(pre))) for key, of in others.items()}


def _other_classes(
    values: Mapping[str, float | None],
    reaches: Mapping[str, float],
    layer: Layer,
    facts: Mapping[str, Any],
    words: Words,
) -> str:
    """Name the classes that a pixel's interval reaches, if that is more than its own."""
    scheme = facts.get("classes") or {}
    if (value := values.get(index := scheme.get("index", ""))) is None or index not in reaches:
        return ""
    low, own, high = classify(value + reaches[index] * np.arange(-1, 2), scheme["breaks"]).tolist()
    titles = {each.value: class_title(each, words) for each in layer.categories}
    if low == high or own != values["severity"]:  # A zone's breaks or somebody's hand set this one.
        return ""
    return words("(it may be from {low} to {high})", low=titles[low], high=titles[high])
