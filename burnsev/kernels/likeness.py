"""The traits and kinds of ground before the fire, by which a pixel is matched with unburned ones.

Its four traits are NBR, the logarithms of NIR and SWIR2, and NBR's trend. They are sorted into a few kinds of
ground. A pixel's terms, for regression, are a constant, its traits, and its share in each kind.
"""

from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit
from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE

TRAITS, MOST_KINDS = 4, 11
FIRST_SHARE = 1 + TRAITS  # Among the terms.

# Traits are scaled by their spread in the landscape, but differences under these mean nothing.
_LEAST_SCALE = np.array([0.03, 0.05, 0.05, 0.02])
# A kind whose scaled traits vary less than this is not split.
_LEAST_VARIANCE = 0.25
# The constant keeps dark ground's noise from ruling the logarithm.
LOGARITHM = np.log(np.arange(256) / BRIGHTNESS_PER_REFLECTANCE + 0.02).astype(np.float32)


class Likeness(NamedTuple):
    """The kinds of ground in a landscape, and the scaling of the traits that define them."""

    centre: np.ndarray  # (trait,) float32, like the rest
    scale: np.ndarray  # (trait,)
    low: np.ndarray  # (trait,): the scaled range of the controls, beyond which nothing is extrapolated
    high: np.ndarray  # (trait,)
    kinds: np.ndarray  # (kind, trait): the scaled centre of each


def traits_of(nbr: np.ndarray, brightness: np.ndarray, trend: np.ndarray) -> np.ndarray:
    """Stack each pixel's traits on a new first axis.

    Args:
        nbr: NBR before the fire.
        brightness: Bytes as (NIR and SWIR2, ...), before the fire.
        trend: The change in NBR per 30 days before the fire.

    Returns:
        The traits as (trait, ...).
    """
    return np.stack([nbr, LOGARITHM.take(brightness[0]), LOGARITHM.take(brightness[1]), trend])


def fit_likeness(controls: np.ndarray, fire: np.ndarray) -> Likeness:
    """Find the kinds of ground in two samples of traits.

    The kind with the most scatter is cut in two across its main axis, again and again. That needs no seed.

    Args:
        controls: Traits of unburned ground, as (trait, pixel).
        fire: Traits of the ground inside the fire, as (trait, pixel).

    Returns:
        Up to `MOST_KINDS` kinds, with the traits' scaling and the controls' range.
    """
    both = np.hstack([controls, fire]).astype(float)
    centre, scale = both.mean(axis=1), np.maximum(both.std(axis=1), _LEAST_SCALE)
    scaled = (both - centre[:, None]) / scale[:, None]
    low, high = np.quantile(scaled[:, : controls.shape[1]], (0.01, 0.99), axis=1)
    groups = [_Group.of(scaled)]
    while len(groups) < MOST_KINDS:
        widest = max(range(len(groups)), key=lambda n: groups[n].scatter)
        if not groups[widest].scatter:
            break
        group = groups.pop(widest)
        groups += _Group.of(group.points[:, group.side]), _Group.of(group.points[:, ~group.side])
    kinds = np.array([group.mean for group in groups])
    return Likeness(*(np.ascontiguousarray(part, np.float32) for part in (centre, scale, low, high, kinds)))


class _Group(NamedTuple):
    points: np.ndarray
    mean: np.ndarray
    scatter: float  # The sum of squares along its main axis, or 0 if it is too tight to split.
    side: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "_Group":
        mean = points.mean(axis=1)
        centred = points - mean[:, None]
        squares, axes = np.linalg.eigh(centred @ centred.T)
        is_wide = squares[-1] > _LEAST_VARIANCE * points.shape[1]
        return cls(points, mean, float(squares[-1]) if is_wide else 0.0, axes[:, -1] @ centred > 0)


@jit
def describe(traits: np.ndarray, likeness: Likeness) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn pixels' traits into terms for regression.

    Args:
        traits: The traits as (trait, pixel).
        likeness: The kinds of ground.

    Returns:
        The terms as (term, pixel), each pixel's nearest kind, and how far each pixel is from the controls'
        range, as a share from 0, within it, to 1.
    """
    count, kinds, one = traits.shape[1], likeness.kinds, np.float32(1)
    terms, scaled = np.empty((FIRST_SHARE + len(kinds), count), np.float32), np.empty_like(traits)
    beyond, total = np.zeros(count, np.float32), np.zeros(count, np.float32)
    terms[0] = 1
    for trait in range(TRAITS):
        centre, gain = likeness.centre[trait], one / likeness.scale[trait]
        low, high = likeness.low[trait], likeness.high[trait]
        values, out, term = traits[trait], scaled[trait], terms[1 + trait]
        for x in range(count):
            out[x] = (values[x] - centre) * gain
            held = min(max(out[x], low), high)
            term[x] = held * np.float32(0.5)
            beyond[x] += (out[x] - held) * (out[x] - held)

    nearest, best = np.zeros(count, np.int32), np.zeros(count, np.float32)
    a, b, c, d = scaled[0], scaled[1], scaled[2], scaled[3]
    for kind in range(len(kinds)):
        ka, kb, kc, kd = kinds[kind, 0], kinds[kind, 1], kinds[kind, 2], kinds[kind, 3]
        share = terms[FIRST_SHARE + kind]
        for x in range(count):
            da, db, dc, dd = a[x] - ka, b[x] - kb, c[x] - kc, d[x] - kd
            closeness = one / (one + np.float32(0.5) * (da * da + db * db + dc * dc + dd * dd))
            share[x] = closeness * closeness * closeness
            total[x] += share[x]
        for x in range(count):
            nearest[x] = np.int32(kind) if share[x] > best[x] else nearest[x]
            best[x] = max(best[x], share[x])
    for x in range(count):
        total[x], beyond[x] = one / total[x], beyond[x] / (one + beyond[x])
    for kind in range(len(kinds)):
        share = terms[FIRST_SHARE + kind]
        for x in range(count):
            share[x] *= total[x]
    return terms, nearest, beyond
