"""Finding burn scars in a pair of composites.

A scar is ground whose NBR and NIR fell clearly more than those of like, unburned ground in the same
scenes. A harvest, a felling or a change of water level can look like that too. So where nothing says that
there was a fire, a patch must also hold char, which is dark in NIR without being dark in SWIR2. The
thresholds are this project's own.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from burnsev.kernels.looks import BRIGHTNESS_PER_REFLECTANCE

CHAR_DNBR, _LOW_DNBR = 0.2, 0.1

# The signal is dNBR, with this share of the normalised fall in NIR, which shows a burn in dry grass.
_NIR_SHARE = 0.3
# Whatever the scene's noise, the signal's threshold stays within these. The upper is about `_LOW_DNBR`.
_LEAST_THRESHOLD, _MOST_THRESHOLD = 0.035, 0.08
_SMOOTHING_M = 20
_LEAST_GROUND, _SAMPLE = 100, 20_000

# Char has lost this share of its NIR, and is darker in NIR than the first limit. Up to the second limit
# it counts only on ground that was not as bright as a crop before.
_NIR_LOSS = 0.2
_CHAR_NIR, _PALE_CHAR_NIR, _CROP_NIR = 0.14, 0.21, 0.38
# Ash is paler still, and is told from soil by an NBR under about -0.13.
_ASH_NIR, _ASH_RATIO = 0.25, 1.3
# A shadow darkens both bands. A burn leaves an NBR under about 0.1, or brightens SWIR2 and leaves under 0.2.
_LEAFLESS_RATIO, _THIN_RATIO, _SWIR_GAIN, _SHADOW_SWIR = 1.2, 1.5, 1.3, 0.75
# Flood water and deep shadow are darker than this in SWIR2.
_LEAST_SWIR = 0.05
# Ground whose NBR fell by more than this is stubble or soil if it stayed bright, or was a crop.
_HARVEST_DNBR, _HARVEST_NIR = 0.35, 0.22

# A patch with a smaller share of proof is some other change that has a few such pixels. One that is smaller
# than this share of the largest needs char, even where there was a fire.
_LEAST_SHARE = 0.1
# Drying slopes have a few pixels like char. So a patch with little char needs a larger share of it.
_MARGINAL_PATCHES, _MARGINAL_SHARE = 5, 0.3
# Burned dry grass and tilled stubble look the same, so grass alone must cover this many least patches.
_GRASS_PATCHES = 20
# Pixels larger than this are neither cleaned of specks nor kept apart from fields.
_FINE_M = 75

_EIGHT = np.ones((3, 3), bool)


class Rules(NamedTuple):
    least_ha: float
    fire_was_seen: bool  # By a satellite, or by whoever drew the outline.
    deviations: float = 3
    closing_m: float = 90


class Scars(NamedTuple):
    burned: np.ndarray
    has_char: bool
    is_cut: bool  # Whether the burn goes on beyond the allowed ground, or may.


def is_charred(nbr: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Find what only a fire leaves, and no season does: ground that became dark and wholly leafless.

    `nbr` is (before and after, ...), and `brightness` (before and after, NIR and SWIR2, ...) in bytes.
    """
    before, after = brightness[:, 0]
    is_dark = after < np.minimum(before, int(_PALE_CHAR_NIR * BRIGHTNESS_PER_REFLECTANCE))
    return (nbr[0] - nbr[1] > CHAR_DNBR) & (nbr[1] < -0.05) & is_dark


def find_scars(
    nbr: np.ndarray,
    nir: np.ndarray,
    swir: np.ndarray,
    allowed: np.ndarray,
    unburned: np.ndarray,
    unseen: np.ndarray,
    pixel_m: tuple[float, float],
    rules: Rules,
) -> Scars:
    """Find where it burned, within `allowed`.

    `nbr` and the two reflectances are (before and after, y, x), and `nbr` is NaN off the land that was seen.
    `unburned` is the ground to learn the season and the noise from at first, and may be empty.
    """
    land = np.isfinite(nbr).all(axis=0)
    pixel_ha, is_fine = pixel_m[0] * pixel_m[1] / 10_000, max(pixel_m) <= _FINE_M
    with np.errstate(invalid="ignore", divide="ignore"):
        changes = [np.where(land, change, 0) for change in (nbr[0] - nbr[1], _fall(nir), _fall(swir))]
        traits = [
            np.where(land, trait, 0) for trait in (nbr[0], np.log(nir[0] + 0.02), np.log(swir[0] + 0.02))
        ]
    ground, smoothing = unburned & land, _Smoothing.over(land, pixel_m)
    # The second turn also learns from what the first left unburned inside the outline.
    for _ in range(2):
        dnbr, nir_fall, swir_fall = (_beyond_usual(change, traits, ground) for change in changes)
        raw = (1 - _NIR_SHARE) * dnbr + _NIR_SHARE * nir_fall
        signal, darkening = smoothing(raw), smoothing(nir_fall)
        threshold = _threshold(signal, ground, rules.deviations)
        is_lit = (swir_fall < _as_fall(_SHADOW_SWIR)) | (nir[1] < swir[1] * _LEAFLESS_RATIO)
        # Smoothing spreads a scar's edge, so the pixel must show some of the change itself.
        changed = land & (signal > threshold) & (raw > threshold / 2) & (dnbr > -threshold / 2) & is_lit
        changed &= (darkening > -threshold / 2) & (swir[1] >= _LEAST_SWIR * 0.6)
        char, grass = _char(dnbr, nir, swir), _charred_grass(dnbr, nir_fall, nir, swir, threshold)
        fields = _harvested(dnbr, nir, swir, rules.fire_was_seen) & ~char
        if is_fine:
            # Noise, and the mixed pixels along a field's edge or a shore, come singly or in thin lines.
            changed &= ~fields
            changed &= ~(ndimage.maximum_filter(_neighbours(fields) == 9, 5) & ~char)
            changed &= _neighbours(changed) >= 4
            char &= _neighbours(char) >= 4
        else:
            changed &= ~fields
        kept, has_char = _proven(
            changed & allowed, char, grass, signal / threshold, dnbr, rules.least_ha / pixel_ha, rules
        )
        burned = ndimage.binary_fill_holes(_closed(kept, pixel_m, rules.closing_m)) & allowed
        if not (burned.any() and np.count_nonzero(ground) >= _LEAST_GROUND):
            break
        ground = land & (unburned | allowed) & ~ndimage.maximum_filter(burned, 7)
    beyond = np.pad((changed | unseen) & ~allowed, 1, constant_values=True)
    at_edge = kept & (_neighbours(beyond)[1:-1, 1:-1] > 0)
    return Scars(burned, has_char, int(at_edge.sum()) >= (3 if is_fine else 1))


def _fall(band: np.ndarray) -> np.ndarray:
    return (band[0] - band[1]) / (band[0] + band[1])


def _as_fall(ratio: float) -> float:
    return (1 - ratio) / (1 + ratio)


def _sample(ground: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(ground)
    return places[:: -(-len(places) // _SAMPLE)] if len(places) >= _LEAST_GROUND else places[:0]


def _beyond_usual(change: np.ndarray, traits: list[np.ndarray], ground: np.ndarray) -> np.ndarray:
    """Subtract what unburned ground with each pixel's traits did, by a robust linear regression."""
    if not (at := _sample(ground)).size:
        return change
    known = np.array([trait.ravel()[at] for trait in traits], float)
    centre, scale = known.mean(axis=1), np.maximum(known.std(axis=1), 0.03)
    low, high = np.quantile(known, (0.02, 0.98), axis=1)
    terms = np.vstack([np.ones(len(at)), (known.T.clip(low, high) - centre).T / scale[:, None]])
    usual = float(np.median(change.ravel()[at]))
    values = residuals = change.ravel()[at] - usual
    for _ in range(4):
        limit = 4 * max(1.4826 * float(np.median(np.abs(residuals))), 0.005)
        weighted = terms * np.maximum(1 - (residuals / limit) ** 2, 0) ** 2
        slopes = np.linalg.solve(
            weighted @ terms.T + np.diag([1e-6, *[0.02 * len(at)] * 3]), weighted @ values
        )
        residuals = values - slopes @ terms
    rest = change - np.float32(usual + slopes[0] - slopes[1:] @ (centre / scale))
    for trait, gain, *limits in zip(
        traits, *np.array([slopes[1:] / scale, low, high], np.float32), strict=True
    ):
        rest -= gain * trait.clip(*limits)
    return rest


def _threshold(signal: np.ndarray, ground: np.ndarray, deviations: float) -> float:
    if not (at := _sample(ground)).size:
        return _MOST_THRESHOLD
    deviation = 1.4826 * float(np.median(np.abs(signal.ravel()[at])))
    return min(max(deviations * deviation, _LEAST_THRESHOLD), _MOST_THRESHOLD)


class _Smoothing(NamedTuple):
    """A Gaussian mean over the land alone."""

    land: np.ndarray
    sigma: tuple[float, float]
    weight: np.ndarray

    @classmethod
    def over(cls, land: np.ndarray, pixel_m: tuple[float, float]) -> "_Smoothing":
        sigma = _SMOOTHING_M / pixel_m[1], _SMOOTHING_M / pixel_m[0]
        return cls(land, sigma, np.maximum(ndimage.gaussian_filter(land.astype(np.float32), sigma), 1e-6))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values * self.land, self.sigma) / self.weight


def _char(dnbr: np.ndarray, nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    before, after = nir
    is_leafless = after < swir[1] * _LEAFLESS_RATIO
    is_ash = (
        (after < _ASH_NIR) & (swir[1] > after * _ASH_RATIO) & (after + swir[1] <= (before + swir[0]) * 1.05)
    )
    is_dark = is_ash | (after < np.where(before >= _CROP_NIR, _CHAR_NIR, _PALE_CHAR_NIR))
    # Conifers are dark to begin with, and their burn shows mostly in SWIR2.
    lost_nir = (after < before * (1 - _NIR_LOSS)) | ((after < before) & (swir[1] > 2 * swir[0]) & is_leafless)
    is_bare = is_leafless | ((swir[1] > swir[0] * _SWIR_GAIN) & (after < swir[1] * _THIN_RATIO))
    return lost_nir & is_dark & is_bare & (swir[1] >= _LEAST_SWIR) & (dnbr > CHAR_DNBR)


def _charred_grass(
    dnbr: np.ndarray, nir_fall: np.ndarray, nir: np.ndarray, swir: np.ndarray, threshold: float
) -> np.ndarray:
    """Dry grass and desert have little NBR to lose. They darken, in NIR more than wet soil or shade."""
    was_dry = nir[0] < swir[0] * _ASH_RATIO
    darkened = (nir_fall > _as_fall(1 - _NIR_LOSS)) & (nir[1] < np.minimum(swir[1], _PALE_CHAR_NIR))
    return was_dry & darkened & (swir[1] >= _LEAST_SWIR) & (dnbr > 2 * threshold)


def _harvested(dnbr: np.ndarray, nir: np.ndarray, swir: np.ndarray, fire_was_seen: bool) -> np.ndarray:
    """Where there was a fire, ground that could as well be ploughed soil is taken for a burn."""
    is_soil = nir[1] > _ASH_NIR if fire_was_seen else (nir[1] > _HARVEST_NIR) | (nir[0] >= _CROP_NIR)
    return (dnbr > _HARVEST_DNBR) & is_soil & (swir[1] > swir[0])


def _proven(
    changed: np.ndarray,
    char: np.ndarray,
    grass: np.ndarray,
    strength: np.ndarray,
    dnbr: np.ndarray,
    least: float,
    rules: Rules,
) -> tuple[np.ndarray, bool]:
    """Keep the patches with enough proof, and say whether any has char. `strength` is 1 at the threshold."""
    patches, count = ndimage.label(changed, _EIGHT)

    def pixels(where: np.ndarray) -> np.ndarray:
        return np.bincount(patches[changed & where], minlength=count + 1)

    charred = pixels(char)
    keep = (charred >= least) & (charred >= _LEAST_SHARE * pixels(dnbr > _LOW_DNBR))
    keep &= (charred >= _MARGINAL_PATCHES * least) | (charred >= _MARGINAL_SHARE * pixels(changed))
    has_char = bool(keep.any())
    sizes, darkened = pixels(changed), pixels(grass)
    keep |= (darkened >= _GRASS_PATCHES * least) & (darkened >= _LEAST_SHARE * sizes)
    if rules.fire_was_seen:
        clear = pixels(strength > 2)
        is_clear = (clear >= least) & (clear >= _LEAST_SHARE * sizes)
        keep |= is_clear & (sizes >= _LEAST_SHARE * sizes[is_clear | keep].max(initial=0))
    return keep[patches], has_char


def _neighbours(flags: np.ndarray) -> np.ndarray:
    """Count how many of the nine pixels around each are set."""
    return ndimage.correlate(flags.view(np.uint8), _EIGHT.view(np.uint8), mode="nearest")


def _closed(flags: np.ndarray, pixel_m: tuple[float, float], radius_m: float) -> np.ndarray:
    """Close gaps, as agencies draw a perimeter around the unburned strips inside a fire."""
    across, down = (min(round(radius_m / size, 1), 12) for size in pixel_m)
    if min(across, down) < 1:
        return flags
    rows, columns = np.ogrid[-int(down) : int(down) + 1, -int(across) : int(across) + 1]
    return flags | ndimage.binary_closing(flags, np.hypot(rows / down, columns / across) <= 1)
