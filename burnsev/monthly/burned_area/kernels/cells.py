"""Summing pixels into the 0.25° cells of the grid product."""

import numpy as np

from burnsev.kernels.compiling import jit
from burnsev.kernels.kinds import UNBURNABLE

DEGREES = 0.25
HEIGHT, WIDTH = 720, 1440
LEVELS = 101  # Of confidence. 0 is for pixels that were not observed.


@jit
def cell_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The number of each pixel's cell, row by row from the north-west. Both are sinusoidal, in radians."""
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
    """(place, confidence): how many burnable pixels have it."""
    counts = np.zeros((count, LEVELS), np.int32)
    for y in range(places.shape[0]):
        for x in range(places.shape[1]):
            if burn_date[y, x] != UNBURNABLE:
                counts[places[y, x], min(confidence[y, x], LEVELS - 1)] += 1
    return counts


def standard_error(counts: np.ndarray, burned: np.ndarray) -> np.ndarray:
    """In pixels, with each cell's confidences rescaled to probabilities that sum to its burned pixels."""
    levels, pixels = np.arange(LEVELS), counts[:, 1:].sum(axis=1)
    p = np.minimum(levels * (burned / np.maximum(counts @ levels, 1))[:, None], 1)
    return np.sqrt(pixels / np.maximum(pixels - 1, 1) * (counts * p * (1 - p)).sum(axis=1))
