"""What each sensor's QA values mean, as tables from the value to the kind of observation."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import cast

import numpy as np

from burnsev.imagery.sensors.registry import SENSORS
from burnsev.kernels.kinds import LAND, MASKED, SHADOW, WATER

# Given every possible QA value: which are masked, which are cloud shadow, and which are water.
Rule = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def _any_bit(qa: np.ndarray, *bits: int) -> np.ndarray:
    return qa & sum(1 << bit for bit in bits) != 0


def is_modis_water(qa: np.ndarray) -> np.ndarray:
    """Find the MODIS state values that flag water. Shores and ephemeral water are land."""
    return np.isin(qa >> 3 & 7, (0, 3, 5, 6, 7))


def _modis_state(*bits: int) -> Rule:
    """Make a rule for MODIS's state flags that masks cloudy or mixed pixels, and those with any of `bits`."""
    return lambda qa: (np.isin(qa & 3, (1, 2)) | _any_bit(qa, *bits), _any_bit(qa, 2), is_modis_water(qa))


RULES: dict[str, Rule] = {
    # No data, defective, medium and high cloud, cirrus, snow. Dark (2) and unclassified (7) stay in.
    "scl": lambda qa: (np.isin(qa, (0, 1, 8, 9, 10, 11)) | (qa > 11), qa == 3, qa == 6),
    # Fill, dilated cloud, cirrus, cloud, snow.
    "qa_pixel": lambda qa: (_any_bit(qa, 0, 1, 2, 3, 5), _any_bit(qa, 4), _any_bit(qa, 7)),
    # Cloud, snow. The fill value, 255, has both.
    "fmask": lambda qa: (_any_bit(qa, 1, 4), _any_bit(qa, 3), _any_bit(qa, 5)),
    # Digital Earth Australia's classes: no data, clear, cloud, shadow, snow and water.
    "dea_fmask": lambda qa: (~np.isin(qa, (1, 3, 5)), qa == 3, qa == 5),
    # Cloudy or mixed, the internal cloud flag, and both snow flags.
    "modis_state": _modis_state(10, 12, 15),
    # MOSEV's: the same, without the internal cloud flag.
    "mosev_state": _modis_state(12, 15),
    # As MODIS's, but a 0 among the land bits stays in: it is shallow sea here, and desert in the daily flags.
    "viirs_state": lambda qa: (*_modis_state(10, 12, 15)(qa)[:2], np.isin(qa >> 3 & 7, (3, 5, 6, 7))),
    # The daily QF2: snow, shadow, and inland or sea water. Its clouds are in QF1, which counts as saturation.
    "viirs_qf2": lambda qa: (_any_bit(qa, 5), _any_bit(qa, 3), np.isin(qa & 7, (2, 3))),
    # Good (0) and marginal (1) stay in. Neither this nor the next has a flag for shadow or water.
    "modis_reliability": lambda qa: (qa > 1, qa < 0, qa < 0),
    "modis_lst": lambda qa: (qa & 3 > 1, qa < 0, qa < 0),
}

_SNOW_VALUES = {"scl": 11, "modis_reliability": 2, "dea_fmask": 4}
_SNOW_BITS = {
    "qa_pixel": (5,),
    "fmask": (4,),
    "modis_state": (12, 15),
    "viirs_state": (12, 15),
    "viirs_qf2": (5,),
}
_FILLS = {"fmask": 255, "modis_state": 65535, "viirs_state": 65535, "modis_reliability": 255}  # Or else 0.


def described_rule(meanings: Mapping[str, Sequence[int]]) -> str:
    """Write a QA rule as text, such as "clear=0,1;water=5", from which `table` can build it."""
    return ";".join(f"{key}={','.join(map(str, numbers))}" for key, numbers in meanings.items() if numbers)


def _described(rule: str) -> Rule:
    pairs = (part.split("=") for part in rule.split(";"))
    meanings = defaultdict(list, {key: list(map(int, numbers.split(","))) for key, numbers in pairs})

    def flags(qa: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shadow, water = (
            np.isin(qa, meanings[kind]) | _any_bit(qa, *meanings[f"{kind}_bits"])
            for kind in ("shadow", "water")
        )
        if meanings["clear"]:
            return ~(np.isin(qa, meanings["clear"]) | shadow | water), shadow, water
        return _any_bit(qa, *meanings["masked_bits"]), shadow, water

    return flags


@cache
def table(rule: str) -> np.ndarray:
    """Make the table from QA value to kind of observation. A plugin's rule is named after its sensor."""
    find = RULES.get(rule) or (_described(rule) if "=" in rule else cast("Rule", SENSORS[rule].qa))
    flags = find(np.arange(1 << 16))
    kinds = np.select([np.asarray(flag, bool) for flag in flags], [MASKED, SHADOW, WATER], LAND)
    return kinds.astype(np.uint8)


def is_snow(rule: str | None, qa: np.ndarray) -> np.ndarray:
    """Find the integer QA values that flag snow or ice."""
    if rule in _SNOW_VALUES:
        return qa == _SNOW_VALUES[rule]
    return _any_bit(qa, *_SNOW_BITS.get(rule or "", ())) & ~is_fill(rule, qa)


def is_fill(rule: str | None, qa: np.ndarray) -> np.ndarray:
    """Find where the scene has no data, whether or not its file says so.

    With no rule, `qa` is reflectance.
    """
    if rule == "qa_pixel":
        return _any_bit(qa, 0)
    fill = _FILLS.get(rule or "", 0)
    return (qa == fill) & (not rule or table(rule)[fill] == MASKED)


def shows_ground(rule: str, qa: np.ndarray) -> bool:
    """Tell whether any pixel is not masked. If all are, the scene's reflectance need not be read there."""
    if table(rule)[qa[::32, ::32].astype(np.int32) & 0xFFFF].any():
        return True
    flat = qa.ravel()  # The first of each run of equal flags stands for it.
    return bool(table(rule)[flat[1:][flat[1:] != flat[:-1]].astype(np.int32) & 0xFFFF].any())
