"""The registration of the deployments with Prefect, and the runner that serves them until it is stopped."""

import asyncio
import logging
import os
import signal
from pathlib import Path
from typing import Any

from prefect import get_client
from prefect.client.schemas.objects import ConcurrencyLimitConfig
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.runner import Runner

from burnsev.errors import InputError
from burnsev.flows import events, fires
from burnsev.flows.recovery import Recovery
from burnsev.io import temporary
from burnsev.service.config import ServiceConfig
from burnsev.version import __version__

log = logging.getLogger(__name__)


def deployments(config: ServiceConfig) -> dict[str, RunnerDeployment]:
    """Make each flow's deployment, with its schedule or trigger, keyed by the flow's name.

    A new flow needs a new row here.
    """
    # A poll that finds the last one still running has nothing to add.
    skip, queue = (
        ConcurrencyLimitConfig(limit=1, collision_strategy=way) for way in ("CANCEL_NEW", "ENQUEUE")
    )
    watch_cron = config.watch.cron if config.watch.sources else None
    rows: list[tuple[Any, dict[str, Any]]] = [
        (fires.map_fire, {"triggers": [events.trigger(config.name)]}),
        (fires.watch, {"cron": watch_cron, "concurrency_limit": skip}),
        (fires.mature, {"cron": config.mature.cron, "concurrency_limit": skip}),
        (fires.backfill, {"cron": config.backfill.cron, "concurrency_limit": queue}),
        (fires.mosev, {"cron": config.mosev.cron, "concurrency_limit": queue}),
        (fires.burned_area, {"cron": config.burned_area.cron, "concurrency_limit": queue}),
    ]
    found = {}
    for flow, options in rows:
        try:
            found[flow.name] = RunnerDeployment.from_flow(
                flow,
                config.name,
                version=__version__,
                paused=False,
                entrypoint_type=EntrypointType.MODULE_PATH,
                **options,
            )
        except ValueError:
            raise InputError(
                f"{flow.name}.cron is {options.get('cron')!r}, which is no schedule",
                "Give five cron fields, such as '10 * * * *'.",
            ) from None
    return found


def serve(config: ServiceConfig, path: Path) -> None:
    """Register the deployments and run their flows until stopped. `path` is the config's file."""
    os.environ[fires.CONFIG_VARIABLE] = str(path.absolute())
    with temporary.folder() as scratch:
        asyncio.run(_serve(config, scratch))


async def _serve(config: ServiceConfig, scratch: Path) -> None:
    # Schedules stay on, so that the old copy cannot pause the new one's during an upgrade.
    runner = Runner(f"burnsev-{config.name}", limit=config.runs, pause_on_shutdown=False)
    # Prefect's own is under one folder for all users, which only the first of them can write to.
    runner._tmp_dir = scratch / "runner"
    ids = {name: await runner.aadd_deployment(deployment) for name, deployment in deployments(config).items()}
    async with get_client() as client:
        for lane in fires.lanes(config.name):
            await client.upsert_global_concurrency_limit_by_name(lane, 1)
        recovery = Recovery(client, config.name, ids)
        await recovery.at_start(polls=bool(config.watch.sources and config.watch.cron))
        log.info("Serving %s at %s", ", ".join(f"{flow}/{config.name}" for flow in ids), client.api_url)
        signal.signal(signal.SIGINT, runner.handle_sigterm)
        watching = asyncio.create_task(recovery.keep_watch())
        try:
            await runner.start()
        finally:
            watching.cancel()
