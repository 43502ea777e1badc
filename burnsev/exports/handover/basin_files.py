"""A fire's basins as a table, as polygons or as a briefing."""

import json
from collections.abc import Sequence

import shapely

from burnsev.analysis.basins.assessment import Assessment
from burnsev.analysis.features import Features
from burnsev.errors import InputError
from burnsev.imagery.ancillary.dem import Dem
from burnsev.products import tables
from burnsev.products.product import Product

SUFFIXES = ".gpkg", ".geojson", ".csv", ".xlsx", ".pdf"


def basin_file(
    suffix: str,
    product: Product,
    found: Assessment,
    dem: Dem,
    at_risk: Sequence[Features],
    units: str,
    author: str,
) -> bytes:
    """Give the content of the file that ends in one of `SUFFIXES`."""
    if suffix == ".pdf":
        from burnsev.exports.handover.sheet.briefing import briefing

        return briefing(product, found, dem, at_risk, units, author)
    if not found.rows:
        raise InputError("The fire has no basin to write", "Give `outlets`, or a finer `dem`.")
    outlines = [each.outline for each in found.catchments]
    if suffix == ".gpkg":
        return tables.to_geopackage(found.rows, outlines, "basins")
    if suffix == ".geojson":
        features = [
            {
                "type": "Feature",
                "properties": row,
                "geometry": shapely.orient_polygons(shape).__geo_interface__,
            }
            for row, shape in zip(found.rows, outlines, strict=True)
        ]
        return json.dumps({"type": "FeatureCollection", "features": features}).encode()
    is_book = suffix == ".xlsx"
    return tables.to_xlsx(found.rows, "Basins") if is_book else tables.for_excel(tables.to_csv(found.rows))
