"""Finding burn scars in a pair of composites.

A fall in NBR alone is also what a harvest, a ploughing or a change of water level looks like. So a
patch must hold enough char, which is dark in NIR without being dark in SWIR2. From there it extends over
any ground whose NBR fell. The thresholds are this project's own.
"""

import numpy as np
from scipy import ndimage

CHAR_DNBR = 0.2
EDGE_DNBR = 0.1

# Char has lost this share of its NIR, and is darker in NIR than the first limit. Up to the second limit
# it counts only on ground that was not as bright as a crop before.
_NIR_LOSS = 0.2
_CHAR_NIR, _PALE_CHAR_NIR, _CROP_NIR = 0.14, 0.21, 0.38

# Ash is paler still, and is told from soil by an NBR under about -0.13.
_ASH_NIR, _ASH_RATIO = 0.25, 1.3

# A shadow darkens both bands. A burn leaves an NBR under about 0.1, or at least brightens SWIR2.
_LEAFLESS_RATIO, _SWIR_GAIN = 1.2, 1.3

# Dry grass has a low NBR to begin with, so its burn shows mostly as darkening.
_GRASS_DNBR = 0.03

# Flood water and cloud shadow are darker than this in SWIR2.
_LEAST_SWIR = 0.05

# Ground whose NBR fell by more than this is stubble or soil if it stayed bright, or was a crop.
_HARVEST_DNBR, _HARVEST_NIR = 0.35, 0.22

# A patch with a smaller share of char is some other change that has a few dark pixels.
_LEAST_CHAR_SHARE = 0.1

# Agencies draw a perimeter around the unburned strips inside a fire, up to about twice this wide.
CLOSING_M = 75

_EIGHT = np.ones((3, 3), bool)


def find_scars(
    dnbr: np.ndarray,
    nir: np.ndarray,
    swir: np.ndarray,
    allowed: np.ndarray,
    pixel_m: tuple[float, float],
    least_char_ha: float,
    fire_was_seen: bool,
) -> np.ndarray:
    """Where it burned, within `allowed`. `dnbr` has its offset removed, and each band is (before, after).

    If a satellite saw the fire itself, ground that could as well be ploughed soil is taken for char.
    """
    before, after = nir
    dnbr = np.where(allowed, np.nan_to_num(dnbr), 0).astype(np.float32)
    is_dry = swir[1] >= _LEAST_SWIR
    is_leafless = after < swir[1] * _LEAFLESS_RATIO
    was_crop = before >= _CROP_NIR
    if fire_was_seen:
        darkened = (after < before) & (after < _ASH_NIR) & is_dry
    else:
        is_ash = (
            (after < _ASH_NIR)
            & (swir[1] > after * _ASH_RATIO)
            & (after + swir[1] <= (before + swir[0]) * 1.05)
        )
        is_dark = is_ash | (after < np.where(was_crop, _CHAR_NIR, _PALE_CHAR_NIR))
        # Conifers are dark to begin with, and their burn shows mostly in SWIR2.
        lost_nir = (after < before * (1 - _NIR_LOSS)) | (
            (after < before) & (swir[1] > 2 * swir[0]) & is_leafless
        )
        darkened = lost_nir & is_dark & is_dry
    char = darkened & (dnbr > CHAR_DNBR) & (is_leafless | (swir[1] > swir[0] * _SWIR_GAIN))
    dry_grass = darkened & (after < before * (1 - _NIR_LOSS)) & is_leafless & (dnbr > _GRASS_DNBR)
    is_harvest = (dnbr > _HARVEST_DNBR) & ((after > _HARVEST_NIR) | was_crop)
    changed = char | dry_grass | ((dnbr > EDGE_DNBR) & (after <= before * 1.05) & is_dry & ~is_harvest)
    if max(pixel_m) <= CLOSING_M:
        # Noise, and the mixed pixels along a field's edge or a shore, come singly or in thin lines.
        changed &= _neighbours(changed) >= 4
        char &= changed & (_neighbours(char) >= 4)

    patches, count = ndimage.label(changed, _EIGHT)
    sizes, charred = (np.bincount(patches[where], minlength=count + 1) for where in (changed, char))
    keep = (charred * pixel_m[0] * pixel_m[1] >= least_char_ha * 10_000) & (
        charred >= _LEAST_CHAR_SHARE * sizes
    )
    return ndimage.binary_fill_holes(_closed(keep[patches], pixel_m)) & allowed


def _neighbours(flags: np.ndarray) -> np.ndarray:
    """How many of the nine pixels around each are set."""
    return ndimage.correlate(flags.view(np.uint8), _EIGHT.view(np.uint8), mode="nearest")


def _closed(flags: np.ndarray, pixel_m: tuple[float, float]) -> np.ndarray:
    across, down = (min(int(CLOSING_M / size), 8) for size in pixel_m)
    rows, columns = np.ogrid[-down : down + 1, -across : across + 1]
    disc = np.hypot(rows / (down + 0.5), columns / (across + 0.5)) <= 1
    return flags | ndimage.binary_closing(flags, disc)
