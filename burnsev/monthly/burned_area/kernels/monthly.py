"""Monthly composites guided by hotspots (Chuvieco et al. 2018, section 2.1).

Reflectance is in ten-thousandths, and days count from 0 at the month's first.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import ndimage

from burnsev.kernels.compiling import jit

UNSEEN = 32767  # Brighter than any observation.
NO_HOTSPOT = 255  # Later than any day.

# A hotspot is a kilometre wide, so its polygons are drawn on cells of this many pixels a side.
CELL = 4

_LOWEST, _HIGHEST = -100, 16_000
_LATEST = 3


class Darkest(NamedTuple):
    """Each pixel's three observations of lowest NIR so far, and then its latest, as (4, y, x)."""

    nir: np.ndarray
    red: np.ndarray
    day: np.ndarray
    observations: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Darkest":
        held = (_LATEST + 1, *shape)
        return cls(
            np.full(held, UNSEEN, np.int16),
            np.zeros(held, np.int16),
            np.zeros(held, np.uint8),
            np.zeros(shape, np.uint8),
        )


class Composite(NamedTuple):
    nir: np.ndarray
    red: np.ndarray
    day: np.ndarray
    observations: np.ndarray
    last_day: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Composite":
        return cls(*(np.empty(shape, dtype) for dtype in ("int16", "int16", "uint8", "uint8", "uint8")))


@jit
def add_day(
    darkest: Darkest,
    day: int,
    nir: np.ndarray,
    red: np.ndarray,
    state: np.ndarray,
    is_clear: np.ndarray,
    until: np.ndarray,
    shadow_ratio: float,
) -> None:
    """`is_clear` is a table of the state's values. A pixel takes no day after its `until`.

    A burn stays dark. So an observation waits for the next, and is dropped if under `shadow_ratio` of
    its NIR.
    """
    nirs, reds, days, observations = darkest
    for y in range(nir.shape[0]):
        for x in range(nir.shape[1]):
            value, held = nir[y, x], nirs[_LATEST, y, x]
            if not is_clear[state[y, x]] or day > until[y, x]:
                continue
            if min(value, red[y, x]) < _LOWEST or max(value, red[y, x]) > _HIGHEST:
                continue
            if held < nirs[2, y, x] and max(held, 0) >= shadow_ratio * value:
                _rank_latest(nirs, reds, days, y, x)
            nirs[_LATEST, y, x], reds[_LATEST, y, x], days[_LATEST, y, x] = value, red[y, x], day
            observations[y, x] += 1


@njit(inline="always")
def _rank_latest(nirs: np.ndarray, reds: np.ndarray, days: np.ndarray, y: int, x: int) -> None:
    rank = 2
    while rank and nirs[_LATEST, y, x] < nirs[rank - 1, y, x]:
        nirs[rank, y, x], reds[rank, y, x] = nirs[rank - 1, y, x], reds[rank - 1, y, x]
        days[rank, y, x] = days[rank - 1, y, x]
        rank -= 1
    nirs[rank, y, x], reds[rank, y, x] = nirs[_LATEST, y, x], reds[_LATEST, y, x]
    days[rank, y, x] = days[_LATEST, y, x]


@jit
def choose(darkest: Darkest, hotspot_day: np.ndarray) -> Composite:
    """The second lowest if all lie on one side of the hotspot's day, and otherwise the first after it.

    It uses `darkest` up.
    """
    nirs, reds, days, observations = darkest
    nir, red, day = np.empty_like(nirs[0]), np.empty_like(reds[0]), np.empty_like(days[0])
    for y in range(observations.shape[0]):
        for x in range(observations.shape[1]):
            if nirs[_LATEST, y, x] < nirs[2, y, x]:
                _rank_latest(nirs, reds, days, y, x)
            count = after = first = 0
            while count < 3 and nirs[count, y, x] != UNSEEN:
                if days[count, y, x] >= hotspot_day[y, x]:
                    if not after or days[count, y, x] < days[first, y, x]:
                        first = count
                    after += 1
                count += 1
            rank = first if 0 < after < count else int(count > 1)
            nir[y, x], red[y, x], day[y, x] = nirs[rank, y, x], reds[rank, y, x], days[rank, y, x]
    return Composite(nir, red, day, observations, days[_LATEST].copy())


@jit
def gemi(nir: float, red: float) -> float:
    """Eq. 1 and 2, of reflectance from 0 to 1."""
    eta = (2 * (nir * nir - red * red) + 1.5 * nir + 0.5 * red) / (nir + red + 0.5)
    return eta * (1 - 0.25 * eta) - (red - 0.125) / (1 - red)


@jit
def gemi_drop(before: Composite, now: Composite) -> np.ndarray:
    """In ten-thousandths, within ±1. GEMI has a pole at a red of 1, which only missed cloud reaches."""
    drop = np.empty_like(now.nir)
    for y in range(len(drop)):
        for x in range(drop.shape[1]):
            was = gemi(before.nir[y, x] * 1e-4, min(before.red[y, x] * 1e-4, 0.99))
            change = was - gemi(now.nir[y, x] * 1e-4, min(now.red[y, x] * 1e-4, 0.99))
            drop[y, x] = np.rint(min(max(change, -1.0), 1.0) * 10_000)
    return drop


def thiessen(
    shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, days: np.ndarray, margin: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the nearest hotspot's day and its distance in pixels.

    Hotspots up to `margin` pixels outside count. Of several in one cell, the earliest does.
    """
    pad = -(-margin // CELL)
    height, width = (-(-size // CELL) for size in shape)
    first: np.ndarray = np.full((height + 2 * pad, width + 2 * pad), NO_HOTSPOT, np.uint8)
    rows, columns = rows // CELL + pad, columns // CELL + pad
    near = (rows >= 0) & (rows < first.shape[0]) & (columns >= 0) & (columns < first.shape[1])
    if not near.any():
        return first[:height, :width], np.full((height, width), np.inf, np.float32)
    np.minimum.at(first, (rows[near], columns[near]), days[near].astype(np.uint8))
    distance, nearest = ndimage.distance_transform_edt(first == NO_HOTSPOT, return_indices=True)
    inner = np.s_[pad : pad + height, pad : pad + width]
    return first[tuple(nearest)][inner], (CELL * distance[inner]).astype(np.float32)


def per_pixel(cells: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return cells.repeat(CELL, 1)[:, : shape[1]].repeat(CELL, 0)[: shape[0]]
