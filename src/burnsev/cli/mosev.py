"""`burnsev mosev`."""

from collections import Counter
from datetime import date
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option
from burnsev.errors import BurnsevError, InputError

if TYPE_CHECKING:
    from burnsev.pipeline.mosev_search import MosevPlanner

_HEADINGS = ("Scene", "Result", "Burned ha", "Coverage", "Mean dNBR")


def mosev(
    month: Annotated[str, option("A month, a year, or a range as 2017-06/2017-10.", None, "YYYY-MM")],
    out: Annotated[str, option("A folder, or a URL such as s3://bucket/prefix.", None, "URL")],
    tile: Annotated[
        list[str] | None, option("A MODIS tile, or a range as h17-18v04-05. Repeatable.", None, "hHHvVV")
    ] = None,
    bbox: Annotated[str | None, option("Every tile that this area touches.", None, "W,S,E,N")] = None,
    catalog: Annotated[
        str | None, option("Where MCD64A1 and MOD09A1 are, as for map.", None, "CATALOG")
    ] = None,
    fallback: Annotated[
        str | None,
        option(
            "Where to look when that one ends, or none. For planetary-computer: nasa-lpcloud.",
            None,
            "CATALOG",
        ),
    ] = None,
    settings: options.Set = None,
    config: Annotated[Path | None, option("Settings in a TOML, YAML or JSON file.", None, "FILE")] = None,
    dry_run: Annotated[
        bool, option("Print the plan. Read no pixels and write nothing.", None, None, "--dry-run")
    ] = False,
    force: Annotated[bool, option("Redo scenes that are up to date.", None, None, "--force")] = False,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
) -> None:
    """Make MOSEV's monthly burn severity scenes, for every pixel that MCD64A1 calls burned."""
    from burnsev.fires.fire import parse_bbox
    from burnsev.methods.mosev import MosevSettings
    from burnsev.pipeline.cluster import open_engine
    from burnsev.pipeline.mosev import map_tiles
    from burnsev.pipeline.mosev_search import MosevPlanner
    from burnsev.pipeline.tile_months import parse_months, parse_tiles, tiles_over
    from burnsev.storage import Store
    from burnsev.validating import validated

    tiles = sorted({*parse_tiles(tile or ()), *(tiles_over(parse_bbox(bbox)) if bbox else ())})
    if not tiles:
        raise InputError("Say where", "Give --tile h17v04 or --bbox W,S,E,N.")
    months, root = parse_months(month), Store.open(out)
    planner = MosevPlanner(
        catalog, fallback, validated(MosevSettings, options.settings_from(config, settings))
    )
    if dry_run:
        raise typer.Exit(terminal.exit_status([_print_plan(planner, *job) for job in product(tiles, months)]))
    done = []
    with open_engine(scheduler, cluster, workers) as engine:
        for outcome in map_tiles(tiles, months, planner, root, engine, force):
            done.append(outcome)
            terminal.progress(outcome, len(done), len(tiles) * len(months))

    rows = []
    for outcome in sorted(done, key=lambda outcome: outcome.label):
        rows.append(row := [outcome.label, outcome.state])
        if facts := outcome.product and outcome.product.facts:
            row[1] += ", provisional" * (facts["status"] != "final")
            row += [
                f"{facts['total_ha']:,.0f}",
                f"{facts['coverage']:.1%}",
                terminal.decimal(facts["mean_change"]),
            ]
    if any(outcome.product for outcome in done):
        terminal.table(_HEADINGS, rows, _HEADINGS[2:])
        terminal.result(
            ", ".join(f"{n} {state}" for state, n in Counter(outcome.state for outcome in done).items())
        )
        terminal.result(f"Catalog: {root.url('catalog.json')}")
    raise typer.Exit(terminal.exit_status([outcome.error for outcome in done]))


def _print_plan(planner: "MosevPlanner", tile: str, month: date) -> BurnsevError | None:
    try:
        job = planner.plan(tile, month)
    except BurnsevError as error:
        terminal.error(str(error))
        return error
    terminal.result(f"{job.name}: {job.burn_dates.id}, and composites within reach: {len(job.composites)}")
    return None
