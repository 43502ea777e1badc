"""The kernels that seed, grow and filter burned patches (Chuvieco et al. 2018, section 2.1)."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from burnsev.kernels.compiling import jit
from burnsev.monthly.burned_area.kernels.monthly import UNSEEN

_LEVELS = 1 << 16
_SMOULDERING_DAYS = 1  # By which a hotspot may follow the burn.


@dataclass(frozen=True)
class Distribution:
    """A distribution of int16 values, held as a count of each so that 20 million pixels need no sorting."""

    counts: np.ndarray  # From the lowest int16 up.

    @classmethod
    def of(cls, values: np.ndarray, where: np.ndarray) -> "Distribution":
        """Count the `values` at which `where`, of the same shape, is true."""
        return cls(_tally(values.ravel(), where.ravel()))

    def __len__(self) -> int:
        return int(self.counts.sum())

    def quantile(self, share: float) -> int:
        """Give the lowest value that at least this share of the values does not exceed."""
        rank = max(np.ceil(share * len(self) - 1e-9), 1)
        return int(np.searchsorted(self.counts.cumsum(), rank)) - _LEVELS // 2

    def table(self) -> np.ndarray:
        """Tabulate the share below each value plus half of that at it. Index it with the int16 itself."""
        return np.roll((self.counts.cumsum() - self.counts / 2) / max(len(self), 1), _LEVELS // 2)


@jit
def _tally(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    counts = np.zeros(_LEVELS, np.int64)
    for at in range(len(values)):
        counts[values[at] + _LEVELS // 2] += where[at]
    return counts


@jit
def reposition(
    nir: np.ndarray, observed: np.ndarray, rows: np.ndarray, columns: np.ndarray, window: int
) -> np.ndarray:
    """Move each hotspot to the observed pixel of lowest NIR in the window around it.

    Args:
        nir: The composite's NIR as (y, x).
        observed: Whether each pixel can be chosen, as (y, x).
        rows: Each hotspot's row, which may lie beyond the grid.
        columns: Each hotspot's column, likewise.
        window: The window's side in pixels, which is odd.

    Returns:
        A (y, x) mask of the chosen pixels.
    """
    marks, half = np.zeros(nir.shape, np.bool_), window // 2
    for n in range(len(rows)):
        row = column = -1
        for y in range(max(rows[n] - half, 0), min(rows[n] + half + 1, nir.shape[0])):
            for x in range(max(columns[n] - half, 0), min(columns[n] + half + 1, nir.shape[1])):
                if observed[y, x] and (row < 0 or nir[y, x] < nir[row, column]):
                    row, column = y, x
        if row >= 0:
            marks[row, column] = True
    return marks


@jit
def darkens_then(
    nir: np.ndarray, days: np.ndarray, hotspot_day: np.ndarray, halfway: np.ndarray, observations: int
) -> np.ndarray:
    """Test whether each pixel turned dark within a few clear observations of its hotspot.

    A flood under a false hotspot is dark too, but seldom turns dark just then. A pixel with too few
    observations passes.

    Args:
        nir: NIR in ten-thousandths as (day, pixel), with `UNSEEN` where it was not clear.
        days: The day of each row of `nir`.
        hotspot_day: The day of each pixel's hotspot.
        halfway: The NIR below which each pixel counts as dark.
        observations: How many clear observations to test on each side of the hotspot.

    Returns:
        Whether each pixel passes, as (pixel,).
    """
    timely = np.ones(len(halfway), np.bool_)
    for pixel in range(len(halfway)):
        series, day = nir[:, pixel], hotspot_day[pixel]
        before = series[(series != UNSEEN) & (days < day - _SMOULDERING_DAYS)][-observations:]
        after = series[(series != UNSEEN) & (days > day)][:observations]
        was_dark = len(before) == observations and before.max() < halfway[pixel]
        timely[pixel] = not was_dark and not (len(after) == observations and after.min() > halfway[pixel])
    return timely


@jit
def beside(marks: np.ndarray, window: int) -> np.ndarray:
    """Find the pixels with a mark in the window around them. Marks are few, so this beats a dilation.

    Args:
        marks: A (y, x) mask.
        window: The window's side in pixels, which is odd.

    Returns:
        A (y, x) mask.
    """
    near, half = np.zeros_like(marks), window // 2
    for y, x in np.argwhere(marks):
        near[max(y - half, 0) : y + half + 1, max(x - half, 0) : x + half + 1] = True
    return near


@jit
def grow(seeds: np.ndarray, candidates: np.ndarray, diagonals: bool) -> np.ndarray:
    """Grow the seeds into each candidate that a chain of candidates joins to one.

    No pixel is queued twice.

    Args:
        seeds: A (y, x) mask of the pixels to start from.
        candidates: A (y, x) mask of the pixels that may be added.
        diagonals: Whether pixels that touch at a corner are joined.

    Returns:
        A (y, x) mask of the seeds and all that grew from them.
    """
    burned, (height, width) = seeds.copy(), seeds.shape
    queue = np.empty(np.count_nonzero(seeds) + np.count_nonzero(candidates), np.int64)
    start = np.flatnonzero(seeds)
    head, tail = 0, len(start)
    queue[:tail] = start
    while head < tail:
        row, column = divmod(queue[head], width)
        head += 1
        for y in range(max(row - 1, 0), min(row + 2, height)):
            for x in range(max(column - 1, 0), min(column + 2, width)):
                if candidates[y, x] and not burned[y, x] and (diagonals or y == row or x == column):
                    burned[y, x] = True
                    queue[tail] = y * width + x
                    tail += 1
    return burned


def filtered(burned: np.ndarray, size: int) -> np.ndarray:
    """Remove the patches, and then fill the unburned islands, in which no square of `size` fits.

    Args:
        burned: A (y, x) mask.
        size: The square's side in pixels.

    Returns:
        The filtered (y, x) mask.
    """
    # A patch may go on in the next tile, so the edge is continued outwards.
    padded = np.pad(burned, 2 * (size - 1), "edge")
    return ~_binary_opening(~_binary_opening(padded, size), size)


def _binary_opening(flags: np.ndarray, size: int) -> np.ndarray:
    """Erode and then dilate by a square, which leaves the array smaller by `size` - 1 on each side.

    Shifted views are thirty times as fast as scipy's filters.
    """
    for join in (np.logical_and, np.logical_or):
        flags = reduce(join, (flags[n : len(flags) - size + 1 + n] for n in range(size)))
        flags = reduce(join, (flags[:, n : flags.shape[1] - size + 1 + n] for n in range(size)))
    return flags
