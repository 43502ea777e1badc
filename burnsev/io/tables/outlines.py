"""A user's file of polygons."""

import shapely

from burnsev.errors import InputError, redact
from burnsev.io.tables import formats
from burnsev.io.tables.table import ReadOptions, Table


def read_outlines(location: str, crs: str | None, layer: str | None) -> list[Table]:
    """Read a vector file's tables, each of which must have polygons and a CRS."""
    source = redact(location)
    with formats.local_copy(location) as (path, scratch):
        tables = [
            t
            for t in formats.read_tables(path, source, scratch, ReadOptions(layer=layer))[0]
            if t.geometry is not None
        ]
    if not tables or any(len(t.rows) and not (shapely.get_dimensions(t.geometry) == 2).any() for t in tables):
        raise InputError(f"{source} has no polygons", "Give a raster, or a file of outlines.")
    for table in tables:
        table.crs = crs or table.crs
        if not table.crs:
            raise InputError(f"{source} has no CRS", "Give it with `crs`.")
    return tables
