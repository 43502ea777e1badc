"""The run of the statistic `nearest`: one pass over the imagery, a survey of the fire, and its layers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
import shapely

from burnsev.core import geo
from burnsev.core.graphs import Graph, Ref, listed_refs
from burnsev.core.grid import Block
from burnsev.core.indices import NBR
from burnsev.imagery.scene import HAZE
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.imagery.stack.building import Stack
from burnsev.kernels.clear_looks import clear_looks
from burnsev.kernels.composite import Formulas
from burnsev.kernels.observations import Decoding
from burnsev.methods.base import Imagery, Result
from burnsev.methods.composite.nearest import measuring
from burnsev.methods.composite.nearest.calendar import Calendar
from burnsev.methods.composite.nearest.samples import Sampler
from burnsev.methods.composite.nearest.spread import Growth
from burnsev.methods.composite.nearest.survey import Surveyor
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.steps import layers
from burnsev.methods.steps.blocks import Blocks, Reading
from burnsev.methods.steps.fire_and_ring import FireAndRing


class NearestRun:
    """The statistic `nearest` at work on one fire. Its products differ only in their base index."""

    def __init__(self, imagery: Imagery, zones: FireAndRing, products: Sequence[CompositeSettings]) -> None:
        self._imagery, self._zones, self._products = imagery, zones, products
        self._read()
        if any(imagery.spared.values()) and self._needs_more_looks():
            imagery.spared.clear()
            self._read()

    def _read(self) -> None:
        imagery, products = self._imagery, self._products
        stack, pre_days = imagery.stack_all()
        days = sorted(set(stack.days))
        self._start = imagery.start or days[pre_days - 1]
        self._looks = _Looks.of(stack, days[pre_days], self._start, self._zones, products)
        self._samples: dict[tuple[Sampler, FireAndRing], Blocks] = {}
        if products[0].delineate or len(products) > 1 or any(imagery.spared.values()):
            self._looks = replace(self._looks, blocks=self._looks.blocks.computed())  # To read it only once.

    def _needs_more_looks(self) -> bool:
        surveyor = self._surveyor(self._zones, self._products[0])
        samples = self._looks.blocks.map(surveyor.sampler.take, self._zones).computed()
        self._samples[surveyor.sampler, self._zones] = samples
        graph = Graph(samples.graph)
        doubt = graph.add(
            "doubt", (), surveyor.needs_more_looks, listed_refs(map(samples.ref, samples.blocks))
        )
        return bool(graph.compute([doubt])[0])

    @cached_property
    def composites(self) -> Blocks:
        """The nearest looks for delineation, in which the earlier NBR has lost the season's change."""
        settings = next((each for each in self._products if each.base is NBR), self._products[0])
        return self._measured(self._looks.blocks, self._zones, settings, measuring.for_outline)[0]

    def results(self, composites: Blocks, zones: FireAndRing) -> list[Result]:
        """Make the lazy layers of each product. They are measured anew, with the controls around `zones`."""
        looks = self._looks.blocks.on(zones.grid, self._zones.grid)
        return [self._result(looks, zones, settings) for settings in self._products]

    def _surveyor(self, zones: FireAndRing, settings: CompositeSettings) -> Surveyor:
        imagery, calendar = self._imagery, self._looks.calendar
        if imagery.end:
            end = (imagery.end - self._start).days
            calendar = calendar._replace(end=end, is_end_known=not imagery.end_is_estimated)
        elif not imagery.is_burning:  # With fixed dates and no end, it is taken to be out by the first look.
            calendar = calendar._replace(end=max(calendar.course[1] - 1, 0))
        return self._looks.surveyor(zones, settings, calendar, _placed(imagery.hotspots, zones, self._start))

    def _measured(
        self, looks: Blocks, zones: FireAndRing, settings: CompositeSettings, measure: Any
    ) -> tuple[Blocks, Ref]:
        surveyor = self._surveyor(zones, settings)
        samples = self._samples.get((surveyor.sampler, zones)) or looks.map(surveyor.sampler.take, zones)
        graph = Graph(samples.graph)
        survey = graph.add("survey", (), surveyor.survey, listed_refs(map(samples.ref, samples.blocks)))
        measured = Blocks.of(
            partial(measure, index=surveyor.sampler.index),
            zones,
            looks.blocks,
            lambda index: (looks.ref(index), survey),
            [looks.graph, graph],
        )
        return measured, survey

    def _result(self, looks: Blocks, zones: FireAndRing, settings: CompositeSettings) -> Result:
        outlined = settings.model_copy(update={"delineate": False})
        measured, survey = self._measured(looks, zones, outlined, measuring.for_layers)
        job = measuring.Finishing(settings, zones.grid, self._start, self._looks.of_scene)
        own = dict.fromkeys(settings.base.keys, "float32") | {
            "burn_date": "int16",
            "burn_date_days": "uint16",
        }
        steps = layers.Steps(
            measured.map(job.block_statistics, zones, arguments=lambda _: (survey,)),
            job.scalars,
            job.finish,
            own | ({"dnbr_offset": "float32"} if settings.offset == "matched" else {}),
            measuring.SCALARS,
        )
        stack = self._looks.stack
        return Result(layers.severity_layers(measured, steps, zones, settings, len(stack.scenes)), [stack])


def growth_in(stack: Stack, zones: FireAndRing, start: date, settings: CompositeSettings) -> Growth:
    """Read a stack, and find when the scar last grew in it."""
    if stack.days[-1] <= start:
        return Growth(0, 0)
    settings = settings.model_copy(update={"index": "nbr", "offset": "matched"})
    looks = _Looks.of(stack, start + timedelta(1), start, zones, [settings])
    surveyor = looks.surveyor(zones, settings, looks.calendar, np.empty((3, 0)))
    return surveyor.growth(list(looks.blocks.map(surveyor.sampler.take, zones).gather()))


@dataclass(frozen=True)
class _Looks:
    """A stack's lazy looks. Two sensors on one day are two looks, since each has its own bias."""

    stack: Stack
    blocks: Blocks
    of_scene: np.ndarray
    calendar: Calendar  # With no end.
    others: list[str]  # The indices besides NBR.

    @classmethod
    def of(
        cls, stack: Stack, after: date, start: date, zones: FireAndRing, products: Sequence[CompositeSettings]
    ) -> "_Looks":
        """Read a stack whose scenes from the day `after` on were taken since the fire's `start`."""
        settings, bands = products[0], stack.bands
        passes = zip(stack.days, (SENSORS[scene.sensor].pixel_m for scene in stack.scenes), strict=True)
        looks = [((day - start).days, size, len(list(same))) for (day, size), same in groupby(passes)]
        days, pixels_m, scenes = np.array(looks, int).T
        of_scene = np.repeat(np.arange(len(days), dtype=np.int32), scenes)
        pre = int(np.sum(days < (after - start).days))
        others = [each.base for each in products if each.base is not NBR]
        weights = [index.weights(stack.instrument, bands) for index in others]
        blue = bands.index(HAZE) if HAZE in bands else -1
        formulas = Formulas.of(weights, [index.form for index in others]) if others else None
        keeps_blue = bool(settings.delineate) and blue >= 0
        rules = pre, formulas, settings.shadow_looks, settings.screens, blue, keeps_blue
        kernel = partial(_read, decoding=stack.decoding._replace(day=of_scene), rules=rules)
        blocks = Blocks.run_kernel(kernel, stack, zones, bool(settings.delineate))
        calendar = Calendar(days, pixels_m > pixels_m.min(), pre, math.inf, False)
        return cls(stack, blocks, of_scene, calendar, [index.name for index in others])

    def surveyor(
        self, zones: FireAndRing, settings: CompositeSettings, calendar: Calendar, hotspots: np.ndarray
    ) -> Surveyor:
        """Set up the survey of one product."""
        index = None if settings.base is NBR else self.others.index(settings.base.name)
        sampler = Sampler.of(zones, settings, index, calendar.pre, int(np.sum(self.of_scene < calendar.pre)))
        return Surveyor(settings, zones.grid, sampler, calendar, hotspots, bool(settings.delineate))


def _read(
    block: Block,
    raw: np.ndarray,
    inside: np.ndarray,
    normals: np.ndarray,
    decoding: Decoding,
    rules: tuple[Any, ...],
) -> Reading:
    raw, inside = np.require(raw, requirements=["C", "W"]), np.ascontiguousarray(inside)
    arrays = clear_looks(raw, decoding, normals, inside, *rules)._asdict()
    return Reading(arrays, arrays.pop("seen"), {})


def _placed(hotspots: shapely.MultiPoint | None, zones: FireAndRing, start: date) -> np.ndarray:
    """Give the row, the column and the days since `start` of each hotspot, as (3, hotspot)."""
    if hotspots is None:
        return np.empty((3, 0))
    points = shapely.get_coordinates(hotspots, include_z=True)
    x, y = shapely.get_coordinates(
        geo.reproject(shapely.multipoints(points[:, :2]), geo.WGS84, zones.grid.crs)
    ).T
    columns, rows = ~zones.grid.transform @ (x, y)
    return np.array([rows, columns, points[:, 2] - start.toordinal()])
