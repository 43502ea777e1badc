"""The `burnsev doctor` command, which checks what a long job will need."""

import os
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option


def doctor(
    config: Annotated[
        Path | None, option("A service's config. Other options override it.", None, "FILE")
    ] = None,
    catalog: Annotated[str | None, option("The catalog of imagery, as for `map`.", None, "CATALOG")] = None,
    sensor: Annotated[str | None, option("The sensor to try.", None, "NAME")] = None,
    bbox: Annotated[str | None, option("Where to look for a scene.", None, "W,S,E,N")] = None,
    requester_pays: options.RequesterPays = False,
    out: Annotated[str | None, option("The folder or bucket for products.", None, "URL")] = None,
    scheduler: Annotated[str | None, option("A running Dask scheduler.", None, "ADDRESS")] = None,
    cluster: Annotated[str | None, option("Start a cluster, and stop it.", None, "local|kubernetes")] = None,
) -> None:
    """Check the catalog, credentials, one pixel, the bucket and the cluster before a long job."""
    from burnsev.fires.fire import parse_bbox
    from burnsev.flows import server
    from burnsev.imagery.sensors.registry import sensor_named
    from burnsev.io.outages import no_outage_wait
    from burnsev.io.storage import Store
    from burnsev.service.config import Dask, load_config
    from burnsev.service.doctor import Job, check, check_job, check_service

    service = load_config(config) if config else None
    sensors = [product.sensor for product in service.products] if service and not sensor else [sensor]
    dask = service.dask if service else Dask()
    if scheduler or cluster:
        dask = dask.model_copy(update={"scheduler": scheduler, "cluster": cluster, "workers": None})
    job = Job(
        catalog or (service.catalog if service else None),
        tuple(dict.fromkeys(name and sensor_named(name).name for name in sensors)),
        parse_bbox(bbox) if bbox else service.region if service else None,
        requester_pays or bool(service and service.requester_pays),
        Store.open(out) if out else service.root if service else None,
        dask,
    )
    probes = {"prefect": server.probe} if service and os.environ.get("PREFECT_API_URL") else {}
    failed = 0
    with no_outage_wait():
        for found in chain(
            check_job(job), check_service(service) if service else (), map(check, probes, probes.values())
        ):
            terminal.result(f"{found.result:<8} {found.name:<14} {terminal.with_flags(found.detail)}")
            failed += found.result == "failed"
    terminal.result(f"{failed} failed." if failed else "All is well.")
    raise typer.Exit(1 if failed else 0)
