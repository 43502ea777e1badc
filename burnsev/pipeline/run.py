"""Mapping many fires into one catalog. One bad fire never costs the others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import groupby

from burnsev.errors import StorageError
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.jobs.runner import plan_if_due, run_batches
from burnsev.methods.settings import MapSettings
from burnsev.pipeline import batches
from burnsev.pipeline.job import FireJob, subject_of
from burnsev.pipeline.plan import Plan, Planner, merge_plans_by_scenes
from burnsev.pipeline.request import Request
from burnsev.products.unmapped import Notes


def map_fires(
    fires: Sequence[Fire], planner: Planner, root: Store, engine: Engine, force: bool = False
) -> Iterator[Outcome]:
    """Map fires into a catalog, and yield an outcome for each of their products as it is finished."""
    request, by_id = planner.request, {fire.id: fire for fire in fires}
    # On a cluster a batch has one thread, so there must be enough batches to go round.
    share = -(-len(fires) // engine.slots()) if engine.is_distributed else len(fires)
    most = min(share, batches.BATCH_FIRES) if len(fires) > 1 else 0
    work = batches.group_into_batches(_plans(fires, planner, root, force), request.assets, most)
    with closing(
        run_batches(work, root, engine, lambda done: _update_notes(done, by_id, request, root))
    ) as outcomes:
        for outcome in outcomes:
            several = len(request.products) > 1
            yield replace(outcome, label=f"{outcome.label}, {outcome.series}") if several else outcome


def _plans(fires: Sequence[Fire], planner: Planner, root: Store, force: bool) -> Iterator[Plan | Outcome]:
    request = planner.request

    def due(fire: Fire, settings: MapSettings) -> FireJob | Outcome:
        subject = subject_of(fire, settings.variant.series(request.name))
        return plan_if_due(
            subject, lambda: FireJob(planner.plan(fire, settings), request.assets), root, force
        )

    for _, near in groupby(batches.in_order_of_place(fires), batches.neighbourhood):
        planner.expect(group := list(near))
        for fire in group:
            jobs = [due(fire, settings) for settings in request.products]
            yield from (job for job in jobs if isinstance(job, Outcome))
            yield from merge_plans_by_scenes(job.plan for job in jobs if isinstance(job, FireJob))


def _update_notes(outcomes: list[Outcome], fires: Mapping[str, Fire], request: Request, root: Store) -> None:
    """Note the fires that got no product, for their year's table, and clear the notes of those that did."""
    mapped: dict[str, list[tuple[Fire, str]]] = defaultdict(list)
    for outcome in outcomes:
        if product := outcome.product:
            mapped[outcome.series].append((fires[outcome.id], product.properties.sensor))
    with suppress(StorageError):  # A fire's own error says more.
        for series, done in mapped.items():
            Notes(root, request.method, series).clear(done)
        failed = [o for o in outcomes if o.error and not isinstance(o.error, StorageError)]
        # A first try at a fresh fire should leave nothing behind if it fails.
        if failed and (request.settings.variant.preset != "initial" or root.exists("catalog.json")):
            for o in failed:
                Notes(root, request.method, o.series).add(fires[o.id], request.sensor, o.state, str(o.error))
