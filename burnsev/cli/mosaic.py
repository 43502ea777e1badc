"""The `burnsev mosaic` command, which joins each year's fires into one product."""

from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option
from burnsev.core.dates import year_range
from burnsev.errors import BurnsevError

_HEADINGS = ("Mosaic", "Result", "Fires", "Mapped", "Area ha", "Share mapped")


def mosaic(
    url: options.Products,
    year: Annotated[str, option("The year in which the fires began, or a range.", None, "YYYY[-YYYY]")],
    crs: Annotated[
        str | None, option("Default: that of earlier years, or of most fires.", None, "EPSG:CODE")
    ] = None,
    resolution: Annotated[float | None, option("Default: that of the products.", None, "METRES")] = None,
    overlap: options.Overlap = "latest",
    only: options.Only = None,
    force: Annotated[bool, option("Redo mosaics that are up to date.", None, None, "--force")] = False,
) -> None:
    """Join a year's fires into sparse COGs, tables and a report, and all years into one Zarr cube."""
    from burnsev.annual.run import mosaics
    from burnsev.io.storage import Store

    rows, reports = [], []
    errors: list[BurnsevError | None] = []
    for done in mosaics(
        Store.open(url), year_range(year, "--year"), only or (), crs, resolution, overlap, force
    ):
        if isinstance(done, BurnsevError) or not done.product:
            errors.append(error := done if isinstance(done, BurnsevError) else done.error)
            terminal.error(str(error))
            continue
        name, own = done.label, done.product.properties
        row = [name, done.state + (", provisional" if own.status != "final" else "")]
        terminal.note(": ".join(row))
        terminal.errors([f"{name}: {done.reason}"] if done.reason else [])
        if sums := own.statistics:
            row += [
                str(sums["fires"]),
                str(sums["mapped_fires"]),
                f"{sums['area_ha']:,.0f}",
                f"{sums['share_mapped']:.1%}",
            ]
            for warning in own.warnings:
                terminal.warning(f"{name}: {warning}")
        errors.append(BurnsevError("", "") if own.unreadable or done.reason else None)
        rows.append(row)
        reports.append(done.product.report_url)
    if rows:
        terminal.table(_HEADINGS, rows, _HEADINGS[2:])
        terminal.result()
    for report in reports:
        terminal.result(f"Report: {report}")
    raise typer.Exit(terminal.exit_status(errors))
