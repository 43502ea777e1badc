"""From raw bands and QA to NBR composites in one pass, with no float copy of the stack.

`raw` is (scene, band, y, x), with scenes in order of day and then of preference. Its bands are NIR and
SWIR2, then QA and saturation flags where the sensor has them. The kernels work a row at a time, so
that all days of a row stay in cache and every inner loop runs along x, where it vectorises.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

NIR, SWIR2, QA, SATURATION = range(4)

# What one look at a pixel shows. Water often has no positive reflectance, and then no NBR.
MASKED, SHADOW, BLACK_WATER, LAND, WATER = range(5)

# Brightness for false colour is reflectance times this, in a byte. 0 means no look.
BRIGHTNESS_PER_REFLECTANCE = 400

_jit = njit(nogil=True, cache=True, error_model="numpy")


class Decoding(NamedTuple):
    """How to turn each scene's numbers into looks. Reflectance is (DN - zero) * scale."""

    day: np.ndarray  # (scene,) int32, from 0
    zero: np.ndarray  # (scene, 2) float32
    scale: np.ndarray  # (scene, 2) float32
    valid: np.ndarray  # (scene, 2) float32: the lowest and the highest valid DN
    qa_tables: np.ndarray  # (table, 65536) uint8: QA value to MASKED, SHADOW, LAND or WATER
    qa_table: np.ndarray  # (scene,) int32; -1 where there is no QA band
    saturation_bits: np.ndarray  # (scene,) int32
    dark_water: np.ndarray  # (2,) float32: with no QA band, water is darker than this in both bands


class Composites(NamedTuple):
    """Axis 0 is before, then after."""

    nbr: np.ndarray  # (2, y, x) float32, NaN with no clear look
    looks: np.ndarray  # (2, y, x) uint16: how many went into `nbr`
    brightness: np.ndarray  # (2, 2, y, x) uint8: mean NIR and SWIR2 of the looks
    water: np.ndarray  # (y, x) bool
    seen: np.ndarray  # (scene,) int64: pixels of `inside` that each scene shows free of cloud


def composite(
    raw: np.ndarray,
    decoding: Decoding,
    inside: np.ndarray,
    pre_days: int,
    *,
    mean: bool = False,
    shadow_looks: int = 3,
    late_drop: float = np.inf,
) -> Composites:
    """The median or mean daily NBR of the first `pre_days` days, and of the rest.

    After the fire, shadow flags are ignored on a pixel with `shadow_looks` or more cloud-free looks
    of which most are flagged. Where its NBR falls for good by more than `late_drop` during those
    days, the looks from before the fall are left out.
    """
    post_days = int(decoding.day[-1]) + 1 - pre_days
    networks = _sorting_network(pre_days), _sorting_network(post_days)
    raw = np.require(raw, requirements=["C", "W"])
    rules = bool(mean), int(shadow_looks), float(late_drop)
    return Composites(*_composite(raw, decoding, np.ascontiguousarray(inside), pre_days, networks, *rules))


def daily_nbr(raw: np.ndarray, decoding: Decoding) -> tuple[np.ndarray, np.ndarray]:
    """NBR and the kind of look, each (day, pixel), of `raw` (scene, band, pixel)."""
    scenes, _, pixels = raw.shape
    days = int(decoding.day[-1]) + 1
    bands, looks = np.zeros((days, 2, pixels), np.float32), np.zeros((days, pixels), np.uint8)
    row = np.require(raw[:, :, None, :], requirements=["C", "W"])
    _merge_days(row, 0, decoding, np.zeros(pixels, bool), bands, looks, np.zeros(scenes, np.int64))
    with np.errstate(invalid="ignore", divide="ignore"):
        nbr = np.clip((bands[:, NIR] - bands[:, SWIR2]) / (bands[:, NIR] + bands[:, SWIR2]), -1, 1)
    return np.where((looks == MASKED) | (looks == BLACK_WATER), np.float32(np.nan), nbr), looks


@lru_cache
def _sorting_network(size: int) -> np.ndarray:
    """Batcher's merge exchange (Knuth, Algorithm 5.2.2M): the pairs to compare and swap, in order."""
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


@_jit
def _read_looks(
    raw: np.ndarray, scene: int, y: int, decoding: Decoding, bands: np.ndarray, looks: np.ndarray
) -> None:
    """Calibrate and mask one row of one scene."""
    width = len(looks)
    nir, swir = bands[NIR], bands[SWIR2]
    for band in range(2):
        numbers, values = raw[scene, band, y], bands[band]
        zero, scale = decoding.zero[scene, band], decoding.scale[scene, band]
        low, high = decoding.valid[scene, 0], decoding.valid[scene, 1]
        for x in range(width):
            number = np.float32(numbers[x])
            values[x] = (number - zero) * scale if (number >= low) & (number <= high) else np.float32(np.nan)

    if decoding.qa_table[scene] >= 0:
        table, qa = decoding.qa_tables[decoding.qa_table[scene]], raw[scene, QA, y]
        for x in range(width):
            looks[x] = table[np.uint16(np.int32(qa[x]))]
    else:
        dark_nir, dark_swir = decoding.dark_water[NIR], decoding.dark_water[SWIR2]
        for x in range(width):
            looks[x] = WATER if (nir[x] < dark_nir) & (swir[x] < dark_swir) else LAND

    bits = decoding.saturation_bits[scene]
    if bits != 0:
        flags = raw[scene, SATURATION, y]
        for x in range(width):
            looks[x] *= (np.int32(flags[x]) & bits) == 0

    for x in range(width):
        look, total = looks[x], nir[x] + swir[x]
        without_nbr = BLACK_WATER if (look == WATER) & (total <= 0) else MASKED
        looks[x] = look if total > 0 else without_nbr


@_jit
def _merge_days(
    raw: np.ndarray,
    y: int,
    decoding: Decoding,
    inside: np.ndarray,
    bands: np.ndarray,
    looks: np.ndarray,
    seen: np.ndarray,
) -> None:
    """One look a day for each pixel of a row: that of the day's first scene to show it best."""
    width = raw.shape[3]
    other_bands, other_looks = np.empty((2, width), np.float32), np.empty(width, np.uint8)
    for scene in range(raw.shape[0]):
        day = decoding.day[scene]
        first = scene == 0 or decoding.day[scene - 1] != day
        new_looks = looks[day] if first else other_looks
        _read_looks(raw, scene, y, decoding, bands[day] if first else other_bands, new_looks)
        count = 0
        for x in range(width):
            count += inside[x] & (new_looks[x] != MASKED)
        seen[scene] += count
        if not first:
            for x in range(width):
                if min(other_looks[x], LAND) > looks[day, x]:
                    looks[day, x] = other_looks[x]
                    bands[day, NIR, x] = other_bands[NIR, x]
                    bands[day, SWIR2, x] = other_bands[SWIR2, x]


@_jit
def _tally(looks: np.ndarray, kind: int) -> np.ndarray:
    total = np.zeros(looks.shape[1], np.int32)
    for day in range(looks.shape[0]):
        row = looks[day]
        for x in range(len(row)):
            total[x] += row[x] == kind
    return total


@_jit
def _usable_nbr(
    bands: np.ndarray, looks: np.ndarray, keep_shadow: np.ndarray, nbr: np.ndarray, brightness: np.ndarray
) -> None:
    """Fill `nbr` (day, x), with infinity for an unusable look so that it sorts last."""
    width = looks.shape[1]
    one, nought = np.float32(1), np.float32(0)
    nir_sum, swir_sum = np.zeros(width, np.float32), np.zeros(width, np.float32)
    shown = np.zeros(width, np.float32)
    for day in range(looks.shape[0]):
        nir, swir, look, out = bands[day, NIR], bands[day, SWIR2], looks[day], nbr[day]
        for x in range(width):
            ratio = min(max((nir[x] - swir[x]) / (nir[x] + swir[x]), -one), one)
            usable = (look[x] >= LAND) | ((look[x] == SHADOW) & keep_shadow[x])
            out[x] = ratio if usable else np.float32(np.inf)
        for x in range(width):
            visible = (out[x] <= one) | (look[x] == BLACK_WATER)
            nir_sum[x] += nir[x] if visible else nought
            swir_sum[x] += swir[x] if visible else nought
            shown[x] += one if visible else nought
    for band, sums in enumerate((nir_sum, swir_sum)):
        for x in range(width):
            level = sums[x] / max(shown[x], one) * np.float32(BRIGHTNESS_PER_REFLECTANCE)
            brightness[band, x] = np.uint8(min(max(level, min(shown[x], one)), np.float32(255)))


@_jit
def _drop_unburned_looks(nbr: np.ndarray, pre: np.ndarray, drop: float) -> None:
    """Blank the looks that still resemble `pre` and precede a lasting fall of more than `drop`."""
    days = nbr.shape[0]
    highest_from = np.empty(days, np.float32)
    for x in range(nbr.shape[1]):
        highest, later = np.float32(-np.inf), 0
        for day in range(days - 1, -1, -1):
            if nbr[day, x] <= 1:
                highest, later = max(highest, nbr[day, x]), later + 1
            # One low look alone may be a missed cloud.
            highest_from[day] = highest if later >= 2 else np.inf
        lowest = np.float32(np.inf)
        for day in range(1, days):
            lowest = min(lowest, nbr[day - 1, x])
            if lowest <= 1 and pre[x] - lowest < drop and lowest - highest_from[day] > drop:
                nbr[:day, x] = np.inf
                break


@_jit
def _reduce(nbr: np.ndarray, network: np.ndarray, mean: bool, out: np.ndarray, count: np.ndarray) -> None:
    """The median or mean over days of the finite values."""
    days, width = nbr.shape
    total = np.zeros(width, np.float32)
    for day in range(days):
        row = nbr[day]
        for x in range(width):
            count[x] += row[x] <= 1
            total[x] += row[x] if row[x] <= 1 else np.float32(0)
    if mean:
        for x in range(width):
            out[x] = total[x] / np.float32(count[x])
        return
    for pair in range(len(network)):
        lower, upper = nbr[network[pair, 0]], nbr[network[pair, 1]]
        for x in range(width):
            a, b = lower[x], upper[x]
            lower[x] = a if a < b else b
            upper[x] = b if a < b else a
    for x in range(width):
        n = np.int64(count[x])
        out[x] = (nbr[(n - 1) // 2, x] + nbr[n // 2, x]) * np.float32(0.5) if n else np.float32(np.nan)


@_jit
def _composite(
    raw: np.ndarray,
    decoding: Decoding,
    inside: np.ndarray,
    pre_days: int,
    networks: tuple[np.ndarray, np.ndarray],
    mean: bool,
    shadow_looks: int,
    late_drop: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    scenes, _, height, width = raw.shape
    days = decoding.day[-1] + 1
    result = np.empty((2, height, width), np.float32)
    count = np.zeros((2, height, width), np.uint16)
    brightness = np.empty((2, 2, height, width), np.uint8)
    water = np.empty((height, width), np.bool_)
    seen = np.zeros(scenes, np.int64)

    bands, looks = np.zeros((days, 2, width), np.float32), np.zeros((days, width), np.uint8)
    nbr = np.empty((days, width), np.float32)
    keep_shadow = np.zeros((2, width), np.bool_)
    for y in range(height):
        _merge_days(raw, y, decoding, inside[y], bands, looks, seen)

        # Fresh char is often labelled water or shadow. So only looks from before the fire vote on
        # water, and a shadow that never moves is taken for a scar.
        before, after = looks[:pre_days], looks[pre_days:]
        wet, black, dry = _tally(before, WATER), _tally(before, BLACK_WATER), _tally(before, LAND)
        shaded, land, pooled = _tally(after, SHADOW), _tally(after, LAND), _tally(after, WATER)
        for x in range(width):
            water[y, x] = wet[x] + black[x] > dry[x]
            lit = land[x] + pooled[x]
            keep_shadow[1, x] = (shaded[x] + lit >= shadow_looks) & (shaded[x] > lit)

        for side in range(2):
            span = slice(pre_days, days) if side else slice(0, pre_days)
            _usable_nbr(bands[span], looks[span], keep_shadow[side], nbr[span], brightness[side, :, y])
            if side and late_drop < np.inf:
                _drop_unburned_looks(nbr[span], result[0, y], late_drop)
            _reduce(nbr[span], networks[side], mean, result[side, y], count[side, y])
    return result, count, brightness, water, seen
