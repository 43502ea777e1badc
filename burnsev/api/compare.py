"""`burnsev.compare`, which measures how well two rasters agree."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from burnsev.api.arguments import address, all_settings, optional_address, output_file, pairs
from burnsev.api.results import warn
from burnsev.errors import InputError
from burnsev.imagery.own_rasters import parse_bands
from burnsev.io.storage import Location, write_file
from burnsev.validation import compare as comparing
from burnsev.validation.common_classes import in_common_classes
from burnsev.validation.reports import render_comparison

# Two maps of one index differ by far less.
_OTHER_UNITS = 20


def compare(
    a: Location,
    b: Location | None = None,
    *,
    report: Location | None = None,
    within: Location | None = None,
    min_valid: float = 0.75,
    band_a: str | int | None = None,
    band_b: str | int | None = None,
    scale_a: float | None = None,
    scale_b: float | None = None,
    codes_a: str | None = None,
    codes_b: str | None = None,
    pre: Location | None = None,
    post: Location | None = None,
    bands: str | Mapping[str, int] | None = None,
    index: str = "dnbr",
    config: Location | Mapping[str, Any] | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Compare two rasters, with the finer averaged onto the coarser.

    The keywords are the options of `burnsev compare`, and the settings that describe `pre` and `post`.

    Returns:
        One row, with columns such as `pearson` and `bias`. Two maps of classes give `confusion` and `kappa`.
    """
    page = output_file(report, "report", ".html")
    if not 0 <= min_valid <= 1:
        raise InputError(f"`min_valid` is {min_valid:g}", "Give a share, from 0 to 1.")
    notes: list[str] = []
    given = all_settings(config, settings)
    first = comparing.IndexRaster.open(address(a), _text(band_a), scale_a, "a", notes)
    second: comparing.IndexRaster | comparing.BandPair
    if b and not (pre or post or bands or given or index != "dnbr"):
        second = comparing.IndexRaster.open(address(b), _text(band_b), scale_b, "b", notes)
    elif pre and post and not (b or codes_b):
        numbers = parse_bands(",".join(pairs(bands)))
        second = comparing.BandPair(address(pre), address(post), numbers, given, index.lower(), notes)
    else:
        raise InputError(
            "A needs one thing to be compared with",
            "Give B.tif alone, or `pre` and `post` with any `bands` and `index`.",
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
    found = comparing.compare(sources[0], sources[1], optional_address(within), min_valid)
    figures = found.figures
    if not found.classes and figures["pearson"] is None:
        notes.append("There is no correlation, since there are under three pixels or one raster is constant.")
    elif figures.get("r2", 0) > 0.25 and not 1 / _OTHER_UNITS < abs(figures["slope"]) < _OTHER_UNITS:
        notes.append(
            f"B varies {figures['slope']:.3g} times as much as A. `scale_a` and `scale_b` set their units."
        )
    warn(notes)
    if page:
        write_file(page, render_comparison(found, notes))
    return pd.DataFrame([figures])


def _text(band: str | int | None) -> str | None:
    return None if band is None else str(band)
