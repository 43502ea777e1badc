"""The kernels that sum pixels into the 0.25° cells of the grid product."""

import numpy as np

from burnsev.kernels.compiling import jit
from burnsev.kernels.kinds import UNBURNABLE

DEGREES = 0.25
HEIGHT, WIDTH = 720, 1440
LEVELS = 101  # Of confidence. 0 is for pixels that were not observed.


@jit
def cell_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Find the cell that holds each pixel's centre.

    Args:
        x: The sinusoidal x of each column, in radians (metres over the sphere's radius).
        y: The sinusoidal y of each row, likewise.

    Returns:
        The cells' numbers as (y, x), counted row by row from the north-west.
    """
    cells = np.empty((len(y), len(x)), np.int32)
    for row in range(len(y)):
        first = min(int((90 - np.degrees(y[row])) / DEGREES), HEIGHT - 1) * WIDTH
        scale = np.degrees(1 / np.cos(y[row])) / DEGREES
        for column in range(len(x)):
            cells[row, column] = first + int(min(max(x[column] * scale + WIDTH / 2, 0), WIDTH - 1))
    return cells


@jit
def count_confidences(
    places: np.ndarray, burn_date: np.ndarray, confidence: np.ndarray, count: int
) -> np.ndarray:
    """Count each cell's burnable pixels at each level of confidence.

    Args:
        places: Each pixel's cell as (y, x), numbered from 0 to below `count`.
        burn_date: The burn dates as (y, x), which mark the unburnable pixels.
        confidence: The confidence in per cent as (y, x).
        count: The number of cells.

    Returns:
        The counts as (cell, confidence).
    """
    counts = np.zeros((count, LEVELS), np.int32)
    for y in range(places.shape[0]):
        for x in range(places.shape[1]):
            if burn_date[y, x] != UNBURNABLE:
                counts[places[y, x], min(confidence[y, x], LEVELS - 1)] += 1
    return counts


def standard_error(counts: np.ndarray, burned: np.ndarray) -> np.ndarray:
    """Estimate the standard error of each cell's burned area.

    Each cell's confidences are rescaled to probabilities that sum to its burned pixels.

    Args:
        counts: The pixels as (cell, confidence), from `count_confidences`.
        burned: The number of burned pixels, as (cell,).

    Returns:
        The error in pixels, as (cell,).
    """
    levels, pixels = np.arange(LEVELS), counts[:, 1:].sum(axis=1)
    p = np.minimum(levels * (burned / np.maximum(counts @ levels, 1))[:, None], 1)
    return np.sqrt(pixels / np.maximum(pixels - 1, 1) * (counts * p * (1 - p)).sum(axis=1))
