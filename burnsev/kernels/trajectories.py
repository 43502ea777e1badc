"""Kernels that measure what a fire did to a series, against unburned neighbours or its own past."""

from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit


@jit
def control_series(
    burned: np.ndarray, candidates: np.ndarray, nearest: np.ndarray, pre: int, count: int
) -> np.ndarray:
    """Average, for each burned pixel, the nearby unburned series that were most like it before the fire.

    Likeness is Eq. 2 of Veraverbeke et al. (2011), whose root and divisor change no order.

    Args:
        burned: The burned pixels' series as (time, pixel).
        candidates: The unburned series as (candidate, time).
        nearest: The candidates to compare with each pixel, as (pixel, n).
        pre: How many of the times come before the fire.
        count: How many of the candidates are averaged.

    Returns:
        The control series as (time, pixel).
    """
    control, distances = np.zeros(burned.shape, np.float32), np.empty(nearest.shape[1])
    for pixel in range(burned.shape[1]):
        for n, candidate in enumerate(nearest[pixel]):
            distances[n] = 0
            for time in range(pre):
                distances[n] += (burned[time, pixel] - candidates[candidate, time]) ** 2
        for _ in range(count):
            best = distances.argmin()
            distances[best] = np.inf
            for time in range(len(burned)):
                control[time, pixel] += candidates[nearest[pixel, best], time] / count
    return control


class Departure(NamedTuple):
    """The departure of each pixel's series from its level before the fire."""

    reference: np.ndarray  # The pre-fire median.
    spread: np.ndarray  # Its median absolute deviation.
    peak: np.ndarray  # Signed.
    turn: np.ndarray  # The time at which the trend turns back, or -1.


def departure(
    adjusted: np.ndarray, trend: np.ndarray, pre: slice, post: slice, percentile: float
) -> Departure:
    """Measure how far each series departs from its level before the fire, and when it turns back.

    Args:
        adjusted: The series without their season, as (time, pixel).
        trend: Their trend as (time, pixel). Its turn is sought from the start of `post` to the series' end.
        pre: The times that give the reference.
        post: The times over which the departure is measured.
        percentile: The percentile of the departures, from 0 to 100, that is taken as their peak.

    Returns:
        Four arrays, each as (pixel,).
    """
    reference = np.median(adjusted[pre], axis=0)
    away = adjusted[post] - reference
    # The median's sign would miss ground that recovers within months.
    low, high = (np.asarray(np.percentile(away, each, axis=0)) for each in (100 - percentile, percentile))
    sign = np.where(-low > high, -1.0, 1.0)
    recedes = sign * np.diff(trend, axis=0) < 0
    turns = np.zeros(trend.shape, bool)
    turns[1:-1] = recedes[1:] & ~recedes[:-1]
    turns[: post.start] = False
    return Departure(
        reference,
        np.median(np.abs(adjusted[pre] - reference), axis=0),
        np.where(sign < 0, low, high),
        np.where(turns.any(axis=0), turns.argmax(axis=0), -1),
    )
