"""The `burnsev index` command, which makes a catalog of downloaded scenes."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import terminal
from burnsev.errors import InputError


def index(
    folder: Annotated[
        Path,
        typer.Argument(
            help="Landsat, Sentinel-2, HLS, MODIS or VIIRS downloads, in any subfolders.", metavar="DIR"
        ),
    ],
    out: Annotated[Path, typer.Option(help="The catalog to write.", metavar="CATALOG.json")],
) -> None:
    """Turn a folder of downloaded scenes into a catalog for --catalog."""
    from burnsev.imagery.downloads import index_files, write_index
    from burnsev.imagery.search.items import recognise
    from burnsev.imagery.sensors.registry import SENSORS, product_title

    found = index_files(str(folder))
    found.unplaced.pop(str(out.absolute()), None)
    for name, why in found.unplaced.items():
        terminal.warning(f"Not placed: {name}: {why}.")
    if not found.items:
        raise InputError(
            f"{folder} holds no scenes",
            "Give downloads of Landsat, Sentinel-2, MODIS or VIIRS, with their own file names.",
        )
    write_index(found, out)

    days = defaultdict(list)
    for scene in filter(None, map(recognise, found.items)):
        days[product_title(SENSORS[scene.sensor], scene.product)].append(scene.time.date())
    rows = ((title, str(len(seen)), str(min(seen)), str(max(seen))) for title, seen in sorted(days.items()))
    terminal.table(("Imagery", "Scenes", "First", "Last"), rows, numbers=["Scenes"])
    terminal.result(f"Catalog: {out}")
