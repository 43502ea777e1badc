"""The commands by job, each with the examples that its help begins with."""

from collections.abc import Callable
from typing import Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

from burnsev.cli import operating, portal
from burnsev.cli.accuracy import accuracy
from burnsev.cli.backfill import backfill
from burnsev.cli.basins import basins
from burnsev.cli.burned_area import burned_area
from burnsev.cli.classify import classify
from burnsev.cli.compare import compare
from burnsev.cli.demo import demo
from burnsev.cli.doctor import doctor
from burnsev.cli.export import export
from burnsev.cli.fires import fires
from burnsev.cli.geocbi import geocbi
from burnsev.cli.history import history
from burnsev.cli.index import index
from burnsev.cli.landscape import landscape
from burnsev.cli.map import map_command
from burnsev.cli.mosaic import mosaic
from burnsev.cli.mosev import mosev
from burnsev.cli.patches import patches
from burnsev.cli.reproduce import reproduce
from burnsev.cli.sample import sample
from burnsev.cli.service import service
from burnsev.cli.summarize import summarize
from burnsev.cli.table import table
from burnsev.cli.time_lag import time_lag
from burnsev.cli.validate import validate


class Command(NamedTuple):
    """A command's function, and examples with a line each. The first example names it."""

    run: Callable[..., None]
    examples: str


_MAP = "maps/composite-sentinel-2/FIRE_initial_nbr"
_TILE = "--tile h17v04 --month 2017-06"
_REGION = "--config examples/portugal.yaml"
_SERVING = "Run it for others"

JOBS = {
    "Start here": [
        Command(demo, "demo\ndemo --out practice"),
        Command(portal.serve, "serve maps\nserve maps --port 8080"),
        Command(
            map_command,
            "map fire.gpkg --out maps\n"
            "map fire.kmz --start 2017-06-17 --end 2017-06-18 --fire-name Alto --out maps\n"
            "map perimeters.gpkg --min-area 100 --sensor landsat --dry-run --out maps",
        ),
    ],
    "Check what goes in": [
        Command(fires, "fires perimeters.gpkg\nfires effis --country PT --start 2025-08-01 --min-area 500"),
        Command(index, "index downloads --out scenes.json"),
        Command(doctor, f"doctor --out maps\ndoctor {_REGION}"),
    ],
    "Take a map to the field": [
        Command(sample, f"sample {_MAP} --per-class 10 --near roads.gpkg --out points.gpx --out points.csv"),
        Command(
            classify,
            f"classify {_MAP} --classes 0.1,0.3,0.6\n"
            f"classify {_MAP} --points plots.xlsx --class-field GeoCBI",
        ),
        Command(
            summarize, "summarize maps --zones fires.gpkg --zone-field id --units acres --out areas.xlsx"
        ),
        Command(basins, f"basins {_MAP} --dem dem.tif --soil-k 0.2 --at-risk roads.gpkg --out briefing.pdf"),
        Command(
            export,
            "export maps --fire FIRE --format gpkg --out field\n"
            "export maps --format pdf --dem dem.tif --overlay roads.gpkg --title Alto --out field",
        ),
    ],
    "Test a map": [
        Command(geocbi, "geocbi forms.xlsx --out plots.csv\ngeocbi --template --out form.csv"),
        Command(validate, "validate plots.xlsx --cbi GeoCBI --products maps --report plots.html"),
        Command(compare, "compare mosev.tif landsat-dnbr.tif --within fire.shp --report density.html"),
        Command(accuracy, "accuracy severity.tif fire.shp"),
        Command(reproduce, f"reproduce {_MAP}"),
    ],
    "Study many fires": [
        Command(table, "table maps --out fires.xlsx"),
        Command(mosaic, "mosaic maps --year 2017\nmosaic maps --year 2017 --min-quality fair"),
        Command(history, "history maps --years 2010-2024"),
        Command(landscape, f"landscape {_MAP} --out seed-distance.tif"),
        Command(time_lag, "time-lag archive.gpkg --min-area 100 --out study"),
    ],
    "Map whole regions from MODIS": [
        Command(mosev, f"mosev {_TILE} --out maps"),
        Command(burned_area, f"burned-area {_TILE} --hotspots firms.csv --out maps"),
        Command(patches, "patches maps --report sizes.html"),
    ],
    "Decide what is public": [
        Command(operating.status, "status maps\nstatus maps --fire FIRE"),
        Command(operating.approve, "approve maps FIRE"),
        Command(operating.reject, "reject maps FIRE"),
        Command(operating.withdraw, 'withdraw maps FIRE --reason "A prescribed burn"'),
        Command(operating.restore, "restore maps FIRE"),
        Command(operating.merge, "merge maps FIRE OTHER"),
        Command(operating.scrub, "scrub maps"),
    ],
    _SERVING: [
        Command(service, f"service {_REGION}"),
        Command(backfill, f"backfill {_REGION} --years 2017-2024"),
    ],
}
_OF_PORTAL = [
    Command(portal.user, "portal user maps you@example.org --role admin"),
    Command(portal.password, "portal password maps you@example.org"),
    Command(portal.reindex, "portal reindex maps"),
    Command(portal.geoparquet, "portal geoparquet maps --out items.parquet"),
]


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Keep the help from showing a type after each flag, as if that took a value."""
    for each in parameters:
        each.metavar = "" if getattr(each, "is_flag", False) else each.metavar
    return parameters


class Group(TyperGroup):
    """A command that has others under it."""

    def get_params(self, ctx: Any) -> list[Any]:
        """List its options."""
        return _with_bare_flags(super().get_params(ctx))


class _CommonFirst(TyperCommand):
    """A command whose help lists the options of its examples before the others."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        shown = set(str(self.help).partition("For example:")[2].split())
        options: list[Any] = [each for each in self.params if each.param_type_name == "option"]
        for each in options:
            if shown & set(each.opts) or len(options) <= 4:
                each.rich_help_panel = None
            else:
                each.rich_help_panel = each.rich_help_panel or "More options"

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def add_commands(app: typer.Typer) -> None:
    """Add every command to the program, under the heading of its job."""
    for job, commands in JOBS.items():
        for command in commands:
            _add(app, command, command.examples.split()[0], job)
    group = typer.Typer(cls=Group, help="Manage the portal's users and its index.", no_args_is_help=True)
    for command in _OF_PORTAL:
        _add(group, command, command.examples.split()[1], None)
    app.add_typer(group, name="portal", rich_help_panel=_SERVING)


def _add(app: typer.Typer, command: Command, name: str, job: str | None) -> None:
    lines = "".join(f"\n  burnsev {line}" for line in command.examples.splitlines())
    text = f"{command.run.__doc__}\n\nFor example:{lines}"
    app.command(name, cls=_CommonFirst, help=text, rich_help_panel=job)(command.run)
