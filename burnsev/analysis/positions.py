"""The positions of plots, from a sheet's geometry or its columns of coordinates."""

import re
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj.exceptions import CRSError

from burnsev.analysis import utm_zones
from burnsev.core import geo
from burnsev.errors import InputError, listed
from burnsev.fires.vocabulary import words_for
from burnsev.io.tables import cells
from burnsev.io.tables.table import Table
from burnsev.notices import Notice

_DEGREES = (words_for("longitude"), words_for("latitude"))
# A plain X and Y come last, since they may be a pixel's column and row.
_PROJECTED = (
    (("mapx",), ("mapy",)),
    (
        ("easting", "east", "utme", "utmx", "utmeast", "utmeasting", "xutm"),
        ("northing", "north", "utmn", "utmy", "utmnorth", "utmnorthing", "yutm"),
    ),
    (("xcoord", "coordx", "pointx"), ("ycoord", "coordy", "pointy")),
    (("x",), ("y",)),
)
HEADINGS = tuple(key for pair in (_DEGREES, *_PROJECTED) for keys in pair for key in keys)

# What a spreadsheet makes of -34.945356 where the point marks thousands.
_MANGLED = re.compile(r"[+-]?\d{1,3}([.,])\d{3}(\1\d{3})+")


@dataclass(frozen=True)
class Positions:
    """Each plot's coordinates in one CRS."""

    x: np.ndarray
    y: np.ndarray
    crs: str
    missing: dict[int, str]  # By position, why a plot has no place.

    def lonlat(self, swapped: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Give the longitudes and latitudes, with NaN for a place that is not on Earth.

        With `swapped`, x and y are first exchanged.
        """
        x, y = (self.y, self.x) if swapped else (self.x, self.y)
        longitude, latitude = geo.transformer(self.crs, geo.WGS84).transform(x.tolist(), y.tolist())
        is_real = (np.abs(longitude) <= 180) & (np.abs(latitude) <= 90)
        return np.where(is_real, longitude, np.nan), np.where(is_real, latitude, np.nan)


def describe_mangled(table: Table) -> str | None:
    """Describe any longitudes or latitudes that a spreadsheet has spoiled, or give None."""
    names = [name for keys in _DEGREES if (name := table.find(*keys))]
    spoiled = {name: cell for name in names for cell in table.rows[name][::-1] if _MANGLED.fullmatch(cell)}
    if not spoiled:
        return None
    return (
        f"{table.source}: {' and '.join(spoiled)} {'have' if len(spoiled) > 1 else 'has'} values such as "
        f"{next(iter(spoiled.values()))}, whose decimal point a spreadsheet has lost"
    )


def read_positions(table: Table, crs: str | None, fields: tuple[str | None, str | None]) -> Positions:
    """Read the plots' positions, and fail if none is on Earth.

    `fields` are the user's choice of columns for x and y.
    """
    try:
        is_projected = bool(crs and not geo.parse_crs(crs).is_geographic)
    except CRSError:
        raise InputError(f"Unknown CRS {crs!r}", "Give `crs` as EPSG:CODE.") from None
    if table.geometry is not None and not any(fields):
        if not (crs := crs or table.crs):
            raise InputError(f"{table.source} has no CRS", "Give it with `crs`.")
        points = shapely.centroid(table.geometry)
        points[shapely.is_empty(points)] = None
        x, y, missing = shapely.get_x(points), shapely.get_y(points), dict[int, str]()
    else:
        names = _columns(table, is_projected, fields)
        (x, bad_x), (y, bad_y) = (cells.numbers(table, name) for name in names)
        missing = {
            n: f"{name} is {cell!r}, which is not a coordinate"
            for name, bad in zip(names, (bad_x, bad_y), strict=True)
            for n, cell in bad.items()
        }
        if (zones := utm_zones.zone_column(table)) and names != _pair(table, _DEGREES) and _may_be_utm(crs):
            x, y, unplaced = utm_zones.in_degrees(table, zones, x, y, crs)
            crs, missing = geo.WGS84, unplaced | missing
    missing = dict.fromkeys(np.flatnonzero(np.isnan(x + y)).tolist(), "it has no coordinates") | missing
    found = Positions(x, y, crs or geo.WGS84, missing)
    lost = np.isnan(found.lonlat()[0])
    for n in np.flatnonzero(lost).tolist():
        missing.setdefault(n, f"{x[n]:.10g}, {y[n]:.10g} is no place in {found.crs}")
    if lost.all():
        raise _nowhere(table, found)
    return found


def _may_be_utm(crs: str | None) -> bool:
    return not crs or bool(geo.parse_crs(crs).utm_zone)


def _pair(table: Table, keys: tuple[tuple[str, ...], ...]) -> tuple[str, str] | None:
    x, y = (table.find(*names) for names in keys)
    return (x, y) if x and y else None


def _projected(table: Table) -> tuple[str, str] | None:
    return next(filter(None, (_pair(table, keys) for keys in _PROJECTED)), None)


def _columns(table: Table, is_projected: bool, fields: tuple[str | None, str | None]) -> tuple[str, str]:
    if fields[0] and fields[1]:
        return table.named(fields[0], "`x_field`"), table.named(fields[1], "`y_field`")
    if any(fields):
        raise InputError("Only one of `x_field` and `y_field` is given", "Give both.")
    degrees, projected = _pair(table, _DEGREES), _projected(table)
    if pair := (projected or degrees) if is_projected else (degrees or projected):
        return pair
    raise InputError(
        f"{table.source} has no columns of coordinates",
        Notice("name_coordinates", columns=listed(list(table.rows.columns), 30)),
    )


def _nowhere(table: Table, positions: Positions) -> InputError:
    projected = _projected(table)
    remedy = (
        f"Give `crs=EPSG:CODE` to use {' and '.join(projected)}."
        if projected
        else "Correct them, or give `crs`."
    )
    if cause := describe_mangled(table):
        return InputError(cause, remedy)
    if np.isfinite(positions.lonlat(swapped=True)[0]).any():
        return InputError(f"{table.source}: the coordinates are swapped", "Longitude, or x, comes first.")
    return InputError(
        f"{table.source}: no plot has a place. In {table.unit} {table.rows.index[0]}, {positions.missing[0]}",
        remedy,
    )
