"""Perimeters that were walked or flown, and so are lines."""

from itertools import pairwise

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError

# A line is closed if its ends are this near, or within this share of its length.
_GAP_M, _GAP_SHARE = 30, 0.05


def is_line(shape: BaseGeometry | None) -> bool:
    """Tell whether a shape has lines and no polygon."""
    return shape is not None and shapely.get_dimensions(shape) == 1 and not shape.is_empty


def enclosed(shape: BaseGeometry) -> tuple[BaseGeometry, list[str]]:
    """Give the ground inside closed lines in degrees, with a note. Stretches of one walk are joined."""
    lines = [line for part in shapely.get_parts(shapely.get_parts(shape)) if is_line(line := part)]
    points = shapely.get_coordinates(lines)
    if not (np.abs(points) <= (360, 90)).all():
        raise InputError("The coordinates are not longitude and latitude", "Name their CRS with `crs`.")
    # Each as it is, then joined at their ends, and last in the order walked.
    for rings in (lines, shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))):
        if len(rings) and all(_gap_m([ring]) <= _allowed_m([ring]) for ring in rings):
            return _closed([shapely.get_coordinates(ring) for ring in rings], max(_gap_m([r]) for r in rings))
    if (gap := _gap_m(lines)) <= _allowed_m(lines):
        return _closed([points], gap)
    raise InputError(
        f"The geometry is a {shape.geom_type} that is not closed: it has a gap of {gap:,.0f} m",
        "Close the line, give the fire a polygon, or use `bbox`.",
    )


def _gap_m(lines: list[BaseGeometry]) -> float:
    """Give the longest jump from the end of a line to the start of the next, and back to the first."""
    jumps = ((*a.coords[-1][:2], *b.coords[0][:2]) for a, b in pairwise([*lines, lines[0]]))
    return float(max(geo.ELLIPSOID.inv(*jump)[2] for jump in jumps))


def _allowed_m(lines: list[BaseGeometry]) -> float:
    return max(_GAP_M, _GAP_SHARE * sum(map(geo.ELLIPSOID.geometry_length, lines)))


def _closed(rings: list[np.ndarray], gap_m: float) -> tuple[BaseGeometry, list[str]]:
    polygons = [shapely.Polygon(np.vstack([ring, ring[:1]])) for ring in rings if len(ring) > 2]
    bridged = f", across a gap of {gap_m:,.0f} m" if gap_m >= 1 else ""
    return shapely.MultiPolygon(polygons), [f"The outline is a line that was closed{bridged}."]
