"""The `burnsev export` command, which writes products in the files of a published system."""

from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option
from burnsev.core.dates import year_range
from burnsev.errors import BurnsevError, UnreadableError


def export(
    url: options.Products,
    kind: Annotated[
        str, option("The system whose files to write.", None, "severuspt|atlas|mosev|fire-cci", "--format")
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
) -> None:
    """Write products, a year at a time, in the files of a published system."""
    from burnsev.exports.run import exports
    from burnsev.io.storage import Store

    years, values = year_range(year, "--year") if year else None, options.settings_from(config, settings)
    errors: list[BurnsevError | None] = []
    said: set[str] = set()
    for done in exports(
        Store.open(url), Store.open(out), kind, years, only or (), crs or (), overlap, values
    ):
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
