"""The matched offset of each pixel, and the course that each kind of ground took through the days."""

from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit
from burnsev.kernels.likeness import FIRST_SHARE, Likeness, describe
from burnsev.kernels.local_fit import FINEST

# On each day, a kind takes this many observations' worth from all the others.
_BORROWED_OBSERVATIONS = 5


class Courses(NamedTuple):
    """The daily index of each kind of ground, sorted by value within each window for quick medians."""

    values: np.ndarray  # (kind, day) float32
    days: np.ndarray  # (kind, day) int32: the day of each value
    pre_days: int
    usual: np.ndarray  # (kind,) float32: the change on the days that a typical control was seen


def fit_courses(observations: np.ndarray, shares: np.ndarray, times: np.ndarray, pre_days: int) -> Courses:
    """Fit the daily index of each kind of ground to the controls.

    An observation is its pixel's level plus its kind's value for the day, so clouds that hide some controls
    do not move the course. A day with too few controls is interpolated.

    Args:
        observations: The controls' index as (day, control), with NaN where unseen.
        shares: Each control's share in each kind, as (kind, control).
        times: Each day's time, in days.
        pre_days: How many of the days come before the fire.

    Returns:
        The course of each kind.
    """
    seen = np.isfinite(observations)
    observations, weights, by_day = np.where(seen, observations, 0), seen.astype(np.float32), seen.sum(axis=1)
    by_kind = _sum_by_kind(weights, shares) + _BORROWED_OBSERVATIONS
    by_control = np.maximum(seen.sum(axis=0), 1)
    course = np.zeros((len(observations), len(shares)), np.float32)
    for _ in range(3):
        level = (observations - weights * np.einsum("dk,kn->dn", course, shares)).sum(axis=0) / by_control
        rest = observations - weights * level.astype(np.float32)
        overall = rest.sum(axis=1) / np.maximum(by_day, 1)
        totals = _sum_by_kind(rest, shares) + _BORROWED_OBSERVATIONS * overall[:, None]
        course = (totals / by_kind).astype(np.float32)
    known = by_day >= min(_BORROWED_OBSERVATIONS, by_day.max())
    values = np.array([np.interp(times, times[known], kind[known]) for kind in course.T], np.float32)
    days = np.hstack([np.argsort(values[:, :pre_days]), pre_days + np.argsort(values[:, pre_days:])])
    usual = np.zeros(len(values), np.float32)
    courses = Courses(np.take_along_axis(values, days, 1), days.astype(np.int32), pre_days, usual)
    # What a kind's change would be on each control's days, so that a kind with no controls has one too.
    some = np.packbits(seen[:, :: -(-seen.shape[1] // 64)], axis=0, bitorder="little")
    for kind in range(len(values)):
        courses.usual[kind] = day_effects(courses, np.full(some.shape[1], kind, np.int32), some).mean()
    return courses


def _sum_by_kind(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    # Not a matrix product: BLAS's threads would fight those of the other fires.
    return np.einsum("dn,kn->dk", values, shares)


@jit
def day_effects(courses: Courses, kinds: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Compute the part of each pixel's offset that is due to the days on which it was seen.

    It is how much more the pixel's kind of ground changed on those days than on a control's usual days.

    Args:
        courses: The course of each kind.
        kinds: Each pixel's kind.
        used: Bytes as (byte, pixel), with a bit for each day on which the pixel was seen, the lowest first.

    Returns:
        The extra change as (pixel,), with NaN where a pixel was not seen on both sides of the fire.
    """
    count, days = len(kinds), courses.values.shape[1]
    effects, kept = np.empty(count, np.float32), np.empty(days + 1, np.float32)
    flags = np.empty(8 * len(used), np.uint8)
    for x in range(count):
        kind = kinds[x]
        is_same = x > 0 and kind == kinds[x - 1]
        for byte in range(len(used)):
            is_same = is_same and used[byte, x] == used[byte, x - 1]
        if is_same:
            effects[x] = effects[x - 1]
            continue
        for byte in range(len(used)):
            for bit in range(8):
                flags[8 * byte + bit] = used[byte, x] >> bit & 1
        change = -courses.usual[kind]
        for first, last, sign in ((0, courses.pre_days, 0.5), (courses.pre_days, days, -0.5)):
            n = np.uint64(0)
            for at in range(first, last):
                kept[n] = courses.values[kind, np.uint64(at)]
                n += np.uint64(flags[np.uint32(courses.days[kind, np.uint64(at)])])
            change += sign * (kept[(np.int64(n) - 1) // 2] + kept[np.int64(n) // 2]) if n else np.nan
        effects[x] = change
    return effects


@jit
def match(
    traits: np.ndarray,
    used: np.ndarray,
    likeness: Likeness,
    courses: Courses,
    nodes: np.ndarray,
    by_kind: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Work out the matched offset of each pixel of a tile.

    Args:
        traits: The traits as (trait, y, x).
        used: The days on which each pixel was seen, as bits in (byte, y, x).
        likeness: The kinds of ground.
        courses: The course of each kind. It may be empty.
        nodes: The coefficients as `on_finest` gives them. The tile's corner lies on the first node.
        by_kind: Values to blend, as (quantity, kind).

    Returns:
        The offset, the variance that the nodes carry, and how far the pixel is beyond the controls' range,
        each as (y, x). Then `by_kind` blended by each pixel's shares, as (quantity, y, x).
    """
    _, height, width = traits.shape
    size = nodes.shape[1]
    offset, vague = np.zeros((height, width), np.float32), np.zeros((height, width), np.float32)
    beyond = np.empty((height, width), np.float32)
    blended = np.zeros((len(by_kind), height, width), np.float32)
    # The rows of nodes above and below, at every x.
    above, below = np.empty((size, width), np.float32), _along(nodes[0], width)
    for y in range(height):
        if y % FINEST == 0:
            above, below = below, _along(nodes[y // FINEST + 1], width)
        down = np.float32(y % FINEST / FINEST)
        terms, kinds, beyond[y] = describe(np.ascontiguousarray(traits[:, y]), likeness)
        if courses.values.size:
            offset[y] = day_effects(courses, kinds, np.ascontiguousarray(used[:, y]))
        for term in range(size):
            is_last = term == size - 1
            out, factor = (vague[y], terms[0]) if is_last else (offset[y], terms[term])
            upper, lower = above[term], below[term]
            for x in range(width):
                out[x] += factor[x] * (upper[x] + down * (lower[x] - upper[x]))
        for quantity in range(len(by_kind)):
            out = blended[quantity, y]
            for kind in range(by_kind.shape[1]):
                value, share = by_kind[quantity, kind], terms[FIRST_SHARE + kind]
                for x in range(width):
                    out[x] += value * share[x]
    return offset, vague, beyond, blended


@jit
def _along(nodes: np.ndarray, width: int) -> np.ndarray:
    values = np.empty((len(nodes), width), np.float32)
    for term in range(len(nodes)):
        for x in range(width):
            left, right = nodes[term, x // FINEST], nodes[term, x // FINEST + 1]
            values[term, x] = left + np.float32(x % FINEST / FINEST) * (right - left)
    return values
