"""The `burnsev accuracy` command, which scores a map of burned area against a reference."""

from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option
from burnsev.errors import BurnsevError, InputError

_FILES = "Reading the files"
_MEASURES = ("commission", "omission", "dice", "relative_bias")


def accuracy(
    mapped: Annotated[str | None, argument("A raster of burned area.", "MAP")] = None,
    reference: Annotated[str | None, argument("A raster, or polygons.", "REFERENCE")] = None,
    sites: Annotated[
        str | None,
        option("In their place, a sheet of map, reference, stratum and stratum_size.", None, "FILE"),
    ] = None,
    within: options.Within = None,
    as_json: options.Json = False,
    burned: Annotated[
        str | None, option("The map's burned values. Default: above 0.", _FILES, "152-181")
    ] = None,
    unobserved: Annotated[
        str | None, option("Its unobserved values, besides -1 and no data.", _FILES, "A,B")
    ] = None,
    band: Annotated[str | None, option("Its band, by number or name.", _FILES, "BAND")] = None,
    reference_burned: Annotated[str | None, option("As --burned.", _FILES, "A-B")] = None,
    reference_unobserved: Annotated[str | None, option("As --unobserved.", _FILES, "A,B")] = None,
    reference_band: Annotated[str | None, option("As --band.", _FILES, "BAND")] = None,
    layer: Annotated[
        str | None, option("The polygons' layer, in a file with several.", _FILES, "NAME")
    ] = None,
    crs: Annotated[str | None, option("Their CRS, if they lack one.", _FILES, "EPSG:CODE")] = None,
) -> None:
    """Score a map of burned area against a reference: commission, omission, Dice and relative bias."""
    from burnsev.validation.accuracy import Codes, Reading, error_matrix
    from burnsev.validation.sites import score_sites

    codes = Codes.parse(burned, unobserved), Codes.parse(reference_burned, reference_unobserved)
    reading = Reading(*codes, band, reference_band, crs, layer, within)
    errors: list[BurnsevError] = []
    notes: list[str] = []
    if mapped and reference and not sites:
        figures = error_matrix(mapped, reference, reading).figures
    elif sites and not mapped:
        figures, errors, notes = score_sites(sites, reading)
    else:
        raise InputError("There is nothing to score", "Give MAP and REFERENCE, or --sites FILE.")
    if as_json:
        terminal.json_result(figures)
    elif sites:
        rows = [
            [s["map"], s["stratum"], *(terminal.decimal(s[key]) for key in _MEASURES)]
            for s in figures["sites"]
        ]
        for title, suffix in (("Estimate", ""), ("Standard error", "_se")):
            rows.append([title, "", *(terminal.decimal(figures[key + suffix]) for key in _MEASURES)])
        terminal.table(("map", "stratum", *_MEASURES), rows, _MEASURES)
    else:
        hectares = {f"{name}_ha": value for name, value in figures["matrix_ha"].items()}
        terminal.named_numbers({key: figures[key] for key in _MEASURES} | hectares)
    if undefined := [key for key in _MEASURES if figures[key] is None]:
        notes.append(f"There is no {' or '.join(undefined)}, since the map or the reference shows no burn.")
    terminal.warnings(notes)
    terminal.errors(errors)
    raise typer.Exit(1 if errors else 0)
