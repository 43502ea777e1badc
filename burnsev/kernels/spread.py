"""The dating of pixels' burns from their NBR through time."""

import numpy as np

# Two later observations must agree, so that a missed cloud or a passing shadow is not taken for a burn.
_CONFIRMING_OBSERVATIONS = 2


def last_unburned_day(drop: np.ndarray, threshold: float) -> np.ndarray:
    """Find the last day on which each pixel was seen unburned before it was seen burned.

    Args:
        drop: How far NBR lies below its pre-fire level, as (day, pixel), with NaN for no observation.
        threshold: A burn is a sudden and lasting step of more than this, which slow seasonal drying is not.

    Returns:
        Each pixel's day, as a row of `drop`. It is -1 for a pixel that was burned when first seen, and -2 for
        one that never burned.
    """
    days, pixels = drop.shape
    order = np.argsort(np.isnan(drop), axis=0, kind="stable")
    observations = np.take_along_axis(drop, order, axis=0)
    previous = np.vstack([np.zeros((1, pixels), drop.dtype), observations[:-1]])

    burned = (observations > threshold) & (observations - previous > threshold) & (previous < threshold)
    for ahead in range(1, min(_CONFIRMING_OBSERVATIONS, days - 1) + 1):
        burned[:-ahead] &= ~(observations[ahead:] <= threshold)

    first = burned.argmax(axis=0)
    day_before = np.where(first > 0, order[first - 1, np.arange(pixels)], -1)
    return np.where(burned.any(axis=0), day_before, -2)
