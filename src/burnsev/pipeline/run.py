"""Mapping many fires into one catalog. One bad fire never costs the others."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Literal

from burnsev import dates, net
from burnsev.dates import Window
from burnsev.errors import BurnsevError, NotYetError, reason
from burnsev.fires.fire import Fire
from burnsev.pipeline.compute import compute
from burnsev.pipeline.plan import Plan, Planner
from burnsev.pipeline.publish import write_product
from burnsev.products.catalog import Document, Slot, check_destination, update_index
from burnsev.storage import Store

log = logging.getLogger(__name__)

# Rewriting the index after every fire would make a long run quadratic.
_INDEX_EVERY_S = 60


@dataclass(frozen=True)
class Outcome:
    fire: Fire
    state: Literal["made", "up to date", "waiting", "failed"]
    slot: Slot | None = None
    item: Document | None = None
    error: BurnsevError | None = None

    def asset_url(self, key: str) -> str | None:
        asset = self.item["assets"].get(key) if self.item else None
        return self.slot.folder.url(asset["href"]) if asset and self.slot else None


def map_fires(
    fires: Sequence[Fire], planner: Planner, root: Store, assets: Sequence[str], force: bool = False
) -> Iterator[Outcome]:
    check_destination(root)
    unindexed: dict[str, list[Document]] = defaultdict(list)

    def index() -> None:
        while unindexed:
            update_index(root, *unindexed.popitem())

    indexed_at = monotonic()
    try:
        for fire in fires:
            outcome = map_fire(fire, planner, root, assets, force)
            if outcome.slot and outcome.item:
                unindexed[outcome.slot.collection].append(outcome.item)
            if monotonic() - indexed_at > _INDEX_EVERY_S:
                index()
                indexed_at = monotonic()
            yield outcome
    finally:
        index()


def map_fire(fire: Fire, planner: Planner, root: Store, assets: Sequence[str], force: bool) -> Outcome:
    try:
        plan = planner.plan(fire)
        slot = Slot(root, plan.collection, plan.item)
        if not force and (item := slot.read()) and _is_current(item, plan, assets) and slot.is_whole(item):
            return Outcome(fire, "up to date", slot, item)
        return Outcome(fire, "made", *write_product(compute(plan), root, assets))
    except Exception as error:
        log.debug("Mapping %s failed", fire.id, exc_info=True)
        return Outcome(
            fire, "waiting" if isinstance(error, NotYetError) else "failed", error=explained(error)
        )


def explained(error: Exception) -> BurnsevError:
    if isinstance(error, BurnsevError):
        return error
    cause = net.redact(f"Unexpected {type(error).__name__}: {reason(error)}")
    return BurnsevError(cause, "Run it again with --debug, and report what that prints.")


def _is_current(item: Document, plan: Plan, assets: Sequence[str]) -> bool:
    properties = item["properties"]
    window_closed = properties["burnsev:status"] == "provisional" and (
        Window.parse(properties["burnsev:post_window"]).last < dates.today()
    )
    return (
        properties["burnsev:fingerprint"] == plan.fingerprint
        and set(assets) <= item["assets"].keys()
        # A scene that could not be read last time deserves another try.
        and not properties["burnsev:unreadable"]
        and not window_closed
    )
