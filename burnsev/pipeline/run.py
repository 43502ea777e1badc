"""Mapping many fires into one catalog. One bad fire never costs the others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from time import monotonic

from burnsev.core import dates
from burnsev.core.dates import Window
from burnsev.errors import StorageError
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome, Product
from burnsev.methods.settings import MapSettings
from burnsev.pipeline import batches
from burnsev.pipeline.plan import Plan, Planner, sharing_reads
from burnsev.pipeline.request import Request
from burnsev.products.assets import assets_to_write
from burnsev.products.catalog import Document, Slot, check_destination, update_index
from burnsev.products.unmapped import Notes

# Rewriting the index after every fire would make a long run quadratic.
_INDEX_EVERY_S = 60


def map_fires(
    fires: Sequence[Fire], planner: Planner, root: Store, engine: Engine, force: bool = False
) -> Iterator[Outcome]:
    """An outcome for each product of each fire, as they finish, which is not in the order given."""
    check_destination(root)
    request, by_id, unfiled = planner.request, {fire.id: fire for fire in fires}, []
    filed_at = monotonic()
    try:
        for outcome in _Run(planner, root, request.assets, engine, force).outcomes(fires):
            unfiled.append(outcome)
            if monotonic() - filed_at > _INDEX_EVERY_S:
                _file(unfiled, by_id, request, root)
                unfiled, filed_at = [], monotonic()
            several = len(request.products) > 1
            yield replace(outcome, label=f"{outcome.label}, {outcome.series}") if several else outcome
    finally:
        _file(unfiled, by_id, request, root)


def _file(outcomes: list[Outcome], fires: Mapping[str, Fire], request: Request, root: Store) -> None:
    """Products go into the index, and the other fires into the notes for their year's table."""
    entries: dict[str, list[Document]] = defaultdict(list)
    mapped: dict[str, list[tuple[Fire, str]]] = defaultdict(list)
    for outcome in outcomes:
        if product := outcome.product:
            entries[product.collection].append(product.entry)
            mapped[outcome.series].append((fires[outcome.fire_id], product.facts["sensor"]))
    for collection, written in entries.items():
        update_index(root, collection, written)
    with suppress(StorageError):  # A fire's own error says more.
        for series, done in mapped.items():
            Notes(root, request.method, series).clear(done)
        failed = [o for o in outcomes if o.error and not isinstance(o.error, StorageError)]
        # A first try at a fresh fire should leave nothing behind if it fails.
        if failed and (request.settings.variant.preset != "initial" or root.exists("catalog.json")):
            for o in failed:
                Notes(root, request.method, o.series).add(
                    fires[o.fire_id], request.sensor, o.state, str(o.error)
                )


class _Run:
    """Plans fires only as fast as they can be mapped, so neither memory nor a scheduler fills up."""

    def __init__(
        self, planner: Planner, root: Store, assets: Sequence[str], engine: Engine, force: bool
    ) -> None:
        self.planner, self.root, self.assets, self.engine, self.force = planner, root, assets, engine, force
        self._settled: list[Outcome] = []  # Fires that need no mapping, not yet reported.
        self._running: dict[Future[list[Outcome]], list[Plan]] = {}

    def outcomes(self, fires: Sequence[Fire]) -> Iterator[Outcome]:
        # On a cluster a batch has one thread, so there must be enough batches to go round.
        share = -(-len(fires) // self.engine.slots()) if self.engine.is_distributed else len(fires)
        for batch in batches.batched(self._plans(fires), min(share, batches.BATCH_FIRES)):
            yield from self._reported()
            if len(fires) == 1 or not batches.is_small(batch[0]):
                if not self.engine.is_distributed:  # It needs this machine's memory and cores to itself.
                    yield from self._wait_until(0)
                for plan in batch:
                    yield from batches.map_alone(plan, self.root, self.assets)
            else:
                yield from self._wait_until(self.engine.slots() - 1)
                self._submit(batch)
        yield from self._reported()
        yield from self._wait_until(0)

    def _plans(self, fires: Sequence[Fire]) -> Iterator[Plan]:
        for _, near in groupby(batches.in_order_of_place(fires), batches.neighbourhood):
            group = list(near)
            self.planner.expect(group)
            for fire in group:
                yield from sharing_reads(
                    filter(None, (self._due(fire, s) for s in self.planner.request.products))
                )

    def _due(self, fire: Fire, settings: MapSettings) -> Plan | None:
        series = settings.variant.series(self.planner.request.name)
        try:
            plan = self.planner.plan(fire, settings)
            if self.force or not (product := _current_product(plan, self.root, self.assets)):
                return plan
            self._settled.append(Outcome(fire.id, fire.label, series, "up to date", product))
        except Exception as error:
            self._settled.append(Outcome.failed(fire, series, error))
        return None

    def _reported(self) -> list[Outcome]:
        settled, self._settled = self._settled, []
        return settled

    def _submit(self, batch: list[Plan]) -> None:
        job = self.engine.executor.submit(
            batches.map_batch, batch, self.root, self.assets, self.engine.threads
        )
        self._running[job] = batch

    def _wait_until(self, still_running: int) -> Iterator[Outcome]:
        while len(self._running) > still_running:
            for job in wait(self._running, return_when=FIRST_COMPLETED).done:
                batch = self._running.pop(job)
                if (error := job.exception()) is None:
                    yield from job.result()
                elif len(batch) == 1:
                    yield from batches.failures(batch[0], error)
                else:  # Something kept killing its worker. Find out which fire it was.
                    for plan in batch:
                        self._submit([plan])


def _current_product(plan: Plan, root: Store, assets: Sequence[str]) -> Product | None:
    slot = Slot(root, plan.collection, plan.item)
    item = slot.read()
    if item is None:
        return None
    properties = item["properties"]
    window_closed = properties["burnsev:status"] == "provisional" and (
        Window.parse(properties["burnsev:post_window"]).last < dates.today()
    )
    is_current = (
        properties["burnsev:fingerprint"] == plan.fingerprint
        and set(assets_to_write(plan.settings.outputs, assets)) <= item["assets"].keys()
        # A scene that could not be read last time deserves another try.
        and not properties["burnsev:unreadable"]
        and not window_closed
    )
    if not (is_current and slot.is_whole(item)):
        return None
    slot.tidy()
    return Product.of(slot, item)
