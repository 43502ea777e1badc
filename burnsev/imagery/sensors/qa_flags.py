"""What each sensor's QA values mean, as tables from the value to the kind of observation."""

from collections.abc import Callable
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
    # Cloudy or mixed, the internal cloud flag, and both snow flags.
    "modis_state": _modis_state(10, 12, 15),
    # MOSEV's: the same, without the internal cloud flag.
    "mosev_state": _modis_state(12, 15),
    # Good (0) and marginal (1) stay in. Neither this nor the next has a flag for shadow or water.
    "modis_reliability": lambda qa: (qa > 1, qa < 0, qa < 0),
    "modis_lst": lambda qa: (qa & 3 > 1, qa < 0, qa < 0),
}


@cache
def table(rule: str) -> np.ndarray:
    """Give the kind of observation for each QA value. The rule of another package's sensor has its name."""
    flags = (RULES.get(rule) or cast("Rule", SENSORS[rule].qa))(np.arange(1 << 16))
    kinds = np.select([np.asarray(flag, bool) for flag in flags], [MASKED, SHADOW, WATER], LAND)
    return kinds.astype(np.uint8)


def is_snow(rule: str | None, qa: np.ndarray) -> np.ndarray:
    """Find the integer QA values that flag snow or ice."""
    if rule in ("scl", "modis_reliability"):
        return qa == (11 if rule == "scl" else 2)
    bits = {"qa_pixel": (5,), "fmask": (4,), "modis_state": (12, 15)}.get(rule or "", ())
    return _any_bit(qa, *bits) & ~is_fill(rule, qa)


def is_fill(rule: str | None, qa: np.ndarray) -> np.ndarray:
    """Find where the scene has no data, whether or not its file says so.

    With no rule, `qa` is reflectance.
    """
    fill = {"fmask": 255, "modis_state": 65535, "modis_reliability": 255}.get(rule or "", 0)
    return _any_bit(qa, 0) if rule == "qa_pixel" else qa == fill


def shows_ground(rule: str, qa: np.ndarray) -> bool:
    """Tell whether any pixel is not masked. If all are, the scene's reflectance need not be read there."""
    return any(table(rule)[values.astype(np.int32) & 0xFFFF].any() for values in (qa[::32, ::32], qa))
