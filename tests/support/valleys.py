"""Valleys under the planted fire, 600 m wide. They run south from a ridge 1200 m north of its centre."""

import geopandas
import numpy as np
import shapely
from affine import Affine
from pyproj import Transformer

from support.planted import write_raster

FLOOR = 300  # Metres east of the centre, and as many west.


def heights(x, y):
    """The sides slope by 31°, and the floors by 3°."""
    return (1000 + 0.6 * np.abs(x % 600 - FLOOR) - 0.05 * np.abs(y - 1200)).astype("float32")


def write_dem(world, crs=None, cell=10, north=2000):
    to_crs = Transformer.from_crs(world.crs, crs or world.crs, always_xy=True)
    x, y = world.centre
    west, south, east, top = to_crs.transform_bounds(x - 1500, y - 2400, x + 1500, y + north)
    place, shape = (
        Affine(cell, 0, west, 0, -cell, top),
        (int((top - south) / cell), int((east - west) / cell)),
    )
    values = heights(*world.ground(crs or world.crs, place, shape))
    return write_raster(world.folder / f"dem-{cell}-{north}.tif", values, crs or world.crs, place)


def write_shapes(world, name, shapes):
    """Each is named, and in metres from the fire's centre."""
    placed = shapely.transform(list(shapes.values()), lambda points: points + world.centre)
    geopandas.GeoDataFrame({"name": list(shapes)}, geometry=placed, crs=world.crs).to_file(
        world.folder / name
    )
    return world.folder / name
