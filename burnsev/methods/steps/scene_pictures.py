"""A small picture of each scene, so that the analyst can see which to leave out."""

import math
from collections.abc import Sequence

import numpy as np

from burnsev.core.grid import Grid
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.scene_reader import FILL
from burnsev.kernels.kinds import MASKED
from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE, Decoding, daily

PIXELS = 96  # The most across.


def step_for(grid: Grid, will_be_cropped: bool) -> int:
    """Choose how many pixels apart to sample. A crop to a scar inside a box needs some to spare."""
    return math.ceil(max(grid.shape) / (PIXELS * (4 if will_be_cropped else 1)))


def draw(raw: np.ndarray, decoding: Decoding, qa_rules: Sequence[str | None]) -> np.ndarray:
    """From raw numbers (scene, band, y, x), give bytes (scene, [NIR, SWIR2, snow flag], y, x).

    Brightness is 0 where the observation is masked.
    """
    shape = len(raw), *raw.shape[2:]
    pictures = np.zeros((shape[0], 3, *shape[1:]), np.uint8)
    if not pictures.size:
        return pictures
    by_scene = decoding._replace(day=np.arange(len(raw), dtype=np.int32))
    bands, observations, _ = daily(raw, by_scene, np.zeros(shape[1:], bool))
    levels = np.fmin(np.fmax(bands[:, :2] * np.float32(BRIGHTNESS_PER_REFLECTANCE), 1), 255).astype(np.uint8)
    pictures[:, :2] = (levels * (observations != MASKED)[:, None]).reshape(-1, 2, *shape[1:])
    for rule in set(qa_rules) - {None}:
        scenes = [number for number, own in enumerate(qa_rules) if own == rule]
        qa = raw[scenes, bands.shape[1]]
        codes = np.nan_to_num(qa).astype(np.int32) & 0xFFFF
        pictures[scenes, 2] = qa_flags.is_snow(rule, codes) & (qa != FILL[raw.dtype])
    return pictures


def shape_on(grid: Grid) -> tuple[int, int]:
    """Give the number of rows and columns in a grid's pictures."""
    step = step_for(grid, False)
    return math.ceil(grid.height / step), math.ceil(grid.width / step)


def join(pieces: Sequence[tuple[int, int, int, np.ndarray]], grid: Grid) -> np.ndarray:
    """Put together the blocks' NIR and SWIR2, each given with its step and its first row and column."""
    step, shape = pieces[0][0], shape_on(grid)
    # Where each of the pictures' rows and columns lies among the samples.
    wanted = [np.arange(size) * step_for(grid, False) for size in shape]
    pictures = np.zeros((len(pieces[0][3]), 2, *shape), np.uint8)
    for _, top, left, values in pieces:
        at = [
            np.maximum(pixels - first % step, 0) // step - first // step
            for pixels, first in zip(wanted, (top, left), strict=True)
        ]
        rows, columns = (
            np.flatnonzero((n >= 0) & (n < size)) for n, size in zip(at, values.shape[2:], strict=True)
        )
        if rows.size and columns.size:
            part = values[:, :2].take(at[0][rows], 2).take(at[1][columns], 3)
            pictures[..., rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = part
    return pictures
