"""The search for burn scars in a pair of composites.

A scar is ground whose NBR and NIR fell clearly more than those of like, unburned ground in the same scenes. A
harvest, a felling or a change of water level can look like that too. So where nothing says that there was a
fire, a patch must also hold char, which is dark in NIR without being dark in SWIR2, or be larger than most
fields. It must not have brightened in the visible, as mud does. The thresholds are this project's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from burnsev.kernels import char

_LOW_DNBR = 0.1

# Whatever the scene's noise, the signal's threshold stays within these. The upper is about `_LOW_DNBR`.
_LEAST_THRESHOLD, _MOST_THRESHOLD = 0.035, 0.08
# A light burn is sought over a wider area, at this share of the threshold, and must be this many pixels wide.
_SMOOTHING_M, _LIGHT_SMOOTHING_M, _LIGHT_SHARE, _LIGHT_PIXELS = 20, 60, 0.65, 7
_LEAST_GROUND, _SAMPLE = 100, 20_000

# A patch with a smaller share of proof is some other change that has a few such pixels. One that is smaller
# than this share of the largest needs char, even where there was a fire.
_LEAST_SHARE = 0.1
# Drying slopes have a few pixels like char. So a patch with little char needs a larger share of it.
_MARGINAL_PATCHES, _MARGINAL_SHARE = 5, 0.3
# Burned grass and a tilled field look the same, so ground that only darkened must cover this many least
# patches, and this share of its patch.
_GRASS_PATCHES, _GRASS_SHARE = 30, 0.25
# Where there was a fire, a faint patch will do if it is this many times `min_patch_ha`.
_FAINT_PATCHES = 10
# Pixels larger than this are neither cleaned of specks nor kept apart from fields.
_FINE_M = 75
# The width of the unchanged ground around a patch that shows the haze over it.
_RIM_PIXELS = 4

_EIGHT = np.ones((3, 3), bool)

_Filter = Callable[[np.ndarray], np.ndarray]


class Rules(NamedTuple):
    """The settings of a search for scars: how much proof a patch needs, and how wide a gap is closed."""

    least_ha: float
    fire_was_seen: bool  # By a satellite, or by whoever drew the outline.
    deviations: float = 3
    closing_m: float = 90


class Scars(NamedTuple):
    """The burned pixels that were found, and how far they can be trusted."""

    burned: np.ndarray
    has_char: bool
    is_cut: bool  # Whether the burn goes on beyond the allowed ground, or may.


def find_scars(
    nbr: np.ndarray,
    nir: np.ndarray,
    swir: np.ndarray,
    allowed: np.ndarray,
    unburned: np.ndarray,
    unseen: np.ndarray,
    pixel_m: tuple[float, float],
    rules: Rules,
    visible: np.ndarray | None = None,
) -> Scars:
    """Find where the ground burned, within `allowed`.

    Args:
        nbr: NBR as (before and after, y, x), with NaN off the land that was seen.
        nir: NIR reflectance as (before and after, y, x).
        swir: SWIR2 reflectance as (before and after, y, x).
        allowed: Flags (y, x) for the ground that is searched.
        unburned: Flags for the ground to learn the season and the noise from at first. It may be empty.
        unseen: Flags for the land with no clear observation, into which a burn may go on.
        pixel_m: A pixel's width and height in metres.
        rules: The settings of the search.
        visible: Red or blue reflectance as (before and after, y, x), with 0 where it is unknown.

    Returns:
        The burned pixels as flags (y, x), whether they hold char, and whether they may be cut off.
    """
    pair = _Pair.of(nbr, nir, swir, visible, pixel_m)
    least_pixels = rules.least_ha * 10_000 / (pixel_m[0] * pixel_m[1])
    ground = unburned & pair.land
    # The second turn also learns from what the first left unburned inside the outline.
    for _ in range(2):
        change = pair.change(ground, rules)
        kept, has_char = _keep_proven(pair, change, allowed, ground, least_pixels, rules)
        burned = ndimage.binary_fill_holes(_close_gaps(kept, pixel_m, rules.closing_m)) & allowed
        if not (burned.any() and np.count_nonzero(ground) >= _LEAST_GROUND):
            break
        ground = pair.land & (unburned | allowed) & ~ndimage.maximum_filter(burned, 7)
    beyond = np.pad((change.changed | unseen) & ~allowed, 1, constant_values=True)
    at_edge = kept & (_neighbours(beyond)[1:-1, 1:-1] > 0)
    return Scars(burned, has_char, int(at_edge.sum()) >= (3 if pair.is_fine else 1))


class _Change(NamedTuple):
    """The pixels that changed as a burn would, and those with stronger evidence of one, such as char."""

    changed: np.ndarray
    charred: np.ndarray
    darkened: np.ndarray  # Char, or what may be burned grass.
    clear: np.ndarray  # At twice the threshold.
    low: np.ndarray  # At least of low severity.


class _Pair(NamedTuple):
    nir: np.ndarray
    swir: np.ndarray
    visible: np.ndarray | None
    land: np.ndarray
    falls: list[np.ndarray]  # Of NBR, NIR and SWIR2.
    traits: list[np.ndarray]
    smooth: _Filter
    smooth_widely: _Filter
    is_fine: bool

    @classmethod
    def of(
        cls,
        nbr: np.ndarray,
        nir: np.ndarray,
        swir: np.ndarray,
        visible: np.ndarray | None,
        pixel_m: tuple[float, float],
    ) -> "_Pair":
        land = np.isfinite(nbr).all(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            falls = [np.where(land, each, 0) for each in (nbr[0] - nbr[1], char.fall(*nir), char.fall(*swir))]
        traits = [np.where(land, each, 0) for each in (nbr[0], np.log(nir[0] + 0.02), np.log(swir[0] + 0.02))]
        near, wide = (_smoother(land, pixel_m, metres) for metres in (_SMOOTHING_M, _LIGHT_SMOOTHING_M))
        return cls(nir, swir, visible, land, falls, traits, near, wide, max(pixel_m) <= _FINE_M)

    def change(self, ground: np.ndarray, rules: Rules) -> _Change:
        """Flag the pixels that changed as a burn would, compared with the unburned `ground`."""
        nir, swir = self.nir, self.swir
        dnbr, nir_fall, swir_fall = (_beyond_usual(each, self.traits, ground) for each in self.falls)
        # Dry ground can blacken with no change in NBR, so NIR counts as much.
        raw = (dnbr + nir_fall) / 2
        signal = self.smooth(raw)
        threshold = min(max(rules.deviations * _deviation(signal, ground), _LEAST_THRESHOLD), _MOST_THRESHOLD)
        # Smoothing spreads a scar's edge, so the pixel must show some of the change itself.
        changed = (signal > threshold) & (raw > threshold / 2)
        wide = self.smooth_widely(raw.clip(-threshold, threshold))
        is_light = wide > _LIGHT_SHARE * max(rules.deviations * _deviation(wide, ground), threshold)
        is_light = ndimage.maximum_filter(ndimage.minimum_filter(is_light, _LIGHT_PIXELS), _LIGHT_PIXELS - 2)
        changed |= is_light & (raw > 0)
        changed &= self.land & (self.smooth(nir_fall) > -threshold / 2)

        charred = char.resembles_char(dnbr, nir_fall, nir, swir)
        if self.visible is not None and (at := _sample(ground & (self.visible[1] > 0))).size:
            charred &= ~char.is_pale(self.visible[1], float(np.median(self.visible[1].ravel()[at])))
        # Wet soil and shade darken both bands alike, so NBR must have fallen too.
        darkened = charred | (char.is_darkened(dnbr, nir_fall, nir, swir) & (dnbr > 2 * threshold))
        fields = char.is_harvested(dnbr, nir, swir, rules.fire_was_seen) & ~darkened
        changed &= ~fields & ~char.is_shaded_or_wet(nir_fall, swir_fall, nir, swir)
        if self.is_fine:
            # Noise, and the mixed pixels along a field's edge or a shore, come singly or in thin lines.
            changed &= charred | ~ndimage.maximum_filter(_neighbours(fields) == 9, 5)
            changed &= _neighbours(changed) >= 4
        return _Change(changed, charred, darkened, signal > 2 * threshold, dnbr > _LOW_DNBR)

    def soil(self, patches: np.ndarray, change: _Change, ground: np.ndarray) -> list[int]:
        """List the numbers of the `patches` whose proof brightened in the visible, as mud and soil do."""
        if self.visible is None or not patches.any():
            return []
        known = self.land & (self.visible > 0).all(axis=0)
        rise = _beyond_usual(self.visible[1] - self.visible[0], self.traits, ground & known)
        swir_rise = self.swir[1] - self.swir[0]
        cores = np.where(known & change.darkened, patches, 0)
        rims = np.where(known & ~change.changed, ndimage.maximum_filter(patches, 2 * _RIM_PIXELS + 1), 0)
        core_at, rim_at = (ndimage.value_indices(each, ignore_value=0) for each in (cores, rims))
        found = []
        for number in core_at.keys() & rim_at.keys():
            # Smoke also brightens the visible, but does not stop at the patch's edge.
            haze = max(float(np.median(rise[rim_at[number]])), 0)
            own, own_swir = (float(np.median(each[core_at[number]])) for each in (rise, swir_rise))
            if char.is_soil(own - haze, own_swir):
                found.append(number)
        return found


def _sample(ground: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(ground)
    return places[:: -(-len(places) // _SAMPLE)] if len(places) >= _LEAST_GROUND else places[:0]


def _beyond_usual(change: np.ndarray, traits: list[np.ndarray], ground: np.ndarray) -> np.ndarray:
    """Subtract from `change` what a robust regression on the unburned `ground`'s traits predicts."""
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


def _deviation(signal: np.ndarray, ground: np.ndarray) -> float:
    """Estimate the signal's deviation on unburned `ground`, robustly. With too little, it is infinite."""
    at = _sample(ground)
    return 1.4826 * float(np.median(np.abs(signal.ravel()[at]))) if at.size else np.inf


def _smoother(land: np.ndarray, pixel_m: tuple[float, float], metres: float) -> _Filter:
    """Make a filter that takes a Gaussian mean over the land alone."""
    sigma = metres / pixel_m[1], metres / pixel_m[0]
    weight = np.maximum(ndimage.gaussian_filter(land.astype(np.float32), sigma), 1e-6)
    return lambda values: ndimage.gaussian_filter(values * land, sigma) / weight


def _keep_proven(
    pair: _Pair, change: _Change, allowed: np.ndarray, ground: np.ndarray, least: float, rules: Rules
) -> tuple[np.ndarray, bool]:
    """Keep the patches with enough proof, and say whether any has char. `least` is in pixels."""
    changed = change.changed & allowed
    patches, count = ndimage.label(changed, _EIGHT)
    sizes, charred, darkened, clear, low = (
        np.bincount(patches[changed & where], minlength=count + 1) for where in change
    )
    has_char = (charred >= least) & (charred >= _LEAST_SHARE * low)
    has_char &= (charred >= _MARGINAL_PATCHES * least) | (charred >= _MARGINAL_SHARE * sizes)
    keep = has_char | ((darkened >= _GRASS_PATCHES * least) & (darkened >= _GRASS_SHARE * sizes))
    keep[pair.soil(patches * keep[patches], change, ground)] = False
    has_char &= keep
    if rules.fire_was_seen:
        is_plain = ((clear >= least) & (clear >= _LEAST_SHARE * sizes)) | (sizes >= _FAINT_PATCHES * least)
        keep |= is_plain & (sizes >= _LEAST_SHARE * sizes[is_plain | keep].max(initial=0))
    return keep[patches], bool(has_char.any())


def _neighbours(flags: np.ndarray) -> np.ndarray:
    """Count how many of the nine pixels around each are set."""
    return ndimage.correlate(flags.view(np.uint8), _EIGHT.view(np.uint8), mode="nearest")


def _close_gaps(flags: np.ndarray, pixel_m: tuple[float, float], radius_m: float) -> np.ndarray:
    """Close gaps, as agencies draw a perimeter around the unburned strips inside a fire."""
    across, down = (min(round(radius_m / size, 1), 12) for size in pixel_m)
    if min(across, down) < 1:
        return flags
    rows, columns = np.ogrid[-int(down) : int(down) + 1, -int(across) : int(across) + 1]
    return flags | ndimage.binary_closing(flags, np.hypot(rows / down, columns / across) <= 1)
