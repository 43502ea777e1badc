"""The `burnsev validate` command, which tests indices against field plots."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import SHEET, argument, option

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
    multiplied_by: Annotated[float | None, option("What that column had been multiplied by.")] = None,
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
    given = options.given(locals(), "as_json")

    from burnsev.api.validate import validate

    ranking = validate(**given)
    if as_json:
        terminal.json_result(ranking.attrs)
    else:
        _print(ranking.index, ranking.attrs)
    raise typer.Exit(0 if ranking.attrs["fit"] else 1)


def _print(titles: Iterable[str], best: Mapping[Any, Any]) -> None:
    rows = []
    for title, own in zip(titles, best["ranking"], strict=True):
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
        first = title, f"{own['n']:,}", terminal.decimal(fit.get("r2")), interval
        rows.append((*first, *map(terminal.decimal, values)))
    terminal.table(_HEADINGS, rows, _HEADINGS[1:])
    if fit := best["fit"]:
        name, classes = best["index"], best["confusion"]
        terminal.result()
        terminal.result(f"{name} = {fit['a']:.5g} {fit['b']:+.5g} exp({fit['c']:.5g} CBI)")
        limits = ", ".join(f"{limit:.4g}" for limit in best["breaks"])
        terminal.result(f"Low, moderate and high severity begin at {limits}.")
        terminal.result()
        lines = (
            [kind, *map(str, row)] for kind, row in zip(classes["classes"], classes["matrix"], strict=True)
        )
        terminal.table((f"Field \\ {name}", *classes["classes"]), lines, classes["classes"])
