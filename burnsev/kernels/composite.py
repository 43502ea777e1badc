"""Composites of each index, made from raw bands and QA in one pass with no float copy of the stack."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit, jit_in_place
from burnsev.kernels.indices import base_index
from burnsev.kernels.kinds import BLACK_WATER, LAND, SHADOW, WATER
from burnsev.kernels.observations import (
    BRIGHTNESS_PER_REFLECTANCE,
    NIR,
    NO_DEM,
    SWIR2,
    Decoding,
    is_scar,
    merge_days,
)
from burnsev.kernels.screening import screen


class Formulas(NamedTuple):
    """The indices besides NBR, in the form that `base_index` takes."""

    weights: np.ndarray = np.empty((0, 2, 3), np.float32)  # (index, u and v, band and constant)
    forms: np.ndarray = np.empty(0, np.int64)  # (index,)

    @classmethod
    def of(cls, weights: Sequence[np.ndarray], forms: Sequence[int]) -> "Formulas":
        """Stack the weights of several indices, and pad them with zeros to one length."""
        padded = np.zeros((len(weights), 2, max((each.shape[1] for each in weights), default=0)), np.float32)
        for row, each in zip(padded, weights, strict=True):
            row[:, : each.shape[1]] = each
        return cls(padded, np.array(forms, np.int64))


ONLY_NBR = Formulas()


class Sampling(NamedTuple):
    """The pixels to follow day by day: every `step`th from this row and column. A step of 0 is none."""

    step: int = 0
    top: int = 0
    left: int = 0


_NO_SAMPLING = Sampling()

# A trend is per this many days. The second number, in days squared, draws that of a few days towards 0.
_TREND_DAYS, _TREND_DAMPING = np.float32(30), np.float32(100)

_SD_PER_DEVIATION = np.float32(np.sqrt(np.pi / 2))


class Composites(NamedTuple):
    """The composites of one block. An axis of length 2 is before the fire, then after it, unless noted."""

    nbr: np.ndarray  # (2, y, x) float32, NaN with no clear observation
    observations: np.ndarray  # (2, y, x) uint16: how many went into `nbr`
    brightness: np.ndarray  # (2, 2, y, x) uint8: mean NIR and SWIR2 of the observations
    water: np.ndarray  # (y, x) bool
    others: np.ndarray  # (index, 2, y, x) float32, from the observations that went into `nbr`
    seen: np.ndarray  # (scene,) int64: pixels of `inside` that each scene shows free of cloud
    spread: np.ndarray  # (2, y, x) float32: the standard deviation of one observation's NBR, 0 with under two
    trend: np.ndarray  # (y, x) float32: of NBR before the fire. Like the next, it is empty without `times`.
    used: np.ndarray  # (byte, y, x) uint8: a bit for each day that went into `nbr`, the lowest first
    daily: np.ndarray  # (NBR and `others`, day, sampled y, sampled x) float32, infinite where not used
    screened: np.ndarray  # (day, sampled y, sampled x) bool: the observations that screening dropped
    clouded: np.ndarray  # (2, y, x) bool: where screening left no observation. It is empty without `screen`.
    visible: np.ndarray  # (2, y, x) uint8: as `brightness`, with 0 for unknown. It is empty unless asked for.


def composite(
    raw: np.ndarray,
    decoding: Decoding,
    inside: np.ndarray,
    pre_days: int,
    normals: np.ndarray = NO_DEM,
    *,
    formulas: Formulas = ONLY_NBR,
    mean: bool = False,
    shadow_looks: int = 3,
    late_drop: float = np.inf,
    screen: bool = False,
    blue: int = -1,
    visible: int = -1,
    times: np.ndarray | None = None,
    sampling: Sampling = _NO_SAMPLING,
) -> Composites:
    """Take the median or mean of each pixel's daily NBR, before the fire and after it.

    Args:
        raw: Stored numbers as (scene, band, y, x).
        decoding: How to turn each scene's numbers into observations.
        inside: Flags (y, x) for the pixels inside the fire.
        pre_days: How many of the days come before the fire.
        normals: The ground's unit normals as (3, y, x), or `NO_DEM`.
        formulas: The indices to composite besides NBR.
        mean: Whether to take the mean, and not the median.
        shadow_looks: After the fire, shadow flags are ignored on a pixel that has this many cloud-free
            observations or more, of which most are flagged.
        late_drop: Where NBR falls for good by more than this after the fire, the observations from before the
            fall are left out.
        screen: Whether to drop cloud and haze that QA missed.
        blue: The number of the blue band, which helps screening, or -1 if there is none.
        visible: The number of a visible band to average, or -1 for none.
        times: Each day's time in days, as (day,). Giving it asks for what the matched offset needs.
        sampling: The pixels whose daily values are kept.

    Returns:
        The composites, and what is known of the observations in them.
    """
    post_days = int(decoding.day[-1]) + 1 - pre_days
    networks = _sorting_network(pre_days), _sorting_network(post_days)
    raw = np.require(raw, requirements=["C", "W"])
    times = np.asarray(() if times is None else times, np.float32)
    optional = int(blue), int(visible)
    rules = bool(mean), int(shadow_looks), float(late_drop), bool(screen), *optional, times, sampling
    return Composites(
        *_composite(
            raw, decoding, normals, formulas, np.ascontiguousarray(inside), pre_days, networks, *rules
        )
    )


@lru_cache
def _sorting_network(size: int) -> np.ndarray:
    """Give the pairs to compare and swap, in order, that sort `size` values.

    This is Batcher's merge exchange (Knuth, Algorithm 5.2.2M).
    """
    pairs = []
    top = 1 << max(size - 1, 1).bit_length() - 1
    p = top
    while p:
        q, r, d = top, 0, p
        while True:
            pairs += [(i, i + d) for i in range(size - d) if i & p == r]
            if q == p:
                break
            q, r, d = q >> 1, p, q - p
        p >>= 1
    return np.array(pairs, np.int32).reshape(-1, 2)


@jit
def tally(observations: np.ndarray, kind: int) -> np.ndarray:
    """Count each pixel's `observations` (day, x) of one kind."""
    total = np.zeros(observations.shape[1], np.int32)
    for day in range(observations.shape[0]):
        row = observations[day]
        for x in range(len(row)):
            total[x] += row[x] == kind
    return total


@jit
def _usable_nbr(
    bands: np.ndarray,
    observations: np.ndarray,
    keep_shadow: np.ndarray,
    nbr: np.ndarray,
    brightness: np.ndarray,
) -> None:
    """Fill `nbr` (day, x) and `brightness` (band, x). An unusable observation is infinite, to sort last."""
    width = observations.shape[1]
    one, nought = np.float32(1), np.float32(0)
    nir_sum, swir_sum = np.zeros(width, np.float32), np.zeros(width, np.float32)
    shown = np.zeros(width, np.float32)
    for day in range(observations.shape[0]):
        nir, swir, observation, out = bands[day, NIR], bands[day, SWIR2], observations[day], nbr[day]
        for x in range(width):
            ratio = min(max((nir[x] - swir[x]) / (nir[x] + swir[x]), -one), one)
            usable = (observation[x] >= LAND) | ((observation[x] == SHADOW) & keep_shadow[x])
            out[x] = ratio if usable else np.float32(np.inf)
        for x in range(width):
            visible = (out[x] <= one) | (observation[x] == BLACK_WATER)
            near, short = nir[x], swir[x]  # Loaded for every pixel, which is quicker than for some.
            nir_sum[x] += near if visible else nought
            swir_sum[x] += short if visible else nought
            shown[x] += one if visible else nought
    for band, sums in enumerate((nir_sum, swir_sum)):
        for x in range(width):
            level = sums[x] / max(shown[x], one) * np.float32(BRIGHTNESS_PER_REFLECTANCE)
            brightness[band, x] = np.uint8(min(max(level, min(shown[x], one)), np.float32(255)))


@jit
def _mean_brightness(bands: np.ndarray, band: int, nbr: np.ndarray, out: np.ndarray) -> None:
    """Average one band into bytes, over the days on which both it and `nbr` (day, x) have a value."""
    one, nought = np.float32(1), np.float32(0)
    total, shown = np.zeros(len(out), np.float32), np.zeros(len(out), np.float32)
    for day in range(len(nbr)):
        values, row = bands[day, band], nbr[day]
        for x in range(len(out)):
            value = values[x]
            is_known = (row[x] <= one) & (value == value)
            total[x] += value if is_known else nought
            shown[x] += one if is_known else nought
    for x in range(len(out)):
        level = total[x] / max(shown[x], one) * np.float32(BRIGHTNESS_PER_REFLECTANCE)
        out[x] = np.uint8(min(max(level, min(shown[x], one)), np.float32(255)))


@jit
def _drop_unburned_observations(nbr: np.ndarray, pre: np.ndarray, drop: float) -> None:
    """Blank the observations that still resemble `pre` and precede a lasting fall of more than `drop`."""
    days = nbr.shape[0]
    highest_from = np.empty(days, np.float32)
    for x in range(nbr.shape[1]):
        highest, later = np.float32(-np.inf), 0
        for day in range(days - 1, -1, -1):
            if nbr[day, x] <= 1:
                highest, later = max(highest, nbr[day, x]), later + 1
            # One low observation alone may be a missed cloud.
            highest_from[day] = highest if later >= 2 else np.inf
        lowest = np.float32(np.inf)
        for day in range(1, days):
            lowest = min(lowest, nbr[day - 1, x])
            if lowest <= 1 and pre[x] - lowest < drop and lowest - highest_from[day] > drop:
                nbr[:day, x] = np.inf
                break


@jit_in_place
def _flip_negatives(bits: np.ndarray) -> None:
    """Turn the bits of floats into integers that have the same order, or back."""
    for day in range(len(bits)):
        row = bits[day]
        for x in range(len(row)):
            row[x] ^= row[x] >> 31 & 0x7FFFFFFF


@jit_in_place
def _sort_days(bits: np.ndarray, network: np.ndarray) -> None:
    """Sort (day, x) float32, given as int32, along the days.

    Swapping floats would compile to masked stores, which are several times slower on AMD's processors.
    """
    _flip_negatives(bits)
    for pair in range(len(network)):
        lower, upper = bits[network[pair, 0]], bits[network[pair, 1]]
        for x in range(len(lower)):
            lower[x], upper[x] = min(lower[x], upper[x]), max(lower[x], upper[x])
    _flip_negatives(bits)


@jit
def _reduce(nbr: np.ndarray, network: np.ndarray, mean: bool, out: np.ndarray, count: np.ndarray) -> None:
    """Put the median or mean over days of the finite values in `out`, and add their number to `count`.

    A median sorts `nbr` in place.
    """
    days, width = nbr.shape
    total = np.zeros(width, np.float32)
    for day in range(days):
        row = nbr[day]
        for x in range(width):
            count[x] += row[x] < np.float32(np.inf)
            total[x] += row[x] if row[x] < np.float32(np.inf) else np.float32(0)
    if mean:
        for x in range(width):
            out[x] = total[x] / np.float32(count[x])
        return
    _sort_days(nbr.view(np.int32), network)
    for x in range(width):
        n = np.int64(count[x])
        out[x] = (nbr[(n - 1) // 2, x] + nbr[n // 2, x]) * np.float32(0.5) if n else np.float32(np.nan)


@jit
def _spread(nbr: np.ndarray, centre: np.ndarray, count: np.ndarray, mean: bool, out: np.ndarray) -> None:
    """Estimate the standard deviation of each pixel's observations about its `centre`.

    About a median it comes from absolute deviations, so that a missed cloud does not rule it.
    """
    out[:] = 0
    for day in range(len(nbr)):
        row = nbr[day]
        for x in range(len(row)):
            away = abs(row[x] - centre[x]) if row[x] < np.float32(np.inf) else np.float32(0)
            out[x] += away * away if mean else away
    for x in range(len(out)):
        n = np.float32(max(count[x], 2))
        # The degrees of freedom that a median takes, so that the square is unbiased for normal noise.
        used = np.float32(0.86) if count[x] & 1 else np.float32(0.6)
        out[x] = np.sqrt(out[x] / (n - np.float32(1))) if mean else out[x] * _SD_PER_DEVIATION / (n - used)


@jit
def _trend(nbr: np.ndarray, times: np.ndarray, out: np.ndarray) -> None:
    """Fit a line to each pixel's finite values, and give its slope."""
    sums, nought, one = np.zeros((5, len(out)), np.float32), np.float32(0), np.float32(1)
    n, t, v, tt, tv = sums[0], sums[1], sums[2], sums[3], sums[4]
    for day in range(len(nbr)):
        row, time = nbr[day], times[day]
        for x in range(len(row)):
            weight, value = (one, row[x]) if row[x] <= one else (nought, nought)
            n[x] += weight
            t[x] += weight * time
            v[x] += value
            tt[x] += weight * time * time
            tv[x] += value * time
    for x in range(len(out)):
        out[x] = _TREND_DAYS * (tv[x] - t[x] * v[x] / n[x]) / (tt[x] - t[x] * t[x] / n[x] + _TREND_DAMPING)


@jit
def _note_used(nbr: np.ndarray, first_day: int, used: np.ndarray, y: int) -> None:
    for day in range(first_day, first_day + len(nbr)):
        row, bits, bit = nbr[day - first_day], used[day // 8, y], np.uint8(1 << day % 8)
        for x in range(len(row)):
            bits[x] |= bit if row[x] <= np.float32(1) else np.uint8(0)


@jit
def _other_index(bands: np.ndarray, nbr: np.ndarray, weights: np.ndarray, form: int) -> np.ndarray:
    """Give another index as (day, x), infinite where it has no value or `nbr` is unusable."""
    values = np.empty_like(nbr)
    for day in range(len(nbr)):
        index = base_index(bands[day], weights, form)
        for x in range(len(index)):
            values[day, x] = index[x] if (nbr[day, x] <= 1) & (index[x] == index[x]) else np.float32(np.inf)
    return values


@jit
def _composite(
    raw: np.ndarray,
    decoding: Decoding,
    normals: np.ndarray,
    formulas: Formulas,
    inside: np.ndarray,
    pre_days: int,
    networks: tuple[np.ndarray, np.ndarray],
    mean: bool,
    shadow_looks: int,
    late_drop: float,
    screens: bool,
    blue: int,
    visible_band: int,
    times: np.ndarray,
    sampling: Sampling,
) -> tuple[np.ndarray, ...]:
    scenes, _, height, width = raw.shape
    days = decoding.day[-1] + 1
    result = np.empty((2, height, width), np.float32)
    spread = np.empty((2, height, width), np.float32)
    count = np.zeros((2, height, width), np.uint16)
    brightness = np.empty((2, 2, height, width), np.uint8)
    water = np.empty((height, width), np.bool_)
    others = np.empty((len(formulas.forms), 2, height, width), np.float32)
    seen = np.zeros(scenes, np.int64)
    trend = np.empty((height if times.size else 0, width), np.float32)
    used = np.zeros(((len(times) + 7) // 8, height, width), np.uint8)
    step, top, left = sampling
    sampled = (len(range(top, height, step)), len(range(left, width, step))) if step else (0, 0)
    daily = np.empty((1 + len(others), days, *sampled), np.float32)
    screened = np.zeros((days, *sampled), np.bool_)
    clouded = np.zeros((2, height if screens else 0, width), np.bool_)
    visible = np.zeros((2, height if visible_band >= 0 else 0, width), np.uint8)
    blues = np.full((days, width), np.nan, np.float32)

    bands = np.zeros((days, decoding.scale.shape[1], width), np.float32)
    observations = np.zeros((days, width), np.uint8)
    nbr = np.empty((days, width), np.float32)
    keep_shadow = np.zeros((2, width), np.bool_)
    for y in range(height):
        merge_days(raw, y, decoding, normals, inside[y], bands, observations, seen)

        # Fresh char is often labelled water, so only observations from before the fire vote on that.
        before, after = observations[:pre_days], observations[pre_days:]
        wet, black, dry = tally(before, WATER), tally(before, BLACK_WATER), tally(before, LAND)
        for x in range(width):
            water[y, x] = wet[x] + black[x] > dry[x]
        keep_shadow[1] = is_scar(tally(after, SHADOW), tally(after, LAND) + tally(after, WATER), shadow_looks)
        is_sampled, at = step > 0 and y % step == top, y // max(step, 1)
        if screens:
            for day in range(days if blue >= 0 else 0):
                source, target = bands[day, blue], blues[day]
                for x in range(width):
                    target[x] = source[x]
            dropped = screen(bands, blues, observations, keep_shadow, pre_days)
            if is_sampled:
                screened[:, at] = dropped[:, left::step]
            for day in range(days):
                lost, row = clouded[int(day >= pre_days), y], dropped[day]
                for x in range(width):
                    lost[x] |= row[x]

        for side in range(2):
            span = slice(pre_days, days) if side else slice(0, pre_days)
            _usable_nbr(bands[span], observations[span], keep_shadow[side], nbr[span], brightness[side, :, y])
            if side and late_drop < np.inf:
                _drop_unburned_observations(nbr[span], result[0, y], late_drop)
            if visible_band >= 0:
                _mean_brightness(bands[span], visible_band, nbr[span], visible[side, y])
            if times.size:
                _note_used(nbr[span], side * pre_days, used, y)
                if not side:
                    _trend(nbr[span], times, trend[y])
            if is_sampled:
                daily[0, span, at] = nbr[span, left::step]
            for n in range(len(others)):
                values = _other_index(bands[span], nbr[span], formulas.weights[n], formulas.forms[n])
                if is_sampled:
                    daily[1 + n, span, at] = values[:, left::step]
                _reduce(values, networks[side], mean, others[n, side, y], np.zeros(width, np.uint16))
            _reduce(nbr[span], networks[side], mean, result[side, y], count[side, y])
            _spread(nbr[span], result[side, y], count[side, y], mean, spread[side, y])
            for x in range(width if screens else 0):
                clouded[side, y, x] &= count[side, y, x] == 0
    matching = trend, used, daily, screened
    return result, count, brightness, water, others, seen, spread, *matching, clouded, visible
