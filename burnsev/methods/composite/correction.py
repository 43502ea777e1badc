"""The steps from composites to their difference: the offset to subtract, and the error that is left."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from burnsev.core.grid import Block, Grid
from burnsev.core.indices import NBR, BaseIndex
from burnsev.kernels.char import is_charred
from burnsev.kernels.screening import fringe
from burnsev.methods.composite import controls
from burnsev.methods.composite.controls import Ground, Surroundings
from burnsev.methods.composite.matching import Matching, Situation, fit_matching
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.steps import layers, uncertainty
from burnsev.methods.steps.blocks import Arrays, BlockResult
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.offset import Ring, median_offset, ring_refusal

# With no controls the season is unknown. This deviation is about that of real land's change in 60 days.
UNKNOWN_SEASON = 0.1
_FRINGE_M = 60
_BEYOND_PIXELS = 100_000


def array_name(index: BaseIndex) -> str:
    """Name an index's composites among a block's arrays, so that a formula's name can clash with none."""
    return "nbr" if index is NBR else f"index {index.name}"


class Days(NamedTuple):
    """The days of a stack."""

    times: np.ndarray  # From the last day before the fire.
    pre_days: int
    of_scene: np.ndarray
    indices: tuple[str, ...]  # Those besides NBR that were followed through them.


class _BlockStatistics(NamedTuple):
    """The samples and sums that one block adds to the fire's scalars."""

    tally: layers.Tally
    own: np.ndarray  # The ring's raw change in the base index.
    dnbr: np.ndarray
    beyond: np.ndarray  # A sample of raw dNBR further out.
    charred: int
    observations: uncertainty.Observations
    # Among a sample of the fire's pixels: the observations dropped each day, then its size.
    screened: np.ndarray
    around: Surroundings | None


def _beyond(arrays: Arrays, block: Block, zones: FireAndRing, nearer: np.ndarray) -> np.ndarray:
    if nearer.all():
        return np.empty(0, np.float32)
    step = math.ceil(math.sqrt(zones.near_count / _BEYOND_PIXELS))
    thin = block.every(step)
    taken = nearer | arrays["water"] | zones.in_other_fires(block)
    dnbr = (arrays["nbr"][0][thin] - arrays["nbr"][1][thin])[(zones.near_pixels(block) & ~taken)[thin]]
    return dnbr[np.isfinite(dnbr)]


def cloud_fringes(arrays: Arrays, grid: Grid) -> Iterator[tuple[int, np.ndarray]]:
    """Drop lone observations beside a screened cloud, and yield each side of the fire with those pixels.

    With one observation, a cloud's edge would be mapped as a ring of burn.
    """
    width = round(_FRINGE_M / max(grid.pixel_size_m()))
    for side, clouded in enumerate(arrays.get("clouded", ())):
        if (edge := fringe(clouded, width) & (arrays["observations"][side] == 1)).any():
            arrays["observations"][side][edge] = 0
            yield side, edge


@dataclass(frozen=True)
class Correction:
    """The offset and error of one product.

    Its three steps run on each block, once for the fire, and on each tile.
    """

    settings: CompositeSettings
    grid: Grid
    days: Days
    reach: int  # In pixels, like the rest.
    ring_width: float
    step: int

    @classmethod
    def of(cls, zones: FireAndRing, settings: CompositeSettings, days: Days) -> "Correction":
        """Set the correction up, with the settings' distances turned into pixels."""
        reach = controls.reach_of(zones, settings)
        ring_width = round(settings.ring_width_m / max(zones.grid.pixel_size_m()))
        return cls(settings, zones.grid, days, reach, ring_width, controls.control_step(zones, reach))

    @property
    def _is_mean(self) -> bool:
        return self.settings.statistic == "mean"

    def block_statistics(
        self, block: Block, zones: FireAndRing, parts: list[BlockResult]
    ) -> _BlockStatistics:
        """Sample one block's ring and the ground beyond it, and its controls if the offset is matched."""
        (part,), index = parts, array_name(self.settings.base)
        arrays, samples, inside = part.arrays.load(), part.samples.load(), zones.inside(block)
        ring = zones.ring(block, inside) & ~arrays["water"]
        own, dnbr = (arrays[key][0][ring] - arrays[key][1][ring] for key in (index, "nbr"))
        is_measured = self.settings.offset in ("ring", "matched")
        screened, around = np.zeros(len(self.days.times) + 1), None
        if sample := samples.get("screened"):
            within = inside[sample.slices]
            screened = np.append(sample.values[:, within].sum(axis=1), within.sum())
        if self.settings.offset == "matched":
            daily = samples["daily"]
            followed = daily._replace(values=daily.values[[0, ("nbr", *self.days.indices).index(index)]])
            around = controls.sample_block(arrays, followed, block, zones, index, self.reach, self.step)
        return _BlockStatistics(
            layers.Tally.of(block, part, samples, inside),
            own[np.isfinite(own)],
            dnbr[np.isfinite(dnbr)],
            _beyond(arrays, block, zones, inside | ring) if is_measured else dnbr[:0],
            int(is_charred(arrays["nbr"][:, ring], arrays["brightness"][..., ring]).sum()),
            uncertainty.Observations.of(arrays, block, zones, inside, ring),
            screened,
            around,
        )

    def scalars(self, block_statistics: list[_BlockStatistics]) -> dict[str, Any]:
        """Work out the fire's offset and error from all the blocks, and fit any matched offset."""
        settings = self.settings
        tallies, own, dnbr, beyond, charred, observations, screened, around = zip(
            *block_statistics, strict=True
        )
        values = np.concatenate(dnbr)
        ring = Ring.of(values, sum(charred), np.concatenate(beyond))
        offset = median_offset(values, ring, settings)
        own_offset = median_offset(np.concatenate(own), ring, settings)
        found: dict[str, Any] = layers.scalars(tallies, own_offset, ring, self.grid)
        error = uncertainty.ring_error(values, ring, offset, settings)
        found |= uncertainty.error_scalars(observations, error, self._is_mean)
        *dropped, sampled = np.sum(screened, axis=0)
        found |= {
            "ring_offset": offset,
            "scene_screened": np.take(dropped, self.days.of_scene) / max(sampled, 1),
        }
        if settings.offset == "matched" and (matching := self._fit(around, ring, found["pooled_variance"])):
            found |= {"matching": matching, "controls": np.array(matching.controls)}
            found["unlike_share"] = np.array(matching.unlike_share)
        return found

    def _fit(self, parts: tuple[Surroundings, ...], ring: Ring, pooled: np.ndarray) -> Matching | None:
        around = Surroundings(*map(Ground.join, zip(*parts, strict=True)))
        if ring_refusal(ring, self.settings) in ("burned", "over the limit"):
            # The outline may only be too tight, with unburned ground beyond the ring.
            outer, followed = (ground.select(ground.distance > self.ring_width) for ground in around[:2])
            beyond = Ring.of(outer.values[0, 0] - outer.values[0, 1], int(outer.charred.sum()))
            if self.settings.max_offset or ring_refusal(beyond, self.settings):
                return None
            around = Surroundings(outer, followed, around.fire)
        days, indices = self.days, 1 if self.settings.base is NBR else 2
        situation = Situation(self.grid, days.times, days.pre_days, self.step, indices, pooled, self._is_mean)
        return fit_matching(around, situation)

    def finish(self, tile: Block, arrays: Arrays, scalars: dict[str, Any]) -> Arrays:
        """Make a tile's layers of change, less the offset, and the standard error of its dNBR."""
        index, is_matched = self.settings.base, self.settings.offset == "matched"
        for side, edge in cloud_fringes(arrays, self.grid):
            for name in ("nbr", *self.days.indices):
                arrays[name][side][edge] = np.nan
        if matching := scalars.get("matching"):
            variance = uncertainty.observation_variance(arrays, scalars, self._is_mean)
            offset, own, error = matching.on(tile, arrays, variance)
            if limit := self.settings.max_offset:
                held = np.clip(offset, -limit, limit)
                offset, own, error = held, held if index is NBR else own, np.hypot(error, offset - held)
        else:
            offset, own = scalars["ring_offset"], scalars["offset"]
            error = uncertainty.standard_error(arrays, scalars, self._is_mean)
            if is_matched:
                known = np.nan_to_num(error) if math.isnan(scalars["error_terms"][2]) else error
                error = np.hypot(known, np.float32(UNKNOWN_SEASON))
        # Published classes exist only for NBR, so every product has its layers too.
        found = layers.change(NBR, arrays["nbr"], offset) | {"dnbr_se": error}
        if index is not NBR:
            found |= layers.change(index, arrays[array_name(index)], own)
        if is_matched:
            for name, values, of in (
                ("dnbr_offset", offset, "dnbr"),
                ("dnbr_se", error, "dnbr"),
                (layers.OWN_OFFSET, own, index.keys.delta),
            ):
                found[name] = np.where(np.isnan(found[of]), np.float32(np.nan), np.float32(values))
        return found
