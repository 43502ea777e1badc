"""The layers of MOSEV (Alonso-González and Fernández-García 2021), for a list of burned pixels."""

from collections.abc import Callable

import numpy as np

UNBURNED, WATER, NO_DATA = -32767, 32767, -18000
BURN_DATE = "burndate_from_MCD64A1"

# Table 1: each layer and its valid range.
LAYERS = {
    "dNBR": (-2000, 2000),
    "RdNBR": (-4000, 4000),
    "preNBR": (-1000, 1000),
    "postNBR": (-1000, 1000),
    "preburn_selected_date": (0, 32766),
    "postburn_selected_date": (0, 32766),
    BURN_DATE: (1, 366),
}

_COMPOSITE_DAYS = 8


def first_choices(
    dated: np.ndarray, burn: np.ndarray, uncertainty: np.ndarray, is_latest: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 2 and 3: positions among the composites' dates, before and after. All are in days.

    With `is_latest`, the ground is known to have burned by `burn`, so the doubt lies before it only.
    """
    before = np.searchsorted(dated, burn - uncertainty, "left") - 1
    return before, np.searchsorted(dated, burn + uncertainty * (not is_latest) + _COMPOSITE_DAYS, "right")


def step_until_valid(
    first: np.ndarray, direction: int, most_steps: int, nbr_at: Callable[[int, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's NBR and its steps from `first`, or NaN.

    `nbr_at` takes a composite's position and the numbers of some pixels. It is called once for each
    composite that any pixel still needs.
    """
    nbr, steps = np.full((2, len(first)), np.nan)
    due = direction * first
    for position in range(due.min(), due.max() + most_steps + 1) if len(due) else ():
        pixels = np.flatnonzero(np.isnan(nbr) & (due <= position) & (position <= due + most_steps))
        if len(pixels):
            nbr[pixels] = nbr_at(direction * position, pixels)
            steps[pixels] = position - due[pixels]
        elif position > due.max():
            break
    return nbr, np.where(np.isnan(nbr), np.nan, steps)


def layers(
    pre: np.ndarray, post: np.ndarray, pre_steps: np.ndarray, post_steps: np.ndarray, day: np.ndarray
) -> np.ndarray:
    """(layer, pixel) int16, from NBR times 1000. Each is rounded last, and tested against its own range."""
    dnbr = pre - post
    with np.errstate(invalid="ignore", divide="ignore"):
        values = np.rint([dnbr, dnbr / np.sqrt(np.abs(pre) / 1000), pre, post, pre_steps, post_steps, day])
    low, high = np.transpose(list(LAYERS.values()))[..., None]
    return np.where((low <= values) & (values <= high), values, NO_DATA).astype(np.int16)
