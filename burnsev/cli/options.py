"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from burnsev.errors import InputError

SOURCE_HELP = "Files or URLs of perimeters, hotspots or burn dates; or a feed: effis, wfigs, firms, mcd64a1."

_READING = "Reading the fires"
SHEET = "Reading the sheet"


def option(help_text: str, panel: str | None = None, metavar: str | None = None, *names: str) -> Any:
    """Declare an option whose default is not shown in the help.

    `panel` is the heading that it is listed under. `names` replace the flag made from the parameter's name.
    """
    return typer.Option(*names, help=help_text, rich_help_panel=panel, metavar=metavar, show_default=False)


def argument(help_text: str, metavar: str) -> Any:
    """Declare a positional argument whose default is not shown in the help."""
    return typer.Argument(help=help_text, metavar=metavar, show_default=False)


IdField = Annotated[str | None, option("The column of ids.", _READING, "COLUMN")]
NameField = Annotated[str | None, option("The column of names.", _READING, "COLUMN")]
StartField = Annotated[str | None, option("The column of start dates.", _READING, "COLUMN")]
EndField = Annotated[str | None, option("The column of end dates.", _READING, "COLUMN")]
XField = Annotated[str | None, option("The column of longitudes or eastings.", _READING, "COLUMN")]
YField = Annotated[str | None, option("The column of latitudes or northings.", _READING, "COLUMN")]
SizeField = Annotated[str | None, option("The column of a register's sizes.", _READING, "COLUMN[:acres]")]
KindField = Annotated[str | None, option("The column that marks prescribed burns.", _READING, "COLUMN=CODE")]
Encoding = Annotated[str | None, option("The file's encoding, such as cp1253.", _READING, "NAME")]
Layer = Annotated[str | None, option("The layer to read, in a file with several.", _READING, "NAME")]
Crs = Annotated[str | None, option("The file's CRS, if it lacks one.", _READING, "EPSG:CODE")]
DateOrder = Annotated[str | None, option("How to read dates such as 03/04/2020.", _READING, "dmy|mdy")]
Country = Annotated[str | None, option("Of the effis feed, such as PT.", _READING, "CODE")]
Prescribed = Annotated[
    bool, option("Whether to keep prescribed burns.", _READING, None, "--prescribed/--no-prescribed")
]
Hotspots = Annotated[
    list[str] | None,
    option("Hotspots or burn dates that supply missing or wrong dates. Repeatable.", _READING, "SOURCE"),
]
Previous = Annotated[
    str | None, option("An earlier `fires --geojson`, whose events keep their ids.", _READING, "FILE")
]

Scheduler = Annotated[str | None, option("A running Dask scheduler to use.", "Cluster", "ADDRESS")]
Cluster = Annotated[str | None, option("Start a Dask cluster for this run.", "Cluster", "local|kubernetes")]
Workers = Annotated[int | None, option("Its size; on Kubernetes, the most that it grows to.", "Cluster", "N")]
Set = Annotated[list[str] | None, option("Any setting. Repeatable.", None, "KEY=VALUE", "--set")]
Config = Annotated[Path | None, option("Settings in a TOML, YAML or JSON file.", None, "FILE")]
RequesterPays = Annotated[bool, option("Allow reads that AWS bills you for.", None, None, "--requester-pays")]
GeoJson = Annotated[bool, option("Print a WGS 84 FeatureCollection.", None, None, "--geojson")]
Json = Annotated[bool, option("Print the figures as JSON.", None, None, "--json")]
Report = Annotated[Path | None, option("Write a page with plots.", None, "FILE.html")]
Within = Annotated[str | None, option("Count only the ground inside these outlines.", None, "FILE")]
Sheet = Annotated[str | None, option("The sheet or layer to read, in a file with several.", SHEET, "NAME")]
SheetDateOrder = Annotated[str | None, option("How to read dates such as 03/04/2020.", SHEET, "dmy|mdy")]
ZoneField = Annotated[str | None, option("The column that names the zones.", None, "COLUMN")]
Slope = Annotated[str | None, option("Heights, to rank zones by. Default: the catalog's.", None, "DEM|none")]
Codes = Annotated[str | None, option("What a raster's codes mean.", None, "1=unburned,2=low")]
Band = Annotated[str | None, option("The band of classes, in a raster of several.", None, "NUMBER|NAME")]
Fires = Annotated[list[str] | None, option("Only this fire, by id or name. Repeatable.", None, "FIRE")]
OneMap = Annotated[str, argument("A map's Item or its folder, or a catalog of products.", "ITEM")]
OneFire = Annotated[str | None, option("The fire, in a catalog of several.", None, "FIRE")]
FeatureCrs = Annotated[str | None, option("The CRS of your files that state none.", None, "EPSG:CODE")]
Dem = Annotated[str | None, option("Heights, best at about 10 m. Default: the catalog's.", None, "FILE")]
Author = Annotated[str | None, option("Who signs the PDF.", None, "TEXT")]
Products = Annotated[str, argument("The --out of burnsev map.", "URL")]
Overlap = Annotated[
    str, option("Which of two fires a pixel shows. Default: latest.", None, "latest|earliest|highest")
]
MinQuality = Annotated[str | None, option("Leave out the maps that are graded lower.", None, "good|fair")]
Only = Annotated[
    list[str] | None,
    option(
        "Only products with this in their Collection or series, as landsat or p03. Repeatable.", None, "TEXT"
    ),
]


def given(parameters: dict[str, Any], *own: str) -> dict[str, Any]:
    """Give the keywords for a command's Python function: its parameters that are set, but for its `own`."""
    return {key: value for key, value in parameters.items() if key not in own and value not in (None, [])}


def settings_from(config: Path | None, pairs: list[str] | None) -> dict[str, Any]:
    """Read the settings in the --config file, and override them with each --set KEY=VALUE."""
    values = {}
    if config:
        from burnsev.io.config_file import read_config

        values = read_config(config)
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set {pair} has no value", "Write it as --set KEY=VALUE.")
        values[key] = value.strip()
    return values
