"""The user's soil erodibility, as a number or a raster."""

import re
from collections.abc import Callable

import numpy as np

from burnsev.core.grid import Grid
from burnsev.errors import InputError, redact
from burnsev.io.rasters.user_band import Band
from burnsev.io.tables import cells

_US_PER_UNIT = {"us": 1, "si": 7.59}
_HIGHEST_SI, _HIGHEST_US = 0.07, 1

Soil = Callable[[Grid], np.ndarray]


def read_soil(given: str, fire: Grid) -> Soil:
    """Make the reader of KF in US units, with NaN for none. `given` may end in `:us` or `:si`."""
    unit = re.search(r":(us|si)$", given, re.IGNORECASE)
    text, factor = (given[: unit.start()], _US_PER_UNIT[unit[1].lower()]) if unit else (given, 1)
    number = cells.number(text.replace(",", "."))
    band = Band.open(text, None, "`soil_k`", ()) if number is None else None

    def read(grid: Grid) -> np.ndarray:
        values = (
            band.read(grid) * band.scale + band.offset if band else np.full(grid.shape, number, "float32")
        )
        return np.where(values >= 0, values * factor, np.nan)  # STATSGO marks water with -0.1.

    step = max(max(fire.shape) // 200, 1)
    coarse = Grid(fire.crs, fire.transform @ fire.transform.scale(step), *(n // step + 1 for n in fire.shape))
    if not (known := (values := read(coarse))[np.isfinite(values)]).size:
        raise InputError(f"`soil_k` {redact(text)} has no value at the fire", "Check it, and any CRS.")
    if known.max() > _HIGHEST_US:
        raise InputError(
            f"`soil_k` reaches {known.max():g}, which no soil's erodibility does",
            "Give the KF factor, which is usually 0.1 to 0.4.",
        )
    if not unit and known.max() < _HIGHEST_SI:
        raise InputError(
            f"`soil_k` is at most {known.max():.3g}, so it may be in SI units, which are 7.59 times smaller",
            f"Say which, as in `soil_k={redact(text)}:si`, or with :us.",
        )
    return read
