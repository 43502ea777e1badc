"""Kernels that find cloud, haze, smoke and snow that QA passed, from a pixel's other observations.

All four brighten the ground, and pass. Char darkens NIR, and stays. So only an observation that is brighter
than the rest of its window is dropped, and never where such observations are the majority.
"""

import numpy as np

from burnsev.kernels.compiling import jit
from burnsev.kernels.kinds import LAND, MASKED, SHADOW
from burnsev.kernels.observations import NIR, SWIR2

# Limits in reflectance above the mean of the window's other observations: for cloud in both bands, for snow,
# and for haze or smoke.
CLOUD_SWIR2, CLOUD_NIR = np.float32(0.04), np.float32(0.02)
SNOW_NIR = np.float32(0.25)
HAZE_BLUE = np.float32(0.025)

# A lone observation has only the other window to go by, and the fire lies between. So it needs a wide margin:
# in both bands or in blue after the fire, and in blue alone before it, when ground is brighter than char.
LONE_CLOUD, LONE_BLUE_AFTER, LONE_BLUE_BEFORE = np.float32(0.08), np.float32(0.05), np.float32(0.1)

# Dry ground is darker than a cloud in NIR, and has an NBR under about 0.25.
DRY_NIR, DRY_RATIO = np.float32(0.45), np.float32(1.7)

_BLUE, _OBSERVATIONS, _BLUE_OBSERVATIONS = 2, 3, 4


def fringe(clouded: np.ndarray, pixels: int) -> np.ndarray:
    """Find the ground within some pixels of a cloud, whose thin edge no test of one pixel can see.

    Specks of under 3 by 3 pixels are not taken for clouds.

    Args:
        clouded: Flags (y, x) for the pixels under cloud.
        pixels: The width of the fringe.

    Returns:
        Flags (y, x) for the clouds and their fringe.
    """
    from scipy import ndimage

    if not clouded.any():
        return clouded
    return ndimage.maximum_filter(ndimage.minimum_filter(clouded, 3), 3 + 2 * pixels)


@jit
def _add(values: np.ndarray, where: np.ndarray, total: np.ndarray) -> None:
    for x in range(len(total)):
        value = values[x]
        total[x] += value if where[x] else np.float32(0)


@jit
def _count(where: np.ndarray, total: np.ndarray) -> None:
    for x in range(len(total)):
        total[x] += np.float32(where[x])


@jit
def _totals(
    bands: np.ndarray, blue: np.ndarray, observations: np.ndarray, keep_shadow: np.ndarray
) -> np.ndarray:
    """Sum NIR, SWIR2 and blue over the usable observations, and count those and the ones with blue."""
    totals = np.zeros((5, observations.shape[1]), np.float32)
    usable = np.empty(observations.shape[1], np.bool_)
    for day in range(len(observations)):
        observation, visible = observations[day], blue[day]
        for x in range(len(observation)):
            usable[x] = (observation[x] >= LAND) | ((observation[x] == SHADOW) & keep_shadow[x])
        # A loop over all five sums would have too many arrays to vectorise.
        _add(bands[day, NIR], usable, totals[NIR])
        _add(bands[day, SWIR2], usable, totals[SWIR2])
        _count(usable, totals[_OBSERVATIONS])
        for x in range(len(observation)):
            usable[x] &= visible[x] == visible[x]
        _add(visible, usable, totals[_BLUE])
        _count(usable, totals[_BLUE_OBSERVATIONS])
    return totals


@jit
def _screen_window(
    bands: np.ndarray,
    blue: np.ndarray,
    observations: np.ndarray,
    own: np.ndarray,
    other: np.ndarray,
    is_after: bool,
    dropped: np.ndarray,
) -> None:
    days, width = observations.shape
    # An observation is above the others' mean by d if it is above the mean of all by d (n - 1) / n.
    limits = np.empty((4, width), np.float32)
    for x in range(width):
        n, m = own[_OBSERVATIONS, x], own[_BLUE_OBSERVATIONS, x]
        limits[0, x] = (own[SWIR2, x] + CLOUD_SWIR2 * (n - 1)) / n
        limits[1, x] = (own[NIR, x] + CLOUD_NIR * (n - 1)) / n
        limits[2, x] = (own[NIR, x] + SNOW_NIR * (n - 1)) / n
        limits[3, x] = (own[_BLUE, x] + HAZE_BLUE * (m - 1)) / m
    cloud_swir, cloud_nir, snow, haze = limits[0], limits[1], limits[2], limits[3]
    bright = np.zeros(width, np.int32)
    for day in range(days):
        nir, swir, visible = bands[day, NIR], bands[day, SWIR2], blue[day]
        observation, out = observations[day], dropped[day]
        for x in range(width):
            is_cloud = (swir[x] > cloud_swir[x]) & (nir[x] > cloud_nir[x])
            out[x] = (observation[x] >= LAND) & (is_cloud | (nir[x] > snow[x]) | (visible[x] > haze[x]))
            bright[x] += out[x]

    for x in range(width):
        n = own[_OBSERVATIONS, x]
        if n == 1 or (bright[x] and 2 * bright[x] >= n):
            nir_there = other[NIR, x] / other[_OBSERVATIONS, x]
            swir_there = other[SWIR2, x] / other[_OBSERVATIONS, x]
            blue_there = other[_BLUE, x] / other[_BLUE_OBSERVATIONS, x]
            for day in range(days):
                near, short = bands[day, NIR, x], bands[day, SWIR2, x]
                gain, bluer = min(near - nir_there, short - swir_there), blue[day, x] - blue_there
                if n > 1:  # In a tie the dark observations may be shadows, so the other window decides.
                    # Clear, dry ground is brighter than its own char, though.
                    is_dry = not is_after and near < DRY_NIR and near < DRY_RATIO * short
                    is_bluer = bluer > (LONE_BLUE_AFTER if is_dry else HAZE_BLUE)
                    is_brighter = (gain > 0 and not is_dry) or near - nir_there > SNOW_NIR or is_bluer
                    dropped[day, x] &= 2 * bright[x] == n and is_brighter
                elif observations[day, x] >= LAND and near > short:  # White ash is brightest in SWIR2.
                    dropped[day, x] = (
                        gain > LONE_CLOUD or (bluer > LONE_BLUE_AFTER and near > nir_there)
                        if is_after
                        else bluer > LONE_BLUE_BEFORE
                    )


@jit
def screen(
    bands: np.ndarray, blue: np.ndarray, observations: np.ndarray, keep_shadow: np.ndarray, pre_days: int
) -> np.ndarray:
    """Mask the observations of one row that cloud, haze, smoke or snow has spoiled.

    Args:
        bands: Reflectance as (day, band, x).
        blue: Blue reflectance as (day, x), with NaN where there is none.
        observations: The observations' codes as (day, x). The spoiled ones are set to MASKED.
        keep_shadow: Flags (window, x) for where an observation flagged as shadow is char, and so counts.
        pre_days: How many of the days come before the fire.

    Returns:
        Flags (day, x) for the observations that were masked.
    """
    dropped, n = np.zeros(observations.shape, np.bool_), pre_days
    before = _totals(bands[:n], blue[:n], observations[:n], keep_shadow[0])
    after = _totals(bands[n:], blue[n:], observations[n:], keep_shadow[1])
    _screen_window(bands[:n], blue[:n], observations[:n], before, after, False, dropped[:n])
    _screen_window(bands[n:], blue[n:], observations[n:], after, before, True, dropped[n:])
    for day in range(len(observations)):
        observation, out = observations[day], dropped[day]
        for x in range(len(observation)):
            observation[x] = MASKED if out[x] else observation[x]
    return dropped
