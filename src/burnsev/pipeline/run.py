"""Mapping many fires into one catalog. One bad fire never costs the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import groupby
from time import monotonic

from burnsev import dates
from burnsev.dates import Window
from burnsev.fires.fire import Fire
from burnsev.pipeline import batches
from burnsev.pipeline.cluster import Engine
from burnsev.pipeline.outcome import Outcome, Product
from burnsev.pipeline.plan import Plan, Planner
from burnsev.products.catalog import Document, Slot, check_destination, update_index
from burnsev.storage import Store

# Rewriting the index after every fire would make a long run quadratic.
_INDEX_EVERY_S = 60


def map_fires(
    fires: Sequence[Fire],
    planner: Planner,
    root: Store,
    assets: Sequence[str],
    engine: Engine,
    force: bool = False,
) -> Iterator[Outcome]:
    """Outcomes come as the fires finish, which is not the order in which they were given."""
    check_destination(root)
    unindexed: dict[str, list[Document]] = defaultdict(list)

    def index() -> None:
        while unindexed:
            update_index(root, *unindexed.popitem())

    indexed_at = monotonic()
    try:
        for outcome in _Run(planner, root, assets, engine, force).outcomes(fires):
            if outcome.product:
                unindexed[outcome.product.collection].append(outcome.product.entry)
            if monotonic() - indexed_at > _INDEX_EVERY_S:
                index()
                indexed_at = monotonic()
            yield outcome
    finally:
        index()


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
                yield batches.map_alone(batch[0], self.root, self.assets)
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
                try:
                    plan = self.planner.plan(fire)
                    product = None if self.force else _current_product(plan, self.root, self.assets)
                except Exception as error:
                    self._settled.append(Outcome.failed(fire, error))
                    continue
                if product:
                    self._settled.append(Outcome(fire.id, fire.label, "up to date", product))
                else:
                    yield plan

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
                    yield Outcome.failed(batch[0].fire, error)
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
        and set(assets) <= item["assets"].keys()
        # A scene that could not be read last time deserves another try.
        and not properties["burnsev:unreadable"]
        and not window_closed
    )
    if not (is_current and slot.is_whole(item)):
        return None
    slot.tidy()
    return Product.of(slot, item)
