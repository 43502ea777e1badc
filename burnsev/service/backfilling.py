"""The mapping of an archive of fires, or of those that a service already knows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial

from burnsev.core import dates
from burnsev.core.threads import in_threads
from burnsev.errors import InputError
from burnsev.fires.choice import Choice, fires_called
from burnsev.fires.fire import Fire
from burnsev.fires.identity import KnownFires, identify
from burnsev.fires.sources import is_feed
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.jobs.runner import plan_if_due
from burnsev.methods.settings import MapSettings
from burnsev.pipeline.deciding import in_catalog
from burnsev.pipeline.job import FireJob, subject_of
from burnsev.pipeline.planner import Planner
from burnsev.products.register import CatalogRegister, read_marks
from burnsev.products.slot import WITHDRAWN
from burnsev.service.config import ServiceConfig, in_config_terms
from burnsev.service.ledger import Ledger
from burnsev.service.mapping import Tally, bring_up_to_date
from burnsev.service.watching import region_fires


def choose(config: ServiceConfig, known: bool = False, names: Sequence[str] = ()) -> Choice:
    """Choose the fires of the backfill's years: the `known` ones, or else those of its sources.

    `names` narrows them to the fires with those ids or names.
    """
    job = config.backfill
    if not (known or job.sources):
        raise InputError(
            "The backfill has no source of fires", "Name one, or set backfill.sources in the config."
        )
    if job.first_year and job.last_year and job.last_year < job.first_year:
        raise InputError(f"The years {job.first_year} to {job.last_year} are out of order", "Swap them.")
    if not (known or job.first_year) and any(map(is_feed, job.sources)):
        raise InputError("A backfill from a feed needs a first year", "Give one, or set backfill.first_year.")
    first = date(job.first_year, 1, 1) if job.first_year else None
    last = date(job.last_year, 12, 31) if job.last_year else None
    watched = Ledger(config.root, config.name).fires()
    if known:
        if not watched:
            raise InputError(
                f"The service {config.name} knows no fires in {config.root.url()}",
                "Check the config's name and out.",
            )
        fires = [
            each
            for each in watched
            if not each.start or (first or date.min) <= each.start <= (last or date.max)
        ]
        found = Choice(fires, known=watched)
    else:
        found = region_fires(
            config, job.sources, first, last and min(last, max(dates.today(), first or last)), watched
        )
        given, chosen = found.known, {fire.id for fire in found.fires}
        kept = identify(given, KnownFires(watched, read_marks(config.root / WITHDRAWN)))
        found.fires = [fire for fire, original in zip(kept, given, strict=True) if original.id in chosen]
        found.known = list({fire.id: fire for fire in (*watched, *kept)}.values())
    if names:
        found.fires = list(
            {fire.id: fire for name in names for fire in fires_called(name, found.fires)}.values()
        )
    return found


def backfill(config: ServiceConfig, found: Choice, engine: Engine, force: bool = False) -> Tally:
    """Map the chosen fires, and enter them in the ledger. Those that are not finished are left to
    `mature`.
    """
    ledger, began = Ledger(config.root, config.name), datetime.now(UTC)
    if most := config.backfill.concurrency:
        offered = engine.slots
        engine = replace(engine, slots=lambda: min(offered(), most))
    tally, unfinished = bring_up_to_date(config, found.fires, found.known, engine, force)
    in_threads(
        lambda fire: ledger.record(fire, began, fire.id in unfinished),
        found.fires,
        size=config.root.connections,
    )
    tally.problems += found.rejected
    return tally


def preview(config: ServiceConfig, found: Choice, force: bool = False) -> Iterator[tuple[str, str, str]]:
    """Yield each fire, its product, and what a backfill would do with it. This reads no pixels."""

    def plan(planner: Planner, fire: Fire, settings: MapSettings) -> FireJob:
        return FireJob(planner.plan(fire, settings), planner.request.assets)

    register = CatalogRegister(config.root)
    for spec in config.products:
        fires, planner = in_catalog(
            found.fires, Planner(config.request(spec), found.known), register, config.review
        )
        for fire in fires:
            for settings in planner.request.variants:
                subject = subject_of(fire, settings.variant.series(spec.name))
                if fire.id in register.withdrawn:
                    result = "withdrawn"
                elif isinstance(
                    job := plan_if_due(subject, partial(plan, planner, fire, settings), config.root, force),
                    Outcome,
                ):
                    result = f"{job.state}: {in_config_terms(job.error)}" if job.error else job.state
                else:
                    result = "to be made"
                yield fire.label, subject.series, result
