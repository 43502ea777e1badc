"""The `burnsev validate` command, which tests indices against field plots."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import SHEET, argument, option
from burnsev.errors import listed

if TYPE_CHECKING:
    from burnsev.validation.validate import Validation

_HEADINGS = (
    "Index",
    "Plots",
    "R2",
    "95 %",
    "Pearson",
    "Spearman",
    "Nonlinear",
    "R2 inverse",
    "R2 by fire",
    "Kappa",
)
_MOST_REASONS = 20


def validate(
    plots: Annotated[str, argument("CSV, xlsx or a vector file of plots.", "PLOTS")],
    cbi: Annotated[str, option("The column of CBI or GeoCBI.", None, "COLUMN")],
    index: Annotated[
        list[str] | None, option("A column to test, or with --products a layer. Repeatable.", None, "COLUMN")
    ] = None,
    products: Annotated[
        str | None, option("The --out of burnsev map, to sample at the plots.", None, "URL")
    ] = None,
    where: Annotated[
        list[str] | None, option("Use only these plots. Repeatable.", None, "COLUMN=VALUE")
    ] = None,
    buffer: Annotated[
        list[float] | None,
        option("A radius to sample, or 0. Repeatable. Default: 0, 20 and 30.", None, "METRES"),
    ] = None,
    as_json: options.Json = False,
    report: options.Report = None,
    save_calibration: Annotated[
        Path | None,
        option("Save the best fit of dNBR, RdNBR or RBR, for map --calibration.", None, "FILE.json"),
    ] = None,
    multiplied_by: Annotated[
        float | None,
        typer.Option(help="What that column had been multiplied by.", min=1e-9, show_default=False),
    ] = None,
    fire_field: Annotated[str | None, option("The column that tells fires apart.", SHEET, "COLUMN")] = None,
    date_field: Annotated[str | None, option("The column of survey dates.", SHEET, "COLUMN")] = None,
    x_field: Annotated[str | None, option("The column of longitudes or eastings.", SHEET, "COLUMN")] = None,
    y_field: Annotated[str | None, option("The column of latitudes or northings.", SHEET, "COLUMN")] = None,
    crs: Annotated[
        str | None, option("Of the coordinates, if they are not degrees.", SHEET, "EPSG:CODE")
    ] = None,
    layer: options.Sheet = None,
    date_order: options.SheetDateOrder = None,
) -> None:
    """Test indices against field plots, rank them, and calibrate the best."""
    from burnsev.io.storage import write_file
    from burnsev.validation import validate as validation
    from burnsev.validation.reports import render_validation
    from burnsev.validation.sampling import BUFFERS_M

    options.check_output(report, "--report", ".html")
    options.check_output(save_calibration, "--save-calibration", ".json")
    reading = validation.SheetOptions(fire_field, date_field, x_field, y_field, crs, layer, date_order)
    found = validation.validate(plots, cbi, index or (), products, where or (), buffer or BUFFERS_M, reading)
    if as_json:
        terminal.json_result(found.figures)
    else:
        _print(found)
    best, reasons = found.ranking[0], defaultdict(list)
    for plot in best.left_out:
        reasons[plot["reason"]].append(plot["plot"])
    terminal.warnings(found.notes)
    if reasons:
        terminal.warning(
            f"{len(best.left_out):,} of {found.plots:,} plots are left out of {best.measure.title}."
        )
    for why, names in list(reasons.items())[:_MOST_REASONS]:
        terminal.note(f"  {len(names):,} where {why}: {listed(names, 10)}")
    for entry in found.ranking:
        for problem in entry.score.problems:
            terminal.warning(f"{entry.measure.title}: {problem}")
    if report:
        write_file(report, render_validation(found))
    if save_calibration:
        curve = found.calibration(multiplied_by)
        write_file(save_calibration, curve.model_dump_json(indent=1).encode())
        terminal.note(
            f"Saved {curve.source}. Its breaks are {', '.join(map(terminal.decimal, curve.breaks))}."
        )
    raise typer.Exit(0 if best.score.curve else 1)


def _print(found: "Validation") -> None:
    rows = []
    for entry in found.ranking:
        own = entry.score.figures
        fit, inverse, folds, classes, ends = (
            own[key] or {} for key in ("fit", "inverse_fit", "cross_validation", "confusion", "intervals")
        )
        values = (
            own["pearson"],
            own["spearman"],
            own["nonlinear"],
            inverse.get("r2"),
            folds.get("r2"),
            classes.get("kappa"),
        )
        interval = " to ".join(f"{end:.2f}" for end in ends.get("r2") or ())
        first = entry.measure.title, f"{own['n']:,}", terminal.decimal(fit.get("r2")), interval
        rows.append((*first, *map(terminal.decimal, values)))
    terminal.table(_HEADINGS, rows, _HEADINGS[1:])
    best = found.ranking[0]
    if fit := best.score.figures["fit"]:
        name, classes = best.measure.index, best.score.figures["confusion"]
        terminal.result()
        terminal.result(f"{name} = {fit['a']:.5g} {fit['b']:+.5g} exp({fit['c']:.5g} CBI)")
        limits = ", ".join(f"{limit:.4g}" for limit in best.score.figures["breaks"])
        terminal.result(f"Low, moderate and high severity begin at {limits}.")
        terminal.result()
        lines = (
            [kind, *map(str, row)] for kind, row in zip(classes["classes"], classes["matrix"], strict=True)
        )
        terminal.table((f"Field \\ {name}", *classes["classes"]), lines, classes["classes"])
