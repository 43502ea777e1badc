"""Robust STL (Cleveland et al. 1990) for many series at once.

Series of one length share their loess windows and distance weights, so those are worked out once. Arrays are
(time, series), and every inner loop runs across the series, where it vectorises.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit

INNER, OUTER = 2, 15

# This many series at a time stay in the processor's cache.
_LANES = 32


class Loess(NamedTuple):
    """A loess smoother: for each output, the inputs in its window and their weights."""

    taps: np.ndarray  # (output, tap) int64
    weights: np.ndarray  # (output, tap): tricube, and 0 for padding
    distances: np.ndarray  # (output, tap): signed, from the output
    least_variance: np.ndarray  # (output,): under this, or if it is infinite, no slope is fitted
    own: np.ndarray  # (output,) int64: the input, or the inner output, that stands in if no weight is left


def stl(values: np.ndarray, period: int, seasonal: int, trend: int) -> tuple[np.ndarray, np.ndarray]:
    """Split series into their season and their trend.

    The season's loess is of degree 0, so that a long window makes it all but fixed.

    Args:
        values: The series as (time, series), with no gaps.
        period: The number of samples in a year.
        seasonal: The window of the season's loess, as an odd number of years.
        trend: The window of the trend's loess, as an odd number of samples.

    Returns:
        The season and the trend, each as (time, series).
    """
    length = len(values)
    smoothers = (
        _cycles(length, period, seasonal),
        _along(length, period + 1 + period % 2),
        _along(length, trend),
    )
    return _stl(np.ascontiguousarray(values, float), period, *smoothers)


def loess(values: np.ndarray, window: int) -> np.ndarray:
    """Smooth `values` (time, series) by local lines over `window` samples, with no outlier left out."""
    smoother, ones = _along(len(values), window), np.ones(values.shape)
    return _smooth(smoother, _coefficients(smoother, ones), np.ascontiguousarray(values, float), ones)


def usual_trend_window(period: int, seasonal: int) -> int:
    """Give the shortest trend window that Cleveland et al. allow, in samples."""
    return int(np.ceil(1.5 * period / (1 - 1.5 / seasonal))) | 1


def _window(count: int, span: int, at: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the nearest `span` of `count` points, and their weights for an estimate `at` any position."""
    width = min(span, count)
    points = np.arange(width) + min(max(at - span // 2, 0), count - width)
    distance = np.abs(points - at)
    reach = distance.max() + max(span - count, 0) // 2
    return points, np.where(distance <= 0.999 * reach, (1 - (distance / max(reach, 1)) ** 3) ** 3, 0)


@lru_cache(16)
def _along(length: int, span: int) -> Loess:
    taps, weights = map(np.array, zip(*(_window(length, span, at) for at in range(length)), strict=True))
    own = np.arange(length)
    return Loess(
        taps, weights, (taps - own[:, None]).astype(float), np.full(length, (0.001 * (length - 1)) ** 2), own
    )


@lru_cache(16)
def _cycles(length: int, period: int, span: int) -> Loess:
    """Make the smoother that takes each time of year by itself, and carries it one year beyond both ends."""
    shape = length + 2 * period, -(-length // period)
    taps, weights = np.zeros(shape, np.int64), np.zeros(shape)
    for output in range(shape[0]):
        year, phase = divmod(output, period)
        points, tricube = _window(len(range(phase, length, period)), span, year - 1)
        taps[output, : len(points)], weights[output, : len(points)] = phase + period * points, tricube
    return Loess(taps, weights, np.zeros(shape), np.full(shape[0], np.inf), np.arange(shape[0]) - period)


@jit
def _coefficients(smoother: Loess, robustness: np.ndarray) -> np.ndarray:
    """Give the factors of the weighted sums of y and of distance times y, as (output, 2, series)."""
    outputs, lanes = len(smoother.taps), robustness.shape[1]
    found = np.empty((outputs, 2, lanes))
    s0, s1, s2 = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for output in range(outputs):
        s0[:], s1[:], s2[:] = 0, 0, 0
        for tap in range(smoother.taps.shape[1]):
            weight, distance = smoother.weights[output, tap], smoother.distances[output, tap]
            row = robustness[smoother.taps[output, tap]]
            for n in range(lanes):
                w = weight * row[n]
                s0[n] += w
                s1[n] += w * distance
                s2[n] += w * distance * distance
        for n in range(lanes):
            mean = s1[n] / s0[n]
            variance = s2[n] / s0[n] - mean * mean
            slope = -mean / variance if variance > smoother.least_variance[output] else 0.0
            found[output, 0, n] = (1 - slope * mean) / s0[n] if s0[n] > 0 else np.nan
            found[output, 1, n] = slope / s0[n]
    return found


@jit
def _smooth(
    smoother: Loess, coefficients: np.ndarray, values: np.ndarray, robustness: np.ndarray
) -> np.ndarray:
    (length, lanes), outputs = values.shape, len(smoother.taps)
    weighted, smooth = values * robustness, np.empty((outputs, lanes))
    t0, t1 = np.empty(lanes), np.empty(lanes)
    for output in range(outputs):
        t0[:], t1[:] = 0, 0
        for tap in range(smoother.taps.shape[1]):
            weight, row = smoother.weights[output, tap], weighted[smoother.taps[output, tap]]
            moment = weight * smoother.distances[output, tap]
            for n in range(lanes):
                t0[n] += weight * row[n]
                t1[n] += moment * row[n]
        own = smoother.own[output]
        for n in range(lanes):
            value = coefficients[output, 0, n] * t0[n] + coefficients[output, 1, n] * t1[n]
            smooth[output, n] = values[own, n] if value != value and 0 <= own < length else value
    period = (outputs - length) // 2
    for step in range(period):
        for output, inner in ((step, step + period), (outputs - 1 - step, outputs - 1 - step - period)):
            for n in range(lanes):
                if smooth[output, n] != smooth[output, n]:
                    smooth[output, n] = smooth[inner, n]
    return smooth


@jit
def _moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    means, total = np.empty((len(values) - width + 1, values.shape[1])), np.zeros(values.shape[1])
    for time in range(len(values)):
        for n in range(len(total)):
            total[n] += values[time, n]
        if time >= width - 1:
            for n in range(len(total)):
                means[time - width + 1, n] = total[n] / width
                total[n] -= values[time - width + 1, n]
    return means


@jit
def _bisquare(residuals: np.ndarray) -> np.ndarray:
    sizes, weights = np.abs(residuals), np.ones(residuals.shape)
    for n in range(sizes.shape[1]):
        limit = 6 * np.median(sizes[:, n])
        for time in range(len(sizes) if limit > 0 else 0):
            share = sizes[time, n] / limit
            if share > 0.001:
                weights[time, n] = (1 - share * share) ** 2 if share <= 0.999 else 0.0
    return weights


@jit
def _stl(
    values: np.ndarray, period: int, cycles: Loess, low_pass: Loess, along: Loess
) -> tuple[np.ndarray, np.ndarray]:
    seasons, trends = np.empty_like(values), np.empty_like(values)
    for first in range(0, values.shape[1], _LANES):
        y = np.ascontiguousarray(values[:, first : first + _LANES])
        season, trend, ones = np.zeros_like(y), np.zeros_like(y), np.ones_like(y)
        of_low_pass = _coefficients(low_pass, ones)
        for outer in range(OUTER + 1):
            robustness = _bisquare(y - season - trend) if outer else ones
            of_cycles, of_trend = _coefficients(cycles, robustness), _coefficients(along, robustness)
            for _ in range(INNER):
                cycle = _smooth(cycles, of_cycles, y - trend, robustness)
                slow = _moving_mean(_moving_mean(_moving_mean(cycle, period), period), 3)
                season = cycle[period : period + len(y)] - _smooth(low_pass, of_low_pass, slow, ones)
                trend = _smooth(along, of_trend, y - season, robustness)
        seasons[:, first : first + _LANES], trends[:, first : first + _LANES] = season, trend
    return seasons, trends
