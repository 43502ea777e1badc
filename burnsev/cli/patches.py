"""The `burnsev patches` command, which lists burn patches and fits the slope of their sizes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from burnsev.api.arguments import output_file
from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option

if TYPE_CHECKING:
    from burnsev.fires.patches import Patch

_HEADINGS = ("Id", "Start", "End", "Pixels", "Area ha", "Shape index")
# Five pixels of MCD64A1, so that products of any resolution compare (Chuvieco et al. 2018, section 2.5).
_THRESHOLD_HA = 107


def patches(
    source: Annotated[
        list[str], argument("Rasters of the day of the year, or the --out of burned-area.", "BURN_DATE.tif")
    ],
    connectivity: Annotated[int, option("8 also joins corners. Default: 4.", None, "4|8")] = 4,
    gap_days: Annotated[int, typer.Option(help="The most by which neighbours' dates differ.", min=0)] = 14,
    year: Annotated[int | None, typer.Option(help="Of rasters that do not say.", min=1900, max=2999)] = None,
    min_area: Annotated[float, option("List only patches of at least this size.", None, "HA")] = 0,
    threshold: Annotated[
        float, typer.Option(help="Fit the slope from this size up.", min=0, metavar="HA")
    ] = _THRESHOLD_HA,
    geojson: options.GeoJson = False,
    as_json: options.Json = False,
    report: Annotated[Path | None, option("Draw the sizes, as .svg or .html.", None, "FILE")] = None,
) -> None:
    """List burn patches with their area, dates and shape, and fit the slope of their sizes."""

    from burnsev.fires.patches import LEAST_PATCHES, fit_sizes, read_patches
    from burnsev.io.storage import write_file
    from burnsev.products.report.patches import render_sizes

    output_file(report, "report", ".svg", ".html")
    found, problems = read_patches(source, connectivity, gap_days, year)
    terminal.warnings((*problems.notes, *problems.rejected))
    fit, shown = fit_sizes(found, threshold), [patch for patch in found if patch.fire.area_ha >= min_area]
    sizes = [patch.fire.area_ha for patch in found]
    if geojson:
        terminal.feature_collection(shown)
    elif as_json:
        summary = {
            "patches": len(found),
            "total_ha": sum(sizes),
            "threshold_ha": threshold,
            "patches_fitted": fit and fit.patches,
            "beta": fit and fit.beta,
            "beta_se": fit and fit.standard_error,
        }
        terminal.json_result(summary)
    else:
        terminal.table(_HEADINGS, map(_row, shown), _HEADINGS[3:])
    slope = (
        f"The slope beta is {fit.beta:.2f} +/- {fit.standard_error:.2f}, from the {fit.patches:,} that reach"
        if fit
        else f"A slope needs {LEAST_PATCHES} that reach"
    )
    terminal.note(f"Patches: {len(found):,}, of {sum(sizes):,.0f} ha. {slope} {threshold:g} ha.")
    if report and found:
        write_file(report, render_sizes(sizes, threshold, fit, report.suffix.lower() == ".html"))
    elif report:
        terminal.warning("Nothing burned, so there is no report.")
    raise typer.Exit(1 if problems.rejected else 0)


def _row(patch: "Patch") -> tuple[str, ...]:
    fire = patch.fire
    dates = str(fire.start or ""), str(fire.end or "")
    return fire.id, *dates, f"{patch.pixels:,}", f"{fire.area_ha:,.1f}", f"{patch.shape_index:.2f}"
