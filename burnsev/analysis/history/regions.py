"""The regions of a history whose fires lie far apart."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Block, Grid

_WORLD = "EPSG:6933"  # It keeps areas.
_WIDEST_DEGREES = 20  # Of longitude, that one UTM zone can bear.
_GAP_M = 300_000


def crs_for(outlines: Sequence[BaseGeometry]) -> str | None:
    """Choose a CRS of the whole world if the fires are too far apart for their own, or else give None."""
    longitudes = np.sort([geo.centre(outline)[0] for outline in outlines])
    spanned = 360 - np.diff(longitudes, append=longitudes[0] + 360).max()
    return _WORLD if spanned > _WIDEST_DEGREES else None


def regions_of(grid: Grid, shapes: Sequence[BaseGeometry]) -> list[Block]:
    """Group shapes in the grid's CRS that lie near one another, and give a block for each group."""
    system = geo.parse_crs(grid.crs)
    unit = geo.metres_per_degree(0)[1] if system.is_geographic else system.axis_info[0].unit_conversion_factor
    bounds = shapely.bounds(shapes)
    # On a coarse lattice, so that thousands of fires make few pairs.
    cells, owners = np.unique((bounds[:, :2] * unit * 4 / _GAP_M).round(), axis=0, return_inverse=True)
    pairs = KDTree(cells).query_pairs(4, output_type="ndarray")
    count, groups = csgraph.connected_components(coo_array((np.ones(len(pairs)), pairs.T), (len(cells),) * 2))
    parts = sorted((bounds[groups[owners.ravel()] == n] for n in range(count)), key=len, reverse=True)
    boxes = (shapely.box(*own[:, :2].min(axis=0), *own[:, 2:].max(axis=0)) for own in parts)
    return [grid.block_around(box).overlap(grid.whole) or grid.whole for box in boxes]
