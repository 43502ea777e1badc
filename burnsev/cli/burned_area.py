"""The `burnsev burned-area` command, which finds each month's burned area in MODIS tiles."""

from datetime import date
from typing import Annotated

import typer

from burnsev.cli import options, terminal, tile_months
from burnsev.cli.options import option


def burned_area(
    month: tile_months.Month,
    out: tile_months.Out,
    hotspots: Annotated[
        list[str], option("FIRMS or MCD14ML files, or the feed firms. Repeatable.", None, "FILE")
    ],
    tile: tile_months.Tile = None,
    bbox: tile_months.Bbox = None,
    land_cover: Annotated[
        str | None, option("ESA CCI land cover: a raster, or a catalog that has it.", None, "FILE")
    ] = None,
    catalog: Annotated[
        str | None, option("Where MOD09GQ and MOD09GA are. Default: nasa-lpcloud.", None, "CATALOG")
    ] = None,
    settings: options.Set = None,
    config: options.Config = None,
    dry_run: tile_months.DryRun = False,
    force: tile_months.Force = False,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
) -> None:
    """Find what burned, at 250 m, from daily MODIS and hotspots: Fire_cci's pixel and grid products."""
    from burnsev.core.validating import validated
    from burnsev.io.storage import Store
    from burnsev.jobs.cluster import open_engine
    from burnsev.monthly.burned_area.job import map_tiles, update_grid
    from burnsev.monthly.burned_area.search import BurnedAreaPlanner
    from burnsev.monthly.burned_area.settings import BurnedAreaSettings
    from burnsev.monthly.tile_months import parse_months

    tiles, months, root = tile_months.chosen_tiles(tile, bbox), parse_months(month), Store.open(out)
    values = validated(BurnedAreaSettings, options.settings_from(config, settings))
    planner = BurnedAreaPlanner(catalog, hotspots, land_cover, values)

    def describe(tile: str, month: date) -> str:
        job = planner.plan(tile, month)
        cover = f"{len(job.land_cover.hrefs)} file(s) of" if job.land_cover else "no"
        return f"{job.name}: {len(job.days)} days, {len(job.hotspots):,} hotspots, {cover} land cover"

    if dry_run:
        raise typer.Exit(tile_months.print_plans(tiles, months, describe))
    with open_engine(scheduler, cluster, workers) as engine:
        outcomes = map_tiles(tiles, months, planner, root, engine, force)
        done = tile_months.follow(outcomes, len(tiles) * len(months), root.url("catalog.json"), {})
    cube, errors = update_grid(root, months, force) if any(o.product for o in done) else (None, [])
    terminal.errors(errors)
    if cube:
        terminal.result(f"Grid: {cube}")
    raise typer.Exit(terminal.exit_status([*(outcome.error for outcome in done), *errors]))
