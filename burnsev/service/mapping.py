"""The runs that bring fires' products up to date, and keep each fire open until nothing more can come."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

from burnsev.api.mapping import MapRun
from burnsev.core import dates
from burnsev.errors import BurnsevError, InputError, NoBurnError, NoImageryError, NotYetError, listed
from burnsev.fires.fire import Fire
from burnsev.fires.stored import fire_from
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps import windows
from burnsev.service.announcing import Announcer
from burnsev.service.config import ServiceConfig, in_config_terms
from burnsev.service.ledger import Ledger
from burnsev.service.outbox import Alerts, finish_announcing

log = logging.getLogger(__name__)

STATES = ("made", "up to date", "waiting", "failed")
_RARE_STATES = ("in review", "kept", "held", "withdrawn")  # A summary names these only where they occur.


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
        return sorted(rows, key=lambda row: ((*STATES, *_RARE_STATES).index(row["result"]), row["fire"]))

    @property
    def counts(self) -> Counter[str]:
        """The number of rows with each result."""
        return Counter(row["result"] for row in self.rows)

    def __str__(self) -> str:
        counts = self.counts
        return ", ".join(f"{counts[state]} {state}" for state in (*STATES, *filter(counts.get, _RARE_STATES)))


def _row(product: str, outcome: Outcome) -> dict[str, Any]:
    own = outcome.product and outcome.product.properties
    return {
        "fire": outcome.label,
        "product": product,
        "result": outcome.state,
        "status": own.status if own else "",
        "area_ha": own and own.total_ha,
        "coverage": own and own.coverage,
        "detail": in_config_terms(outcome.error or outcome.reason)
        or (outcome.product and outcome.product.url),
    }


def map_event(config: ServiceConfig, payload: dict[str, Any], occurred: datetime, engine: Engine) -> Tally:
    """Map the latest version of an event's fire.

    If the payload has no geometry, the ledger must know the fire already.
    """
    ledger = Ledger(config.root, config.name)
    if payload.get("id") in (None, ""):
        raise InputError(
            "The event's payload has no id", "Give the fire's id, as docs/how-to/service.md shows."
        )
    fire_id = str(payload["id"])
    if payload.get("geometry"):
        (given,) = ledger.identify([fire_from(payload)])
        ledger.record(given, occurred)
        fire_id = given.id
    if fire := ledger.fire(fire_id):
        return _keep_up(config, [fire], engine)
    raise InputError(
        f"The service does not know the fire {payload['id']}", "Add its geometry to the payload."
    )


def mature(config: ServiceConfig, engine: Engine) -> Tally:
    """Bring every open fire up to date, and close those that are finished."""
    return _keep_up(config, Ledger(config.root, config.name).open_fires(), engine)


def _keep_up(config: ServiceConfig, fires: Sequence[Fire], engine: Engine) -> Tally:
    ledger = Ledger(config.root, config.name)
    settings = [each for spec in config.products for each in config.request(spec).variants]
    reach_m = max(each.reach_m + (each.terrain_margin_m if each.terrain else 0) for each in settings)
    tally, unfinished = bring_up_to_date(config, fires, ledger.around(fires, reach_m), engine)
    empty = {
        o.id
        for _, o in tally.outcomes
        if o.state == "failed" and isinstance(o.error, NoImageryError | NoBurnError)
    }
    for fire in fires:
        if fire.id not in unfinished and (fire.id not in empty or ledger.has_long_been_empty(fire)):
            ledger.close(fire)
    return tally


def bring_up_to_date(
    config: ServiceConfig, fires: Sequence[Fire], known: Sequence[Fire], engine: Engine, force: bool = False
) -> tuple[Tally, set[str]]:
    """Map and announce every product, and give the tally and the ids of the fires to revisit."""
    tally, unfinished, alerts = Tally(), set(), Alerts(config)
    by_id = {fire.id: fire for fire in fires}
    with Announcer(config) as announcer:
        for spec in config.products if fires else ():
            run = MapRun(fires, known, config.request(spec), config.root)
            settings = {each.variant.series(spec.name): each for each in run.request.variants}
            for outcome in run.outcomes(engine, force, config.review):
                tally.add(spec.name or spec.method, outcome)
                product = outcome.product if outcome.state != "in review" else None
                is_told = not product or announcer.announce(product.collection, product.item)
                fire, own = by_id[outcome.id], settings[outcome.series]
                if not (is_told and _is_finished(outcome, fire, own, config.mature.late_scene_days)):
                    unfinished.add(outcome.id)
                is_overdue = outcome.state == "waiting" and _days_waited(fire, own) > config.alerts.wait_days
                report_trouble(alerts, f"{outcome.id} {outcome.series} {spec.sensor}", outcome, is_overdue)
    tally.problems += finish_announcing(announcer, alerts)
    return tally, unfinished


def report_trouble(alerts: Alerts, subject: str, outcome: Outcome, is_overdue: bool = False) -> None:
    """Raise the alert that an outcome calls for, or clear its subject's once all is well."""
    if outcome.state == "failed":
        alerts.report("failed", subject, f"{outcome.label} failed. {outcome.error}", outcome.id)
    elif outcome.state == "kept":
        alerts.report("kept", subject, f"{outcome.label}: {outcome.reason}", outcome.id)
    elif is_overdue:
        alerts.report("waiting", subject, f"{outcome.label} still has no map. {outcome.error}", outcome.id)
    elif outcome.product and (unread := outcome.product.properties.unreadable):
        alerts.report(
            "failed",
            subject,
            f"{outcome.label} is mapped without {listed(sorted(unread))}, which cannot be read.",
            outcome.id,
        )
    elif outcome.state != "waiting":
        alerts.clear(subject, "failed", "kept", "waiting")


def _days_waited(fire: Fire, settings: MapSettings) -> int:
    """Count the days since a fire's post-fire window opened. A later period is not late before that."""
    # A growing season may open up to a year after the search for it does.
    grace = 365 if settings.finds_season and not settings.post_window else 0
    opened = windows.search_windows(fire, settings)[1].first
    return (dates.today() - max(opened, fire.end + timedelta(1) if fire.end else opened)).days - grace


def _is_finished(outcome: Outcome, fire: Fire, settings: MapSettings, late_scene_days: int) -> bool:
    if outcome.state == "held":
        return windows.search_windows(fire, settings)[1].last + timedelta(late_scene_days) < dates.today()
    if outcome.state in ("kept", "withdrawn"):
        return outcome.state == "withdrawn"
    if outcome.product and not outcome.error:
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
        f". {in_config_terms(why)}" if (why := outcome.error or outcome.reason) else "",
        extra={"fields": fields},
    )
