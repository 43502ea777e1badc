"""Active fire detections, from FIRMS and MCD14ML tables in any of their forms."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import shapely

from burnsev.errors import InputError, listed
from burnsev.fires.perimeters import lonlat_shapes
from burnsev.io.tables.date_parsing import DateColumn, date_order
from burnsev.io.tables.table import ReadOptions, Table
from burnsev.io.tables.text import LATITUDE_KEYS, LONGITUDE_KEYS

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
    "fecha",
    "time",
)
_TIME_KEYS = ("acqtime", "hhmm")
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
)

VIIRS_PIXEL_M, MODIS_PIXEL_M = 375.0, 1000.0
# At the edge of its swath a MODIS pixel is 4.8 km long, which would join fires that are far apart.
_LARGEST_PIXEL_M = 2000.0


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

    @classmethod
    def joined(cls, parts: Sequence["Hotspots"]) -> "Hotspots":
        """Concatenate several sets of detections."""
        return cls(
            *(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls))
        )


def holds_hotspots(table: Table) -> bool:
    """Tell whether a table holds detections and not perimeters."""
    if table.geometry is None:
        return bool(table.find(*LATITUDE_KEYS) and table.find(*LONGITUDE_KEYS))
    if table.find("acqdate") and table.find("acqtime"):  # FIRMS also gives each pixel's footprint.
        return True
    return bool(table.find(*_SIGNS)) and bool((shapely.get_dimensions(table.geometry) <= 0).all())


def read_hotspots(table: Table, options: ReadOptions) -> tuple[Hotspots, list[InputError]]:
    """Read a table's detections, and give errors that account for any unusable rows."""
    if table.geometry is None:
        longitude, latitude = (_numbers(table, keys) for keys in (LONGITUDE_KEYS, LATITUDE_KEYS))
    else:
        points = shapely.centroid(lonlat_shapes(table, options))
        points[shapely.is_empty(points)] = None
        longitude, latitude = shapely.get_x(points), shapely.get_y(points)

    name = (
        table.named(options.start_field, "`start_field`") if options.start_field else table.find(*_DATE_KEYS)
    )
    if name is None:
        raise InputError(f"{table.source} has points but no column of dates", "Name it with `start_field`.")
    column = DateColumn.read(name, table.rows[name].unique())
    days = column.settle(date_order(table, column, [], options))
    day = _each(table.rows[name], lambda value: days[value].toordinal() if value in days else 0)
    time_name = table.find(*_TIME_KEYS)
    minute = _each(table.rows[time_name or name], lambda value: _minute(value, bool(time_name)))

    usual = VIIRS_PIXEL_M if table.find("brightti4", "ti4") else MODIS_PIXEL_M
    stated = np.fmax(_numbers(table, ("scan",)), _numbers(table, ("track",)))
    pixel_m = np.nan_to_num(1000 * stated.clip(VIIRS_PIXEL_M / 1000, _LARGEST_PIXEL_M / 1000), nan=usual)
    flagged = _numbers(table, ("type",)) > 0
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


def as_date(day: int) -> date:
    """Convert an ordinal day, which may be a NumPy integer, to a date."""
    return date.fromordinal(int(day))


def _each(values: pd.Series, read: Callable[[Any], float]) -> np.ndarray:
    """Read each distinct value once: a million detections have only a few thousand dates and times."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([read(value) for value in distinct], float)[codes]


def _numbers(table: Table, keys: Sequence[str]) -> np.ndarray:
    name = table.find(*keys)
    if name is None:
        return np.full(len(table.rows), np.nan)
    values = pd.to_numeric(table.rows[name], errors="coerce").to_numpy(float, copy=True)
    if (odd := np.isnan(values)).any():  # Decimal commas, or a typographic minus.
        texts = table.rows[name][odd].astype(str).str.strip().str.replace(",", ".").str.replace("\u2212", "-")
        values[odd] = pd.to_numeric(texts, errors="coerce")
    return values


def _minute(value: Any, is_time_column: bool) -> int:
    """Read a time as the minute of the day. FIRMS drops leading zeros, so 113 is 01:13."""
    text = str(value).strip().lower()
    if clock := re.search(r"(\d{1,2}):(\d\d)(?::[\d.]+)?\s*([ap]m)?", text):
        hour = int(clock[1]) % 12 + 12 * (clock[3] == "pm") if clock[3] else int(clock[1])
        return hour * 60 + int(clock[2])
    if is_time_column and (digits := re.fullmatch(r"(\d{1,4})([.,]0*)?", text)):
        return int(digits[1]) // 100 * 60 + int(digits[1]) % 100
    return 0
