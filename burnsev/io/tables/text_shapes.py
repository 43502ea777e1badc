"""Shapes that a table holds as text: WKT, or GeoJSON as Earth Engine writes it."""

import re

import numpy as np
import shapely

from burnsev.errors import InputError
from burnsev.io.tables import limits
from burnsev.io.tables.table import Table

HEADINGS = "wkt", "geometry", "geom", "thegeom", "geometria", "geometrie", "shape", "geo", "geojson"
_CURVED = r"CURVE|CIRCULAR|SURFACE"
_WKT = rf"(SRID=\d+;)?\s*(MULTI|COMPOUND)?(POLYGON|POINT|LINESTRING|GEOMETRY|{_CURVED})\w*[ ZM]*\("
_SHAPE = re.compile(rf'\s*({_WKT}|\{{.*"(coordinates|geometries)")', re.IGNORECASE | re.DOTALL)
_MOST_NESTED = 20  # No shape is deeper, and its parser would run out of stack.


def with_shapes(table: Table) -> Table:
    """Make a table's column of shapes its geometry, if it has one. Outlines are preferred to points."""
    starts = {name: [text[:200] for text in cells] for name, cells in table.rows.head(200).items()}
    found = {name: " ".join(texts).upper() for name, texts in starts.items() if any(map(_SHAPE.match, texts))}
    if (column := max(found, key=lambda name: "POLYGON" in found[name], default=None)) is None:
        return table
    limits.check_records(table.source, len(table.rows), "POLYGON" in found[column])
    texts = table.rows.pop(column).str.strip()
    is_json = "{" in found[column]
    for position, text in enumerate(texts):
        limits.check(
            table.where(position), text.count("[" if is_json else ","), limits.MAX_VERTICES, "vertices"
        )
    codes = set(texts.str.extract(r"(?i)^SRID=(\d+);", expand=False).dropna())
    if len(codes) > 1:
        raise InputError(f"{table.source} mixes the SRIDs {', '.join(sorted(codes))}", "Save it in one CRS.")
    table.crs = f"EPSG:{codes.pop() if codes else 4326}"
    is_curved = texts.str[:60].str.contains(_CURVED, case=False).to_numpy(bool)
    with np.errstate(invalid="ignore", over="ignore"):
        if is_json:
            is_deep = texts.str.contains("[" * _MOST_NESTED, regex=False) | (
                texts.str.count("geometries") > _MOST_NESTED
            )
            shapes = texts.mask(is_deep, "").str.replace('"LinearRing"', '"LineString"')
            table.geometry = shapely.from_geojson(shapes.to_numpy(), on_invalid="ignore")
        else:
            shapes = texts.mask(is_curved, "").str.replace(r"(?i)^SRID=\d+;", "", regex=True)
            table.geometry = shapely.from_wkt(shapes.to_numpy(), on_invalid="fix")
    for position in np.flatnonzero(shapely.is_missing(table.geometry) & (texts != "")).tolist():
        why = "the shape is damaged. A spreadsheet cuts cells at 32,767 characters."
        curved = "the outline has curves, which are read only from a GIS file. Save it as a GeoPackage."
        table.notes.append(f"{table.where(position)}: {curved if is_curved[position] else why}")
    return table
