"""The `burnsev history` command, which follows a catalog's fires over the years."""

from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option


def history(
    url: Annotated[
        list[str], argument("A catalog of products, or rasters of burn dates or their folder.", "URL")
    ],
    years: Annotated[str | None, option("Default: from the first fire to the last.", None, "A-B")] = None,
    only: options.Only = None,
    min_quality: options.MinQuality = None,
    out: Annotated[
        str | None, option("A folder. Default: one in the catalog's _history.", None, "DIR")
    ] = None,
    crs: Annotated[
        str | None, option("Of the layers. Default: that of most fires.", None, "EPSG:CODE")
    ] = None,
    resolution: Annotated[float | None, option("Their pixels' size.", None, "METRES")] = None,
    cell: Annotated[float, option("Of the maps of burn dates' regime. Default: 1.", None, "DEGREES")] = 1,
    as_json: options.Json = False,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
) -> None:
    """Map how often and how badly the land burned, with reburns, trends and one report."""
    given = options.given(locals(), "as_json")

    from burnsev.analysis.history.findings import TRENDS, in_words
    from burnsev.api.history import history

    frame, status = terminal.call(history, **given)
    found = frame.attrs
    if as_json:
        terminal.json_result(found)
        raise typer.Exit(status)
    keys = [key for key in TRENDS if key in frame]
    headings = [TRENDS[key] for key in keys]
    rows = (
        [str(row["year"]), f"{row['burned_ha']:,.1f}", *(terminal.decimal(row[key]) for key in keys[1:])]
        for row in found["years"]
    )
    terminal.table(("Year", *headings), rows, headings)
    for key, trend in found["trends"].items():
        terminal.result(f"{TRENDS[key]}. {in_words(trend)}")
    if limits := ",".join(map(str, found["percentiles"].get("rbr", ()))):
        terminal.result(f"SeverusPT's classes at these fires' quintiles: --classes severuspt:0,{limits}")
    terminal.result(f"Report: {found['report']}")
    raise typer.Exit(status)
