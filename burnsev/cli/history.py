"""The `burnsev history` command, which follows a catalog's fires over the years."""

from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option
from burnsev.core.dates import year_range


def history(
    url: Annotated[
        list[str], argument("A catalog of products, or rasters of burn dates or their folder.", "URL")
    ],
    years: Annotated[str | None, option("Default: from the first fire to the last.", None, "A-B")] = None,
    only: options.Only = None,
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
    from burnsev.analysis.history.findings import TRENDS, in_words
    from burnsev.analysis.history.run import make_history
    from burnsev.jobs.cluster import open_engine

    with open_engine(scheduler, cluster, workers):
        chosen = list(year_range(years, "--years")) if years else None
        found, folder = make_history(url, chosen, only or (), out, crs, resolution, cell)
    terminal.warnings(found.warnings)
    if as_json:
        terminal.json_result(found.summary | {"folder": folder.url(), "report": folder.url("report.html")})
        raise typer.Exit(int(bool(found.errors)))
    keys = [key for key in TRENDS if key in found.years[0]]
    headings = [TRENDS[key] for key in keys]
    rows = (
        [str(row["year"]), f"{row['burned_ha']:,.1f}", *(terminal.decimal(row[key]) for key in keys[1:])]
        for row in found.years
    )
    terminal.table(("Year", *headings), rows, headings)
    for key, trend in found.trends.items():
        terminal.result(f"{TRENDS[key]}. {in_words(trend)}")
    if limits := ",".join(map(str, found.percentiles.get("rbr", ()))):
        terminal.result(f"SeverusPT's classes at these fires' quintiles: --classes severuspt:0,{limits}")
    terminal.result(f"Report: {folder.url('report.html')}")
    raise typer.Exit(int(bool(found.errors)))
