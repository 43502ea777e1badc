"""Kernels that date each pixel's burn, and compare its nearest clear looks on either side of that.

Arrays end in an axis of pixels. A *course* is a pixel's values in time: its last look before the fire began,
which has the number 0 and the time 0, and then each look since. A *fall* is what unburned ground like it
would have shown at a look, less what the pixel showed. It is NaN where the pixel was not seen.
"""

from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit, jit_in_place, jit_part
from burnsev.kernels.local_fit import FINEST

# At most this many looks are used on each side of a burn.
_MOST_LOOKS = 3
# Looks agree, and a step is a burn, by this many deviations of what unburned ground did between them.
_DEVIATIONS = 3
_LEAST_STEP, _SURE_STEP = 0.1, 0.27
# No scar fades by 1/e in fewer days than this.
FASTEST_HEALING_DAYS = 10
# A sharper look leads in place of a coarse one, up to these days further off and while this much is left.
_SHARPER_DAYS, _SHARPER_LEFT = 15, 0.7


class Timing(NamedTuple):
    """The days, coarseness and noise of the looks in a course, with the fire's end and rate of healing."""

    days: np.ndarray  # (look,) float32: since the fire's start
    is_coarse: np.ndarray  # (look,) bool: whether its pixels are larger than another look's
    apart: np.ndarray  # (look, look) float32: the mean square difference of unburned ground's falls
    end: float  # The last day on which ground may have burned.
    healing: float  # The share by which the scar fades in a day.


@jit
def history(values: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Compute each pixel's last and mean values before the fire, less each look's effect on all ground.

    Args:
        values: An index or a band as (look, pixel), with NaN where unseen.
        effects: How much higher than usual all ground was at each look.

    Returns:
        The last value, the mean of the last three, the mean of all, and the last value with its effect left
        in, as (4, pixel). They are NaN for a pixel that was never seen.
    """
    size, nought, one = values.shape[1], np.float32(0), np.float32(1)
    found, count = np.zeros((4, size), np.float32), np.zeros(size, np.float32)
    last, recent, mean, raw = found[0], found[1], found[2], found[3]
    for look in range(len(values) - 1, -1, -1):
        row, effect = values[look], effects[look]
        for x in range(size):
            is_seen = row[x] == row[x]
            value = row[x] - effect if is_seen else nought
            last[x] += value if count[x] == 0 else nought
            raw[x] += row[x] if is_seen & (count[x] == 0) else nought
            recent[x] += value if count[x] < _MOST_LOOKS else nought
            mean[x] += value
            count[x] += one if is_seen else nought
    for x in range(size):
        first = min(count[x], one)
        last[x], raw[x] = last[x] / first, raw[x] / first
        recent[x], mean[x] = recent[x] / min(count[x], np.float32(_MOST_LOOKS)), mean[x] / count[x]
    return found


@jit
def add_overall(expected: np.ndarray, coefficients: np.ndarray, terms: np.ndarray) -> None:
    """Add a regression to `expected` (look, pixel): `coefficients` (look, term) by `terms` (term, pixel)."""
    for look in range(len(expected)):
        out = expected[look]
        for term in range(len(terms)):
            factor, values = coefficients[look, term], terms[term]
            for x in range(len(out)):
                out[x] += factor * values[x]


@jit
def add_local(
    expected: np.ndarray, nodes: np.ndarray, terms: np.ndarray, top: int, left: int, width: int
) -> None:
    """Add the part of one look's regression that varies from place to place.

    Args:
        expected: The values to add to, as (pixel,), for whole rows of `width` pixels.
        nodes: Coefficients as `local_fit.on_finest` gives them. Its extra term is ignored.
        terms: The pixels' terms as (term, pixel). Those beyond the nodes' are ignored.
        top: The first pixel's row, counted from the first node.
        left: Its column.
        width: The pixels in a row.
    """
    size = nodes.shape[1] - 1
    above, below = np.empty((size, width), np.float32), np.empty((size, width), np.float32)
    for y in range(len(expected) // width):
        row, down = divmod(top + y, FINEST)
        if y == 0 or down == 0:
            for term in range(size):
                for x in range(width):
                    column, across = (left + x) // FINEST, np.float32((left + x) % FINEST / FINEST)
                    a, b = nodes[row, term, column], nodes[row + 1, term, column]
                    above[term, x] = a + across * (nodes[row, term, column + 1] - a)
                    below[term, x] = b + across * (nodes[row + 1, term, column + 1] - b)
        out, share = expected[y * width : (y + 1) * width], np.float32(down / FINEST)
        for term in range(size):
            upper, lower, values = above[term], below[term], terms[term, y * width : (y + 1) * width]
            for x in range(width):
                out[x] += values[x] * (upper[x] + share * (lower[x] - upper[x]))


@jit_part
def _kept(days: np.ndarray) -> np.ndarray:
    """Give the least share of a scar that is left from one look to another, as (look, look)."""
    return np.exp(-np.abs(days.reshape(-1, 1) - days) / np.float32(FASTEST_HEALING_DAYS))


@jit
def find_burns(falls: np.ndarray, timing: Timing) -> np.ndarray:
    """Find when each pixel burned: its largest sudden fall above the noise that the next look confirms.

    Args:
        falls: The falls as (look, pixel).
        timing: The looks' days and noise, and the fire's end.

    Returns:
        Each pixel's last unburned look and its first wholly burned one, as (2, pixel). Both are -1 where no
        burn stands out.
    """
    count, size = falls.shape
    days, kept = timing.days, _kept(timing.days)
    least = np.minimum(np.maximum(_DEVIATIONS * np.sqrt(timing.apart), _LEAST_STEP), _SURE_STEP)
    found = np.full((2, size), -1, np.int32)
    seen, steps = np.empty(count, np.int32), np.empty(count + 1, np.float32)
    for x in range(size):
        n = 0
        for look in range(count if falls[0, x] == 0 else 0):
            if falls[look, x] == falls[look, x]:
                seen[n], n = look, n + 1
                if n > _MOST_LOOKS and days[seen[n - 1 - _MOST_LOOKS]] > timing.end:
                    break
        best, steps[: n + 1] = 0, 0
        for j in range(1, n):
            before, look = seen[j - 1], seen[j]
            if days[before] > timing.end:
                break
            # The higher of two, since one bright look would make the next seem a fall.
            level = max(falls[before, x], falls[seen[max(j - 2, 0)], x])
            step = falls[look, x] - level
            if step <= least[before, look]:
                continue
            k = j + 1  # A coarse look may straddle the scar's edge, and cannot refute a sharp one.
            while k < n and timing.is_coarse[seen[k]] > timing.is_coarse[look]:
                k += 1
            if k == n or falls[seen[k], x] - level > step * kept[look, seen[k]] / 2:
                steps[j] = step
                best = j if step > steps[best] else best
        if best:  # A look may catch a pixel half burned.
            found[0, x] = seen[best - 2 if steps[best - 1] else best - 1]
            found[1, x] = seen[best + 1 if steps[best + 1] else best]
    return found


@jit
def looks_around(falls: np.ndarray, days: np.ndarray, spans: np.ndarray, found: np.ndarray) -> None:
    """Choose the looks before and after for pixels that show no burn, by when their neighbours burned.

    Args:
        falls: The falls as (look, pixel).
        days: Each look's day.
        spans: The days on which the neighbours were last seen unburned and first seen burned, as (2, pixel).
        found: What `find_burns` gave, which is filled in. A pixel that has not been seen since gets its last
            look, and one with no look on a side stays at -1.
    """
    for x in range(falls.shape[1]):
        if found[1, x] < 0 and falls[0, x] == 0:
            before, after = 0, 0
            for look in range(1, len(days)):
                if falls[look, x] == falls[look, x]:
                    before, after = after if days[after] <= spans[0, x] else before, look
                    if days[look] >= spans[1, x]:
                        break
            if after:
                found[0, x], found[1, x] = before, after


@jit_in_place
def _sharpest(looks: np.ndarray, count: int, first: int, timing: Timing, left: np.ndarray) -> int:
    """Choose a side's reference look: the nearest from `first` on, or a finer one that is nearly as near."""
    nearest = looks[first]
    for j in range(first, count):
        is_near = abs(timing.days[looks[j]] - timing.days[nearest]) <= _SHARPER_DAYS
        if not timing.is_coarse[looks[j]] and is_near and left[nearest, looks[j]] > _SHARPER_LEFT:
            return j
    return first


@jit_in_place
def _is_outvoted(
    looks: np.ndarray,
    falls: np.ndarray,
    before: int,
    base: float,
    limit: float,
    days: np.ndarray,
    kept: np.ndarray,
) -> bool:
    """Tell whether the first of three looks after a burn is spoiled, by the other two, which must agree.

    It is if it shows a fall that no healing could undo by the next. A fall that it lacks may be a later
    harvest, unless all three looks came so late that the first is hardly the nearer.
    """
    has_too_much = (falls[0] - base) * kept[looks[0], looks[1]] - (falls[1] - base) > limit
    is_late = days[looks[2]] - days[looks[0]] < days[looks[0]] - days[before]
    return abs(falls[1] - falls[2]) < limit and (has_too_much or (is_late and falls[1] - falls[0] > limit))


@jit
def compare(observed: np.ndarray, expected: np.ndarray, nearest: np.ndarray, timing: Timing) -> np.ndarray:
    """Measure each pixel between its nearest looks, with the help of those that agree with them.

    A further look counts for less the more unburned ground differed by then, and for as much of the scar as
    is left.

    Args:
        observed: The courses of NBR, and then of any other index, as (index, look, pixel).
        expected: What unburned ground like each pixel would have shown, in the same shape.
        nearest: The look before each pixel's burn and the one after it, as (2, pixel), or -1. An outvoted
            look is replaced by the next.
        timing: The looks' days and noise, and the scar's healing.

    Returns:
        (index, 4, pixel): the index before the burn, and after it, and the change that was not the fire's.
        The fourth is the variance of dNBR on unburned ground.
    """
    indices, count, size = observed.shape
    days, apart, kept = timing.days, timing.apart, _kept(timing.days)
    left = np.exp(-np.abs(days.reshape(-1, 1) - days) * np.float32(timing.healing))
    limits, trust = _DEVIATIONS * np.sqrt(apart), 1 / (apart * apart)
    found = np.full((indices, 4, size), np.nan, np.float32)
    looks, falls = np.empty((2, _MOST_LOOKS), np.int32), np.empty((2, _MOST_LOOKS), np.float32)
    weights, used, levels = np.empty_like(falls), np.empty(2, np.int32), np.empty(2, np.float32)
    for x in range(size):
        if nearest[1, x] < 0:
            continue
        for side in range(2):
            n, look = 0, nearest[side, x]
            while n < _MOST_LOOKS and 0 <= look < count:
                fall = expected[0, look, x] - observed[0, look, x]
                if fall == fall:
                    looks[side, n], falls[side, n], n = look, fall, n + 1
                look += 2 * side - 1
            used[side] = n
        lead = _sharpest(looks[0], used[0], 0, timing, left)
        before, base = looks[0, lead], falls[0, lead]
        limit = limits[before, looks[1, 0]]
        first = int(
            used[1] == _MOST_LOOKS and _is_outvoted(looks[1], falls[1], before, base, limit, days, kept)
        )
        after = nearest[1, x] = looks[1, first]
        lead = _sharpest(looks[1], used[1], first, timing, left)
        fresh = (falls[1, lead] - base) / left[after, looks[1, lead]]
        limit = limits[before, looks[1, lead]]
        for j in range(used[0]):
            weights[0, j] = trust[looks[0, j], after] if abs(falls[0, j] - base) < limit else 0
        for j in range(used[1]):
            share = left[after, looks[1, j]]
            agrees = j >= first and abs(falls[1, j] - base - share * fresh) < limit
            weights[1, j] = trust[before, looks[1, j]] * share if agrees else 0

        for index in range(indices - 1, -1, -1):
            for side in range(2):
                total, weight = np.float32(0), np.float32(0)
                for j in range(used[side]):
                    look = looks[side, j]
                    fall = expected[index, look, x] - observed[index, look, x]
                    if fall == fall:
                        total += weights[side, j] * (fall - levels[0] if side else fall)
                        weight += weights[side, j] * (left[after, look] if side else 1)
                levels[side] = total / weight
                for j in range(used[side] if index == 0 else 0):
                    weights[side, j] /= weight
            found[index, 0, x] = expected[index, before, x] - levels[0]
            found[index, 1, x] = expected[index, after, x] - levels[0] - levels[1]
            found[index, 2, x] = expected[index, before, x] - expected[index, after, x]

        across, within = np.float32(0), np.float32(0)
        gain = weights[1, : used[1]].sum()
        for j in range(used[0]):
            for k in range(used[1]):
                across += gain * weights[0, j] * weights[1, k] * apart[looks[0, j], looks[1, k]]
        for side in range(2):
            for j in range(used[side]):
                for k in range(j):
                    pair = weights[side, j] * weights[side, k] * apart[looks[side, j], looks[side, k]]
                    within += pair if side else gain * gain * pair
        found[0, 3, x] = max(across - within, across / _MOST_LOOKS)
    return found


@jit
def shown(
    is_seen: np.ndarray, brightness: np.ndarray, nearest: np.ndarray, pre: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the brightness of each pixel's nearest looks, and count its looks on each side of its burn.

    Args:
        is_seen: Flags (look, y, x) for every look, from the first before the fire.
        brightness: Bytes as (look, band, y, x), with 0 for none.
        nearest: The looks on either side of each burn as (2, y, x), numbered as in a course, or -1.
        pre: How many of the looks come before the fire.

    Returns:
        The brightness as (2, band, y, x), and the counts as (2, y, x). Water is drawn as it was nearest to
        the fire's start.
    """
    count, bands, height, width = brightness.shape
    levels, counts = np.zeros((2, bands, height, width), np.uint8), np.zeros((2, height, width), np.uint16)
    last, first = np.empty(width, np.int32), np.empty(width, np.int32)
    for y in range(height):
        for x in range(width):
            last[x], first[x] = pre - 1 + max(nearest[0, y, x], 0), pre - 1 + max(nearest[1, y, x], 1)
        before, after = counts[0, y], counts[1, y]
        for look in range(count):
            row = is_seen[look, y]
            for x in range(width):
                before[x] += row[x] & (look <= last[x])
                after[x] += row[x] & (look >= first[x])
        for x in range(width):
            for side in range(2):
                look = first[x] if side else last[x]
                while 0 <= look < count and brightness[look, 0, y, x] == 0:
                    look += 2 * side - 1
                for band in range(bands if 0 <= look < count else 0):
                    levels[side, band, y, x] = brightness[look, band, y, x]
    return levels, counts
