"""The `burnsev geocbi` command, which scores field forms."""

from pathlib import Path
from typing import Annotated

import typer

from burnsev.api.arguments import output_file
from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option
from burnsev.errors import InputError


def geocbi(
    form: Annotated[str | None, argument("CSV or xlsx, with a row for each plot.", "FORM")] = None,
    as_json: options.Json = False,
    out: Annotated[Path | None, option("Write the sheet with its scores, as CSV.", None, "FILE")] = None,
    template: Annotated[
        bool, option("Print a blank form, or write it to --out.", None, None, "--template")
    ] = False,
    layer: options.Sheet = None,
    date_order: options.SheetDateOrder = None,
) -> None:
    """Score field forms: each stratum, CBI, GeoCBI and the class."""
    from burnsev.io.storage import write_file
    from burnsev.validation import geocbi as scoring

    if template == bool(form):
        raise InputError("Give either a form or --template", "`--template --out form.csv` makes a blank one.")
    output_file(out, "out", ".csv")
    if out and out.exists() and (template or out.resolve() == Path(form or "").resolve()):
        raise InputError(f"{out} exists, and may hold field data", "Give --out another name.")
    if not form:
        if out:
            write_file(out, scoring.template())
            terminal.result(f"Wrote {out}")
        else:
            terminal.result(scoring.template().decode().strip())
        return
    found = scoring.read_form(form, layer, date_order)
    plots, summary = found.plots(), found.summary()
    if as_json:
        terminal.json_result({"plots": plots, "summary": summary, "problems": list(map(str, found.problems))})
    else:
        scores = [name.removesuffix("_Average") for name in found.scores]
        rows = ([_cell(key, value) for key, value in plot.items()] for plot in plots)
        terminal.table(("Plot", *scores, "Class"), rows, scores)
        terminal.result()
        headings = ("Nobs", "Mean", "StDev", "Min", "Median", "MAD", "Max")
        rows = ([name, *(_cell(key, v) for key, v in own.items())] for name, own in summary.items())
        terminal.table(("", *headings), rows, headings)
    terminal.warnings(found.table.notes)
    terminal.errors(found.problems)
    if out:
        write_file(out, found.to_csv())
    raise typer.Exit(2 if found.problems else 0)


def _cell(key: str, value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.0f}" if key in ("n", "TSF_days") else f"{value:.2f}"
