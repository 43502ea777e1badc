"""The `burnsev compare` command, which measures how well two rasters agree."""

from collections.abc import Sequence
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option
from burnsev.errors import InputError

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
    codes_a: Annotated[str | None, option("What A's classes are.", _FILES, "1=unburned,2=low")] = None,
    codes_b: Annotated[str | None, option("And B's.", _FILES, "1=unburned,2=low")] = None,
    pre: Annotated[str | None, option("Reflectance before the fire.", _BANDS, "FILE")] = None,
    post: Annotated[str | None, option("Reflectance after it.", _BANDS, "FILE")] = None,
    bands: Annotated[str | None, option("Their band numbers, from 1.", _BANDS, "nir=4,swir2=6")] = None,
    pre_bands: Annotated[str | None, option("Those of --pre alone.", _BANDS, "nir=4,swir2=6")] = None,
    post_bands: Annotated[str | None, option("Those of --post alone.", _BANDS, "nir=5,swir2=7")] = None,
    pairs: Annotated[
        list[str] | None,
        typer.Option(
            "--set", help="Their calibration or dates.", metavar="KEY=VALUE", rich_help_panel=_BANDS
        ),
    ] = None,
    index: Annotated[
        str, option("dnbr (default), rdnbr, rbr, nbr_pre or nbr_post.", _BANDS, "NAME")
    ] = "dnbr",
) -> None:
    """Compare two rasters, with the finer averaged onto the coarser."""
    from burnsev.imagery.own_rasters import parse_bands
    from burnsev.io.storage import write_file
    from burnsev.validation import compare as comparing
    from burnsev.validation.common_classes import in_common_classes
    from burnsev.validation.reports import render_comparison

    options.check_output(report, "--report", ".html")
    notes: list[str] = []
    numbers = {"pre_bands": pre_bands, "post_bands": post_bands}
    given = options.settings_from(None, pairs) | {key: text for key, text in numbers.items() if text}
    first = comparing.IndexRaster.open(a, band_a, scale_a, "a", notes)
    second: comparing.IndexRaster | comparing.BandPair
    if b and not (pre or post or bands or given or index != "dnbr"):
        second = comparing.IndexRaster.open(b, band_b, scale_b, "b", notes)
    elif pre and post and not (b or codes_b):
        second = comparing.BandPair(pre, post, parse_bands(bands or ""), given, index.lower(), notes)
    else:
        raise InputError(
            "A needs one thing to be compared with",
            "Give B.tif alone, or --pre and --post with any --bands and --index.",
        )
    # A scale says that small whole numbers are measurements.
    has_classes = [
        isinstance(source, comparing.IndexRaster) and bool(codes or (not scale and source.band.holds_classes))
        for source, codes, scale in ((first, codes_a, scale_a), (second, codes_b, scale_b))
    ]
    sources: Sequence[comparing.Source] = first, second
    if all(has_classes) and isinstance(second, comparing.IndexRaster):
        notes = []  # No scale was assumed after all.
        sources = in_common_classes((first.band, second.band), (codes_a, codes_b), notes)
    elif any(has_classes):
        at = has_classes.index(True)
        raise InputError(
            f"{sources[at].name} holds classes and {sources[1 - at].name} does not, so their differences "
            "mean nothing",
            "Give two maps of classes, or two of an index. "
            f"If its numbers are an index, give `scale_{'ab'[at]}=1`.",
        )
    found = comparing.compare(sources[0], sources[1], within, min_valid)
    figures = found.figures
    if found.classes:
        notes.append(
            "Both rasters hold classes, so read the confusion matrix and kappa, and not Pearson's r."
        )
    elif figures["pearson"] is None:
        notes.append("There is no correlation, since there are under three pixels or one raster is constant.")
    elif figures["r2"] > 0.25 and not 1 / _OTHER_UNITS < abs(figures["slope"]) < _OTHER_UNITS:
        notes.append(
            f"B varies {figures['slope']:.3g} times as much as A. --scale-a and --scale-b set their units."
        )
    if as_json:
        terminal.json_result(figures)
    elif found.classes:
        names = [name.replace("_", " ") for name in figures["class_names"]]
        headings = [f"B {name}" for name in names]
        rows = zip(names, figures["confusion"], strict=True)
        terminal.result("Both rasters hold classes. This is their confusion matrix, in pixels.")
        terminal.table(("", *headings), ([f"A {a}", *(f"{n:,}" for n in row)] for a, row in rows), headings)
        terminal.named_numbers({key: figures[key] for key in ("accuracy", "kappa")})
    else:
        terminal.named_numbers(figures)
    terminal.warnings(notes)
    if report:
        write_file(report, render_comparison(found, notes))
