"""Each pixel's series of clear looks, made from raw bands and QA in one pass.

A look is what one sensor saw on one day. Cloud, haze, smoke and shadow that QA missed pass, whereas a burn
stays or fades. So a look is judged by those on either side of it in time, and neither a season nor a fire is
taken for weather.
"""

from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit, jit_part
from burnsev.kernels.composite import Formulas
from burnsev.kernels.indices import base_index
from burnsev.kernels.kinds import BLACK_WATER, LAND, MASKED, SHADOW, WATER
from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE, NIR, SWIR2, Decoding, is_scar, merge_days
from burnsev.kernels.screening import (
    CLOUD_NIR,
    CLOUD_SWIR2,
    HAZE_BLUE,
    LONE_BLUE_AFTER,
    LONE_BLUE_BEFORE,
    LONE_CLOUD,
    SNOW_NIR,
)

# NBR is held in 16 bits, since every look of a large fire must wait for the controls.
NBR_STEPS, UNSEEN = 32_000, -32_768

BLUE = 2
# Thin snow is this bright in blue, and brighter there than in SWIR2, as no land is.
_SNOW_BLUE, _SNOW_RATIO = np.float32(0.18), np.float32(1.2)
_THICK_HAZE, _SCAR_NIR = np.float32(0.075), np.float32(0.9)
# A shadow leaves under this share of SWIR2, and so raises NBR. Char lowers it.
_SHADED_SWIR2, _LIT_SWIR2 = np.float32(0.6), np.float32(0.85)
_SHADED_NBR, _CHAR_DNBR, _CHAR_NIR = np.float32(0.1), np.float32(0.2), np.float32(0.21)


class Looks(NamedTuple):
    """The clear looks of one block."""

    nbr: np.ndarray  # (look, y, x) int16: NBR times `NBR_STEPS`, or `UNSEEN`
    brightness: np.ndarray  # (look, band, y, x) uint8: NIR, SWIR2 and, if it was asked for, blue
    others: np.ndarray  # (index, look, y, x) float32, NaN where there is none
    water: np.ndarray  # (y, x) bool
    clouded: np.ndarray  # (2, y, x) bool: where screening left no look before the fire, and after it
    seen: np.ndarray  # (scene,) int64: pixels of `inside` that each scene shows free of cloud
    screened: np.ndarray  # (look,) int64: pixels of `inside` that screening dropped
    thin_snow: np.ndarray  # (look,) int64: pixels with snow that QA passed


def as_nbr(stored: np.ndarray) -> np.ndarray:
    """Turn the integers of `Looks.nbr` into NBR, with NaN where the ground was not seen."""
    return np.where(stored == UNSEEN, np.float32(np.nan), stored / np.float32(NBR_STEPS))


@jit_part
def _nbr(nir: np.float32, swir: np.float32) -> np.float32:
    return min(max((nir - swir) / (nir + swir), np.float32(-1)), np.float32(1))


@jit_part
def _adjacent(
    colours: np.ndarray, codes: np.ndarray, least: int, earlier: np.ndarray, later: np.ndarray
) -> None:
    """Fill in the colours (look, band, x) of the nearest look on each side whose code is `least` or more."""
    count = len(codes)
    for out, first, step in ((earlier, 0, 1), (later, count - 1, -1)):
        out[first] = np.nan
        for look in range(first, first + step * (count - 1), step):
            row = codes[look]
            for band in range(colours.shape[1]):
                own, held, passed = colours[look, band], out[look, band], out[look + step, band]
                for x in range(len(row)):
                    new, old = own[x], held[x]
                    passed[x] = new if row[x] >= least else old


@jit_part
def _vote_on_water(codes: np.ndarray, water: np.ndarray) -> None:
    """Flag the pixels of a row that more looks call water than land."""
    votes = np.zeros(len(water), np.int32)
    for row in codes:
        for x in range(len(row)):
            votes[x] += np.int32((row[x] == WATER) | (row[x] == BLACK_WATER)) - np.int32(row[x] == LAND)
    for x in range(len(water)):
        water[x] = votes[x] > 0


@jit_part
def _keep_char(
    colours: np.ndarray,
    codes: np.ndarray,
    pre: int,
    shadow_looks: int,
    earlier: np.ndarray,
    later: np.ndarray,
) -> None:
    """Count as land the looks after the fire whose shadow flag is on char.

    It is if the flag lasts, or if NBR fell with no loss of SWIR2, as on a scar that soon fades.
    """
    shaded, lit, total = np.zeros(codes.shape[1], np.int32), np.zeros(codes.shape[1], np.int32), 0
    for row in codes[pre:]:
        for x in range(len(row)):
            shaded[x] += row[x] == SHADOW
            lit[x] += row[x] >= LAND
            total += row[x] == SHADOW
    if not total:
        return
    _adjacent(colours, codes, LAND, earlier, later)
    for look in range(pre, len(codes)):
        for x in range(codes.shape[1]):
            if codes[look, x] == SHADOW:
                nir, swir = colours[look, NIR, x], colours[look, SWIR2, x]
                fall = _nbr(earlier[pre, NIR, x], earlier[pre, SWIR2, x]) - _nbr(nir, swir)
                # With no later look to compare, the flag stands.
                if is_scar(shaded[x], lit[x], shadow_looks) or (
                    fall > _CHAR_DNBR and swir >= _LIT_SWIR2 * later[look, SWIR2, x]
                ):
                    codes[look, x] = LAND


@jit_part
def _flag_thin_snow(colours: np.ndarray, codes: np.ndarray, pre: int, spoiled: np.ndarray) -> np.ndarray:
    """Flag thin snow in `spoiled`, and count its pixels in each look. Always white ground is not flagged."""
    count, width = codes.shape
    snowy, bare = np.zeros(count, np.int64), np.zeros((2, width), np.bool_)
    for look in range(count):
        blue, swir, row, out = colours[look, BLUE], colours[look, SWIR2], codes[look], spoiled[look]
        seen_bare, total = bare[int(look >= pre)], 0
        for x in range(width):
            is_snow = (blue[x] > _SNOW_BLUE) & (blue[x] > _SNOW_RATIO * swir[x])
            out[x] = is_snow & (row[x] == LAND)
            seen_bare[x] |= ~is_snow & (row[x] >= LAND)
            total += out[x]
        snowy[look] = total
    for look in range(count):
        row, out, before, after = codes[look], spoiled[look], bare[0], bare[int(look >= pre)]
        for x in range(width):
            out[x] &= before[x] | after[x]
            row[x] = MASKED if out[x] else row[x]
    return snowy


@jit_part
def _flag_weather(
    own: np.ndarray, earlier: np.ndarray, later: np.ndarray, codes: np.ndarray, spoiled: np.ndarray
) -> None:
    """Flag the pixels of one look that are brighter, or more shaded, than in both of its neighbours."""
    nir, swir, blue = own[NIR], own[SWIR2], own[BLUE]
    nir_0, swir_0, blue_0 = earlier[NIR], earlier[SWIR2], earlier[BLUE]
    nir_2, swir_2, blue_2 = later[NIR], later[SWIR2], later[BLUE]
    for x in range(len(codes)):
        near, short = min(nir[x] - nir_0[x], nir[x] - nir_2[x]), min(swir[x] - swir_0[x], swir[x] - swir_2[x])
        bluer = blue[x] - blue_2[x]
        lead = _nbr(nir[x], swir[x]) - _nbr(nir_2[x], swir_2[x])
        # A scar's freshest look, which has lost NIR and has the lowest NBR, is kept despite thin haze.
        haze = _THICK_HAZE if (lead < 0) & (nir[x] < _SCAR_NIR * nir_0[x]) else HAZE_BLUE
        is_hazy = (blue[x] - blue_0[x] > haze) & (bluer > haze)
        # A cloud over fresh char may be darker than live plants, but unlike a fresher scar it raises NBR.
        is_over_char = (lead > 0) & (nir_2[x] < _CHAR_NIR)
        is_cloud = (
            (short > CLOUD_SWIR2) & (nir[x] - nir_2[x] > CLOUD_NIR) & ((near > CLOUD_NIR) | is_over_char)
        )
        is_ash = (swir[x] > nir[x]) & (nir[x] < nir_0[x]) & ~(bluer > swir[x] - swir_2[x])
        is_bright = ((is_cloud | is_hazy) & ~is_ash) | (near > SNOW_NIR)
        is_shaded = (swir[x] < _SHADED_SWIR2 * min(swir_0[x], swir_2[x])) & (near < 0) & (lead > _SHADED_NBR)
        is_between = (nir_0[x] == nir_0[x]) & (nir_2[x] == nir_2[x])
        spoiled[x] |= (codes[x] >= LAND) & is_between & (is_bright | is_shaded)


@jit_part
def _flag_ends(
    colours: np.ndarray, earlier: np.ndarray, later: np.ndarray, codes: np.ndarray, spoiled: np.ndarray
) -> None:
    """Flag weather in each pixel's first and last look, by a wide margin since they have one neighbour."""
    for x in range(codes.shape[1]):
        first, last = 0, len(codes) - 1
        while first < last and codes[first, x] < LAND:
            first += 1
        while first < last and codes[last, x] < LAND:
            last -= 1
        if first == last:
            continue
        # The fire may lie just after the first, and ground is brighter than its char.
        if colours[first, NIR, x] > colours[first, SWIR2, x]:
            spoiled[first, x] |= colours[first, BLUE, x] - later[first, BLUE, x] > LONE_BLUE_BEFORE
        if colours[last, NIR, x] > colours[last, SWIR2, x]:  # White ash is brightest in SWIR2.
            near = colours[last, NIR, x] - earlier[last, NIR, x]
            short = colours[last, SWIR2, x] - earlier[last, SWIR2, x]
            bluer = colours[last, BLUE, x] - earlier[last, BLUE, x]
            spoiled[last, x] |= min(2 * near, short) > LONE_CLOUD or (bluer > LONE_BLUE_AFTER and near > 0)


@jit_part
def _store(colours: np.ndarray, codes: np.ndarray, nbr: np.ndarray, brightness: np.ndarray, y: int) -> None:
    """Put row `y` of one look into its `nbr` (y, x) and its `brightness` (band, y, x)."""
    nir, swir, out, half = colours[NIR], colours[SWIR2], nbr[y], np.float32(0.5)
    for x in range(len(codes)):
        steps = np.floor(_nbr(nir[x], swir[x]) * np.float32(NBR_STEPS) + half)
        out[x] = np.int16(steps if codes[x] >= LAND else np.float32(UNSEEN))
    for band in range(len(brightness)):
        values, levels = colours[band], brightness[band, y]
        for x in range(len(codes)):
            level = min(
                max(values[x] * np.float32(BRIGHTNESS_PER_REFLECTANCE), np.float32(1)), np.float32(255)
            )
            is_known = (codes[x] >= BLACK_WATER) & (values[x] == values[x])
            levels[x] = np.uint8(np.int32(level if is_known else np.float32(0)))


@jit
def clear_looks(
    raw: np.ndarray,
    decoding: Decoding,
    normals: np.ndarray,
    inside: np.ndarray,
    pre: int,
    formulas: Formulas | None,
    shadow_looks: int,
    screens: bool,
    blue: int,
    keeps_blue: bool,
) -> Looks:
    """Calibrate, mask and screen every look at a block.

    Args:
        raw: Stored numbers as (scene, band, y, x).
        decoding: How to turn each scene's numbers into observations. Its `day` numbers the looks.
        normals: The ground's unit normals as (3, y, x), or `NO_DEM`.
        inside: Flags (y, x) for the pixels inside the fire.
        pre: How many of the looks come before the fire.
        formulas: The indices to compute besides NBR. With None, their code is not compiled.
        shadow_looks: The fewest cloud-free looks after the fire in which a shadow flag can be seen to last.
        screens: Whether to drop the cloud, haze, snow and shadow that QA missed.
        blue: The number of the blue band, or -1 if there is none.
        keeps_blue: Whether `brightness` is to hold blue too.

    Returns:
        The looks.
    """
    scenes, _, height, width = raw.shape
    count = decoding.day[-1] + 1
    nbr = np.empty((count, height, width), np.int16)
    brightness = np.empty((count, 3 if keeps_blue else 2, height, width), np.uint8)
    others = np.empty((0 if formulas is None else len(formulas.forms), count, height, width), np.float32)
    water, clouded = np.empty((height, width), np.bool_), np.zeros((2, height, width), np.bool_)
    seen, screened, thin_snow = (
        np.zeros(scenes, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
    )

    bands = np.zeros((count, decoding.scale.shape[1], width), np.float32)
    codes, spoiled = np.zeros((count, width), np.uint8), np.zeros((count, width), np.bool_)
    colours = np.full((count, 3, width), np.nan, np.float32)
    earlier, later = np.empty_like(colours), np.empty_like(colours)
    for y in range(height):
        merge_days(raw, y, decoding, normals, inside[y], bands, codes, seen)
        for look in range(count):
            for colour in range(3 if blue >= 0 else 2):
                source, target = bands[look, blue if colour == BLUE else colour], colours[look, colour]
                for x in range(width):
                    target[x] = source[x]
        # Fresh char is often labelled water, so only looks from before the fire vote on that.
        _vote_on_water(codes[:pre], water[y])
        _keep_char(colours, codes, pre, shadow_looks, earlier, later)
        if screens:
            thin_snow += _flag_thin_snow(colours, codes, pre, spoiled)
            _adjacent(colours, codes, LAND, earlier, later)
            _flag_ends(colours, earlier, later, codes, spoiled)
            for look in range(count):
                row, flags, lost, within = codes[look], spoiled[look], clouded[int(look >= pre), y], inside[y]
                _flag_weather(colours[look], earlier[look], later[look], row, flags)
                total = 0
                for x in range(width):
                    row[x] = MASKED if flags[x] else row[x]
                    lost[x] |= flags[x]
                    total += flags[x] & within[x]
                screened[look] += total
        for look in range(count):
            row, lost = codes[look], clouded[int(look >= pre), y]
            _store(colours[look], row, nbr[look], brightness[look], y)
            for x in range(width):
                lost[x] &= row[x] < LAND
            if formulas is None:
                continue
            for n in range(len(others)):
                values = base_index(bands[look], formulas.weights[n], formulas.forms[n])
                for x in range(width):
                    others[n, look, y, x] = values[x] if row[x] >= LAND else np.float32(np.nan)
    return Looks(nbr, brightness, others, water, clouded, seen, screened, thin_snow)
