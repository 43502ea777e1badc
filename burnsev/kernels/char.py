"""Tests that tell char from soil, mud, stubble and shadow.

The thresholds are this project's own. Throughout, `nir` and `swir` are reflectance as (before and after,
...), and a test gives a flag for each pixel. `dnbr` is unscaled, `nir_fall` and `swir_fall` are as `fall`
gives them, and all three have lost the season's change.
"""

import numpy as np

from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE

_CHAR_DNBR = 0.2

# Char is darker in NIR than the first limit. Up to the second limit it counts only on ground that was not
# as bright as a crop before.
_CHAR_NIR, _PALE_CHAR_NIR, _CROP_NIR = 0.14, 0.21, 0.38
# A burn keeps at most these shares of its NIR: of what it had, and of what the season would have left it.
_NIR_KEPT, _USUAL_NIR_KEPT = 0.8, 0.85
# A fire that takes more NBR than this has fuel enough to leave char.
_GRASS_DNBR = 0.45
# A shadow darkens both bands. A burn leaves an NBR under about 0.1, or brightens SWIR2.
_LEAFLESS_RATIO, _SWIR_GAIN, _SHADOW_SWIR = 1.2, 1.3, 0.75
# A shadow takes at least this share as much from SWIR2 as from NIR. Burned grass loses far less.
_SHADOW_SHARE = 0.45
# Char is brighter than the first in SWIR2. Flood water and deep shadow are darker than the second.
_CHAR_SWIR, _WET_SWIR = 0.05, 0.03
# Ground whose NBR fell by more than this is stubble or soil if it stayed bright, or was a crop.
_HARVEST_DNBR, _HARVEST_NIR, _STUBBLE_NIR, _STUBBLE_SWIR = 0.35, 0.22, 0.25, 0.2
# Char is paler in the visible than the unburned ground by less than this, even where that is dark forest.
_PALE_VISIBLE = 0.06
# Soil brightens the visible by more than this, and by more than this share of what it adds to SWIR2.
_SOIL_RISE, _SOIL_SHARE = 0.02, 0.5


def fall(before: np.ndarray | float, after: np.ndarray | float) -> np.ndarray:
    """Give how much a band fell, as (before - after) / (before + after).

    This normalises a change in time as NBR does a difference between bands.
    """
    return np.divide(before - after, before + after)


def is_charred(nbr: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Find charred ground, which became dark and wholly leafless as it does in no season.

    Args:
        nbr: NBR as (before and after, ...), with no offset subtracted.
        brightness: Bytes as (before and after, NIR and SWIR2, ...).

    Returns:
        A flag for each pixel.
    """
    before, after = brightness[:, 0]
    is_dark = after < np.minimum(before, int(_PALE_CHAR_NIR * BRIGHTNESS_PER_REFLECTANCE))
    return (nbr[0] - nbr[1] > _CHAR_DNBR) & (nbr[1] < -0.05) & is_dark


def resembles_char(dnbr: np.ndarray, nir_fall: np.ndarray, nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    """Find the pixels that look like char, or like scorched crowns over it.

    It can be less strict than `is_charred`, since the season is known.
    """
    before, after = nir
    limit = np.where(before >= _CROP_NIR, _CHAR_NIR, _PALE_CHAR_NIR)
    # Autumn darkens every field, so the pixel must be dark without the season's help too.
    is_dark = (after < limit) & (nir_fall > fall(before, limit))
    # Conifers are dark to begin with, and their burn shows mostly in SWIR2.
    lost_nir = (after < before * _NIR_KEPT) | ((after < before) & (swir[1] > 2 * swir[0]))
    is_bare = (after < swir[1] * _LEAFLESS_RATIO) | (swir[1] > swir[0] * _SWIR_GAIN)
    return lost_nir & is_dark & is_bare & (swir[1] >= _CHAR_SWIR) & (dnbr > _CHAR_DNBR)


def is_darkened(dnbr: np.ndarray, nir_fall: np.ndarray, nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    """Find ground that lost NIR as grass does when it burns, with too little fuel to leave dark char."""
    lost_nir = (nir[1] < nir[0] * _NIR_KEPT) & (nir_fall > fall(1, _USUAL_NIR_KEPT))
    return lost_nir & (nir[0] < _CROP_NIR) & (swir[1] >= _CHAR_SWIR) & (dnbr < _GRASS_DNBR)


def is_pale(visible: np.ndarray, unburned: float) -> np.ndarray:
    """Find ground that is too pale for char in red or blue, after the fire.

    `unburned` is the unburned ground's usual reflectance in the same composite, which has the same haze.
    """
    return visible > unburned + _PALE_VISIBLE


def is_soil(visible_rise: float, swir_rise: float) -> bool:
    """Tell mud or bared soil from a burn, by how much reflectance rose in red or blue, and in SWIR2.

    Char is about as dark in the visible as leaves are. The ash and soil that a severe fire bares are paler,
    but they are dry, and brighten SWIR2 several times as much.
    """
    return visible_rise > max(_SOIL_RISE, _SOIL_SHARE * swir_rise)


def is_shaded_or_wet(
    nir_fall: np.ndarray, swir_fall: np.ndarray, nir: np.ndarray, swir: np.ndarray
) -> np.ndarray:
    """Find ground that a shadow or water darkened."""
    is_dimmed = swir_fall >= np.maximum(fall(1, _SHADOW_SWIR), _SHADOW_SHARE * nir_fall)
    is_shaded = is_dimmed & (nir[1] >= swir[1] * _LEAFLESS_RATIO)
    return is_shaded | (swir[1] < _WET_SWIR)


def is_harvested(dnbr: np.ndarray, nir: np.ndarray, swir: np.ndarray, fire_was_seen: bool) -> np.ndarray:
    """Find stubble and soil.

    Where there was a fire, what could as well be scorched woods is not counted.
    """
    if fire_was_seen:
        is_field = (nir[1] > _STUBBLE_NIR) & (swir[1] > _STUBBLE_SWIR)
    else:
        is_field = (nir[1] > _HARVEST_NIR) | (nir[0] >= _CROP_NIR)
    return (dnbr > _HARVEST_DNBR) & is_field & (swir[1] > swir[0])
