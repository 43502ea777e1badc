"""The `burnsev compare` command, which measures how well two rasters agree."""

from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option

_FILES, _BANDS = "Reading the rasters", "Bands in place of B, averaged before the index is taken"


def compare(
    a: Annotated[str, argument("A raster.", "A.tif")],
    b: Annotated[str | None, argument("Another, of any resolution and CRS.", "B.tif")] = None,
    as_json: options.Json = False,
    report: options.Report = None,
    within: options.Within = None,
    min_valid: Annotated[float, typer.Option(help="The share of a coarse pixel that must have data.")] = 0.75,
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
    given = options.given(locals(), "as_json", "pairs")

    from burnsev.api.compare import compare

    (figures,) = compare(**given, config=options.settings_from(None, pairs)).to_dict("records")
    if as_json:
        terminal.json_result(figures)
    elif "confusion" in figures:
        names = [name.replace("_", " ") for name in figures["class_names"]]
        headings = [f"B {name}" for name in names]
        rows = zip(names, figures["confusion"], strict=True)
        terminal.result("Both rasters hold classes. This is their confusion matrix, in pixels.")
        terminal.table(("", *headings), ([f"A {a}", *(f"{n:,}" for n in row)] for a, row in rows), headings)
        terminal.named_numbers({key: figures[key] for key in ("accuracy", "kappa")})
    else:
        terminal.named_numbers(figures)
