"""Active fire detections, from the tables of FIRMS, MCD14ML, INPE, NOAA HMS and their like."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import shapely

from burnsev.errors import InputError, listed
from burnsev.fires.evidence import Evidence
from burnsev.fires.perimeters import lonlat_shapes
from burnsev.fires.points import coordinate_columns, is_of_points, lonlat_columns
from burnsev.fires.roles import choose_roles, given
from burnsev.fires.vocabulary import meanings
from burnsev.io.tables import cells
from burnsev.io.tables.date_parsing import DateColumn
from burnsev.io.tables.table import ReadOptions, Table

_DATE_KEYS = (
    "acqdate",
    "yyyymmdd",
    "acqdatetime",
    "acqat",
    "datetime",
    "date",
    "t",
    "ts",
    "timestamp",
    "datahora",
    "datahoragmt",
    "data",
    "datapas",
    "yearday",
    "fecha",
    "time",
)
_SATELLITE_KEYS = ("satellite", "satelite", "sat", "platform", "instrument", "sensor", "source")
_TIME_KEYS = ("acqtime", "hhmm", "time")
_SIGNS = (
    "acqdate",
    "yyyymmdd",
    "frp",
    "brightness",
    "brightti4",
    "t21",
    "confidence",
    "satellite",
    "satelite",
    "power",
)

_ARRIVAL_DEGREES, _MOST_ARRIVALS = 0.004, 5000

VIIRS_PIXEL_M, MODIS_PIXEL_M = 375.0, 1000.0
# At the edge of its swath a MODIS pixel is 4.8 km long, which would join fires that are far apart.
LARGEST_POLAR_PIXEL_M = 2000.0
# The pixel of each kind of satellite or instrument. A geostationary one's is that straight below it.
_GEOSTATIONARY_M = {
    r"msg|meteosat|seviri": 3000,
    r"goes|himawari|\bh0?[89]\b|\ba[bhm]i\b|mtg|gk.?2|fy.?4": 2000,
}
_POLAR_M = {r"viirs|npp|suomi|noaa.?2\d|jpss": VIIRS_PIXEL_M, r"noaa.?1\d|metop|avhrr": 1100}


@dataclass(frozen=True)
class Hotspots:
    """Active fire detections, as arrays with one element for each."""

    longitude: np.ndarray
    latitude: np.ndarray
    day: np.ndarray  # date.toordinal, in UTC
    minute: np.ndarray
    pixel_m: np.ndarray
    flagged: np.ndarray  # The producer calls it a volcano, an offshore source or another static one.

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, which: np.ndarray) -> "Hotspots":
        return Hotspots(*(getattr(self, column.name)[which] for column in fields(self)))

    def arrivals(self) -> shapely.MultiPoint:
        """Give the first detection of each place as a `Fire` holds them, with its day as z."""
        points = np.column_stack([self.longitude, self.latitude, self.day])
        return first_arrivals(shapely.multipoints(points))

    @classmethod
    def joined(cls, parts: Sequence["Hotspots"]) -> "Hotspots":
        """Concatenate several sets of detections."""
        return cls(
            *(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls))
        )


def first_arrivals(*sets: shapely.MultiPoint | None) -> shapely.MultiPoint:
    """Keep the earliest point in each cell of about a VIIRS pixel. A vast fire gets larger cells."""
    points = np.unique(shapely.get_coordinates(sets, include_z=True)[:, ::-1], axis=0)[:, ::-1]
    degrees = _ARRIVAL_DEGREES
    while len(first := np.unique(points[:, :2] // degrees, axis=0, return_index=True)[1]) > _MOST_ARRIVALS:
        degrees *= 2
    return shapely.multipoints(points[first])


def holds_hotspots(table: Table, options: ReadOptions) -> bool:
    """Tell whether a table holds detections, and not perimeters or a register of fires."""
    named = [given(table, options, role) for role in ("id", "name", "end", "size")]
    if table.find("acqdate") and table.find("acqtime"):  # FIRMS also gives each pixel's footprint.
        return True
    if any(named) or not is_of_points(table, options):
        return False
    if table.find(*_SIGNS) or not (axes := coordinate_columns(table, options)):
        return bool(table.find(*_SIGNS))
    # Only whole fires have a name, a number, an end or a size.
    roles = choose_roles(Evidence(table), options, axes)
    names = [meanings(name) for role in ("id", "name") for name, *_ in roles[role]]
    return not (
        roles["end"] or roles["size"] or any({"fire", "name"} & own and "place" not in own for own in names)
    )


def read_hotspots(table: Table, options: ReadOptions) -> tuple[Hotspots, list[InputError]]:
    """Read a table's detections, and give errors that account for any unusable rows."""
    if axes := coordinate_columns(table, options):
        longitude, latitude = lonlat_columns(table, axes, options.crs)
    else:
        points = shapely.centroid(lonlat_shapes(table, options))
        points[shapely.is_empty(points)] = None
        longitude, latitude = shapely.get_x(points), shapely.get_y(points)

    name = chosen[0][0] if (chosen := given(table, options, "start")) else _date_column(table)
    column = DateColumn.read(name, table.rows[name].unique())
    days = column.settle(options.date_order or column.order(table))
    day = _each(table.rows[name], lambda value: days[value].toordinal() if value in days else 0)
    time_name = next((found for key in _TIME_KEYS if (found := table.find(key)) and found != name), None)
    table.reading = f"{table.source}: hotspots, dated by {' and '.join(filter(None, (name, time_name)))}."
    minute = _each(table.rows[time_name or name], lambda value: _minute(value, bool(time_name)))

    usual = VIIRS_PIXEL_M if table.find("brightti4", "ti4") else MODIS_PIXEL_M
    stated = np.fmax(_numbers(table, "scan"), _numbers(table, "track"))
    pixel_m = 1000 * stated.clip(VIIRS_PIXEL_M / 1000, LARGEST_POLAR_PIXEL_M / 1000)
    of_satellite = _satellite_pixels(table, latitude)
    pixel_m = np.where(np.isnan(pixel_m) | (of_satellite > LARGEST_POLAR_PIXEL_M), of_satellite, pixel_m)
    pixel_m = np.nan_to_num(pixel_m, nan=usual)
    flagged = _numbers(table, "type") > 0
    hotspots = Hotspots(longitude, latitude, day.astype(np.int32), minute.astype(np.int16), pixel_m, flagged)

    on_globe = (np.abs(longitude) <= 180) & (np.abs(latitude) <= 90)
    problems = {
        "a latitude or longitude that is missing or out of range": ~on_globe,
        f"no readable date in {name}": day == 0,
    }
    rejected = [
        InputError(
            f"{table.source}: left out {bad.sum():,} with {what} ({table.unit} "
            f"{listed(table.rows.index[bad].tolist())})",
            "Correct them, and check that no columns are swapped.",
        )
        for what, bad in problems.items()
        if bad.any()
    ]
    return hotspots[~np.logical_or(*problems.values())], rejected


def _date_column(table: Table) -> str:
    """Find the first column that is known by its heading and holds dates, or else the only one that does."""
    evidence, known = Evidence(table), list(filter(None, map(table.find, _DATE_KEYS)))
    dated = [name for name in known if evidence.days(name) or not evidence.filled(name)][:1]
    if len(found := dated or [*evidence.dated] or known[:1]) == 1:
        return found[0]
    error = evidence.ask(
        "it is not clear which column dates its points", {"start": found or [*table.rows.columns]}
    )
    error.remedy = "Name it with `start_field`."
    raise error


def _numbers(table: Table, key: str) -> np.ndarray:
    return (
        cells.numbers(table, name).values if (name := table.find(key)) else np.full(len(table.rows), np.nan)
    )


def _satellite_pixels(table: Table, latitude: np.ndarray) -> np.ndarray:
    """Give the size of each detection's pixel by the name of its satellite, or NaN if that tells nothing."""

    def by_name(sizes: Mapping[str, float]) -> np.ndarray:
        def size(value: Any) -> float:
            return next((m for pattern, m in sizes.items() if re.search(pattern, str(value).lower())), np.nan)

        names = filter(None, map(table.find, _SATELLITE_KEYS))
        return reduce(
            np.fmax, (_each(table.rows[name], size) for name in names), np.full(len(latitude), np.nan)
        )

    # Seen from the equator, a pixel stretches towards the poles. The margin is for its longitude.
    stretch = 1.2 / np.cos(np.radians(np.minimum(1.15 * np.abs(np.nan_to_num(latitude)), 60)))
    return np.fmax(by_name(_GEOSTATIONARY_M) * stretch, by_name(_POLAR_M))


def as_date(day: int) -> date:
    """Convert an ordinal day, which may be a NumPy integer, to a date."""
    return date.fromordinal(int(day))


def _each(values: pd.Series, read: Callable[[Any], float]) -> np.ndarray:
    """Read each distinct value once: a million detections have only a few thousand dates and times."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([read(value) for value in distinct], float)[codes]


def _minute(value: Any, is_time_column: bool) -> int:
    """Read a time as the minute of the day. FIRMS drops leading zeros, so 113 is 01:13."""
    text = str(value).strip().lower()
    if clock := re.search(r"(\d{1,2}):(\d\d)(?::[\d.]+)?\s*([ap]m)?", text):
        hour = int(clock[1]) % 12 + 12 * (clock[3] == "pm") if clock[3] else int(clock[1])
        return hour * 60 + int(clock[2])
    if is_time_column and (digits := re.fullmatch(r"(\d{1,4})([.,]0*)?", text)):
        return int(digits[1]) // 100 * 60 + int(digits[1]) % 100
    return 0
