"""The `burnsev summarize` command, which sums a map's classes by zone."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option

if TYPE_CHECKING:
    from burnsev.products.zonal import ZoneAreas


def summarize(
    source: Annotated[
        str, argument("An Item, a catalog of products, or any raster of classes.", "ITEM|URL|RASTER")
    ],
    zones: Annotated[
        str | None, option("Polygons or a raster. Default: the catalog's land cover.", None, "FILE|none")
    ] = None,
    zone_field: options.ZoneField = None,
    slope: options.Slope = None,
    units: Annotated[str, option("Default: ha.", None, "ha|acres")] = "ha",
    as_json: options.Json = False,
    out: Annotated[Path | None, option("Also write the table.", None, "FILE.csv|.xlsx")] = None,
    fire: options.Fires = None,
    year: Annotated[str | None, option("Default: every year.", None, "YYYY[-YYYY]")] = None,
    only: options.Only = None,
    codes: options.Codes = None,
    band: options.Band = None,
    catalog: Annotated[
        str | None, option("For land cover and slope. Default: that of the scenes.", None, "NAME|URL")
    ] = None,
    layer: Annotated[str | None, option("The zones' layer, in a file with several.", None, "NAME")] = None,
    crs: Annotated[str | None, option("The zones' CRS, if they lack one.", None, "EPSG:CODE")] = None,
) -> None:
    """Sum the area of each class by zone, and rank the zones by steep, badly burned ground."""
    given = options.given(locals(), "as_json")

    from burnsev.api.summarize import summarize

    rows: list[dict[str, Any]] = []

    def show(about: dict[str, Any], areas: "ZoneAreas") -> None:
        if as_json:  # It always has hectares.
            pairs = zip(areas.rows(units.lower()), areas.rows(), strict=True)
            rows.extend(about | row | in_ha for row, in_ha in pairs)
        else:
            _print(about.get("fire_name") or about["fire_id"], areas, units.lower())

    _, status = terminal.call(summarize, **given, progress=show)
    if as_json:
        terminal.json_result(rows)
    raise typer.Exit(status)


def _print(name: str, areas: "ZoneAreas", units: str) -> None:
    headings, lines, _, total = areas.table(units)
    lines += [total] * (len(lines) > 1)
    terminal.result(f"{name}, in {units}")
    terminal.table(
        headings, ([zone, *(f"{v:,.1f}" for v in values)] for zone, *values in lines), headings[1:]
    )
    terminal.result()
