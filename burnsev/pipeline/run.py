"""Mapping many fires into one catalog. One bad fire never costs the others."""

import logging
import pickle
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby

from burnsev.core import geo, stages
from burnsev.errors import BurnsevError, CatalogError, CredentialError, StorageError
from burnsev.fires.fire import Fire
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.io import outages
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.jobs.rules import withdrawn_error
from burnsev.jobs.runner import Batch, plan_if_due, run_batches
from burnsev.methods.settings import MapSettings
from burnsev.pipeline.deciding import in_catalog, note_left_out, update_columns, with_adjusted
from burnsev.pipeline.job import FireJob, in_batches, subject_of
from burnsev.pipeline.plan import merge_plans_by_scenes
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.products.catalog import check_destination
from burnsev.products.privacy import StoredMaps
from burnsev.products.product import Document
from burnsev.products.register import REVIEW, CatalogRegister
from burnsev.products.unmapped import Notes

log = logging.getLogger(__name__)

BATCH_FIRES = 48

# The planner goes with every group of fires, and that of a static catalog holds all its scenes.
_LARGEST_PLANNER_BYTES = 8 << 20

# Fires within one cell of this size, in one half of a year, have many scenes in common.
_CELL_DEGREES = 2
_CURVE_BITS = 8


def map_fires(
    fires: Sequence[Fire],
    planner: Planner,
    root: Store,
    engine: Engine,
    force: bool = False,
    review: bool = False,
) -> Iterator[Outcome]:
    """Map fires into a catalog, and yield an outcome for each of their products as it is finished.

    With `review`, a new product waits for approval. An outcome has the id that its fire was given here,
    and the label under which the catalog keeps it.
    """
    check_destination(root)
    register = CatalogRegister(root)
    kept, planner = in_catalog(fires, planner, register, review)
    stored = StoredMaps(root)
    for fire in kept:
        with suppress(StorageError):  # The fire's own error says more.
            update_columns(fire, register, stored, planner.request.columns)
    request, by_id = planner.request, {fire.id: fire for fire in kept}
    given = {fire.id: original.id for fire, original in zip(kept, fires, strict=True)}
    # A batch that has only a part of the cores needs others beside it, until the run's end.
    share = -(-len(fires) // (engine.slots() if engine.is_distributed else 3 * engine.processes - 2))
    most = min(share, BATCH_FIRES) if len(fires) > 1 else 0
    target = root / REVIEW if review else root
    planning = Planning(planner, register.withdrawn, root, target, force, most)
    is_shared = engine.is_distributed and len(fires) > BATCH_FIRES
    work = planning.on_workers(kept) if is_shared else planning.batches(kept)
    with closing(
        run_batches(work, target, engine, lambda done: _update_notes(done, by_id, request, root))
    ) as outcomes:
        for outcome in with_adjusted(outcomes, register, len(request.variants)):
            if len(fires) == 1 and outcome.product:
                note_left_out(root, outcome.id, outcome.series, request)
            label = f"{outcome.label}, {outcome.series}" if len(request.variants) > 1 else outcome.label
            yield replace(outcome, id=given[outcome.id], label=label)


@dataclass(frozen=True)
class Planning:
    """Finds the least work that brings each fire up to date. `target` is `root`, or its part for review."""

    planner: Planner
    withdrawn: Mapping[str, Document]
    root: Store
    target: Store
    force: bool
    most_fires: int  # In one batch.

    def batches(self, fires: Sequence[Fire]) -> Iterator[Batch | Outcome]:
        """Plan fires in this process, as their batches are asked for."""
        return in_batches(self._jobs(fires), self.most_fires, self.force)

    def _jobs(self, fires: Sequence[Fire]) -> Iterator[FireJob | Outcome]:
        request = self.planner.request
        for near in neighbourhoods(fires):
            stages.begin("stage_search")
            self.planner.expect(near)
            for fire in near:
                to_read = []
                for job in (self._due(fire, settings) for settings in request.variants):
                    if isinstance(job, Outcome) or job.source:
                        yield job
                    else:
                        to_read.append(job.plan)
                yield from (FireJob(plan, request.assets) for plan in merge_plans_by_scenes(to_read))

    def _due(self, fire: Fire, settings: MapSettings) -> FireJob | Outcome:
        request = self.planner.request
        subject = subject_of(fire, settings.variant.series(request.name))
        if mark := self.withdrawn.get(fire.id):
            return Outcome(*subject, "withdrawn", reason=str(withdrawn_error(mark)))
        job = plan_if_due(subject, lambda: self._job(fire, settings), self.root, self.force)
        if isinstance(job, FireJob) and self.target != self.root:
            planned = job
            job = plan_if_due(subject, lambda: planned, self.target, self.force)
        if isinstance(job, FireJob) and not self.force:
            with suppress(BurnsevError):  # The run from the scenes says what is wrong with the store.
                return self._with_source(job)
        return job

    def _job(self, fire: Fire, settings: MapSettings) -> FireJob:
        """Plan a product. One of two sensors stays where it is stored, though the other has gained scenes."""
        job = FireJob(self.planner.plan(fire, settings), self.planner.request.assets)
        for name in {scene.sensor for scene in job.plan.pre} - {job.plan.sensor.name}:
            other = replace(job, plan=replace(job.plan, sensor=SENSORS[name]))
            if not job.slot(self.root).product() and (stored := other.slot(self.root).product()):
                was = stored.properties.settings
                # A median of one sensor was the default map only if the other had no scene after the fire.
                fell_back = all(scene.sensor == name for scene in job.plan.post)
                is_default = was.get("both_sensors", True) and (
                    was.get("statistic") == "nearest" or fell_back
                )
                return other if is_default else job
        return job

    def _with_source(self, job: FireJob) -> FireJob:
        """Have a job made from a stored product's layers, if one has the same indices."""
        for slot in dict.fromkeys(map(job.slot, (self.target, self.root))):
            if (stored := slot.product()) and job.shares_indices_with(stored) and slot.is_whole(stored.item):
                return replace(job.in_windows_of(stored), source=stored)
        return job

    def on_workers(self, fires: Sequence[Fire]) -> Iterator[Batch | Outcome]:
        """Group neighbours for workers to plan and map, or plan them here if a worker could not."""
        if not (packed := self._packed()):
            yield from self.batches(fires)
            return
        groups = [group for near in neighbourhoods(fires) for group in _split(near, self.most_fires)]
        # The fullest first, so that the workers finish together.
        for group in sorted(groups, key=len, reverse=True):
            yield Unplanned(packed, group, self.planner.known_near(group))

    def _packed(self) -> bytes | None:
        if self.planner.reads_own_files:
            return None
        try:
            packed = pickle.dumps(replace(self, planner=self.planner.knowing(())))
        except Exception as error:  # A catalog can be any of the caller's objects.
            log.debug("The workers cannot plan", exc_info=error)
            return None
        return packed if len(packed) <= _LARGEST_PLANNER_BYTES else None


@dataclass(frozen=True)
class Unplanned:
    """Neighbouring fires that one worker searches for, plans and maps. It hands the large ones back."""

    planning: bytes
    fires: Sequence[Fire]
    known: Sequence[Fire]
    runs_locally: bool = False

    def run(self, root: Store, threads: int) -> Sequence[Batch | Outcome]:
        """Plan the fires, and map those that are small."""
        planning: Planning = pickle.loads(self.planning)
        planning = replace(planning, planner=planning.planner.knowing(self.known))
        if self.runs_locally:
            return list(planning.batches(self.fires))
        with outages.no_outage_wait():
            work = list(planning.batches(self.fires))
        if any(isinstance(w, Outcome) and isinstance(w.error, CatalogError | CredentialError) for w in work):
            return [replace(self, runs_locally=True)]  # The catalog may be out of a worker's reach.
        done: list[Batch | Outcome] = []
        for each in work:
            done += [each] if isinstance(each, Outcome) or each.runs_locally else each.run(root, threads)
        return done

    def after_crash(self, error: BaseException) -> list[Batch]:
        """Have the fires planned by the run's own process, whose batches can tell which was at fault."""
        return [replace(self, runs_locally=True)]


def neighbourhoods(fires: Sequence[Fire]) -> Iterator[list[Fire]]:
    """Group fires by their half-year and their cell, since those have many scenes in common.

    Each group runs along a Hilbert curve, on which what is near in order is near on the ground.
    """
    placed = sorted(((_position(fire), fire) for fire in fires), key=lambda pair: pair[0])
    return ([fire for _, fire in near] for _, near in groupby(placed, lambda pair: pair[0][:-1]))


def _position(fire: Fire) -> tuple[int, ...]:
    centre, start = geo.centre(fire.geometry), fire.start or date.min
    x, y = (int(degrees % _CELL_DEGREES / _CELL_DEGREES * (1 << _CURVE_BITS)) for degrees in centre)
    distance = 0
    for bit in reversed(range(_CURVE_BITS)):
        right, up = x >> bit & 1, y >> bit & 1
        distance = distance << 2 | (3 * right) ^ up
        if not up:
            x, y = (~y, ~x) if right else (y, x)
    # Halves that begin in May and November split neither hemisphere's fire season.
    half_year = (start.year * 12 + start.month - 5) // 6
    return half_year, *(int(degrees // _CELL_DEGREES) for degrees in centre), distance


def _split(fires: list[Fire], most: int) -> list[list[Fire]]:
    """Cut fires, in their order, into the fewest groups of at most `most`, and of even size."""
    count = -(-len(fires) // most)
    return [fires[len(fires) * n // count : len(fires) * (n + 1) // count] for n in range(count)]


def _update_notes(outcomes: list[Outcome], fires: Mapping[str, Fire], request: Request, root: Store) -> None:
    """Note the fires that got no new product, for `status` and their year's table, and clear the others'."""
    mapped: dict[str, list[tuple[Fire, str]]] = defaultdict(list)
    for outcome in outcomes:
        if (product := outcome.product) and outcome.state != "kept":
            mapped[outcome.series].append((fires[outcome.id], product.properties.sensor))
    with suppress(StorageError):  # A fire's own error says more.
        for series, done in mapped.items():
            Notes(root, request.method, series).clear(done)
        noted = [
            o for o in outcomes if o.state == "kept" or (o.error and not isinstance(o.error, StorageError))
        ]
        # A first try at one fresh fire should leave nothing behind if it fails.
        is_trial = len(fires) == 1 and request.settings.variant.preset == "initial"
        if noted and (not is_trial or root.listing()):
            for o in noted:
                Notes(root, request.method, o.series).add(
                    fires[o.id], request.sensor, o.state, str(o.error or o.reason), o.notices
                )
