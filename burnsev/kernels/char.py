"""Tests that tell char from soil, stubble and shadow by NIR and SWIR2.

The thresholds are this project's own. Throughout, `nir` and `swir` are reflectance as (before and after,
...), `dnbr` is unscaled and has lost the season's change, and a test gives a flag for each pixel.
"""

import numpy as np

from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE

_CHAR_DNBR = 0.2

# Char has lost this share of its NIR, and is darker in NIR than the first limit. Up to the second limit
# it counts only on ground that was not as bright as a crop before.
_NIR_LOSS = 0.2
_CHAR_NIR, _PALE_CHAR_NIR, _CROP_NIR = 0.14, 0.21, 0.38
# Ash is paler still, and is told from soil by an NBR under about -0.13.
_ASH_NIR, _ASH_RATIO = 0.25, 1.3
# A shadow darkens both bands. A burn leaves an NBR under about 0.1, or brightens SWIR2 and leaves under 0.2.
_LEAFLESS_RATIO, _THIN_RATIO, _SWIR_GAIN, _SHADOW_SWIR = 1.2, 1.5, 1.3, 0.75
# Char is brighter than the first in SWIR2. Flood water and deep shadow are darker than the second.
_CHAR_SWIR, _WET_SWIR = 0.05, 0.03
# Ground whose NBR fell by more than this is stubble or soil if it stayed bright, or was a crop.
_HARVEST_DNBR, _HARVEST_NIR, _HARVEST_SWIR = 0.35, 0.22, 0.2


def fall(before: np.ndarray | float, after: np.ndarray | float) -> np.ndarray:
    """Give how much a band fell, as (before - after) / (before + after).

    This normalises a change in time as NBR does a difference between bands.
    """
    return np.divide(before - after, before + after)


def is_charred(nbr: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Find what only a fire leaves, and no season does: ground that became dark and wholly leafless.

    Args:
        nbr: NBR as (before and after, ...), with no offset subtracted.
        brightness: Bytes as (before and after, NIR and SWIR2, ...).

    Returns:
        A flag for each pixel.
    """
    before, after = brightness[:, 0]
    is_dark = after < np.minimum(before, int(_PALE_CHAR_NIR * BRIGHTNESS_PER_REFLECTANCE))
    return (nbr[0] - nbr[1] > _CHAR_DNBR) & (nbr[1] < -0.05) & is_dark


def resembles_char(dnbr: np.ndarray, nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    """Find the pixels that look like char or ash.

    It can be less strict than `is_charred`, since the season is known.
    """
    before, after = nir
    is_leafless = after < swir[1] * _LEAFLESS_RATIO
    is_no_brighter = after + swir[1] <= (before + swir[0]) * 1.05
    is_ash = (after < _ASH_NIR) & (swir[1] > after * _ASH_RATIO) & is_no_brighter
    is_dark = is_ash | (after < np.where(before >= _CROP_NIR, _CHAR_NIR, _PALE_CHAR_NIR))
    # Conifers are dark to begin with, and their burn shows mostly in SWIR2.
    lost_nir = (after < before * (1 - _NIR_LOSS)) | ((after < before) & (swir[1] > 2 * swir[0]) & is_leafless)
    is_bare = is_leafless | ((swir[1] > swir[0] * _SWIR_GAIN) & (after < swir[1] * _THIN_RATIO))
    return lost_nir & is_dark & is_bare & (swir[1] >= _CHAR_SWIR) & (dnbr > _CHAR_DNBR)


def is_darkened_grass(nir_fall: np.ndarray, nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    """Find dry grass and desert that darkened.

    They have little NBR to lose, so the test is on `nir_fall`, the `fall` of NIR less the season's.
    """
    was_dry = nir[0] < swir[0] * _ASH_RATIO
    darkened = (nir_fall > fall(1, 1 - _NIR_LOSS)) & (nir[1] < np.minimum(swir[1], _PALE_CHAR_NIR))
    return was_dry & darkened & (swir[1] >= _CHAR_SWIR)


def is_shaded_or_wet(swir_fall: np.ndarray, nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    """Find ground that a shadow or water darkened. `swir_fall` is the `fall` of SWIR2 less the season's."""
    is_shaded = (swir_fall >= fall(1, _SHADOW_SWIR)) & (nir[1] >= swir[1] * _LEAFLESS_RATIO)
    return is_shaded | (swir[1] < _WET_SWIR)


def is_harvested(dnbr: np.ndarray, nir: np.ndarray, swir: np.ndarray, fire_was_seen: bool) -> np.ndarray:
    """Find stubble and soil.

    Where there was a fire, what could as well be scorched woods is not counted.
    """
    if fire_was_seen:
        is_soil = (nir[1] > _ASH_NIR) & (swir[1] > _HARVEST_SWIR)
    else:
        is_soil = (nir[1] > _HARVEST_NIR) | (nir[0] >= _CROP_NIR)
    return (dnbr > _HARVEST_DNBR) & is_soil & (swir[1] > swir[0])
