"""Parsing dates as they are really written. Whether the day or the month is first is decided per column."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from burnsev.core import dates
from burnsev.errors import AmbiguousDatesError
from burnsev.io.tables.table import DateOrder, ReadOptions, Table, plain
from burnsev.notices import Notice

# English, Portuguese, Spanish, French, Italian, German and Dutch, by how each month's name can begin.
_MONTHS = (
    "jan|ene|gen", "fe[bv]", "maa?r|mrz|mrt", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu", "jul|juil|lug",
    "aug|ago|aou", "se[pt]", "o[ck]t|out|ott", "nov", "de[cz]|dic",
)  # fmt: skip
_BLANKS = frozenset(
    {
        "",
        "-",
        "--",
        "/",
        "?",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "nat",
        "nd",
        "n/d",
        "s/d",
        "null",
        "<null>",
        "none",
        "unknown",
    }
)

# What databases and spreadsheets store when they mean "no date".
_PLACEHOLDERS = frozenset(
    {
        date(1899, 11, 30),
        date(1899, 12, 30),
        date(1899, 12, 31),
        date(1900, 1, 1),
        date(1904, 1, 1),
        date(1970, 1, 1),
    }
)
_YEARS = range(1800, 2200)

_EPOCH, _SPREADSHEET_EPOCH = date(1970, 1, 1), date(1899, 12, 30)
_SECONDS_PER_DAY = 86_400
_TIME = re.compile(r"[t\s,]*(?<!\d)\d{1,2}\s?[:h]\s?\d\d(?![/-]\d\d[/-]).*?(?=(\s\d{4})?$)")
_NUMERIC = re.compile(r"(\d{1,4})\s*([-/. ])\s*(\d{1,2})\s*\2\s*(\d{1,4})(?:z|[+-]\d\d:?\d\d)?")


@dataclass(frozen=True)
class _Either:
    """A date written with the year last, such as 03/04/2020."""

    dmy: date | None
    mdy: date | None


@dataclass
class DateColumn:
    """A column's distinct values, read as far as they can be without knowing the order."""

    name: str
    readings: dict[Any, date | _Either] = field(default_factory=dict)
    unreadable: set[Any] = field(default_factory=set)

    @classmethod
    def read(cls, name: str, values: Iterable[Any]) -> "DateColumn":
        """Parse each distinct value of the column called `name`."""
        column = cls(name)
        texts = {value: _text(value) for value in values if not isinstance(value, list | dict | np.ndarray)}
        # Seconds or milliseconds is decided for the column: near 1970 one value could be either.
        sizes = [abs(number) for text in texts.values() if (number := _number(text)) is not None]
        per_second = 1000 if max(sizes, default=0) > 1e10 else 1
        for value, text in texts.items():
            try:
                if reading := _read(text, per_second):
                    column.readings[value] = reading
            except (ValueError, OverflowError):
                column.unreadable.add(value)
        return column

    @property
    def holds_dates(self) -> bool:
        """Whether there are dates, and at least as many as there are unreadable values."""
        return len(self.readings) > 0 and len(self.readings) >= len(self.unreadable)

    def proof(self, order: DateOrder) -> Any | None:
        """Find a value that can be read only in this order."""
        other = "mdy" if order == "dmy" else "dmy"
        return next(
            (v for v, r in self.readings.items() if isinstance(r, _Either) and not getattr(r, other)), None
        )

    def doubt(self) -> Any | None:
        """Find a value that means different days in the two orders."""
        either = ((v, r) for v, r in self.readings.items() if isinstance(r, _Either))
        return next((v for v, r in either if r.dmy and r.mdy and r.dmy != r.mdy), None)

    def settle(self, order: DateOrder | None) -> dict[Any, date]:
        """Give each value's day in this order. With no order, there must be no `doubt`.

        A value that is no date in this order is added to `unreadable`.
        """
        days = {}
        for value, reading in self.readings.items():
            if not isinstance(reading, _Either):
                days[value] = reading
            elif day := getattr(reading, order) if order else reading.dmy or reading.mdy:
                days[value] = day
            else:
                self.unreadable.add(value)
        return {value: day for value, day in days.items() if day not in _PLACEHOLDERS}


def month_number(text: str) -> int | None:
    """Give the number of the month whose name `text` begins with, or None."""
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, plain(text))), None)


def _text(value: Any) -> str:
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, date | np.datetime64):
        return str(value)[:10]
    return plain(re.sub("[\u2010-\u2015\u2212]", "-", str(value))).strip().strip("'\"")


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d+([.,]\d+)?(e\+?\d+)?", text) else None


def _read(text: str, per_second: int) -> date | _Either | None:
    """Parse a date, giving None for a missing one. Anything else that is no date raises ValueError."""
    if text in _BLANKS:
        return None
    # As Microsoft's JSON and Earth Engine's tables have it.
    if wrapped := re.fullmatch(r"/date\((-?\d+)\)/|\{\W*type\W+date\W+value[^\w-]+(-?[\d.e]+)\s*\}", text):
        return _from_number(float(wrapped[1] or wrapped[2]), 1000)
    if re.fullmatch(r"0\d{5}", text) and int(text):  # 050922 is no spreadsheet serial, and has no sure order.
        raise ValueError(text)
    if (number := _number(text)) is not None:
        return _from_number(number, per_second)
    if compact := re.match(r"(\d{8})([t_ ]\d|\d{4,6}(z|[+-]\d\d:?\d\d)$)", text):
        return _from_number(float(compact[1]), 1)

    text = _TIME.sub("", text).strip(" .,")
    if parts := _NUMERIC.fullmatch(text):
        first, middle, last = int(parts[1]), int(parts[3]), int(parts[4])
        if len(parts[1]) == 4:
            return _day(first, middle, last)
        if len(parts[4]) not in (2, 4):
            raise ValueError(text)
        year = _year(parts[4])
        if year not in _YEARS or first == middle == 0:
            return None
        either = _Either(_maybe(year, middle, first), _maybe(year, first, middle))
        if not (either.dmy or either.mdy):
            raise ValueError(text)
        return either

    # The last such word, since "mardi" and "martes" begin as March does.
    month = next(filter(None, map(month_number, reversed(re.findall(r"[a-z]{3,}", text)))), None)
    numbers = re.findall(r"\d+", text)
    if month is None or len(numbers) != 2:
        raise ValueError(text)
    day, year_text = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _day(_year(year_text), month, int(day))


def _from_number(number: float, per_second: int) -> date | None:
    digits = f"{number:.0f}"
    if re.fullmatch(r"0|-1|-?9{3,}|0+", digits):
        return None
    if len(digits) in (8, 12, 14) and number > 0:  # 20050922, or with a time after it.
        year, month, day = int(digits[:4]), int(digits[4:6]), int(digits[6:8])
        if len(digits) != 12 or (year in _YEARS and _maybe(year, month, day) and int(digits[8:10]) < 24):
            return _day(year, month, day)
    if len(digits) == 7 and int(digits[:4]) in _YEARS and 1 <= int(digits[4:]) <= 366:  # Year, and day of it.
        return date(int(digits[:4]), 1, 1) + timedelta(int(digits[4:]) - 1)
    if 10_000 <= number < 80_000:
        return _SPREADSHEET_EPOCH + timedelta(int(number))
    if abs(number) < 1e8:
        raise ValueError(digits)
    found = _EPOCH + timedelta(number // (per_second * _SECONDS_PER_DAY))
    return _day(found.year, found.month, found.day)


def _year(text: str) -> int:
    if len(text) > 2:
        return int(text)
    return int(text) + (2000 if int(text) <= dates.today().year % 100 + 1 else 1900)


def _day(year: int, month: int, day: int) -> date | None:
    if year not in _YEARS:
        if year in (0, 1, 1753, 9999):
            return None
        raise ValueError(year)
    found = date(year, month, day)
    return None if found in _PLACEHOLDERS else found


def _maybe(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def date_order(
    table: Table, column: DateColumn, others: Sequence[DateColumn], options: ReadOptions
) -> DateOrder | None:
    """Decide whether a column has the day or the month first. Give None if it makes no difference.

    The `date_order` setting decides first, then the column's own values, then those of the `others`. If they
    leave it open, or the column mixes both orders, AmbiguousDatesError is raised.
    """
    if options.date_order:
        return "dmy" if options.date_order == "dmy" else "mdy"
    day_first, month_first = column.proof("dmy"), column.proof("mdy")
    if day_first and month_first:
        raise AmbiguousDatesError(
            f"{table.source}: the dates in {column.name} mix day first ({day_first}) and month first "
            f"({month_first})",
            "Give `date_order=dmy` or `date_order=mdy`, which reports the odd ones, or write them all as "
            "YYYY-MM-DD.",
        )
    if day_first or month_first:
        return "dmy" if day_first else "mdy"
    if (doubtful := column.doubt()) is None:
        return None
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    shown = {order: other.name for other in others for order in orders if other.proof(order)}
    if len(shown) != 1:
        raise AmbiguousDatesError(
            f"{table.source}: the dates in {column.name} are ambiguous: {doubtful} could have the day "
            "or the month first",
            Notice("give_date_order"),
        )
    order, name = shown.popitem()
    first = "day" if order == "dmy" else "month"
    table.notes.append(
        f"{table.source}: {column.name} is ambiguous, and was read with the {first} first like {name}."
    )
    return order
