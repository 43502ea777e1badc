"""Tables of points: their places, and registers of ignitions as rough outlines around each."""

import math
from contextlib import suppress

import numpy as np
import shapely
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.fires.evidence import Evidence
from burnsev.fires.roles import HECTARES_IN, given
from burnsev.fires.vocabulary import columns_that_mean, meanings
from burnsev.io.tables import cells
from burnsev.io.tables.table import ReadOptions, Table

# A fire four times as long as it is wide runs four of its radii from where it began.
_RADII = 4
LEAST_REACH_M, _UNSIZED_REACH_M, _MOST_REACH_M = 1000.0, 5000.0, 100_000.0
_LEAST_RADIUS_M, _UNSIZED_RADIUS_M = 20, 100


def is_of_points(table: Table, options: ReadOptions) -> bool:
    """Tell whether a table's records are points, as shapes or as columns."""
    return (
        table.geometry is None or bool(options.x_field) or (shapely.get_dimensions(table.geometry) <= 0).all()
    )


def coordinate_columns(table: Table, options: ReadOptions) -> tuple[str, ...]:
    """Name a table's columns of x and y, or none if its shapes give the places."""
    chosen = [name for role in "xy" for (name,) in given(table, options, role) or ()]
    if len(chosen) == 2 or (table.geometry is not None and not chosen):
        return tuple(chosen)
    pairs = [(("longitude", "x"), ("latitude", "y")), (("x", ""), ("y", ""))]
    with suppress(ProjError):
        pairs = pairs[:: -1 if options.crs and geo.parse_crs(options.crs).is_projected else 1]
    for pair in () if chosen else pairs:
        x, y = (columns_that_mean(table, axis, f"{also} fire start") for axis, also in pair)
        if len(x) == len(y) == 1:
            return x[0], y[0]
    names = list(table.rows.columns)
    raise Evidence(table).ask(
        "it has no WKT, and it is not clear which columns hold the coordinates", {"x": names, "y": names}
    )


def lonlat_columns(table: Table, names: tuple[str, ...], crs: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Read the longitudes and latitudes in a table's columns of x and y."""
    x, y = (cells.numbers(table, name).values for name in names)
    if not crs and "latitude" not in meanings(names[1]) and (np.abs(y) > 360).any():
        raise InputError(f"The points of {table.source} are not in degrees", "Name their CRS with `crs`.")
    if not crs:
        return x, y
    try:
        longitude, latitude = geo.transformer(crs, geo.WGS84).transform(x.tolist(), y.tolist())
    except ProjError as error:
        raise InputError(f"The CRS {crs} cannot be used", "Name it as `crs=EPSG:CODE`.") from error
    return np.array(longitude), np.array(latitude)


def sizes_in(table: Table, name: str, options: ReadOptions) -> np.ndarray:
    """Read a column of sizes in hectares. The unit follows the option's colon, or is the heading's."""
    _, has_unit, unit = (options.size_field or "").removeprefix(name).rpartition(":")
    if has_unit and unit not in HECTARES_IN:
        raise InputError(f"Unknown unit {unit!r} in `size_field`", f"Give one of {', '.join(HECTARES_IN)}.")
    unit = unit if has_unit else min(meanings(name) & HECTARES_IN.keys(), default="ha")
    return cells.numbers(table, name, may_be_large=True).values * HECTARES_IN[unit]


def around_points(
    points: np.ndarray, sizes: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Give for each point in degrees a disc of its fire's size, how far beyond it to look, and a note."""
    discs, reaches, notes = points.copy(), np.zeros(len(points)), []
    for position, (point, hectares) in enumerate(zip(points, sizes.tolist(), strict=True)):
        is_sized = 0 <= hectares < 1e8
        radius = (
            max(math.sqrt(hectares * geo.M2_PER_HA / math.pi), _LEAST_RADIUS_M)
            if is_sized
            else _UNSIZED_RADIUS_M
        )
        reach = (
            min(max((_RADII - 1) * radius, LEAST_REACH_M), _MOST_REACH_M) if is_sized else _UNSIZED_REACH_M
        )
        discs[position], reaches[position] = _disc(point, radius), round(reach)
        size = f"Its size of {hectares:,.0f} ha is from {name}" if is_sized else "Its size is unknown"
        notes.append(
            f"The record is a point, so the burn is sought within {(radius + reach) / 1000:.1f} km. {size}."
        )
    return discs, reaches, notes


_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
# A little wider than the circle, so that it has the circle's area.
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) / math.sqrt(np.sinc(2 / len(_ANGLES)))


def _disc(point: BaseGeometry | None, radius_m: float) -> BaseGeometry | None:
    if (
        point is None
        or point.is_empty
        or not np.isfinite(centre := shapely.get_coordinates(point).mean(axis=0)).all()
    ):
        return None
    return shapely.Polygon(
        centre + radius_m * _CIRCLE / geo.metres_per_degree(float(np.clip(centre[1], -89, 89)))
    )
