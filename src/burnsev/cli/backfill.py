"""`burnsev backfill`."""

import logging
import re
from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option
from burnsev.errors import InputError


def backfill(
    config: Annotated[Path, option("The service's config.", None, "FILE")],
    sources: Annotated[
        list[str] | None, typer.Argument(help=options.SOURCE_HELP, metavar="[FIRES]", show_default=False)
    ] = None,
    years: Annotated[str | None, option("Only fires that began in these years.", None, "YYYY[-YYYY]")] = None,
    concurrency: Annotated[
        int | None, option("The most batches of fires under way at once.", None, "N")
    ] = None,
) -> None:
    """Map an archive of fires as the service's backfill does, but here and without Prefect."""
    from burnsev.pipeline.cluster import open_engine
    from burnsev.service import mapping
    from burnsev.service.config import load_config

    span = re.fullmatch(r"(\d{4})(?:\s*[-/:]\s*(\d{4}))?", (years or "").strip())
    if years and not span:
        raise InputError(
            f"--years {years} is not a year or a range of them", "Write it as 2017 or 2017-2024."
        )
    first, last = (int(span[1]), int(span[2] or span[1])) if span else (None, None)
    settings = load_config(config).with_backfill(sources, first, last, concurrency)
    progress = logging.getLogger("burnsev.service")
    progress.setLevel(min(progress.getEffectiveLevel(), logging.INFO))
    with open_engine(settings.dask.scheduler, settings.dask.cluster, settings.dask.workers) as engine:
        tally = mapping.backfill(settings, engine)
    columns = "fire", "product", "result", "status", "detail"
    terminal.table(
        [name.title() for name in columns], ([row[name] for name in columns] for row in tally.rows)
    )
    terminal.result(str(tally))
    raise typer.Exit(1 if tally.counts["failed"] else 0)
