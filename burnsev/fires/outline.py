"""Turning whatever was drawn into a valid outline."""

from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.notices import Notice

REPAIRED = Notice("repaired")
_NEARLY_ALL = 0.999
_REDRAW = "Give the fire a polygon, or use `bbox`."


def clean_outline(shape: Any) -> tuple[BaseGeometry, bool]:
    """Make a valid polygon or multipolygon in longitude and latitude, and say whether it took a repair.

    `shape` is a shapely geometry or GeoJSON. One that encloses no area raises InputError.
    """
    if shape is not None and not isinstance(shape, BaseGeometry):
        shape = shapely.geometry.shape(shape)
    if shape is None or shape.is_empty:
        raise InputError("The geometry is empty, missing or unreadable", _REDRAW)
    if not geo.polygons(shape):
        raise InputError(f"The geometry is a {shape.geom_type} and holds no polygon", _REDRAW)
    points = shapely.get_coordinates(shape)
    if not np.isfinite(points).all() or (np.abs(points).max(axis=0) > (360, 90)).any():
        raise InputError(
            "The coordinates are not longitude and latitude",
            "Name their coordinate reference system (CRS) with `crs`, and check that x comes before y.",
        )
    shape = shapely.force_2d(shape) if shape.has_z else shape
    # A shape that is cut at 180° already has no edge that spans half the globe.
    jumps = geo.unwrapped(shape) is not shape and any(
        p.bounds[2] - p.bounds[0] > 180 for p in geo.polygons(shape)
    )
    repaired, changed = repair(geo.unwrapped(shape) if jumps else shape)
    if repaired.area < 1e-14:
        raise InputError("The polygon is invalid: it encloses no area", _REDRAW)
    return geo.wrapped(repaired), changed


def repair(shape: BaseGeometry) -> tuple[BaseGeometry, bool]:
    """Make the polygons of `shape` valid, and say whether that changed them.

    Holes stay holes, and overlaps count once.
    """
    if isinstance(shape, shapely.GeometryCollection):
        members = [repair(member) for member in shape.geoms if geo.polygons(member)]
        return shapely.union_all([member for member, _ in members]), any(changed for _, changed in members)
    if shape.is_valid:
        return shape, False

    # GEOS's two repairs each get some cases wrong. "linework" cancels overlaps, and "structure" trusts
    # which ring is called a hole. Here nesting decides: a part that lies within another is a hole.
    pieces = [piece for polygon in geo.polygons(shape) for piece in _trusted_pieces(polygon)]
    parts = np.array([part for part in _solid(pieces) if not part.is_empty], object)
    if not len(parts):
        return shapely.Polygon(), True
    areas = shapely.area(parts)
    outer, inner = shapely.STRtree(parts).query(parts, predicate="intersects")
    nested = areas[inner] < areas[outer] * _NEARLY_ALL
    nested[nested] = _lies_within(parts[inner[nested]], parts[outer[nested]])
    outer, inner = outer[nested], inner[nested]
    # Depth counts levels, not containers: a hole may lie in two copies of its shell.
    depth = np.zeros(len(parts), int)
    for pair in np.argsort(-areas[inner], kind="stable"):
        depth[inner[pair]] = max(depth[inner[pair]], depth[outer[pair]] + 1)

    result: BaseGeometry = shapely.Polygon()
    for level in range(depth.max() + 1):
        layer = shapely.union_all(parts[depth == level])
        result = result - layer if level % 2 else result | layer
    return result, True


def _solid(polygons: Any) -> Any:
    return shapely.make_valid(polygons, method="structure", keep_collapsed=False)


def _lies_within(inner: Any, outer: Any) -> np.ndarray:
    """Tell which inner shapes lie in their outer, allowing for slivers where a hole touches its shell."""
    shapely.prepare(outer)
    within = shapely.covers(outer, inner)
    within[~within] = (
        shapely.area(shapely.intersection(inner[~within], outer[~within]))
        >= shapely.area(inner[~within]) * _NEARLY_ALL
    )
    return within


def _trusted_pieces(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Give the polygon, or its rings one by one if the first is not really its shell.

    Many Esri exports have such rings.
    """
    rings = shapely.polygons(shapely.get_rings(polygon))
    if len(rings) > 1:
        shell, *holes = _solid(rings)
        shapely.prepare(shell)
        if shapely.area(holes).max() > shell.area or not shapely.intersects(shell, holes).all():
            return list(rings)
    return [polygon]
