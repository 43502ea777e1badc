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
    """Choose the composites that each pixel tries first, before and after its burn (eq. 2 and 3).

    Args:
        dated: The composites' dates in order, as days.
        burn: Each pixel's burn date, counted in the same way.
        uncertainty: The uncertainty of each burn date, in days.
        is_latest: Whether the ground is known to have burned by `burn`, so the doubt lies before it only.

    Returns:
        The positions in `dated` before the burn and after it, each as (pixel,).
    """
    before = np.searchsorted(dated, burn - uncertainty, "left") - 1
    return before, np.searchsorted(dated, burn + uncertainty * (not is_latest) + _COMPOSITE_DAYS, "right")


def step_until_valid(
    first: np.ndarray, direction: int, most_steps: int, nbr_at: Callable[[int, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Step each pixel through the composites until one gives it an NBR.

    Args:
        first: The position of each pixel's first composite.
        direction: -1 to step back in time, or 1 to step on.
        most_steps: How many steps a pixel may take.
        nbr_at: Takes a composite's position and the numbers of some pixels, and gives their NBR or NaN. It is
            called once for each composite that any pixel still needs.

    Returns:
        The NBR and the steps from `first`, each as (pixel,), with NaN where no composite had a value.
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
    """Compute MOSEV's layers. Each is rounded last, and tested against its own range.

    Args:
        pre: NBR times 1000 before the burn. This and the others are (pixel,).
        post: NBR times 1000 after it.
        pre_steps: The steps that were taken to find `pre`.
        post_steps: The steps that were taken to find `post`.
        day: The burn's day of the year.

    Returns:
        The `LAYERS` as (layer, pixel) int16, with `NO_DATA` for a value that is missing or out of range.
    """
    dnbr = pre - post
    with np.errstate(invalid="ignore", divide="ignore"):
        values = np.rint([dnbr, dnbr / np.sqrt(np.abs(pre) / 1000), pre, post, pre_steps, post_steps, day])
    low, high = np.transpose(list(LAYERS.values()))[..., None]
    return np.where((low <= values) & (values <= high), values, NO_DATA).astype(np.int16)
