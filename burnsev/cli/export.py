"""The `burnsev export` command, which writes products in other people's formats."""

from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import option


def export(
    url: options.Products,
    format: Annotated[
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
    dem: options.Dem = None,
    overlay: Annotated[
        list[str] | None, option("Points, lines or polygons to draw on the PDF. Repeatable.", None, "FILE")
    ] = None,
    title: Annotated[str | None, option("Of the PDF. Default: the fire's name.", None, "TEXT")] = None,
    author: options.Author = None,
    final: Annotated[
        bool | None, option("Mark the PDF as final, and not as a draft.", None, None, "--final")
    ] = None,
    soil: Annotated[
        bool | None,
        option("Call the PDF soil burn severity, once it is fitted to soil.", None, None, "--soil"),
    ] = None,
) -> None:
    """Write a fire's map for a GIS, a phone or an agency, or years in the files of a published system."""
    given = options.given(locals(), "settings") | {"config": options.settings_from(config, settings)}

    from burnsev.api.export import export

    _, status = terminal.call(export, **given, progress=terminal.result)
    raise typer.Exit(status)
