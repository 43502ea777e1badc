"""The `burnsev backfill` command, which maps an archive of fires from a service's config."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option
from burnsev.core.dates import year_range
from burnsev.errors import InputError


def backfill(
    config: Annotated[Path, option("The service's config.", None, "FILE")],
    sources: Annotated[list[str] | None, argument(options.SOURCE_HELP, "[FIRES]")] = None,
    years: Annotated[str | None, option("Only fires that began in these years.", None, "YYYY[-YYYY]")] = None,
    concurrency: Annotated[
        int | None, option("The most batches of fires under way at once.", None, "N")
    ] = None,
    known: Annotated[
        bool, option("The fires that the service knows, in place of FIRES.", None, None, "--known")
    ] = False,
    fire: Annotated[
        list[str] | None, option("Only the fire with this id or name. Repeatable.", None, "ID")
    ] = None,
    dry_run: Annotated[
        bool, option("List what would be made. Read no pixels and write nothing.", None, None, "--dry-run")
    ] = False,
    force: Annotated[
        bool, option("Redo products that are up to date, even if they get worse.", None, None, "--force")
    ] = False,
) -> None:
    """Map an archive of fires as the service's backfill does, but here and without Prefect."""
    from burnsev.jobs.cluster import open_engine
    from burnsev.service import backfilling
    from burnsev.service.config import load_config

    span = year_range(years, "--years") if years else None
    first, last = (span[0], span[-1]) if span else (None, None)
    settings = load_config(config).with_backfill(sources, first, last, concurrency)
    if known and sources:
        raise InputError("--known takes the service's own fires", "Give it, or FIRES, but not both.")
    if known and not years:
        settings = settings.for_all_years()
    found = backfilling.choose(settings, known, fire or ())
    if dry_run:
        terminal.table(("Fire", "Product", "Result"), backfilling.preview(settings, found, force))
        return
    progress = logging.getLogger("burnsev.service")
    progress.setLevel(min(progress.getEffectiveLevel(), logging.INFO))
    with open_engine(settings.dask.scheduler, settings.dask.cluster, settings.dask.workers) as engine:
        tally = backfilling.backfill(settings, found, engine, force)
    columns = "fire", "product", "result", "status", "detail"
    terminal.table(
        [name.title() for name in columns], ([row[name] for name in columns] for row in tally.rows)
    )
    terminal.result(str(tally))
    raise typer.Exit(1 if tally.counts["failed"] else 0)
