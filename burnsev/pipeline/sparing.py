"""The choice, from QA alone, of the scenes that `nearest` need not read."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import cast

import numpy as np

from burnsev.core.grid import Block, Grid
from burnsev.errors import UnreadableError
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.building import corner_blocks
from burnsev.imagery.stack.preflight import OpenScene
from burnsev.imagery.stack.scene_reader import Source
from burnsev.io.files import downloads
from burnsev.io.rasters import reader
from burnsev.kernels.kinds import LAND, MASKED, SHADOW
from burnsev.methods.base import Side
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.windows import EARLY_DAYS
from burnsev.pipeline.inputs import OpenPlan

_SAMPLE = 250_000
# dNBR is made of this many looks on each side, so no pixel goes without them.
_MEASURED_LOOKS = 3
# Further looks only help to screen and to fit, so this share of the fire, or of its margin, may lack them.
_FEW = 0.01
# The record's dates are checked by a look from before any likely start, and by some long after its end.
_CHECKED_DAYS = {"pre": (EARLY_DAYS + 1,), "post": range(30, 3660, 20)}
_UNCHECKED_SHARE = 0.2
_UNREAD = 255


def spare_scenes(scenes: OpenPlan, sides: Iterable[Side]) -> None:
    """Note in `scenes.spared` those that show only ground which nearer days have shown often enough."""
    plan, enough = scenes.plan, getattr(scenes.plan.settings, "looks", None)
    for side in sides:
        edge = plan.fire.start if side == "pre" else plan.fire.end
        if side in scenes.spared or not (enough and edge and plan.catalog):
            continue
        looks = _looks_beyond(scenes, side, edge)
        if len(looks) <= enough or not all(each.scene.qa_rule for own in looks.values() for each in own):
            continue
        kinds, inside = _observations(list(looks.values()), scenes.zones())
        is_unread = (kinds == _UNREAD).any(axis=1)  # Reading it in full reports it.
        kinds[is_unread] = MASKED
        shown, shaded = kinds >= LAND, kinds == SHADOW
        if side == "post":  # Char is often flagged as shadow, and counts where that lasts.
            shown |= shaded & (shaded.sum(axis=0) > shown.sum(axis=0))
        days = np.array([away for away, _ in looks])
        is_needed = is_unread | needed_looks(shown, inside, days, enough, _CHECKED_DAYS[side])
        unneeded = (own for own, is_kept in zip(looks.values(), is_needed, strict=True) if not is_kept)
        scenes.spared[side] = {each.scene.id for own in unneeded for each in own}


def needed_looks(
    shown: np.ndarray, inside: np.ndarray, days: np.ndarray, enough: int, checked: Sequence[int]
) -> np.ndarray:
    """Flag the looks on one side of a fire that must be read.

    Args:
        shown: Flags (look, pixel) for clear ground, from the nearest look outwards.
        inside: Flags (pixel,) for the fire. The others are its margin.
        days: How far each look is from the fire.
        enough: How many clear looks a pixel needs.
        checked: The days at or beyond each of which most ground must be seen once.
    """

    size = int(np.count_nonzero(inside))

    def share(flags: np.ndarray) -> float:
        within, every = int(np.count_nonzero(flags & inside)), int(np.count_nonzero(flags))
        return max(within / max(size, 1), (every - within) / max(len(inside) - size, 1))

    counts, last_seen = np.zeros(len(inside), np.int16), np.zeros(len(inside), np.int16)
    is_needed, furthest = np.zeros(len(days), bool), len(days)
    for look, (flags, day) in enumerate(zip(shown, days, strict=True)):
        if is_near := share(flags & (counts < enough)) > _FEW:
            furthest = look
        due = max((each for each in checked if each <= day), default=0)
        is_lacking = (flags & (counts < min(enough, _MEASURED_LOOKS))).any()
        if is_near or is_lacking or share(flags & (last_seen < due)) > _UNCHECKED_SHARE:
            is_needed[look], last_seen[flags] = True, day
            counts += flags
    # Hidden days in between cost little, and tell of snow and of the gaps.
    is_needed[:furthest] |= shown[:furthest].mean(axis=1) < 0.5
    return is_needed


def _looks_beyond(scenes: OpenPlan, side: Side, edge: date) -> dict[tuple[int, str], list[OpenScene]]:
    """Group a side's scenes by their days from the fire and their sensor, with the nearest first."""
    looks = defaultdict(list)
    for opened in scenes.readable(scenes.of_side(side)):
        if (away := (scenes.plan.day(opened.scene) - edge).days * (1 if side == "post" else -1)) > 0:
            looks[away, opened.scene.sensor].append(opened)
    return dict(sorted(looks.items()))


def _observations(looks: list[list[OpenScene]], zones: FireAndRing) -> tuple[np.ndarray, np.ndarray]:
    """Give the kind of each observation (look, pixel) in a sample of the ground, and which are the fire's."""
    grid, step = zones.grid, math.ceil(math.sqrt(zones.near_count / _SAMPLE))
    sources = [[Source.of(each, np.dtype("uint16"), grid, grid.whole) for each in own] for own in looks]
    blocks = {index: block for index, block in corner_blocks(grid).items() if zones.is_near(block)}
    found = np.hstack(Blocks.of(_sample, zones, blocks, shared=(_Looks(sources), step)).gather())
    return found[1:], found[0] > 0


class _Looks:
    """The sources of each look. It is no list, because Dask would search that for collections."""

    def __init__(self, sources: list[list[Source]]) -> None:
        self.sources = sources


def _sample(block: Block, zones: FireAndRing, looks: _Looks, step: int) -> np.ndarray:
    """Give whether each sampled pixel of a block is inside the fire, and then its kind at each look."""
    grid, thin = zones.grid[block], block.every(step)
    is_near = zones.near_pixels(block)[thin]

    def best(sources: list[Source]) -> np.ndarray:
        return np.maximum.reduce([_kinds(source, grid, thin) for source in sources])

    is_remote = any(source.is_remote for own in looks.sources for source in own)
    kinds = (downloads().map if is_remote else map)(best, looks.sources)
    return np.array([zones.inside(block)[thin], *kinds], np.uint8)[:, is_near]


def _kinds(source: Source, grid: Grid, thin: tuple[slice, slice]) -> np.ndarray:
    file, layer, *_ = source.bands["qa"]
    try:
        flags = reader.read(file, layer, grid, np.dtype("int32"), -1, source.crops.get("qa"))[thin]
        hidden = [mask[thin] for mask in source.exclusion_masks(grid)]
    except UnreadableError:
        return np.full(grid.shape, _UNREAD, np.uint8)[thin]
    kinds = qa_flags.table(cast("str", source.qa_rule)).take(flags, mode="wrap")
    for mask in (flags == -1, *hidden):
        kinds[mask] = MASKED
    return kinds
