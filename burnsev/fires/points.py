"""Tables of points: their places, and registers of ignitions as rough outlines around each."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.fires import agencies, headings
from burnsev.fires.headings import mentions, pairs_with_fire
from burnsev.fires.roles import matching
from burnsev.io.tables.table import ReadOptions, Table, column_key
from burnsev.io.tables.text import EASTING_KEYS, LATITUDE_KEYS, LONGITUDE_KEYS, NORTHING_KEYS

# A fire four times as long as it is wide runs four of its radii from where it began.
_RADII = 4
LEAST_REACH_M, _UNSIZED_REACH_M, _MOST_REACH_M = 1000.0, 5000.0, 100_000.0
_LEAST_RADIUS_M, _UNSIZED_RADIUS_M = 20, 100

_SIZE = re.compile(
    r".*(area|size|sz|acres?|hectares?|superficie|surface|flaeche|sup)(ha|ac|km2|m2)?|.*(?<=[a-z])ha|ha"
)
_HECTARES_IN = {r"acres?|(?<=area|size)ac$": 0.40468564, r"km2$": 100, r"m2$": 1e-4}


def numbers_in(table: Table, keys: Sequence[str]) -> np.ndarray:
    """Read the first column that has one of these keys as numbers, with NaN for a cell that is none."""
    name = table.find(*keys)
    if name is None:
        return np.full(len(table.rows), np.nan)
    values = pd.to_numeric(table.rows[name], errors="coerce").to_numpy(float, copy=True)
    if (odd := np.isnan(values)).any():  # Decimal commas, or a typographic minus.
        texts = table.rows[name][odd].astype(str).str.strip().str.replace(",", ".").str.replace("\u2212", "-")
        values[odd] = pd.to_numeric(texts, errors="coerce")
    return values


def coordinate_keys(table: Table) -> tuple[Sequence[str], Sequence[str]] | None:
    """Give the keys of a table's columns of x and y, if it has both."""
    pairs = (LONGITUDE_KEYS, LATITUDE_KEYS), (EASTING_KEYS, NORTHING_KEYS)
    return next((pair for pair in pairs if all(table.find(*keys) for keys in pair)), None)


def lonlat_columns(table: Table, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Read the longitudes and latitudes of a table that has `coordinate_keys` and no shapes."""
    x, y = (numbers_in(table, keys) for keys in coordinate_keys(table) or ((), ()))
    is_degrees = not (np.abs(y) > 360).any() or table.find(*LATITUDE_KEYS)
    if not (options.crs or is_degrees):
        raise InputError(f"The points of {table.source} are not in degrees", "Name their CRS with `crs`.")
    if not options.crs:
        return x, y
    try:
        if (
            geo.parse_crs(options.crs).is_projected
            and table.find(*EASTING_KEYS)
            and table.find(*NORTHING_KEYS)
        ):
            x, y = numbers_in(table, EASTING_KEYS), numbers_in(table, NORTHING_KEYS)
        longitude, latitude = geo.transformer(options.crs, geo.WGS84).transform(x.tolist(), y.tolist())
    except ProjError as error:
        raise InputError(f"The CRS {options.crs} cannot be used", "Name it as `crs=EPSG:CODE`.") from error
    return np.array(longitude), np.array(latitude)


def is_of_points(table: Table) -> bool:
    """Tell whether a table's records are points, as shapes or as columns."""
    if table.geometry is None:
        return coordinate_keys(table) is not None
    dimensions = shapely.get_dimensions(table.geometry)
    return bool((dimensions <= 0).all())


def describes_fires(table: Table) -> bool:
    """Tell whether a table of points has what only whole fires have: a name, a number, an end or a size."""
    known = matching(table, (*agencies.NAME_PATTERNS[:2], agencies.ID_PATTERNS[0], *agencies.END_PATTERNS))
    return bool(known or _size_column(table)) or any(
        pairs_with_fire(name, headings.CODE + headings.NAME + headings.END) for name in table.rows.columns
    )


def _size_column(table: Table) -> str | None:
    sizes = (name for name in table.rows.columns if _SIZE.fullmatch(column_key(name)))
    return next(
        (n for n in sizes if not mentions(n, headings.CODE) and (_sizes(table, n) > 0).any()),
        None,
    )


def _sizes(table: Table, name: str) -> np.ndarray:
    """Read a column of sizes. In 12,000 the mark stands for thousands, unless the coordinates use it too."""
    sizes, texts = numbers_in(table, [column_key(name)]), table.rows[name].astype(str).str.strip()
    places = table.find(*LATITUDE_KEYS, *NORTHING_KEYS)
    has_commas = bool(places and table.rows[places].iloc[:100].astype(str).str.contains(",").any())
    mark, point = (r"[.\s]", ",") if has_commas else (r"[,\s]", r"\.")
    is_grouped = texts.str.fullmatch(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+(?:{point}\d*)?").to_numpy(bool)
    sizes[is_grouped] = (
        texts[is_grouped].str.replace(mark, "", regex=True).str.replace(",", ".").astype(float)
    )
    return sizes


def around_points(table: Table, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Give for each point in degrees a disc of its fire's size, how far beyond it to look, and a note."""
    name = _size_column(table)
    key = column_key(name or "")
    unit = next((hectares for pattern, hectares in _HECTARES_IN.items() if re.search(pattern, key)), 1)
    sizes = _sizes(table, name) * unit if name else np.full(len(points), np.nan)
    discs, reaches, notes = points.copy(), np.zeros(len(points)), []
    for position, (point, hectares) in enumerate(zip(points, sizes.tolist(), strict=True)):
        is_sized = 0 < hectares < 1e8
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
