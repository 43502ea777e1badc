"""The `burnsev map` command, which maps and publishes the burn severity of fires."""

from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option

_FIRE, _IMAGERY, _METHOD, _OUTPUT = "The fire", "Imagery", "Method", "Output"


def map_command(
    out: Annotated[str, option("A folder, or a URL such as s3://bucket/prefix.", _OUTPUT, "URL")],
    fires: Annotated[list[str] | None, argument(options.SOURCE_HELP, "[FIRES]")] = None,
    bbox: Annotated[
        str | None, option("An area in degrees, in place of FIRES or to choose among them.", _FIRE, "W,S,E,N")
    ] = None,
    start: Annotated[
        str | None,
        option("The fire's first day, overriding a file's. Of a feed: the earliest start.", _FIRE, "DATE"),
    ] = None,
    end: Annotated[
        str | None, option("Its last day, estimated if unknown. Of a feed: the latest start.", _FIRE, "DATE")
    ] = None,
    fire: Annotated[
        list[str] | None, option("Map only the fire with this id or name. Repeatable.", _FIRE, "ID")
    ] = None,
    min_area: Annotated[float, option("Map only fires of at least this many hectares.", _FIRE, "HA")] = 0,
    catalog: Annotated[
        str | None,
        option(
            "planetary-computer (default), earth-search, usgs, copernicus-dataspace, nasa-lpcloud, "
            "digital-earth-australia, digital-earth-africa, eopf, a STAC API URL, a catalog.json, an "
            "ItemCollection, or a YAML or TOML file that describes one. With commas, the first that is up.",
            _IMAGERY,
            "CATALOG",
        ),
    ] = None,
    sensor: Annotated[
        str | None,
        option(
            "sentinel-2, landsat (or one, as landsat-8), hls, modis or viirs. "
            "Default: Sentinel-2 and Landsat together, or else the finest with scenes.",
            _IMAGERY,
            "NAME",
        ),
    ] = None,
    pre_window: Annotated[
        str | None, option("Days before the fire to use, both ends included.", _IMAGERY, "A/B")
    ] = None,
    post_window: Annotated[str | None, option("Days after the fire to use.", _IMAGERY, "A/B")] = None,
    skip_scene: Annotated[
        list[str] | None, option("Leave out this scene, or this day's. Repeatable.", _IMAGERY, "ID|DAY|none")
    ] = None,
    only_scene: Annotated[
        list[str] | None,
        option("Use no other scene on its side of the fire. Repeatable.", _IMAGERY, "ID|DAY|none"),
    ] = None,
    mask: Annotated[
        str | None, option("Polygons or a raster of the ground to leave out.", _IMAGERY, "FILE|none")
    ] = None,
    pre: Annotated[
        list[str] | None,
        option("Your own raster from before the fire. Repeat it for a file per band.", _IMAGERY, "FILE"),
    ] = None,
    post: Annotated[list[str] | None, option("Your own raster from after it.", _IMAGERY, "FILE")] = None,
    bands: Annotated[str | None, option("Their band numbers, from 1.", _IMAGERY, "nir=4,swir2=6")] = None,
    requester_pays: Annotated[
        bool, option("Allow reads that AWS bills you for.", _IMAGERY, None, "--requester-pays")
    ] = False,
    method: Annotated[
        str, option("composite (default), atlas, multitemporal, trajectory or recovery.", _METHOD, "NAME")
    ] = "composite",
    preset: Annotated[
        str | None, option("Of composite: initial (default), extended or severuspt.", _METHOD, "NAME")
    ] = None,
    index: Annotated[
        str | None,
        option(
            "nbr (default), nbr2, ndvi, ndmi, evi, bai, tctb, tctg, tctw, or all of these; mirbi, csi, "
            "nbrswir, nbrplus or lst; a formula as 'NAME=(nir-red)/(nir+red)'; or a list.",
            _METHOD,
            "NAMES",
        ),
    ] = None,
    period: Annotated[
        str | None, option("Of severuspt: 3 (default), 6, 9, 12, a list, or all.", _METHOD, "MONTHS")
    ] = None,
    terrain: Annotated[
        str | None, option("Correct for slopes, with this DEM.", _METHOD, "copernicus|FILE")
    ] = None,
    offset: Annotated[
        str | None,
        option("matched (default of initial), ring, none, or an unscaled number.", _METHOD, "OFFSET"),
    ] = None,
    classes: Annotated[
        str | None,
        option(
            "usgs (default), parks (of extended), effis, miller-thode, botella-martinez, barc, severuspt; "
            "dNBR breaks; or barc:A,B,C.",
            _METHOD,
            "NAME|A,B,C",
        ),
    ] = None,
    calibration: Annotated[
        str | None, option("A fit that validate saved, for cbi and the class breaks.", _METHOD, "FILE")
    ] = None,
    delineate: Annotated[
        bool | None,
        option(
            "Find the burned area inside the outline. Default for --bbox, hotspots and burn dates.",
            _METHOD,
            None,
            "--delineate/--no-delineate",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None, option("Any setting of the method. Repeatable.", _METHOD, "KEY=VALUE", "--set")
    ] = None,
    config: Annotated[Path | None, option("Settings in a TOML, YAML or JSON file.", _METHOD, "FILE")] = None,
    assets: Annotated[str | None, option("Write only these, such as dnbr,severity.", _OUTPUT, "KEYS")] = None,
    name: Annotated[
        str | None, option("Keep this product beside others of the same fire.", _OUTPUT, "TEXT")
    ] = None,
    dry_run: Annotated[
        bool, option("Print the plan. Read no pixels and write nothing.", _OUTPUT, None, "--dry-run")
    ] = False,
    force: Annotated[
        bool, option("Redo products that are up to date, even if they get worse.", _OUTPUT, None, "--force")
    ] = False,
    review: Annotated[
        bool, option("Keep new products private until `approve`.", _OUTPUT, None, "--review")
    ] = False,
    columns: Annotated[
        str | None, option("The columns of FIRES to publish. Default: none.", _OUTPUT, "NAMES|all|none")
    ] = None,
    country: options.Country = None,
    hotspots: options.Hotspots = None,
    previous: options.Previous = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    workers: Annotated[
        int | None,
        option("Its size, or with no cluster, the processes that share the fires.", "Cluster", "N"),
    ] = None,
    id_field: options.IdField = None,
    name_field: options.NameField = None,
    start_field: options.StartField = None,
    end_field: options.EndField = None,
    x_field: options.XField = None,
    y_field: options.YField = None,
    size_field: options.SizeField = None,
    kind_field: options.KindField = None,
    encoding: options.Encoding = None,
    layer: options.Layer = None,
    crs: options.Crs = None,
    date_order: options.DateOrder = None,
    prescribed: options.Prescribed = True,
    collection: Annotated[
        list[str] | None, option("Search only this collection of the catalog. Repeatable.", _IMAGERY, "ID")
    ] = None,
    pre_bands: Annotated[
        str | None, option("The band numbers of --pre alone.", _IMAGERY, "nir=4,swir2=6")
    ] = None,
    post_bands: Annotated[
        str | None, option("The band numbers of --post alone.", _IMAGERY, "nir=5,swir2=7")
    ] = None,
    zones: Annotated[
        str | None, option("Polygons or a raster, for a table in the report.", _OUTPUT, "FILE")
    ] = None,
    zone_field: options.ZoneField = None,
    slope: options.Slope = None,
    fire_name: Annotated[
        str | None, option("What to call the fire, such as one in a --bbox.", _OUTPUT, "TEXT")
    ] = None,
) -> None:
    """Map burn severity for each fire, and publish it with a report in a STAC catalog."""
    given = options.given(
        locals(), "settings", "dry_run", "force", "review", "scheduler", "cluster", "workers"
    )

    from burnsev.api.mapping import prepare
    from burnsev.cli import outcomes
    from burnsev.jobs.cluster import open_engine, processes_for

    # It is `map_fires` with a display, and without reading each Item back.
    given.update(fires=fires or None, config=options.settings_from(config, settings))
    run = prepare(**given)
    terminal.errors(run.rejected)
    if dry_run:
        errors = outcomes.print_plans(run)
    else:
        # Only the command starts helpers, since they would run a Python program's main module again.
        processes = processes_for(len(run.fires))
        if workers and workers > 0 and not (scheduler or cluster):
            processes, workers = workers, None
        with open_engine(scheduler, cluster, workers, processes=processes) as engine:
            errors = [outcome.error for outcome in outcomes.show(run, engine, force, review)]
    raise typer.Exit(terminal.exit_status([*errors, *run.rejected]))
