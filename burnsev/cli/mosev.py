"""The `burnsev mosev` command, which makes MOSEV's monthly burn severity scenes."""

from datetime import date
from typing import Annotated

import typer

from burnsev.cli import options, terminal, tile_months
from burnsev.cli.options import option


def mosev(
    month: tile_months.Month,
    out: tile_months.Out,
    tile: tile_months.Tile = None,
    bbox: tile_months.Bbox = None,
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
    config: options.Config = None,
    dry_run: tile_months.DryRun = False,
    force: tile_months.Force = False,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
    burn_dates: Annotated[
        str | None, option("The --out of burned-area, whose dates replace MCD64A1's.", None, "URL")
    ] = None,
    sensor: Annotated[
        str | None, option("Whose composites to use. Default: MODIS's until they end.", None, "modis|viirs")
    ] = None,
) -> None:
    """Make MOSEV's monthly burn severity scenes, for every pixel that MCD64A1 calls burned."""
    from burnsev.core.validating import validated
    from burnsev.io.storage import Store
    from burnsev.jobs.cluster import open_engine
    from burnsev.monthly.mosev.job import map_tiles
    from burnsev.monthly.mosev.method import MosevSettings
    from burnsev.monthly.mosev.search import MosevPlanner
    from burnsev.monthly.tile_months import parse_months

    tiles, months, root = tile_months.chosen_tiles(tile, bbox), parse_months(month), Store.open(out)
    values = validated(
        MosevSettings,
        options.settings_from(config, settings) | ({"sensor": sensor.lower()} if sensor else {}),
    )
    planner = MosevPlanner(catalog, fallback, values, burn_dates)

    def describe(tile: str, month: date) -> str:
        job = planner.plan(tile, month)
        return f"{job.name}: {job.burn_dates.id}, and composites within reach: {len(job.composites)}"

    if dry_run:
        raise typer.Exit(tile_months.print_plans(tiles, months, describe))
    with open_engine(scheduler, cluster, workers) as engine:
        done = tile_months.follow(
            map_tiles(tiles, months, planner, root, engine, force),
            len(tiles) * len(months),
            root.url("catalog.json"),
            {"Mean dNBR": lambda properties: terminal.decimal(properties.mean_change)},
        )
    raise typer.Exit(terminal.exit_status([outcome.error for outcome in done]))
