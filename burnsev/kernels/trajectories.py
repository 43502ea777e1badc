"""What a fire did to a series, against unburned neighbours or its own past. Arrays are (time, pixel)."""

from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit


@jit
def control_series(
    burned: np.ndarray, candidates: np.ndarray, nearest: np.ndarray, pre: int, count: int
) -> np.ndarray:
    """The mean of the `count` of a pixel's `nearest` candidates most like it in the first `pre` times.

    `candidates` is (candidate, time). Likeness is Eq. 2 of Veraverbeke et al. (2011), whose root and
    divisor change no order.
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
    reference: np.ndarray  # The pre-fire median.
    spread: np.ndarray  # Its median absolute deviation.
    peak: np.ndarray  # Signed.
    turn: np.ndarray  # The time at which the trend turns back, or -1.


def departure(
    adjusted: np.ndarray, trend: np.ndarray, pre: slice, post: slice, percentile: float
) -> Departure:
    """`adjusted` has no season. The trend's turn is sought from the start of `post` to the series' end."""
    reference = np.median(adjusted[pre], axis=0)
    away = adjusted[post] - reference
    sign = np.where(np.median(away, axis=0) < 0, -1.0, 1.0)
    recedes = sign * np.diff(trend, axis=0) < 0
    turns = np.zeros(trend.shape, bool)
    turns[1:-1] = recedes[1:] & ~recedes[:-1]
    turns[: post.start] = False
    return Departure(
        reference,
        np.median(np.abs(adjusted[pre] - reference), axis=0),
        sign * np.percentile(sign * away, percentile, axis=0),
        np.where(turns.any(axis=0), turns.argmax(axis=0), -1),
    )
