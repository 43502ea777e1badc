"""The `burnsev mosaic` command, which joins each year's fires into one product."""

from typing import TYPE_CHECKING, Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option

if TYPE_CHECKING:
    from burnsev.jobs.outcome import Outcome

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
    min_quality: options.MinQuality = None,
    force: Annotated[bool, option("Redo mosaics that are up to date.", None, None, "--force")] = False,
) -> None:
    """Join a year's fires into sparse COGs, tables and a report, and all years into one Zarr cube."""
    given = options.given(locals())

    from burnsev.api.mosaic import mosaic

    rows, reports = [], []

    def show(done: "Outcome") -> None:
        if not done.product:
            return
        own = done.product.properties
        row = [done.label, done.state + (", provisional" if own.status != "final" else "")]
        terminal.note(": ".join(row))
        if sums := own.statistics:
            row += [
                str(sums["fires"]),
                str(sums["mapped_fires"]),
                f"{sums['area_ha']:,.0f}",
                f"{sums['share_mapped']:.1%}",
            ]
        rows.append(row)
        reports.append(done.product.report_url)

    _, status = terminal.call(mosaic, **given, progress=show)
    if rows:
        terminal.table(_HEADINGS, rows, _HEADINGS[2:])
        terminal.result()
    for report in reports:
        terminal.result(f"Report: {report}")
    raise typer.Exit(status)
