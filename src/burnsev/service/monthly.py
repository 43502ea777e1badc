"""Keeping the monthly tile products current."""

from burnsev import dates
from burnsev.errors import InputError
from burnsev.pipeline.cluster import Engine
from burnsev.pipeline.mosev import map_tiles
from burnsev.pipeline.mosev_search import MosevPlanner
from burnsev.pipeline.tile_months import parse_months, parse_tiles, tiles_over
from burnsev.service.announcing import Announcer
from burnsev.service.config import ServiceConfig
from burnsev.service.mapping import Tally, log_outcome


def mosev(config: ServiceConfig, engine: Engine, months: str | None = None) -> Tally:
    """By default every month that has ended, so that the first run is the backfill."""
    job, tally = config.mosev, Tally()
    if not (tiles := parse_tiles(job.tiles) or (tiles_over(config.region) if config.region else [])):
        raise InputError("MOSEV has no tiles to make", "Set mosev.tiles or region in the config.")
    since = f"{job.first_month}/{dates.today():%Y-%m}"
    planner = MosevPlanner(config.catalog, job.fallback, job.settings)
    with Announcer(config) as announcer:
        for outcome in map_tiles(
            tiles, parse_months(months) if months else parse_months(since)[:-1], planner, config.root, engine
        ):
            tally.outcomes.append(("mosev", outcome))
            log_outcome(outcome)
            if outcome.product:
                announcer.announce(outcome.product)
    tally.problems += announcer.failures.values()
    return tally
