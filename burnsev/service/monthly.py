"""The runs that keep the monthly tile products current."""

from collections.abc import Iterable
from datetime import date, timedelta

from burnsev.core import dates
from burnsev.errors import InputError
from burnsev.imagery.sensors.modis import tiles_over
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.monthly.burned_area import job as burned_area_tiles
from burnsev.monthly.burned_area.search import BurnedAreaPlanner, daily_catalog
from burnsev.monthly.mosev.job import map_tiles
from burnsev.monthly.mosev.search import MosevPlanner
from burnsev.monthly.tile_months import parse_months, parse_tiles
from burnsev.service.announcing import Announcer
from burnsev.service.config import Monthly, ServiceConfig
from burnsev.service.mapping import Tally, report_trouble
from burnsev.service.outbox import Alerts, finish_announcing

_RECENT = timedelta(75)  # From the first of this month, this reaches into the third before.


def mosev(config: ServiceConfig, engine: Engine, months: str | None = None) -> Tally:
    """Make and announce the MOSEV scenes that are missing or stale.

    By default it takes every month that has ended, so that the first run is the backfill.
    """
    job = config.mosev
    tiles, wanted = _tiles_and_months(config, job, "mosev", months)
    planner = MosevPlanner(config.catalog, job.fallback, job.settings, job.burn_dates)
    return _announce_all(config, "mosev", map_tiles(tiles, wanted, planner, config.root, engine))


def burned_area(config: ServiceConfig, engine: Engine, months: str | None = None) -> Tally:
    """Make and announce the burned-area tiles that are missing or stale, and update the grid."""
    job = config.burned_area
    tiles, wanted = _tiles_and_months(config, job, "burned_area", months)
    planner = BurnedAreaPlanner(
        job.catalog or daily_catalog(config.catalog), job.hotspots, job.land_cover, job.settings
    )
    tally = _announce_all(
        config, "burned-area", burned_area_tiles.map_tiles(tiles, wanted, planner, config.root, engine)
    )
    if any(outcome.product for _, outcome in tally.outcomes):
        tally.problems += burned_area_tiles.update_grid(config.root, wanted)[1]
    return tally


def _tiles_and_months(
    config: ServiceConfig, job: Monthly, key: str, months: str | None
) -> tuple[list[str], list[date]]:
    if not (tiles := parse_tiles(job.tiles) or (tiles_over(config.region) if config.region else [])):
        raise InputError(f"The flow {key} has no tiles to make", f"Set {key}.tiles or region in the config.")
    first = job.first_month or f"{dates.today().replace(day=1) - _RECENT:%Y-%m}"
    return tiles, parse_months(months) if months else parse_months(f"{first}/{dates.today():%Y-%m}")[:-1]


def _announce_all(config: ServiceConfig, product: str, outcomes: Iterable[Outcome]) -> Tally:
    tally, alerts = Tally(), Alerts(config)
    with Announcer(config) as announcer:
        for outcome in outcomes:
            tally.add(product, outcome)
            if outcome.product:
                announcer.announce(outcome.product.collection, outcome.product.item)
            report_trouble(alerts, f"{product} {outcome.id}", outcome)
    tally.problems += finish_announcing(announcer, alerts)
    return tally
