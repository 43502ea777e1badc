"""The standard error of dNBR.

The unburned ring shows how large errors are, and the observations show where they lie.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burnsev.core.grid import Block
from burnsev.kernels import uncertainty
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps.blocks import Arrays
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.offset import Ring, ring_refusal

_Z90 = 1.644854

# About as many of a large fire's pixels are pooled.
_POOLED_PIXELS = 1_000_000
_OF_OBSERVATIONS = ("nbr", "spread", "observations")


class RingError(NamedTuple):
    """The two variances of dNBR's error that the unburned ring shows."""

    scatter: float  # The variance of dNBR where nothing burned.
    shift: float  # The mean square error that all pixels share: what the offset leaves, and its own.


def ring_error(dnbr: np.ndarray, ring: Ring, offset: float, settings: MapSettings) -> RingError | None:
    """Estimate the error from the ring's raw dNBR, or give None if `ring_refusal` refuses the ring."""
    if ring_refusal(ring, settings):
        return None
    low, median = np.quantile(dnbr, (0.05, 0.5)).tolist()
    # Only the lower half, since a perimeter that is too tight leaves burned pixels in the upper.
    scatter = ((median - low) / _Z90) ** 2
    return RingError(scatter, (median - offset) ** 2 + math.pi / 2 * scatter / dnbr.size)


class Observations(NamedTuple):
    """The noise of one block's observations: their pooled sums, and the ring's NBR, spread and counts."""

    sums: np.ndarray
    ring: tuple[np.ndarray, ...]

    @classmethod
    def of(
        cls, arrays: Arrays, block: Block, zones: FireAndRing, inside: np.ndarray, ring: np.ndarray
    ) -> "Observations":
        """Measure the noise in a block, whose pixels in the fire and its ring are `inside` and `ring`."""
        step = max(1, math.isqrt(zones.grid.height * zones.grid.width // _POOLED_PIXELS))
        thin = block.every(step)
        land = (ring[thin] | inside[thin]) & ~arrays["water"][thin]
        return cls(
            uncertainty.pool(*(_pick(arrays[key][:, *thin], land) for key in _OF_OBSERVATIONS)),
            tuple(_pick(arrays[key], ring) for key in _OF_OBSERVATIONS),
        )


def _pick(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.stack([side[where] for side in values])


def error_scalars(blocks: Sequence[Observations], ring: RingError | None, mean: bool) -> Arrays:
    """Work out what `standard_error` needs to know of the whole fire."""
    sums = np.sum([block.sums for block in blocks], axis=0)
    pooled = uncertainty.pooled_variance(sums)
    if ring is None:
        terms = 0.0, 1.0, 0.0 if sums.any() else math.nan
    else:
        nbr, spread, observations = (
            np.hstack(parts) for parts in zip(*(b.ring for b in blocks), strict=True)
        )
        variance = uncertainty.difference_variance(nbr, spread, observations, pooled, mean)
        expected = float(np.nanmean(np.sort(variance), dtype=float))
        # Change that the observations cannot see is added. Haze moves a whole scene, so it widens the
        # observations' spread but leaves with the offset; then the ring varies less than they expect.
        terms = ring.scatter - expected, min(ring.scatter / expected, 1) if expected else 1, ring.shift
    return {"pooled_variance": pooled, "error_terms": np.array(terms, np.float32)}


def observation_variance(arrays: Arrays, scalars: Arrays, mean: bool) -> np.ndarray:
    """Estimate the variance of each pixel's dNBR from the spread of its observations alone."""
    nbr, spread, observations = (arrays[key].reshape(2, -1) for key in _OF_OBSERVATIONS)
    variance = uncertainty.difference_variance(nbr, spread, observations, scalars["pooled_variance"], mean)
    return variance.reshape(arrays["water"].shape)


def standard_error(arrays: Arrays, scalars: Arrays, mean: bool) -> np.ndarray:
    """Estimate the standard error of each pixel's dNBR, from its observations and the ring's scatter."""
    variance = observation_variance(arrays, scalars, mean)
    excess, ratio, shift = scalars["error_terms"]
    return np.sqrt(np.maximum(variance + excess, variance * ratio) + shift)
