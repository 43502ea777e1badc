"""The `burnsev service` command, which keeps a region mapped through Prefect."""

import atexit
import logging
import os
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import terminal
from burnsev.core.extras import require


def service(
    config: Annotated[Path, typer.Option(help="The region, sources, bucket and schedules.", metavar="FILE")],
    port: Annotated[
        int,
        typer.Option(min=1, max=65535, help="Of the local Prefect server, if PREFECT_API_URL is not set."),
    ] = 4200,
    check: Annotated[bool, typer.Option("--check", help="Only check the config.")] = False,
) -> None:
    """Watch a region, and map each new fire as its imagery arrives."""
    require("service", "The service")
    has_stopped = threading.Event()
    atexit.register(_leave, has_stopped)  # Before Prefect's own handlers, so that it runs after them.
    from burnsev.flows import logs, server
    from burnsev.products.catalog import check_destination
    from burnsev.service.config import load_config

    settings = load_config(config)
    logs.configure()
    prefect = server.prefect_server(port)
    from burnsev.flows import serving

    serving.deployments(settings)
    if check:
        terminal.result(f"{config} is valid. `burnsev doctor --config` checks what it names.")
        return
    check_destination(settings.root)
    with prefect:
        serving.serve(settings, config)
    logging.getLogger(__name__).info("Stopped")
    has_stopped.set()


def _leave(has_stopped: threading.Event) -> None:
    """Skip the interpreter's teardown, which a library's native thread can crash by calling back into it."""
    if has_stopped.is_set():
        logging.shutdown()
        sys.stdout.flush()
        os._exit(0)
