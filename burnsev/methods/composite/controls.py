"""The control pixels: an even sample of the unburned ground around a fire."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burnsev.core.grid import Block
from burnsev.kernels.char import is_charred
from burnsev.kernels.likeness import traits_of
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps.blocks import Arrays, Sample
from burnsev.methods.steps.fire_and_ring import FireAndRing

# Controls are thinned to about this many, but only to every fourth pixel, so that a small part of a large
# fire keeps its own. The upper limit bounds the memory.
_CONTROLS, _WIDEST_STEP, _MOST_CONTROLS = 3000, 4, 100_000
# Controls are sought no further out than this many pixels, however wide the margin.
_FURTHEST = 100


def select_pixels(sample: Sequence[np.ndarray], which: np.ndarray | slice) -> list[np.ndarray]:
    """Take some pixels from the last axis of each of a sample's arrays."""
    at = np.arange(len(sample[0]))[which]
    return [array.take(at, axis=-1) for array in sample]


def join_pixels(parts: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """Join samples, whose first two arrays are rows and columns, in the grid's order."""
    whole = [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]
    rows, columns = whole[:2]
    return select_pixels(whole, np.lexsort((columns, rows))) if len(parts) > 1 else whole


class Ground(NamedTuple):
    """A sample of pixels, which lie along the last axis of each array."""

    rows: np.ndarray
    columns: np.ndarray
    distance: np.ndarray  # From the fire, in pixels. 0 is inside.
    traits: np.ndarray  # (trait, pixel)
    values: np.ndarray  # (NBR and the base index, before and after, pixel)
    spread: np.ndarray  # (2, pixel)
    observations: np.ndarray  # (2, pixel)
    used: np.ndarray  # (byte, pixel)
    charred: np.ndarray
    daily: np.ndarray  # (NBR and the base index, day, pixel). Some samples have no days.

    def select(self, which: np.ndarray | slice) -> "Ground":
        """Keep the pixels that a mask, indices or a slice selects."""
        return Ground(*select_pixels(self, which))

    @classmethod
    def join(cls, parts: Sequence["Ground"]) -> "Ground":
        """Join the blocks' pixels in the grid's order, so that no result depends on the blocks."""
        return cls(*join_pixels(parts))

    def thin(self, most: int) -> "Ground":
        """Keep up to `most` pixels, evenly spaced through the sample."""
        return self.select(slice(None, None, max(-(-len(self.rows) // most), 1)))


class Surroundings(NamedTuple):
    """The samples that the matched offset is fitted to: the controls, and the fire itself."""

    controls: Ground
    followed: Ground  # Fewer controls, with their index on each day.
    fire: Ground


def reach_of(zones: FireAndRing, settings: MapSettings) -> int:
    """Give the number of pixels from the fire within which controls are sought."""
    return min(max(round(settings.reach_m / max(zones.grid.pixel_size_m())), 1), _FURTHEST)


def control_step(zones: FireAndRing, reach: int, limit: int = _MOST_CONTROLS) -> int:
    """Choose how many pixels apart the controls lie, within `reach` pixels of the fire."""
    grid = zones.grid
    size = abs(grid.transform.determinant)
    pixels = min(zones.fire.length / size**0.5 * reach, grid.height * grid.width - zones.fire.area / size)
    usual, least = (math.ceil(math.sqrt(max(pixels, 1) / most)) for most in (_CONTROLS, limit))
    return max(min(usual, _WIDEST_STEP), least)


def candidates(
    usable: np.ndarray, block: Block, zones: FireAndRing, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Flag a block's `usable` pixels that can be controls, and give each pixel's distance from the fire."""
    is_within = zones.inside(block).all()
    distance = np.zeros(block.shape, np.int32) if is_within else _distance(block, zones, reach)
    is_control = usable & (distance > 0) & (distance <= reach)
    if is_control.any():
        is_control &= ~zones.in_other_fires(block) & zones.near_pixels(block)
    return is_control, distance


def sample_block(
    arrays: Arrays, daily: Sample, block: Block, zones: FireAndRing, index: str, reach: int, step: int
) -> Surroundings:
    """Sample a block's controls, which lie within `reach` pixels of the fire, and the fire itself."""
    inside = zones.inside(block)
    usable = np.isfinite(arrays["nbr"]).all(axis=0) & ~arrays["water"]
    is_control, distance = candidates(usable, block, zones, reach)

    def pick(where: np.ndarray, top: int, left: int, spacing: int, days: np.ndarray | None = None) -> Ground:
        i, j = np.nonzero(where[top::spacing, left::spacing])
        at = ..., top + i * spacing, left + j * spacing
        nbr, brightness = arrays["nbr"][at], arrays["brightness"][at]
        return Ground(
            block.top + at[1],
            block.left + at[2],
            distance[at],
            traits_of(nbr[0], brightness[0], arrays["trend"][at]),
            np.stack([nbr, arrays[index][at]]),
            arrays["spread"][at],
            arrays["observations"][at],
            arrays["used"][at],
            is_charred(nbr, brightness),
            np.empty((2, 0, len(i)), np.float32) if days is None else days[..., i, j],
        )

    sparse = max(daily.step, 2)
    return Surroundings(
        pick(one_per_square(is_control, block, step), 0, 0, 1),
        pick(is_control, daily.top, daily.left, daily.step, daily.values),
        pick(usable & inside, -block.top % sparse, -block.left % sparse, sparse),
    )


def one_per_square(pixels: np.ndarray, block: Block, step: int) -> np.ndarray:
    """Keep one pixel in each square of `step`. Its place varies, or rows of trees could all be missed."""
    rows, columns = np.nonzero(pixels)
    (down, row), (across, column) = np.divmod(block.top + rows, step), np.divmod(block.left + columns, step)
    place = (down * 73_856_093 ^ across * 19_349_663) // 7 % step**2
    kept = np.zeros_like(pixels)
    kept[rows, columns] = row * step + column == place
    return kept


def _distance(block: Block, zones: FireAndRing, reach: int) -> np.ndarray:
    """Count the steps from each pixel to the fire, which may lie in the next block. It is -1 if far."""
    from scipy import ndimage

    top, left, bottom, right = block.top, block.left, block.bottom, block.right
    wider = Block(
        min(top, max(top - reach, 0)),
        min(left, max(left - reach, 0)),
        max(bottom, min(bottom + reach, zones.grid.height)),
        max(right, min(right + reach, zones.grid.width)),
    )
    return ndimage.distance_transform_cdt(~zones.inside(wider), "chessboard")[block.within(wider)]
