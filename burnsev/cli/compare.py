"""The `burnsev compare` command, which measures how well two rasters agree."""

from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option
from burnsev.errors import InputError, listed

_FILES, _BANDS = "Reading the rasters", "Bands in place of B, averaged before the index is taken"

# Two maps of one index differ by far less.
_OTHER_UNITS = 20


def compare(
    a: Annotated[str, argument("A raster.", "A.tif")],
    b: Annotated[str | None, argument("Another, of any resolution and CRS.", "B.tif")] = None,
    as_json: options.Json = False,
    report: options.Report = None,
    within: options.Within = None,
    min_valid: Annotated[
        float, typer.Option(help="The share of a coarse pixel that must have data.", min=0, max=1)
    ] = 0.75,
    band_a: Annotated[str | None, option("A's band, by number or name.", _FILES, "BAND")] = None,
    band_b: Annotated[str | None, option("B's band.", _FILES, "BAND")] = None,
    scale_a: Annotated[float | None, option("Multiply A's numbers by this.", _FILES, "FACTOR")] = None,
    scale_b: Annotated[float | None, option("And B's by this.", _FILES, "FACTOR")] = None,
    pre: Annotated[str | None, option("Reflectance before the fire.", _BANDS, "FILE")] = None,
    post: Annotated[str | None, option("Reflectance after it.", _BANDS, "FILE")] = None,
    bands: Annotated[str | None, option("Their band numbers, from 1.", _BANDS, "nir=4,swir2=6")] = None,
    index: Annotated[
        str, option("dnbr (default), rdnbr, rbr, nbr_pre or nbr_post.", _BANDS, "NAME")
    ] = "dnbr",
) -> None:
    """Compare two rasters, with the finer averaged onto the coarser."""
    from burnsev.imagery.own_rasters import parse_bands
    from burnsev.io.storage import write_file
    from burnsev.validation import compare as comparing
    from burnsev.validation.reports import render_comparison

    options.check_output(report, "--report", ".html")
    notes: list[str] = []
    first = comparing.IndexRaster.open(a, band_a, scale_a, "a", notes)
    second: comparing.Source
    if b and not (pre or post or bands or index != "dnbr"):
        second = comparing.IndexRaster.open(b, band_b, scale_b, "b", notes)
    elif pre and post and not b:
        second = comparing.BandPair(pre, post, parse_bands(bands or ""), index.lower(), notes)
    else:
        raise InputError(
            "A needs one thing to be compared with",
            "Give B.tif alone, or --pre and --post with any --bands and --index.",
        )
    found = comparing.compare(first, second, within, min_valid)
    figures = found.figures
    if found.classes:
        notes += _class_notes(figures["confusion"])
        left_out = zip(found.names, found.fill, strict=True)
        notes += [f"{name}: the matrix takes {listed(fill)} for no data." for name, fill in left_out if fill]
    elif comparing.holds_classes(first) or comparing.holds_classes(second):
        notes.append("One raster holds classes and the other an index, so their differences mean nothing.")
    elif figures["pearson"] is None:
        notes.append("There is no correlation, since there are under three pixels or one raster is constant.")
    elif figures["r2"] > 0.25 and not 1 / _OTHER_UNITS < abs(figures["slope"]) < _OTHER_UNITS:
        notes.append(
            f"B varies {figures['slope']:.3g} times as much as A. --scale-a and --scale-b set their units."
        )
    if as_json:
        terminal.json_result(figures)
    elif found.classes:
        headings = [f"B {code}" for code in figures["classes"]]
        rows = zip(figures["classes"], figures["confusion"], strict=True)
        terminal.result("Both rasters hold classes. This is their confusion matrix, in pixels.")
        terminal.table(("", *headings), ([f"A {a}", *(f"{n:,}" for n in row)] for a, row in rows), headings)
        terminal.named_numbers({key: figures[key] for key in ("accuracy", "kappa")})
    else:
        terminal.named_numbers(figures)
    terminal.warnings(notes)
    if report:
        write_file(report, render_comparison(found, notes))


def _class_notes(matrix: list[list[int]]) -> list[str]:
    notes = ["Both rasters hold classes, so read the confusion matrix and kappa, and not Pearson's r."]
    of_a, of_b = ([any(line) for line in lines] for lines in (matrix, zip(*matrix, strict=True)))
    if of_a != of_b:
        notes.append(
            "They do not have the same codes. Agreement counts only if a code means the same in both."
        )
    return notes
