"""Kernels that clean pixels' time series.

Arrays are (time, pixel), with NaN where there is no clear observation.
"""

import numpy as np

from burnsev.kernels.compiling import jit

# A normal distribution's standard deviation, in median absolute deviations.
_MAD_SCALE = 1.4826


@jit
def lowest_of_each(bands: np.ndarray, keys: np.ndarray, slots: np.ndarray, length: int) -> np.ndarray:
    """Choose, for each pixel and slot of time, the observation with the lowest key.

    Args:
        bands: The observations as (day, band, pixel).
        keys: Their keys as (day, pixel), infinite for one that must not be chosen.
        slots: The slot of each day.
        length: The number of slots.

    Returns:
        The chosen values as (band, slot, pixel), with NaN where a slot has none.
    """
    chosen = np.full((bands.shape[1], length, bands.shape[2]), np.nan, np.float32)
    lowest = np.full((length, bands.shape[2]), np.inf, np.float32)
    for day, slot in enumerate(slots):
        for pixel in range(bands.shape[2]):
            if keys[day, pixel] < lowest[slot, pixel]:
                lowest[slot, pixel] = keys[day, pixel]
                for band in range(bands.shape[1]):
                    chosen[band, slot, pixel] = bands[day, band, pixel]
    return chosen


@jit
def fill_gaps(values: np.ndarray, half_width: int) -> np.ndarray:
    """Fill gaps with a Savitzky-Golay filter in which they have no weight. Clear values stay as they are.

    A parabola needs three clear values within `half_width`, and one on each side. Longer gaps get a straight
    line, and those at an end the nearest value.

    Args:
        values: The series as (time, pixel).
        half_width: How many samples the filter reaches each way.

    Returns:
        A filled copy.
    """
    filled, length = values.copy(), len(values)
    for pixel in range(values.shape[1]):
        series, before, after = values[:, pixel], -1, 0
        for time in range(length):
            if series[time] == series[time]:
                before = time
                continue
            after = max(after, time)
            while after < length and series[after] != series[after]:
                after += 1
            if before < 0 or after == length:
                filled[time, pixel] = series[after if before < 0 and after < length else before]
                continue
            n = d1 = d2 = d3 = d4 = y0 = y1 = y2 = 0.0
            for other in range(max(time - half_width, 0), min(time + half_width + 1, length)):
                d, y = other - time, np.float64(series[other])
                if y == y:
                    n, d1, d2, d3, d4 = n + 1, d1 + d, d2 + d**2, d3 + d**3, d4 + d**4
                    y0, y1, y2 = y0 + y, y1 + y * d, y2 + y * d**2
            if n >= 3 and max(time - before, after - time) <= half_width:
                # The constant of the least-squares parabola, by Cramer's rule.
                a, b, c = d2 * d4 - d3 * d3, d2 * d3 - d1 * d4, d1 * d3 - d2 * d2
                filled[time, pixel] = (y0 * a + y1 * b + y2 * c) / (n * a + d1 * b + d2 * c)
            else:
                share = (time - before) / (after - before)
                filled[time, pixel] = series[before] + share * (series[after] - series[before])
    return filled


@jit
def _middle(window: np.ndarray) -> float:
    """Give the median of a few values, odd in number. It sorts them in place."""
    for end in range(1, len(window)):
        value, at = window[end], end
        while at and window[at - 1] > value:
            window[at] = window[at - 1]
            at -= 1
        window[at] = value
    return window[len(window) // 2]


@jit
def hampel(values: np.ndarray, half_width: int, deviations: float) -> np.ndarray:
    """Replace each outlier with the median of its window. The ends of a series stay as they are.

    Args:
        values: The series as (time, pixel).
        half_width: How many samples the window reaches each way.
        deviations: An outlier is further than this many scaled MADs from the median.

    Returns:
        A filtered copy.
    """
    filtered, window = values.copy(), np.empty(2 * half_width + 1)
    for pixel in range(values.shape[1]):
        for time in range(half_width, len(values) - half_width):
            for n in range(len(window)):
                window[n] = values[time - half_width + n, pixel]
            median = _middle(window)
            for n in range(len(window)):
                window[n] = abs(window[n] - median)
            if abs(values[time, pixel] - median) > deviations * _MAD_SCALE * _middle(window):
                filtered[time, pixel] = median
    return filtered
