"""The service's Prefect flows.

Each reads the service's config afresh, so an edit needs no restart.
"""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec
from uuid import UUID

from prefect import flow, get_client, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.concurrency.sync import concurrency
from prefect.exceptions import ObjectAlreadyExists
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State

from burnsev.core.names import safe_name
from burnsev.errors import BurnsevError, InputError
from burnsev.flows import artifacts, events, liveness
from burnsev.flows.engine import flow_engine
from burnsev.service import backfilling, mapping, monthly, watching
from burnsev.service.config import ServiceConfig, in_config_terms, load_config
from burnsev.service.outbox import reporting_failure

# Not a parameter, so that nobody can point a run at another bucket through Prefect's API.
CONFIG_VARIABLE = "BURNSEV_SERVICE_CONFIG"

_LANES = 16

P = ParamSpec("P")


def lanes(service: str) -> list[str]:
    """Name a service's lanes, which are concurrency limits of one.

    A fire always takes the same lane, so its second event waits for its first.
    """
    return [f"burnsev-{service}-lane-{number}" for number in range(_LANES)]


def _config() -> ServiceConfig:
    if not (path := os.environ.get(CONFIG_VARIABLE)):
        raise InputError("This worker has no config", f"Set {CONFIG_VARIABLE} to the path of the service's.")
    return load_config(Path(path))


def _supervised(function: Callable[P, State[Any]]) -> Callable[P, State[Any]]:
    """Make a run show that it is alive, and fail with an expected error's remedy and no traceback."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> State[Any]:
        try:
            with liveness.alive():
                return function(*args, **kwargs)
        except BurnsevError as error:
            return Failed(message=in_config_terms(error))

    return run


@flow(name="watch")
@_supervised
def watch() -> State[Any]:
    """Poll the sources, and emit an event for each fire that is new or has changed."""
    config = _config()
    with reporting_failure(config, "watch"):
        poll = watching.watch(config, partial(events.emit, config.name))
    rows = [
        {"fire": fire.label, "event": change, "area_ha": round(fire.area_ha, 1)}
        for change, fire in poll.changes
    ]
    if rows:
        create_table_artifact(rows, key=f"{config.name}-watch")
    for error in poll.rejected:
        get_run_logger().warning("%s", in_config_terms(error))
    summary = " ".join((f"New or changed fires: {len(rows)}.", *map(in_config_terms, poll.failures)))
    return Failed(message=summary) if poll.failures else Completed(message=summary)


@flow(name="map-fire")
@_supervised
def map_fire(fire: dict[str, Any], occurred: datetime | None = None) -> State[Any]:
    """Map one fire, or leave it waiting for imagery. `fire` is an event's payload."""
    config = _config()
    lane = lanes(config.name)[zlib.crc32(str(fire.get("id")).encode(errors="replace")) % _LANES]
    with get_client(sync_client=True) as client:
        name = (
            " ".join(str(fire[key]) for key in ("id", "name") if fire.get(key))[:100]
            .encode(errors="replace")
            .decode()
        )
        client.update_flow_run(
            UUID(flow_run.id),
            name=name or None,
            tags=[*flow_run.tags, f"fire:{safe_name(str(fire.get('id')))}"],
        )
        with suppress(ObjectAlreadyExists):
            client.upsert_global_concurrency_limit_by_name(lane, 1)  # `prefect deploy` makes none.
    with reporting_failure(config, "map-fire"), concurrency(lane, lease_duration=60):
        liveness.beat(lane=lane)
        with flow_engine(config.dask) as engine:
            tally = mapping.map_event(config, fire, (occurred or datetime.now(UTC)).astimezone(UTC), engine)
    return artifacts.report(config, "map-fire", tally)


@flow(name="mature")
@_supervised
def mature() -> State[Any]:
    """Revisit every open fire: first maps, better maps, final maps and later periods."""
    config = _config()
    with reporting_failure(config, "mature"), flow_engine(config.dask) as engine:
        return artifacts.report(config, "mature", mapping.mature(config, engine))


@flow(name="backfill")
@_supervised
def backfill(
    sources: list[str] | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    concurrency: int | None = None,
    known: bool = False,
    fires: list[str] | None = None,
) -> State[Any]:
    """Map an archive of fires, or the `known` ones, skipping what is up to date.

    `fires` narrows it to those ids or names. What is left out comes from the config.
    """
    config = (_config().for_all_years() if known else _config()).with_backfill(
        sources, first_year, last_year, concurrency
    )
    with reporting_failure(config, "backfill"), flow_engine(config.dask) as engine:
        found = backfilling.choose(config, known, fires or ())
        return artifacts.report(config, "backfill", backfilling.backfill(config, found, engine))


@flow(name="mosev")
@_supervised
def mosev(months: str | None = None) -> State[Any]:
    """Make the MOSEV scenes that are missing or stale. `months` is as 2017-06/2017-10; by default, all."""
    config = _config()
    with reporting_failure(config, "mosev"), flow_engine(config.dask) as engine:
        return artifacts.report(config, "mosev", monthly.mosev(config, engine, months))


@flow(name="burned-area")
@_supervised
def burned_area(months: str | None = None) -> State[Any]:
    """Find the burned area of the months that are missing or stale, and add them to the grid."""
    config = _config()
    with reporting_failure(config, "burned-area"), flow_engine(config.dask) as engine:
        return artifacts.report(config, "burned-area", monthly.burned_area(config, engine, months))
