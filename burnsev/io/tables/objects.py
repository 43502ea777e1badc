"""Fires that a Python user holds in memory: a GeoDataFrame, a GeoSeries or a shapely geometry."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.io.tables.table import Table


def is_in_memory(source: object) -> bool:
    """Tell whether a source is a shapely geometry or a pandas object, and not a location."""
    return isinstance(source, BaseGeometry | pd.DataFrame | pd.Series)


def as_table(source: Any) -> Table:
    """Turn shapes into a table, whose columns are then read as a file's are.

    A lone geometry is in longitude and latitude. Fires with no id are named after their shapes, so that
    those of two calls do not take each other's place in a catalog.
    """
    name = f"The {type(source).__name__}"
    if isinstance(source, BaseGeometry):
        shapes, rows, crs = np.array([source], object), pd.DataFrame(index=[0]), geo.WGS84
    elif hasattr(source, "active_geometry_name") and source.active_geometry_name in source:
        shapes, crs = source.geometry.to_numpy(), source.crs and source.crs.to_wkt()
        rows = pd.DataFrame(source).drop(columns=source.active_geometry_name)
        # A named index, as from `set_index` or `dissolve`, holds what was a column.
        is_named = any(rows.index.names) and not set(rows.index.names) & set(rows.columns)
        rows = rows.reset_index(drop=not is_named).rename(columns=str)
    elif isinstance(source, pd.Series) and hasattr(source, "crs"):
        shapes, crs = source.to_numpy(), source.crs and source.crs.to_wkt()
        rows = pd.DataFrame(index=range(len(source)))
    else:
        raise InputError(f"{name} has no geometry column", "Give a GeoDataFrame, or a shapely geometry.")
    if not len(shapes):
        raise InputError(f"{name} is empty", "Give at least one fire.")
    mark = hashlib.sha256(b"".join(filter(None, shapely.to_wkb(shapes)))).hexdigest()[:8]
    rows.index = pd.RangeIndex(1, len(rows) + 1)
    return Table(name, f"fire-{mark}", rows, shapely.force_2d(shapes), crs)
