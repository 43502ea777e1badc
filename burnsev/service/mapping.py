"""The runs that bring fires' products up to date, and keep each fire open until nothing more can come."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

from burnsev.core import dates
from burnsev.errors import BurnsevError, InputError, NoBurnError, NoImageryError, NotYetError
from burnsev.fires.fire import Fire
from burnsev.fires.sources import is_feed
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.pipeline.plan import Planner
from burnsev.pipeline.run import map_fires
from burnsev.service.announcing import Announcer
from burnsev.service.config import ServiceConfig, in_config_terms
from burnsev.service.ledger import Ledger, fire_from
from burnsev.service.watching import region_fires

log = logging.getLogger(__name__)

STATES = ("made", "skipped", "waiting", "failed")


@dataclass
class Tally:
    """What became of each product of each fire in a run."""

    outcomes: list[tuple[str, Outcome]] = field(default_factory=list)
    problems: list[BurnsevError] = field(default_factory=list)  # Unusable records, and failed announcements.

    def add(self, product: str, outcome: Outcome) -> None:
        """Keep an outcome under its product's name, and log it."""
        self.outcomes.append((product, outcome))
        _log_outcome(outcome)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A table row for each outcome and each problem, sorted by result and then by fire."""
        rows = [_row(product, outcome) for product, outcome in self.outcomes]
        rows += [_row("", Outcome("", "", "", "failed", error=problem)) for problem in self.problems]
        return sorted(rows, key=lambda row: (STATES.index(row["result"]), row["fire"]))

    @property
    def counts(self) -> Counter[str]:
        """The number of rows with each result."""
        return Counter(row["result"] for row in self.rows)

    def __str__(self) -> str:
        counts = self.counts
        return ", ".join(f"{counts[state]} {state}" for state in STATES)


def _row(product: str, outcome: Outcome) -> dict[str, Any]:
    own = outcome.product and outcome.product.properties
    return {
        "fire": outcome.label,
        "product": product,
        "result": "skipped" if outcome.state == "up to date" else outcome.state,
        "status": own.status if own else "",
        "area_ha": own and own.total_ha,
        "coverage": own and own.coverage,
        "detail": outcome.product.url if outcome.product else in_config_terms(outcome.error),
    }


def map_event(config: ServiceConfig, payload: dict[str, Any], occurred: datetime, engine: Engine) -> Tally:
    """Map the latest version of an event's fire.

    If the payload has no geometry, the ledger must know the fire already.
    """
    ledger = Ledger(config.root, config.name)
    if payload.get("id") in (None, ""):
        raise InputError("The event's payload has no id", "Give the fire's id, as docs/service.md shows.")
    if payload.get("geometry"):
        ledger.record(fire_from(payload), occurred)
    known = ledger.fires()
    if fires := [fire for fire in known if fire.id == str(payload["id"])]:
        return _keep_up(config, fires, known, engine)
    raise InputError(
        f"The service does not know the fire {payload['id']}", "Add its geometry to the payload."
    )


def mature(config: ServiceConfig, engine: Engine) -> Tally:
    """Bring every open fire up to date, and close those that are finished."""
    ledger = Ledger(config.root, config.name)
    known = ledger.fires()
    return _keep_up(config, ledger.still_open(known), known, engine)


def backfill(config: ServiceConfig, engine: Engine) -> Tally:
    """Map the fires in the backfill's sources and years.

    Fires that are not finished are recorded in the ledger, and left to `mature`.
    """
    job = config.backfill
    if not job.sources:
        raise InputError(
            "The backfill has no source of fires", "Name one, or set backfill.sources in the config."
        )
    if job.first_year and job.last_year and job.last_year < job.first_year:
        raise InputError(f"The years {job.first_year} to {job.last_year} are out of order", "Swap them.")
    if not job.first_year and any(map(is_feed, job.sources)):
        raise InputError("A backfill from a feed needs a first year", "Give one, or set backfill.first_year.")
    first = date(job.first_year, 1, 1) if job.first_year else None
    last = date(job.last_year, 12, 31) if job.last_year else None
    ledger, began = Ledger(config.root, config.name), datetime.now(UTC)
    watched = ledger.fires()
    found = region_fires(
        config, job.sources, first, last and min(last, max(dates.today(), first or last)), watched
    )
    if job.concurrency:
        offered, most = engine.slots, job.concurrency
        engine = replace(engine, slots=lambda: min(offered(), most))
    known = list({fire.id: fire for fire in (*watched, *found.known)}.values())
    tally, unfinished = _bring_up_to_date(config, found.fires, known, engine)
    for fire in found.fires:
        if fire.id in unfinished:
            ledger.record(fire, began)
    tally.problems += found.rejected
    return tally


def _keep_up(config: ServiceConfig, fires: Sequence[Fire], known: Sequence[Fire], engine: Engine) -> Tally:
    ledger = Ledger(config.root, config.name)
    tally, unfinished = _bring_up_to_date(config, fires, known, engine)
    for fire in fires:
        if fire.id not in unfinished:
            ledger.close(fire)
    return tally


def _bring_up_to_date(
    config: ServiceConfig, fires: Sequence[Fire], known: Sequence[Fire], engine: Engine
) -> tuple[Tally, set[str]]:
    """Map and announce every product, and give the tally and the ids of the fires to revisit."""
    tally, unfinished = Tally(), set()
    with Announcer(config) as announcer:
        for spec in config.products if fires else ():
            planner = Planner(config.request(spec), known)
            for outcome in map_fires(fires, planner, config.root, engine):
                tally.add(spec.name or spec.method, outcome)
                is_told = not outcome.product or announcer.announce(outcome.product)
                if not (is_told and _is_finished(outcome, config.mature.late_scene_days)):
                    unfinished.add(outcome.id)
    tally.problems += announcer.failures.values()
    return tally, unfinished


def _is_finished(outcome: Outcome, late_scene_days: int) -> bool:
    if outcome.product:
        own = outcome.product.properties
        last = own.post_window.last if own.post_window else date.min
        return own.status == "final" and last + timedelta(late_scene_days) < dates.today()
    # Trying again cures none of these. A change to the fire opens it again.
    lasting = isinstance(outcome.error, InputError | NoImageryError | NoBurnError)
    return lasting and not isinstance(outcome.error, NotYetError)


def _log_outcome(outcome: Outcome) -> None:
    fields = {"fire": outcome.id, "result": outcome.state}
    if outcome.product:
        fields |= {"item": outcome.product.url, "status": outcome.product.properties.status}
    log.log(
        logging.ERROR if outcome.state == "failed" else logging.INFO,
        "%s: %s%s",
        outcome.label,
        outcome.state,
        f". {in_config_terms(outcome.error)}" if outcome.error else "",
        extra={"fields": fields},
    )
