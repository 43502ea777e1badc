"""The likelihood of a debris flow, by model M1 of Staley et al. 2017 (Geomorphology 278, 149-162)."""

from typing import TypeVar

import numpy as np

DESIGN_STORM = 24  # In mm/h over 15 minutes.
FITTED_KM2 = 0.02, 8
MODEL = (
    "The model (Staley et al. 2017) was fitted to basins of 0.02 to 8 km² in southern California, in the "
    "first two years after fire, and may not hold elsewhere. This is no warning service."
)

# For rain over 15 minutes: the intercept, and the weights of terrain, fire and soil.
_B, _CT, _CF, _CS = -3.63, 0.41, 0.67, 0.70
_HOURS = 0.25

N = TypeVar("N", float, np.ndarray)


def susceptibility(steep_burned: N, dnbr: N, soil: N) -> N:
    """Give the log odds of a debris flow that each millimetre of rain in 15 minutes adds.

    Args:
        steep_burned: The share of the basin that slopes by 23° or more, and is of moderate or high severity.
        dnbr: The basin's mean dNBR, unscaled.
        soil: Its mean erodibility, as the KF factor in US units.
    """
    return _CT * steep_burned + _CF * dnbr + _CS * soil


def likelihood(per_mm: N, mm_per_hour: N) -> N:
    """Give the likelihood of a debris flow, from the `susceptibility` and the peak 15-minute intensity."""
    return 1 / (1 + np.exp(-(_B + per_mm * mm_per_hour * _HOURS)))


def threshold(per_mm: float) -> float | None:
    """Give the peak intensity in mm/h that makes a debris flow even odds, unless none does."""
    return -_B / (per_mm * _HOURS) if per_mm > 0 else None
