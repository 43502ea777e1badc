"""The `burnsev table` command, which writes a row for each product of a catalog."""

from pathlib import Path
from typing import Annotated

import typer

from burnsev.api.arguments import output_file
from burnsev.cli import options, terminal
from burnsev.cli.options import option
from burnsev.core.dates import year_range


def table(
    url: options.Products,
    out: Annotated[Path, option("The file to write.", None, "FILE.csv|.parquet|.gpkg|.xlsx")],
    year: Annotated[
        str | None, option("Default: every year.", None, "YYYY[-YYYY]", "--year", "--years")
    ] = None,
    only: options.Only = None,
    landscape: Annotated[
        bool, option("Add landscape's figures, from each class map.", None, None, "--landscape")
    ] = False,
) -> None:
    """Write one table of all products, with their dates, areas, quality, own columns and outlines."""
    from burnsev.analysis.landscape import Rules
    from burnsev.analysis.table import SUFFIXES, fire_table
    from burnsev.io.storage import write_file

    output_file(out, "out", *SUFFIXES)
    found = fire_table(
        url, year_range(year, "--year") if year else None, only or (), Rules() if landscape else None
    )
    rows = found.rows
    write_file(out, found.as_file(out.suffix.lower()))
    terminal.warnings(found.notes)
    terminal.errors(found.errors)
    terminal.result(f"{len(rows):,} products of {len({row['fire_id'] for row in rows}):,} fires: {out}")
    raise typer.Exit(int(bool(found.errors)))
