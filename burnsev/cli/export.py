"""The `burnsev export` command, which writes products in other people's formats."""

from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option
from burnsev.core.dates import year_range
from burnsev.errors import BurnsevError, InputError, UnreadableError


def export(
    url: options.Products,
    kind: Annotated[
        str,
        option(
            "Of a fire: gpkg, shp, geotiff, kmz, pdf, baer, mtbs or wildcat. Of a year: severuspt, atlas, "
            "mosev or fire-cci.",
            None,
            "NAME",
            "--format",
        ),
    ],
    out: Annotated[str, option("A folder, or a URL such as s3://bucket/prefix.", None, "DIR")],
    year: Annotated[str | None, option("Default: every year.", None, "YYYY[-YYYY]")] = None,
    crs: Annotated[
        list[str] | None, option("In place of the format's own. Repeatable.", None, "EPSG:CODE")
    ] = None,
    overlap: options.Overlap = "latest",
    only: options.Only = None,
    settings: options.Set = None,
    config: Annotated[
        Path | None, option("The producer's details, in a TOML, YAML or JSON file.", None, "FILE")
    ] = None,
    fire: options.Fires = None,
) -> None:
    """Write a fire's map for a GIS, a phone or an agency, or years in the files of a published system."""
    from burnsev.analysis.selection import select_maps
    from burnsev.exports.handover.run import FORMATS, hand_over
    from burnsev.exports.run import exports
    from burnsev.io.storage import Store

    years, values = year_range(year, "--year") if year else None, options.settings_from(config, settings)
    errors: list[BurnsevError | None] = []
    said: set[str] = set()
    if (kind := kind.strip().lower()) in FORMATS:
        if crs:
            raise InputError(
                f"The {kind} format takes no --crs", "Leave it out. It keeps the product's pixels."
            )
        chosen = select_maps(url, fire or (), years, only or ())
        terminal.warnings(chosen.notes)
        parts = chain(chosen.errors, hand_over(chosen.products, Store.open(out), kind, values))
    elif fire:
        raise InputError(f"--fire does not go with the format {kind!r}", f"Choose from {', '.join(FORMATS)}.")
    else:
        parts = chain(
            exports(Store.open(url), Store.open(out), kind, years, only or (), crs or (), overlap, values)
        )
    for done in parts:
        if isinstance(done, BurnsevError):
            terminal.error(str(done))
            errors.append(done)
            continue
        terminal.warnings(warning for warning in dict.fromkeys(done.warnings) if warning not in said)
        said.update(done.warnings)
        for file in done.files:
            terminal.result(file)
        failures = [UnreadableError(why, "Map that fire again.") for why in done.lost.values()]
        terminal.errors(failures)
        errors += [None, *failures]
    raise typer.Exit(terminal.exit_status(errors))
