"""Monthly composites guided by hotspots (Chuvieco et al. 2018, section 2.1).

Reflectance is in ten-thousandths, and days count from 0 at the month's first.
"""

from typing import NamedTuple

import numpy as np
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
        """Make the state of a (y, x) block before its first observation."""
        held = (_LATEST + 1, *shape)
        return cls(
            np.full(held, UNSEEN, np.int16),
            np.zeros(held, np.int16),
            np.zeros(held, np.uint8),
            np.zeros(shape, np.uint8),
        )


class Composite(NamedTuple):
    """Each pixel's chosen observation, with its number of clear ones and the day of the last, as (y, x)."""

    nir: np.ndarray
    red: np.ndarray
    day: np.ndarray
    observations: np.ndarray
    last_day: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Composite":
        """Allocate a (y, x) composite, without setting its values."""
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
    top: int = 0,
    bottom: int = 1 << 30,
) -> None:
    """Add one day's clear observations to `darkest`, in place. Days must come in order.

    A burn stays dark. So an observation waits for the next, and is dropped as a shadow if it is much darker.

    Args:
        darkest: The state so far.
        day: The day of the observations.
        nir: NIR as (y, x).
        red: Red as (y, x).
        state: MOD09GA's state as (y, x).
        is_clear: A table of whether each value of the state is clear.
        until: The last day that each pixel may take, as (y, x).
        shadow_ratio: The share of the next observation's NIR below which one is a shadow.
        top: The first row to work on.
        bottom: The row after the last.
    """
    nirs, reds, days, observations = darkest
    width = nir.shape[1]
    taken, rank, today = np.empty(width, np.bool_), np.empty(width, np.uint8), np.full(width, day, np.uint8)
    is_seen = np.empty(width, np.bool_)
    for y in range(top, min(bottom, len(nir))):
        value, visible, last, flags, count = nir[y], red[y], until[y], state[y], observations[y]
        # The state is a kilometre coarse, so most rows repeat the one above.
        differs, above = y == top, state[max(y - 1, 0)]
        for x in range(width):
            differs |= flags[x] != above[x]
        for x in range(width if differs else 0):
            is_seen[x] = is_clear[flags[x]]
        for x in range(width):
            is_valid = (min(value[x], visible[x]) >= _LOWEST) & (max(value[x], visible[x]) <= _HIGHEST)
            taken[x] = is_seen[x] & is_valid & (day <= last[x])
        held = nirs[_LATEST, y]
        _rank_latest(nirs, y, rank)
        for x in range(width):
            stays = taken[x] & (max(held[x], 0) >= shadow_ratio * value[x])
            rank[x] = rank[x] if stays else np.uint8(_LATEST)
        _insert(nirs, y, rank)
        _insert(reds, y, rank)
        _insert(days, y, rank)
        _replace(held, value, taken)
        _replace(reds[_LATEST, y], visible, taken)
        _replace(days[_LATEST, y], today, taken)
        for x in range(width):
            count[x] += taken[x]


# These three have no branches and few arrays each, so that they vectorise.
@jit
def _rank_latest(nirs: np.ndarray, y: int, rank: np.ndarray) -> None:
    """Rank each pixel's latest NIR among its three darkest, from 0 for the darkest, along one row."""
    first, second, third, latest = nirs[0, y], nirs[1, y], nirs[2, y], nirs[_LATEST, y]
    for x in range(len(rank)):
        rank[x] = np.uint8(latest[x] >= first[x]) + (latest[x] >= second[x]) + (latest[x] >= third[x])


@jit
def _insert(held: np.ndarray, y: int, rank: np.ndarray) -> None:
    """Move a row's latest values to their `rank`, and those from there on down by one."""
    latest = held[_LATEST, y]
    for place in range(_LATEST - 1, -1, -1):
        here, above, own = held[place, y], held[place - 1, y], np.uint8(place)
        for x in range(len(rank)):
            kept, moved, new = here[x], above[x], latest[x]
            here[x] = kept if rank[x] > own else new if rank[x] == own else moved


@jit
def _replace(old: np.ndarray, new: np.ndarray, where: np.ndarray) -> None:
    for x in range(len(old)):
        kept, given = old[x], new[x]
        old[x] = given if where[x] else kept


@jit
def clear_nir(nir: np.ndarray, state: np.ndarray, is_clear: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Take NIR at some places of a flattened block, with UNSEEN where it is not clear."""
    found = np.empty(len(pixels), np.int16)
    for number, pixel in enumerate(pixels):
        value = nir[pixel]
        found[number] = value if is_clear[state[pixel]] & (value >= 0) else UNSEEN
    return found


@jit
def choose(darkest: Darkest, hotspot_day: np.ndarray) -> Composite:
    """Choose each pixel's observation among its three of lowest NIR.

    It is the second lowest if all lie on one side of the hotspot's day, and otherwise the first on or after
    that day.

    Args:
        darkest: The state after the last day. This uses it up.
        hotspot_day: The day of each pixel's nearest hotspot, as (y, x).

    Returns:
        The month's composite.
    """
    nirs, reds, days, observations = darkest
    nir, red, day = np.empty_like(nirs[0]), np.empty_like(reds[0]), np.empty_like(days[0])
    ranks = np.empty(observations.shape[1], np.uint8)
    for y in range(observations.shape[0]):
        _rank_latest(nirs, y, ranks)
        _insert(nirs, y, ranks)
        _insert(reds, y, ranks)
        _insert(days, y, ranks)
        for x in range(observations.shape[1]):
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
    """Compute the Global Environment Monitoring Index (eq. 1 and 2) of reflectances from 0 to 1."""
    eta = (2 * (nir * nir - red * red) + 1.5 * nir + 0.5 * red) / (nir + red + 0.5)
    return eta * (1 - 0.25 * eta) - (red - 0.125) / (1 - red)


@jit
def gemi_drop(before: Composite, now: Composite) -> np.ndarray:
    """Compute how far GEMI fell between two composites.

    GEMI has a pole at a red of 1, which only missed cloud reaches, so red is capped below that.

    Args:
        before: The previous month's composite.
        now: This month's.

    Returns:
        The drop as (y, x), clipped to ±1 and given in ten-thousandths.
    """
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
    """Find the nearest hotspot to each cell of `CELL` pixels a side.

    Of several hotspots in one cell, the earliest counts.

    Args:
        shape: The grid's height and width in pixels.
        rows: Each hotspot's row of pixels.
        columns: Each hotspot's column.
        days: Each hotspot's day.
        margin: How many pixels outside the grid a hotspot may lie.

    Returns:
        The hotspot's day and its distance in pixels, each as (y, x) in cells. With no hotspot, they are
        `NO_HOTSPOT` and infinity.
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
    """Spread the (y, x) values of cells over their pixels, on a grid of `shape`."""
    return cells.repeat(CELL, 1)[:, : shape[1]].repeat(CELL, 0)[: shape[0]]
