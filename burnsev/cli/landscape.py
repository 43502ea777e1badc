"""The `burnsev landscape` command, which measures the pattern of a fire's severity."""

from pathlib import Path
from typing import Annotated

from burnsev.api.arguments import output_file
from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option


def landscape(
    source: Annotated[str, argument("A product's Item, or any raster of classes.", "ITEM|RASTER")],
    high: Annotated[
        str | None, option("The classes of high severity, by code or name.", None, "CODES")
    ] = None,
    neighbours: Annotated[int, option("4 leaves out corners. Default: 8.", None, "4|8")] = 8,
    core: Annotated[float, option("Core lies beyond this. Default: 150.", None, "METRES")] = 150,
    step: Annotated[float | None, option("Of the decay curve. Default: one pixel.", None, "METRES")] = None,
    forest: Annotated[
        str | None, option("Polygons or a raster of the forest before the fire.", None, "FILE")
    ] = None,
    forest_codes: Annotated[str | None, option("That raster's codes of forest.", None, "41,42,43")] = None,
    codes: options.Codes = None,
    band: options.Band = None,
    out: Annotated[Path | None, option("Write the distance to a seed source.", None, "FILE.tif")] = None,
    as_json: options.Json = False,
) -> None:
    """Measure high-severity patches, their cores, the distance to seed, and unburned refuges."""
    from burnsev.analysis import landscape as pattern
    from burnsev.errors import InputError
    from burnsev.io.rasters.user_band import is_raster
    from burnsev.io.storage import write_file
    from burnsev.products.class_maps import ClassMap
    from burnsev.products.product import Product

    output_file(out, "out", ".tif", ".tiff")
    if out and out.resolve() in (Path(each).resolve() for each in (source, forest) if each):
        raise InputError(f"--out would replace {out}", "Give it another name.")
    rules = pattern.Rules(high, neighbours, core, step, forest, forest_codes)
    found = pattern.landscape(
        ClassMap.at(source, codes, band) if is_raster(source) else ClassMap.of(Product.at(source)), rules
    )
    (terminal.json_result if as_json else terminal.named_numbers)(found.figures)
    terminal.warnings(found.notes)
    if out:
        write_file(out, b"".join(found.layer()))
