"""Sheets in which each plot has its own UTM zone and datum."""

import re

import numpy as np

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.io.tables import cells
from burnsev.io.tables.table import Table

_ZONE_KEYS = ("utmzone", "zoneutm", "utmz", "zonautm", "huso", "fuso", "fuseau", "mgazone")
_DATUM_KEYS = ("datum", "gpsdatum", "utmdatum", "horizontaldatum")
_ZONE = re.compile(r"(?:utm|zone|z|\s)*(\d{1,2})(?:\.0*)?\s*([c-x]|north|south)?", re.IGNORECASE)
# The others in use lie within two metres of WGS 84.
_OLD_DATUMS = {"nad27": 4267, "nad1927": 4267, "ed50": 4230, "sad69": 4618, "agd66": 4202, "psad56": 4248}
_MODERN = re.compile(r"wgs|nad(19)?83|etrs|gda|sirgas|grs|itrf|^(utm|dd)?$")
# The northings of the latitude band S, from 32° to 40° north. South of the equator, they are 50° to 58°.
_BAND_S = 3_500_000, 4_460_000


def zone_column(table: Table) -> str | None:
    """Find the column of UTM zones. One that is only called a zone must hold nothing else."""
    if known := table.find(*_ZONE_KEYS):
        return known
    name = table.find("zone", "zona")
    zones = [cell for cell in table.rows[name] if not cells.is_blank(cell)] if name else []
    return name if zones and all(_ZONE.fullmatch(cell) for cell in zones) else None


def in_degrees(
    table: Table, column: str, x: np.ndarray, y: np.ndarray, crs: str | None
) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """Convert each row to longitude and latitude, and say why any cannot be.

    `crs` serves the rows that have no zone, and gives the hemisphere and the datum where the sheet does not.
    """
    given = geo.parse_crs(crs) if crs else None
    is_south = bool(given and (given.utm_zone or "").endswith("S"))
    fallback = (given.geodetic_crs.to_wkt() if given and given.geodetic_crs else "") or geo.WGS84
    datums = table.rows[name].tolist() if (name := table.find(*_DATUM_KEYS)) else [""] * len(x)
    longitude, latitude, why = np.full(len(x), np.nan), np.full(len(x), np.nan), {}
    groups: dict[tuple[str, str], list[int]] = {}
    for n, (cell, datum) in enumerate(zip(table.rows[column], datums, strict=True)):
        key = "" if cells.is_blank(datum) else re.sub(r"[\W_]", "", datum.lower())
        old = next((f"EPSG:{code}" for start, code in _OLD_DATUMS.items() if start in key), None)
        base, zone = old or (geo.WGS84 if key else fallback), _ZONE.fullmatch(cell)
        if not (old or _MODERN.search(key)):
            why[n] = f"its datum, {datum}, is not known. Convert it to WGS 84"
        elif abs(x[n]) <= 180 and abs(y[n]) <= 90:  # Crews put degrees in the same columns.
            groups.setdefault((base, ""), []).append(n)
        elif zone and 1 <= int(zone[1]) <= 60:
            south = " +south" * _is_south((zone[2] or "").lower(), y[n], is_south)
            groups.setdefault((base, f"+proj=utm +zone={int(zone[1])}{south}"), []).append(n)
        elif crs and cells.is_blank(cell):
            groups.setdefault((crs, ""), []).append(n)
        elif np.isfinite(x[n] + y[n]):
            why[n] = f"{column} is {cell!r}, which is not a UTM zone"
    for (base, utm), rows in groups.items():
        east, north = x[rows].tolist(), y[rows].tolist()
        if utm:
            shape = geo.parse_crs(base).ellipsoid
            assert shape
            ellipsoid = f"+a={shape.semi_major_metre} +b={shape.semi_minor_metre}"
            east, north = geo.transformer(f"{utm} {ellipsoid}", f"+proj=longlat {ellipsoid}").transform(
                east, north
            )
        longitude[rows], latitude[rows] = geo.transformer(base, geo.WGS84).transform(east, north)
    if why and not groups:
        raise InputError(f"{table.where(min(why))}: {why[min(why)]}", "Correct the sheet.")
    return longitude, latitude, why


def _is_south(letter: str, northing: float, otherwise: bool) -> bool:
    """Read a hemisphere or a latitude band. An S can be either, and the northing tells which."""
    if letter == "s":
        return otherwise or not _BAND_S[0] <= northing <= _BAND_S[1]
    return letter == "south" or letter < "n" if letter else otherwise
