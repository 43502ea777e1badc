"""The measurement of each block between its nearest looks, and the layers that follow from it."""

import math
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from burnsev.core.grid import Block, Grid
from burnsev.core.indices import NBR
from burnsev.kernels import nearest
from burnsev.kernels.clear_looks import BLUE, UNSEEN
from burnsev.kernels.kinds import UNBURNABLE, UNBURNED, UNOBSERVED
from burnsev.kernels.local_fit import FINEST
from burnsev.methods.composite import correction
from burnsev.methods.composite.matching import UNLIKE
from burnsev.methods.composite.nearest.samples import Pixels
from burnsev.methods.composite.nearest.season import Nodes
from burnsev.methods.composite.nearest.spread import date_pixels, left_char
from burnsev.methods.composite.nearest.survey import Survey
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.steps import layers
from burnsev.methods.steps.blocks import Arrays, BlockResult, Sample, spill
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.offset import Ring

SCALARS = ("burned_by", "grew_until", "first_look_days", "healed", "unfollowed_share")

# A strip of about this many pixels stays in the processor's cache through all of its looks.
_STRIP_PIXELS = 8192
# A pixel is given a burn date if it fell by this much.
_BURNED = 0.1
# The controls' scatter understates a new pixel's: the fit has seen them, and has left out the worst.
_UNDERSTATED = 1.25
_MOST_NOISE = 4


def _own_burns(falls: np.ndarray, values: np.ndarray, brightness: np.ndarray, survey: Survey) -> np.ndarray:
    """Find the looks around each pixel's burn. Char counts even after an estimated end, which can miss it."""
    timing = survey.timing
    looks = nearest.find_burns(falls, timing)
    if not survey.calendar.is_end_known and timing.end < timing.days[-1]:
        late = nearest.find_burns(falls, timing._replace(end=math.inf))
        looks = np.where((looks[1] < 0) & left_char(values, brightness, late, survey.season.pre), late, looks)
    return looks


def _measure(block: Block, arrays: Arrays, survey: Survey, index: int | None) -> Arrays:
    """Measure every pixel of a block. Each array ends in the axes y and x."""
    (height, width), nodes = block.shape, survey.season.nodes(block)
    rows, strips = max(_STRIP_PIXELS // width // FINEST, 1) * FINEST, []
    for top in range(0, height, rows):
        strip = Block(top, 0, min(top + rows, height), width)
        place = block.top % FINEST + top, block.left % FINEST, width
        around = survey.spread.over(strip.shifted(block.top, block.left))
        strips.append(
            _measure_strip(*Pixels.looks_at(arrays, index, *strip.slices), around, survey, nodes, place)
        )
    found = {name: np.concatenate([strip[name] for strip in strips], axis=-1) for name in strips[0]}
    found = {name: values.reshape(*values.shape[:-1], height, width) for name, values in found.items()}
    found["brightness"], found["observations"] = nearest.shown(
        arrays["nbr"] != UNSEEN, arrays["brightness"], found["looks"], survey.season.pre
    )
    found["error"] = _standard_error(found.pop("variance"), found, block, nodes)
    return found | {"water": arrays["water"], "clouded": arrays["clouded"]}


def _measure_strip(
    values: np.ndarray,
    brightness: np.ndarray,
    around: np.ndarray,
    survey: Survey,
    nodes: Nodes,
    place: tuple[int, int, int],
) -> Arrays:
    """Date and measure some whole rows of a block. `around` is the fire's spread there."""
    season, timing = survey.season, survey.timing
    pixels = season.describe(values, brightness)
    observed, expected = season.courses(values, pixels, nodes, place)
    falls = expected[0] - observed[0]
    dated = date_pixels(falls, _own_burns(falls, values, brightness, survey), timing, around)
    span = dated.span
    if not survey.calendar.is_end_known:  # An end that was only estimated cannot narrow it.
        span = np.diff(timing.days[dated.looks], axis=0)[0].clip(1)
    found = nearest.compare(observed, expected, dated.looks, timing)
    found[:, 2] += survey.offsets[:, None]
    offset, scatter = found[0, 2:]
    scatter = scatter * pixels.noisiness * (_UNDERSTATED if nodes else 1)
    return {
        "values": found[:, :3],
        "variance": (scatter + pixels.unlike * (UNLIKE**2 + (offset / 2) ** 2)).astype(np.float32),
        "looks": dated.looks,
        "day": dated.day.astype(np.int16) + survey.calendar.start,
        "span": span.astype(np.uint16),
        "is_awaited": dated.is_awaited,
    }


def _standard_error(variance: np.ndarray, found: Arrays, block: Block, nodes: Nodes) -> np.ndarray:
    """Widen the controls' `variance` to that of a block's own pixels, and give its root."""
    if nodes:  # Far from any control, the fit is unsure by as much as it varies from place to place.
        vague = np.array([each[:, -1] for each in nodes[0]])
        i, j = (
            (span.start % FINEST + FINEST // 2 + np.arange(span.stop - span.start)) // FINEST
            for span in block.slices
        )
        variance = variance + vague[(found["looks"][1] - 1).clip(0), i[:, None], j].clip(0)
    # The same noise in the bands moves NBR more on dark char than on the controls.
    nbr, light = found["values"][0, :2], found["brightness"][:, :BLUE].sum(axis=1, dtype=np.float32)
    before, after = (1 + nbr**2) / np.maximum(light, 1) ** 2
    return np.sqrt(variance * np.clip((1 + after / before) / 2, 1, _MOST_NOISE))


def for_outline(
    block: Block, zones: FireAndRing, part: BlockResult, survey: Survey, index: int | None
) -> BlockResult:
    """Measure a block for delineation. Pixels have different looks, so each loses its looks' shifts."""
    found = _measure(block, part.arrays.load(), survey, index)
    (before, after), shifts = found["values"][0, :2], survey.season.shifts.astype(np.float32)[found["looks"]]
    arrays = {
        "nbr": np.stack([before + shifts[1] - shifts[0], after]),
        "brightness": found["brightness"][:, :BLUE],
    }
    if found["brightness"].shape[1] > BLUE:
        arrays["visible"] = found["brightness"][:, BLUE]
    return replace(part, arrays=spill(arrays | {"water": found["water"]}, zones))


def for_layers(
    block: Block, zones: FireAndRing, part: BlockResult, survey: Survey, index: int | None
) -> BlockResult:
    """Measure a block for a product. Ground that the fire may have reached unseen has no value."""
    arrays, inside = part.arrays.load(), zones.inside(block)
    found = _measure(block, arrays, survey, index)
    del found["looks"]
    is_awaited = found.pop("is_awaited") & inside
    found["values"][:, 1:, is_awaited], found["observations"][1, is_awaited] = np.nan, 0
    found["brightness"] = found["brightness"][:, :BLUE]
    samples = {**part.samples.load(), "screened": Sample(1, 0, 0, arrays["screened"])}
    return replace(part, arrays=spill(found | {"inside": inside}, zones), samples=spill(samples, zones))


class _BlockStatistics(NamedTuple):
    tally: layers.Tally
    screened: np.ndarray  # Pixels of the fire, by look.
    offset: float
    ring: Ring
    scalars: dict[str, float]


@dataclass(frozen=True)
class Finishing:
    """The steps from one product's measured blocks to its layers."""

    settings: CompositeSettings
    grid: Grid
    start: date
    of_scene: np.ndarray  # The look of each.

    def block_statistics(
        self, block: Block, zones: FireAndRing, parts: list[BlockResult], survey: Survey
    ) -> _BlockStatistics:
        """Give a block's counts for each scene, with the survey's scalars."""
        samples = parts[0].samples.load()
        tally = layers.Tally.of(block, parts[0], samples, zones.inside(block))
        return _BlockStatistics(
            tally, samples["screened"].values, survey.offsets[-1], survey.ring, survey.scalars
        )

    def scalars(self, blocks: list[_BlockStatistics]) -> dict[str, Any]:
        """Sum the blocks up into the scalars of the fire and of each scene."""
        tallies, first = [block.tally for block in blocks], blocks[0]
        found = layers.scalars(tallies, float(first.offset), first.ring, self.grid)
        own = dict.fromkeys(SCALARS, np.nan) | first.scalars
        shares = sum(block.screened for block in blocks) / max(sum(tally.fire_pixels for tally in tallies), 1)
        return (
            found
            | {name: np.array(value) for name, value in own.items()}
            | {"scene_screened": np.take(shares, self.of_scene)}
        )

    def finish(self, tile: Block, arrays: Arrays, scalars: dict[str, Any]) -> Arrays:
        """Make a tile's layers of change, their error, and the day on which each pixel burned."""
        settings, values, error = self.settings, arrays["values"], arrays["error"]
        for side, edge in correction.cloud_fringes(arrays, self.grid):
            values[:, side, edge] = np.nan
        if limit := settings.max_offset:
            held = np.clip(values[0, 2], -limit, limit) if scalars["controls"] else values[0, 2]
            error, values[0, 2] = np.hypot(error, values[0, 2] - held), held
        if settings.offset == "matched" and not scalars["controls"]:
            error = np.hypot(error, np.float32(correction.UNKNOWN_SEASON))
        # Published classes exist only for NBR, so every product has its layers too.
        found = layers.change(NBR, values[0, :2].clip(-1, 1), values[0, 2])
        if settings.base is not NBR:
            found |= layers.change(settings.base, values[1, :2], values[1, 2])
        is_unseen, none = np.isnan(found["dnbr"]), np.float32(np.nan)
        found["dnbr_se"], found["dnbr_offset"] = (
            np.where(is_unseen, none, each) for each in (error, values[0, 2])
        )
        found[layers.OWN_OFFSET] = np.where(np.isnan(found[settings.base.keys.delta]), none, values[-1, 2])

        is_burned = arrays["inside"] & (found["dnbr"] > _BURNED)
        first = int(arrays["day"].min())
        days = np.datetime64(self.start) + np.arange(first, arrays["day"].max() + 1)
        of_year = ((days - days.astype("M8[Y]")).astype(np.int16) + 1)[arrays["day"] - first]
        codes = np.where(arrays["water"], UNBURNABLE, np.where(is_unseen, UNOBSERVED, UNBURNED))
        dated = np.where(arrays["inside"], np.where(is_burned, of_year, codes), UNOBSERVED)
        return found | {"burn_date": dated.astype(np.int16), "burn_date_days": arrays["span"] * is_burned}
