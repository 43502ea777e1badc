"""The variance of a composite, from the spread of its observations.

A handful of observations give a poor spread, so each pixel's is moderated by that of pixels with a like NBR
(Smyth 2004). Dark ground is noisier than green, which is why they are pooled by NBR.
"""

import math

import numpy as np

from burnsev.kernels.compiling import jit

BINS = 8

# The pooled variance counts as this many degrees of freedom.
_PRIOR_WEIGHT = 6
# A bin with fewer takes the variance of all bins.
_LEAST_FREEDOM = 50
# Sums of integers are the same in any order, so no result depends on the blocks.
_QUANTUM = 1e-10


@jit
def _bin(nbr: float) -> int:
    return min(int((nbr + 1) * (BINS / 2)), BINS - 1)


@jit
def pool(nbr: np.ndarray, spread: np.ndarray, observations: np.ndarray) -> np.ndarray:
    """Sum the observations' squared deviations in bins of NBR. The sums of several blocks add up.

    Args:
        nbr: The composites as (side, pixel), where the sides are before and after the fire.
        spread: The standard deviation of one observation, as (side, pixel).
        observations: The number of observations, as (side, pixel).

    Returns:
        Integers as (side, bin, [degrees of freedom, sum of squares]).
    """
    sums = np.zeros((2, BINS, 2), np.int64)
    for side in range(2):
        for n in range(nbr.shape[1]):
            freedom = np.int64(observations[side, n]) - 1
            if freedom > 0:
                sums[side, _bin(nbr[side, n]), 0] += freedom
                sums[side, _bin(nbr[side, n]), 1] += freedom * round(spread[side, n] ** 2 / _QUANTUM)
    return sums


def pooled_variance(sums: np.ndarray) -> np.ndarray:
    """Give the variance of one observation as (side, bin), from the `sums` that `pool` gives.

    A side with no repeated observation takes the other's. If neither has one, it is 0.
    """
    variance = np.zeros((2, BINS))
    for group, least in (
        (sums.sum(axis=(0, 1), keepdims=True), 1),
        (sums.sum(axis=1, keepdims=True), 1),
        (sums, _LEAST_FREEDOM),
    ):
        freedom, squares = group[..., 0], group[..., 1]
        variance = np.where(freedom >= least, squares * _QUANTUM / np.maximum(freedom, 1), variance)
    return variance.astype(np.float32)


@jit
def difference_variance(
    nbr: np.ndarray, spread: np.ndarray, observations: np.ndarray, pooled: np.ndarray, mean: bool
) -> np.ndarray:
    """Estimate the variance of each pixel's composite before the fire less the one after it.

    Args:
        nbr: The composites as (side, pixel).
        spread: The standard deviation of one observation, as (side, pixel).
        observations: The number of observations, as (side, pixel).
        pooled: What `pooled_variance` gives.
        mean: Whether the composites are means, and not medians.

    Returns:
        The variance as (pixel,), with NaN where either composite is NaN.
    """
    # For each number of observations: what turns their weighted squares into the composite's variance.
    factors = np.zeros(observations.max() + 1 if observations.size else 1, np.float32)
    for count in range(1, len(factors)):
        # A median of one or two is their mean. Of many, it has pi/2 times the mean's variance.
        share = 1 / count if mean else math.pi / 2 / (count + (math.pi / 2 - 1) * (2 - count % 2))
        factors[count] = share / (count - 1 + _PRIOR_WEIGHT)
    variance = np.zeros(nbr.shape[1], np.float32)
    for side in range(2):
        for n in range(len(variance)):
            value, count = nbr[side, n], observations[side, n]
            if np.isnan(value):
                variance[n] = np.nan
            else:
                own = np.float32(count - 1) * spread[side, n] ** 2
                variance[n] += (own + np.float32(_PRIOR_WEIGHT) * pooled[side, _bin(value)]) * factors[count]
    return variance
