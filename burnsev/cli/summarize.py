"""The `burnsev summarize` command, which sums a map's classes by zone."""

from pathlib import Path
from typing import Annotated, Any

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option
from burnsev.core.dates import year_range
from burnsev.errors import BurnsevError, InputError


def summarize(
    source: Annotated[
        str, argument("An Item, a catalog of products, or any raster of classes.", "ITEM|URL|RASTER")
    ],
    zones: Annotated[
        str | None, option("Polygons or a raster. Default: the catalog's land cover.", None, "FILE|none")
    ] = None,
    zone_field: options.ZoneField = None,
    slope: options.Slope = None,
    units: Annotated[str, option("Default: ha.", None, "ha|acres")] = "ha",
    as_json: options.Json = False,
    out: Annotated[Path | None, option("Also write the table.", None, "FILE.csv|.xlsx")] = None,
    fire: options.Fires = None,
    year: Annotated[str | None, option("Default: every year.", None, "YYYY[-YYYY]")] = None,
    only: options.Only = None,
    codes: options.Codes = None,
    catalog: Annotated[
        str | None, option("For land cover and slope. Default: that of the scenes.", None, "NAME|URL")
    ] = None,
    layer: Annotated[str | None, option("The zones' layer, in a file with several.", None, "NAME")] = None,
    crs: Annotated[str | None, option("The zones' CRS, if they lack one.", None, "EPSG:CODE")] = None,
) -> None:
    """Sum the area of each class by zone, and rank the zones by steep, badly burned ground."""
    from burnsev.analysis import summarize as summing
    from burnsev.analysis.selection import select_maps
    from burnsev.imagery.ancillary.zones import ZoneFile
    from burnsev.io.rasters.user_band import is_raster
    from burnsev.io.storage import write_file
    from burnsev.pipeline.zoning import Sources
    from burnsev.products import tables
    from burnsev.products.class_maps import ClassMap
    from burnsev.products.zonal import ZoneAreas, units_factor

    options.check_output(out, "--out", ".csv", ".xlsx")
    units_factor(units := units.lower())
    if zone_field and not zones:
        raise InputError("--zone-field names a column of --zones", "Give that file too.")
    if (fire or year or only) if is_raster(source) else codes:
        raise InputError(
            "--codes is for a raster, and --fire, --year and --only for a catalog",
            "Leave out what does not apply.",
        )
    zoned = (
        "none"
        if str(zones).lower() == "none" and zones
        else zones and ZoneFile.at(zones, zone_field, layer, crs)
    )
    sources = Sources(zoned, slope, catalog)
    found: list[tuple[dict[str, Any], ZoneAreas]] = []
    failures: list[BurnsevError] = []
    if is_raster(source):
        classes = ClassMap.at(source, codes)
        found.append(({"fire_id": classes.name}, summing.summarize(classes, sources)))
    else:
        chosen = select_maps(source, fire or (), year_range(year, "--year") if year else None, only or ())
        terminal.warnings(chosen.notes)
        failures = chosen.errors
        for product in chosen.products:
            own = product.properties
            about = {
                "fire_id": own.fire_id or product.id,
                "fire_name": own.fire_name,
                "product": f"{product.item['collection']}/{product.id}",
            }
            try:
                found.append((about, summing.summarize_product(product, sources)))
            except BurnsevError as error:
                failures.append(type(error)(f"{product.id}: {error.cause}", error.remedy))

    rows = [about | row for about, areas in found for row in areas.rows(units)]
    if as_json:  # It always has hectares.
        in_ha = (row for _, areas in found for row in areas.rows())
        terminal.json_result([row | more for row, more in zip(rows, in_ha, strict=True)])
    for about, areas in () if as_json else found:
        headings, lines, _ = areas.table(units)
        terminal.result(terminal.printable(f"{about.get('fire_name') or about['fire_id']}, in {units}"))
        terminal.table(
            headings, ([zone, *(f"{v:,.1f}" for v in values)] for zone, *values in lines), headings[1:]
        )
        terminal.result()
    ids = [about["fire_id"] for about, _ in found]
    notes = [
        f"{name}: " * (len(found) > 1 and " ha " in note) + note
        for name, (_, areas) in zip(ids, found, strict=True)
        for note in areas.notes
    ]
    if len(set(ids)) < len(ids):
        notes.append("Some fires have several maps, so do not add up the rows. --only picks one kind.")
    terminal.warnings(dict.fromkeys(notes))
    terminal.errors(failures)
    if out and rows:
        flat = summing.flattened(rows)
        write_file(
            out,
            tables.to_xlsx(flat, "Zones")
            if out.suffix.lower() == ".xlsx"
            else tables.for_excel(tables.to_csv(flat)),
        )
    raise typer.Exit(terminal.exit_status([*failures, *(None for _ in found)]))
