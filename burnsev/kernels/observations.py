"""Kernels that turn raw numbers and QA into one calibrated, masked observation a day at each pixel.

`raw` is (scene, band, y, x), with scenes in order of day and then of preference. Its bands are NIR, SWIR2 and
any other reflectance, then QA and saturation flags where the sensor has them. The kernels work a row at a
time, so that all days of a row stay in cache and every inner loop runs along x, where it vectorises.

An array called `observations` holds a code from `kinds` for what each one shows, such as LAND or SHADOW.
"""

from typing import Any, NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit, jit_in_place
from burnsev.kernels.kinds import BLACK_WATER, LAND, MASKED, WATER

NIR, SWIR2 = range(2)

# Brightness for false colour is reflectance times this, in a byte. 0 means no observation.
BRIGHTNESS_PER_REFLECTANCE = 400

# In place of the ground's normals, (3, y, x), where terrain is not corrected.
NO_DEM = np.empty((3, 0, 0), np.float32)

# Terrain correction would otherwise blow up the noise on a slope that the sun does not reach.
MOST_GAIN = 10

_RUN = 32


class Decoding(NamedTuple):
    """The rules that turn each scene's numbers into observations. Reflectance is (DN - zero) * scale."""

    day: np.ndarray  # (scene,) int32, from 0
    zero: np.ndarray  # (scene, band) float32
    scale: np.ndarray  # (scene, band) float32
    valid: np.ndarray  # (scene, 2) float32: the lowest and the highest valid DN
    qa_tables: np.ndarray  # (table, 65536) uint8: QA value to MASKED, SHADOW, LAND or WATER
    qa_table: np.ndarray  # (scene,) int32; -1 where there is no QA band
    saturation_bits: np.ndarray  # (scene, band) int32
    dark_water: np.ndarray  # (2,) float32: with no QA band, water is darker than this in NIR and SWIR2
    sun: np.ndarray  # (scene, 3) float32: the unit vector to it, along the grid's x and y, and up
    direct: np.ndarray  # (scene, band) float32: 1 / (1 + c) of the C correction; 0 leaves a band as it is

    def of(self, scene: int) -> "Decoding":
        """Give the decoding of one scene alone."""
        shared = ("qa_tables", "dark_water")
        own = {
            name: values[scene : scene + 1] for name, values in self._asdict().items() if name not in shared
        }
        return self._replace(**own)._replace(day=np.zeros(1, np.int32))


def daily(
    raw: np.ndarray, decoding: Decoding, inside: np.ndarray, normals: np.ndarray = NO_DEM
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Calibrate and mask a stack, and keep one observation a day at each pixel.

    Args:
        raw: Stored numbers as (scene, band, y, x) or (scene, band, pixel).
        decoding: How to turn each scene's numbers into observations.
        inside: A flag for each pixel that is inside the fire.
        normals: The ground's unit normals as (3, y, x), or `NO_DEM`.

    Returns:
        Reflectance as (day, band, pixel), the observations' codes as (day, pixel), and how many pixels of
        `inside` each scene shows.
    """
    scenes, days, pixels = len(raw), int(decoding.day[-1]) + 1, inside.size
    bands = np.zeros((days, decoding.scale.shape[1], pixels), np.float32)
    observations, seen = np.zeros((days, pixels), np.uint8), np.zeros(scenes, np.int64)
    row = np.require(raw.reshape(scenes, raw.shape[1], 1, pixels), requirements=["C", "W"])
    normals = normals.reshape(3, 1, pixels) if normals.size else normals
    merge_days(row, 0, decoding, normals, np.ascontiguousarray(inside).ravel(), bands, observations, seen)
    return bands, observations, seen


def daily_nbr(bands: np.ndarray, observations: np.ndarray) -> np.ndarray:
    """Compute NBR as (day, pixel) from what `daily` gives.

    It is NaN where the observation is masked or is black water. Shadows keep their NBR.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        nbr = np.clip((bands[:, NIR] - bands[:, SWIR2]) / (bands[:, NIR] + bands[:, SWIR2]), -1, 1)
    return np.where((observations == MASKED) | (observations == BLACK_WATER), np.float32(np.nan), nbr)


@jit
def is_scar(shaded: Any, lit: Any, shadow_looks: int) -> Any:
    """Find the pixels whose shadow flag lasts, and so is taken for char.

    Fresh char is often labelled shadow, but unlike a cloud's shadow it stays.

    Args:
        shaded: How many of each pixel's observations after the fire are flagged as shadow.
        lit: How many are clear.
        shadow_looks: The fewest observations of both sorts that can show a scar.

    Returns:
        A flag for each pixel.
    """
    return (shaded + lit >= shadow_looks) & (shaded > lit)


@jit_in_place
def _look_up(table: np.ndarray, qa: np.ndarray, observations: np.ndarray) -> None:
    """Decode a row of QA. A look-up does not vectorise, but flags come in long runs that need only one."""
    whole = len(qa) // _RUN * _RUN
    for start in range(0, whole, _RUN):
        at, differs = np.uint64(start), False
        for x in range(np.uint64(_RUN)):
            differs |= qa[at + x] != qa[at]
        if differs:
            for x in range(np.uint64(_RUN)):
                observations[at + x] = table[np.uint16(np.int32(qa[at + x]))]
        else:
            code = table[np.uint16(np.int32(qa[at]))]
            for x in range(np.uint64(_RUN)):
                observations[at + x] = code
    for x in range(whole, len(qa)):
        observations[x] = table[np.uint16(np.int32(qa[x]))]


@jit_in_place
def _read_observations(
    raw: np.ndarray,
    scene: int,
    y: int,
    decoding: Decoding,
    normals: np.ndarray,
    bands: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Calibrate and mask one row of one scene."""
    count, width = bands.shape
    for band in range(count):
        numbers, values = raw[scene, band, y], bands[band]
        zero, scale = decoding.zero[scene, band], decoding.scale[scene, band]
        low, high = decoding.valid[scene, 0], decoding.valid[scene, 1]
        for x in range(width):
            number = np.float32(numbers[x])
            values[x] = (number - zero) * scale if (number >= low) & (number <= high) else np.float32(np.nan)
        bits = decoding.saturation_bits[scene, band]
        if bits != 0:
            flags = raw[scene, count + 1, y]
            for x in range(width):
                values[x] = np.float32(np.nan) if np.int32(flags[x]) & bits else values[x]
    if normals.size:
        _correct_terrain(bands, normals[:, y], decoding.sun[scene], decoding.direct[scene])

    nir, swir = bands[NIR], bands[SWIR2]
    if decoding.qa_table[scene] >= 0:
        _look_up(decoding.qa_tables[decoding.qa_table[scene]], raw[scene, count, y], observations)
    else:
        dark_nir, dark_swir = decoding.dark_water[NIR], decoding.dark_water[SWIR2]
        for x in range(width):
            observations[x] = WATER if (nir[x] < dark_nir) & (swir[x] < dark_swir) else LAND

    for x in range(width):
        observation, total = observations[x], nir[x] + swir[x]
        without_nbr = BLACK_WATER if (observation == WATER) & (total <= 0) else MASKED
        observations[x] = observation if total > 0 else without_nbr

    # Sentinel-2's 1 is no measurement, but over water it still says that the water is black.
    if decoding.valid[scene, 0] > 1 and decoding.qa_table[scene] >= 0:
        table, qa = decoding.qa_tables[decoding.qa_table[scene]], raw[scene, count, y]
        first, second = raw[scene, NIR, y], raw[scene, SWIR2, y]
        clipped = False
        for x in range(width):
            clipped |= (first[x] == 1) | (second[x] == 1)
        for x in range(width if clipped else 0):
            if min(first[x], second[x]) == 1 and table[np.uint16(np.int32(qa[x]))] == WATER:
                observations[x], nir[x], swir[x] = BLACK_WATER, 0, 0


@jit_in_place
def _correct_terrain(bands: np.ndarray, normals: np.ndarray, sun: np.ndarray, direct: np.ndarray) -> None:
    """Apply the modified C correction (Veraverbeke et al. 2010): multiply by (1 + c) / (cos i + c)."""
    for x in range(bands.shape[1]):
        cosine = max(normals[0, x] * sun[0] + normals[1, x] * sun[1] + normals[2, x] * sun[2], 0)
        for band in range(len(bands)):
            bands[band, x] /= max(1 - direct[band] * (1 - cosine), 1 / MOST_GAIN)


@jit
def merge_days(
    raw: np.ndarray,
    y: int,
    decoding: Decoding,
    normals: np.ndarray,
    inside: np.ndarray,
    bands: np.ndarray,
    observations: np.ndarray,
    seen: np.ndarray,
) -> None:
    """Keep one observation a day for each pixel of a row: that of the day's first scene to show it best.

    Args:
        raw: Stored numbers as (scene, band, y, x).
        y: The row.
        decoding: How to turn each scene's numbers into observations.
        normals: The ground's unit normals as (3, y, x), or `NO_DEM`.
        inside: Flags (x,) for the row's pixels inside the fire.
        bands: It is filled with reflectance, as (day, band, x).
        observations: It is filled with the observations' codes, as (day, x).
        seen: To this (scene,) is added how many pixels of `inside` each scene shows.
    """
    _, count, width = bands.shape
    other_bands, other_observations = np.empty((count, width), np.float32), np.empty(width, np.uint8)
    for scene in range(raw.shape[0]):
        day = decoding.day[scene]
        first = scene == 0 or decoding.day[scene - 1] != day
        new_observations = observations[day] if first else other_observations
        _read_observations(
            raw, scene, y, decoding, normals, bands[day] if first else other_bands, new_observations
        )
        shown = np.uint32(0)  # A narrow sum fills more of a vector.
        for x in range(width):
            shown = np.uint32(shown + (inside[x] & (new_observations[x] != MASKED)))
        seen[scene] += shown
        if not first:
            for x in range(width):
                if min(other_observations[x], LAND) > observations[day, x]:
                    observations[day, x] = other_observations[x]
                    for band in range(count):
                        bands[day, band, x] = other_bands[band, x]


def clear_reflectance(raw: np.ndarray, decoding: Decoding, normals: np.ndarray) -> np.ndarray:
    """Turn raw numbers (scene, band, y, x) into reflectance (day, band, y, x), with NaN where masked."""
    values, observations, _ = daily(raw, decoding, np.zeros(raw.shape[2:], bool), normals)
    clear = np.where((observations >= BLACK_WATER)[:, None], values, np.float32(np.nan))
    return clear.reshape(*clear.shape[:2], *raw.shape[2:])
