"""The reader of the analyst's mask: a raster, or polygons in any file that fires can be read from."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError, UnreadableError, redact
from burnsev.fires.outline import clean_outline
from burnsev.fires.perimeters import lonlat_shapes
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.tables import formats
from burnsev.io.tables.table import ReadOptions

MAX_PIXELS = 250_000_000

_RASTERS = (".tif", ".tiff", ".img")
_REMEDY = (
    "Give `mask` polygons with a CRS, or a georeferenced raster that is 0 where the ground is to be kept."
)


def read_mask(location: str, access: Access) -> BaseGeometry:
    """Read the ground to leave out, in longitude and latitude. It may be empty, as MTBS's masks often are."""
    try:
        is_raster = redact(location).lower().endswith(_RASTERS)
        return _from_raster(File.at(location, access)) if is_raster else _from_polygons(location)
    except (InputError, UnreadableError) as error:
        raise InputError(f"The mask cannot be used: {error.cause}", _REMEDY) from error


def _from_polygons(location: str) -> BaseGeometry:
    shapes = []
    with formats.local_copy(location) as (path, scratch):
        tables, _ = formats.read_tables(path, redact(location), scratch, ReadOptions())
    for table in (table for table in tables if len(table.rows)):
        for position, shape in enumerate(lonlat_shapes(table, ReadOptions())):
            try:
                shapes.append(clean_outline(shape)[0])
            except InputError as error:
                raise InputError(f"{table.where(position)}: {error.cause}", _REMEDY) from error
    return shapely.union_all(shapes)


def _from_raster(file: File) -> BaseGeometry:
    from burnsev.io.rasters import gdal

    header = gdal.read_header(file, 1)
    if header.grid.height * header.grid.width > MAX_PIXELS:
        raise InputError(f"{redact(file.href)} has over {MAX_PIXELS:,} pixels", _REMEDY)
    values = gdal.read_block(file, 1, header.grid.whole)
    masked = (values != 0) & (values != header.nodata) & ~np.isnan(values)
    return geo.to_lonlat(header.grid.polygons(masked), header.grid.crs) if masked.any() else shapely.Polygon()
