"""The planning of a run's fires, and the choice of the least work that brings each up to date."""

import logging
import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from burnsev.errors import BurnsevError, CatalogError, CredentialError
from burnsev.fires.fire import Fire
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.io import outages
from burnsev.io.storage import Store
from burnsev.jobs.outcome import Outcome
from burnsev.jobs.rules import withdrawn_error
from burnsev.jobs.runner import Batch, plan_if_due
from burnsev.methods.settings import MapSettings
from burnsev.pipeline import batches
from burnsev.pipeline.job import FireJob, subject_of
from burnsev.pipeline.plan import Plan, merge_plans_by_scenes
from burnsev.pipeline.planner import Planner
from burnsev.products.product import Document

log = logging.getLogger(__name__)

# The planner goes with every group of fires, and that of a static catalog holds all its scenes.
_LARGEST_PLANNER_BYTES = 8 << 20


@dataclass(frozen=True)
class Triage:
    """What decides the work for a run's fires. `target` is the catalog at `root`, or its part for review."""

    planner: Planner
    withdrawn: Mapping[str, Document]
    root: Store
    target: Store
    force: bool
    most_fires: int  # In one batch.

    def work(self, fires: Sequence[Fire]) -> Iterator[Batch | Outcome]:
        """Plan fires in this process, as their work is asked for."""
        assets = self.planner.request.assets
        return batches.group_into_batches(self._plans(fires), assets, self.most_fires, self.force)

    def shared_out(self, fires: Sequence[Fire]) -> Iterator[Batch | Outcome]:
        """Group neighbours for workers to plan and map, or plan them here if a worker could not."""
        if not (packed := self._packed()):
            yield from self.work(fires)
            return
        groups = [group for near in batches.neighbourhoods(fires) for group in _split(near, self.most_fires)]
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

    def _plans(self, fires: Sequence[Fire]) -> Iterator[Plan | Batch | Outcome]:
        for near in batches.neighbourhoods(fires):
            self.planner.expect(near)
            for fire in near:
                jobs = [self._due(fire, settings) for settings in self.planner.request.products]
                yield from (job for job in jobs if not isinstance(job, FireJob))
                yield from merge_plans_by_scenes(job.plan for job in jobs if isinstance(job, FireJob))

    def _due(self, fire: Fire, settings: MapSettings) -> FireJob | Batch | Outcome:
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
                return self._from_stored(job) or job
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

    def _from_stored(self, job: FireJob) -> Batch | None:
        for slot in dict.fromkeys(map(job.slot, (self.target, self.root))):
            if (stored := slot.product()) and job.shares_indices_with(stored) and slot.is_whole(stored.item):
                is_large = job.plan.raw_bytes > batches.BATCH_BYTES or not self.most_fires
                return batches.Refinish(job.in_windows_of(stored), stored, is_large)
        return None


def _split(fires: list[Fire], most: int) -> list[list[Fire]]:
    """Cut fires, in their order, into the fewest groups of at most `most`, and of even size."""
    count = -(-len(fires) // most)
    return [fires[len(fires) * n // count : len(fires) * (n + 1) // count] for n in range(count)]


@dataclass(frozen=True)
class Unplanned:
    """Neighbouring fires that one worker searches for, plans and maps. It hands the large ones back."""

    triage: bytes
    fires: Sequence[Fire]
    known: Sequence[Fire]
    is_large: bool = False  # Whether it is planned by the run's own process after all.

    def run(self, root: Store, threads: int) -> Sequence[Batch | Outcome]:
        """Plan the fires, and map those that are small."""
        triage: Triage = pickle.loads(self.triage)
        triage = replace(triage, planner=triage.planner.knowing(self.known))
        if self.is_large:
            return list(triage.work(self.fires))
        with outages.impatient():
            work = list(triage.work(self.fires))
        if any(isinstance(w, Outcome) and isinstance(w.error, CatalogError | CredentialError) for w in work):
            return [replace(self, is_large=True)]  # The catalog may be out of a worker's reach.
        done: list[Batch | Outcome] = []
        for each in work:
            done += [each] if isinstance(each, Outcome) or each.is_large else each.run(root, threads)
        return done

    def after_crash(self, error: BaseException) -> list[Batch]:
        """Have the fires planned by the run's own process, whose batches can tell which was at fault."""
        return [replace(self, is_large=True)]
