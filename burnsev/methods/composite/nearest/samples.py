"""Samples of pixels with all their looks: the controls, and a lattice over the fire."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from burnsev.core.grid import Block
from burnsev.kernels.clear_looks import UNSEEN, as_nbr
from burnsev.methods.composite import controls
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps.blocks import Arrays, BlockResult
from burnsev.methods.steps.fire_and_ring import FireAndRing

# The lattice over the fire has about this many points, and a larger grid at most the second.
_FIRE_POINTS, _MOST_POINTS = 40_000, 1_000_000
_FEW_PIXELS = 5000
# Every control is fitted once for each look.
_MOST_CONTROLS = 30_000
# Snow lay if QA flags this share of a block. What only looks like it must cover more, since clouds do too.
_FLAGGED_SNOW, _THIN_SNOW = 0.005, 0.25


class Pixels(NamedTuple):
    """Some pixels and their looks. The pixels lie along the last axis of each array."""

    rows: np.ndarray
    columns: np.ndarray
    distance: np.ndarray  # From the fire, in pixels. 0 is inside.
    values: np.ndarray  # (NBR and any other base index, look, pixel), NaN where unseen
    brightness: np.ndarray  # (look, NIR and SWIR2, pixel)

    @staticmethod
    def looks_at(
        arrays: Arrays, index: int | None, rows: np.ndarray | slice, columns: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pick the `values` and `brightness` of some of a block's pixels. `index` is among `others`."""
        nbr, brightness = arrays["nbr"][:, rows, columns], arrays["brightness"][:, :2][:, :, rows, columns]
        others = [] if index is None else [arrays["others"][index][:, rows, columns]]
        values = np.stack([as_nbr(nbr), *others])
        shapes = (*values.shape[:2], nbr[0].size), (len(nbr), 2, nbr[0].size)
        return np.ascontiguousarray(values.reshape(shapes[0])), brightness.reshape(shapes[1])

    def select(self, which: np.ndarray | slice) -> "Pixels":
        """Keep the pixels that a mask, indices or a slice selects."""
        return Pixels(*controls.select_pixels(self, which))

    @classmethod
    def join(cls, parts: Sequence["Pixels"]) -> "Pixels":
        """Join the blocks' pixels in the grid's order, so that no result depends on the blocks."""
        return cls(*controls.join_pixels(parts))


class Samples(NamedTuple):
    """The samples of a block, or of all."""

    controls: Pixels
    fire: Pixels
    is_snowy: bool  # Whether snow lay anywhere before the fire.

    @property
    def outer_controls(self) -> Pixels:
        """The further half of the controls, which a tight perimeter has not let the fire into."""
        distance = self.controls.distance
        return self.controls.select(distance >= np.median(distance)) if distance.size else self.controls

    def seen_before(self, look: int) -> "Samples":
        """Keep the pixels that were seen before a look."""
        around, fire = (
            each.select(np.isfinite(each.values[0, :look]).any(axis=0)) for each in (self.controls, self.fire)
        )
        return Samples(around, fire, self.is_snowy)

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        """Join the samples of all blocks."""
        around, fire, snowy = zip(*parts, strict=True)
        return cls(Pixels.join(around), Pixels.join(fire), any(snowy))


@dataclass(frozen=True)
class Sampler:
    """Where the samples of one product are taken. Distances are in pixels."""

    index: int | None  # Of the base index among the looks' `others`, unless it is NBR.
    pre: int  # How many looks come before the fire.
    pre_scenes: int
    reach: int
    ring_width: int
    control_step: int
    fire_step: int

    @classmethod
    def of(
        cls, zones: FireAndRing, settings: MapSettings, index: int | None, pre: int, pre_scenes: int
    ) -> "Sampler":
        """Space the samples to suit the fire's size."""
        grid, reach = zones.grid, controls.reach_of(zones, settings)
        pixels = zones.fire.area / abs(grid.transform.determinant)
        crowding = max(
            pixels / _FIRE_POINTS, grid.height * grid.width / _MOST_POINTS, 2 * (pixels > _FEW_PIXELS)
        )
        ring_width = max(round(settings.ring_width_m / max(grid.pixel_size_m())), 1)
        step = controls.control_step(zones, reach, _MOST_CONTROLS)
        return cls(index, pre, pre_scenes, reach, ring_width, step, math.ceil(math.sqrt(crowding)))

    def take(self, block: Block, zones: FireAndRing, parts: list[BlockResult]) -> Samples:
        """Sample the land of a block that was seen both before the fire's start and since."""
        arrays, samples = parts[0].arrays.load(), parts[0].samples.load()
        usable = ~arrays["water"]
        for side in np.split(arrays["nbr"], [self.pre]):
            usable &= side.max(axis=0) != UNSEEN
        is_control, distance = controls.candidates(usable, block, zones, self.reach)
        on_lattice, thin = np.zeros_like(usable), block.every(self.fire_step)
        on_lattice[thin] = (usable & zones.inside(block))[thin]

        def pick(where: np.ndarray) -> Pixels:
            i, j = np.nonzero(where)
            return Pixels(
                block.top + i, block.left + j, distance[i, j], *Pixels.looks_at(arrays, self.index, i, j)
            )

        flagged = samples["pictures"].values[: self.pre_scenes, 2]
        is_flagged = flagged.sum() > _FLAGGED_SNOW * flagged[0].size
        return Samples(
            pick(controls.one_per_square(is_control, block, self.control_step)),
            pick(on_lattice),
            is_flagged or arrays["thin_snow"][: self.pre].max() > _THIN_SNOW * usable.size,
        )
