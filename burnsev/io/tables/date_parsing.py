"""The dates in a table's cells. Whether the day or the month is first is decided for each column."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from burnsev.core import dates
from burnsev.errors import AmbiguousError
from burnsev.io.tables.cells import is_blank
from burnsev.io.tables.table import Table
from burnsev.notices import Notice

# What databases and spreadsheets store when they mean "no date".
_PLACEHOLDERS = "1899-11-30", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01"
_NO_YEARS, _YEARS = (0, 1, 1753, 9999), range(1800, 2200)
_EPOCH, _SPREADSHEET_EPOCH = datetime.fromisoformat("1970-01-01"), date(1899, 12, 30)
_TIME = re.compile(r"[t\s,]*(?<!\d)(\d{1,2})\s?[:h時时시]\s?(\d\d)(?![/-]\d\d[/-])(.*?)(?=(\s\d{4})?$)")
_UTC = re.compile(r"[:.\d\s]*(z|utc|gmt|\+00(:?00)?)")
_NUMERIC = re.compile(r"(\d{1,4})\s*([-/. ])\s*(\d{1,2})\s*\2\s*(\d{1,4})(?:z|[+-]\d\d:?\d\d)?")
# Clocks are up to 3 hours ahead of the sun, and an hour behind.
_AHEAD_H, _BEHIND_H = 3.25, 1.25


class _Either(NamedTuple):
    """A date written with the year last, such as 03/04/2020."""

    dmy: date | None
    mdy: date | None


@dataclass
class DateColumn:
    """A column's distinct values, read as far as they can be without knowing the order."""

    name: str
    readings: dict[Any, date | _Either] = field(default_factory=dict)  # A datetime is in UTC.
    unreadable: set[Any] = field(default_factory=set)

    @classmethod
    def read(cls, name: str, values: Iterable[Any]) -> "DateColumn":
        """Parse each distinct value of the column called `name`."""
        column = cls(name)
        texts = {v: re.sub("[\u2010-\u2015\u2212]", "-", str(v)).strip(" \xa0'\"").lower() for v in {*values}}
        # Seconds or milliseconds is decided for the column: near 1970 one value could be either.
        is_fine = any(abs(_number(text) or 0) > 1e10 for text in texts.values())
        for value in sorted(texts, key=texts.__getitem__):
            try:
                if reading := _read(texts[value], 1000 if is_fine else 1):
                    column.readings[value] = reading
            except (ValueError, OverflowError):
                column.unreadable.add(value)
        return column

    @property
    def holds_dates(self) -> bool:
        """Whether there are dates, and at least as many as there are unreadable values."""
        return len(self.readings) >= max(len(self.unreadable), 1)

    def proof(self, order: str) -> Any | None:
        """Find a value that can be read only in this order."""
        either = ((value, days) for value, days in self.readings.items() if isinstance(days, _Either))
        return next((value for value, days in either if getattr(days, order) and not all(days)), None)

    def order(self, table: Table, others: Sequence["DateColumn"] = ()) -> str | None:
        """Tell whether the day or the month is first, by its own values or else by the `others`' values."""
        proofs = {order: proof for order in _Either._fields if (proof := self.proof(order))}
        either = (
            v for v, days in self.readings.items() if isinstance(days, _Either) and days.dmy != days.mdy
        )
        if len(proofs) == 1 or (doubtful := next(either, None)) is None:
            return next(iter(proofs), None)
        shown = {order: other.name for other in others for order in _Either._fields if other.proof(order)}
        if len(shown) == 1 and not proofs:
            ((order, name),) = shown.items()
            first = "day" if order == "dmy" else "month"
            table.notes.append(
                f"{table.source}: {self.name} is ambiguous, and was read with the {first} first like {name}."
            )
            return order
        why = f"are ambiguous: {doubtful} could have the day or the month first"
        why = "mix day first ({dmy}) and month first ({mdy})".format(**proofs) if proofs else why
        choices = {"date_order": dict.fromkeys(_Either._fields, str(doubtful))}
        raise AmbiguousError(
            f"{table.source}: the dates in {self.name} {why}", Notice("give_date_order"), choices
        )

    def settle(self, order: str | None) -> dict[Any, date]:
        """Give each value's day in this order, and in UTC. One that has none is added to `unreadable`."""
        days = {}
        for value, reading in self.readings.items():
            if day := getattr(reading, order or "dmy") if isinstance(reading, _Either) else reading:
                days[value] = day.date() if isinstance(day, datetime) else day
            else:
                self.unreadable.add(value)
        return {value: day for value, day in days.items() if str(day) not in _PLACEHOLDERS}

    def local_days(self, order: str | None, values: Sequence[Any], longitudes: Sequence[float]) -> list[Any]:
        """Give each record's day, or None. A time in UTC gives the local day, if that is later.

        A time that is already the next day in UTC is after the satellites' pass, so it keeps that day.
        """
        settled = self.settle(order)
        days, solar = [settled.get(value) for value in values], {}
        for position, (value, longitude) in enumerate(zip(values, longitudes, strict=True)):
            if days[position] and isinstance(utc := self.readings[value], datetime) and utc.time() != time():
                solar[position] = utc, utc + timedelta(hours=longitude / 15 if abs(longitude) <= 180 else 0)
        # ArcGIS stores a plain date as the local midnight.
        are_midnights = all(
            not (utc.minute % 15 or utc.second) and not _BEHIND_H < sun.hour + sun.minute / 60 < 24 - _AHEAD_H
            for utc, sun in solar.values()
        )
        for position, (utc, sun) in solar.items():
            days[position] = max(utc, sun + timedelta(hours=_AHEAD_H * are_midnights)).date()
        return days


def days(table: Table, columns: Sequence[str], order: str | None) -> list[list[date | None]]:
    """Read each row's date, for each of a sheet's columns. One that cannot be read is noted in the table."""
    read, found = [DateColumn.read(name, table.rows[name]) for name in columns], []
    for column in read:
        settled, cells = column.settle(order or column.order(table, read)), table.rows[column.name]
        found.append([settled.get(cell) for cell in cells])
        table.notes += [
            not_a_date(table, n, column, c) for n, c in enumerate(cells) if c in column.unreadable
        ]
    return found


def not_a_date(table: Table, position: int, column: DateColumn, value: Any) -> str:
    """Word the note on a cell that could not be read."""
    return f"{table.where(position)}: {column.name} is {str(value)!r}, which is not a date."


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d+([.,]\d+)?(e\+?\d+)?", text) else None


def _read(text: str, per_second: int) -> date | _Either | None:
    """Parse a date, giving None for a missing one. Anything else that is no date raises ValueError."""
    if is_blank(text) or text in ("/", "?", "unknown", "<na>"):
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
    clock, day = _TIME.search(text), _written(_TIME.sub("", text).strip(" .,"))
    is_utc = clock and _UTC.fullmatch(clock[3])
    return (
        datetime.combine(day, time(int(clock[1]), int(clock[2])))
        if clock and is_utc and isinstance(day, date)
        else day
    )


@lru_cache(1 << 16)
def _written(text: str) -> date | _Either | None:
    if parts := _NUMERIC.fullmatch(text):
        first, middle, last = int(parts[1]), int(parts[3]), int(parts[4])
        if len(parts[1]) == 4:
            return _day(first, middle, last)
        year = last + (len(parts[4]) == 2) * (2000 if last <= dates.today().year % 100 + 1 else 1900)
        if year in _NO_YEARS or first == middle == 0:
            return None
        if any(either := _Either(_maybe(year, middle, first), _maybe(year, first, middle))):
            return either
    # dateparser would make something of a bare number, and takes seconds to give up on a code.
    elif re.fullmatch(r"(\D*\d{4}\D+\d\d?(\D+\d\d?)?|\D*\d\d?\D+(\d\d){1,2})\D*", text) and len(text) < 60:
        from dateparser import parse

        order = "YMD" if re.match(r"\D*\d{4}", text) else "DMY"
        strictly: Any = {"DATE_ORDER": order, "STRICT_PARSING": True, "PARSERS": ["absolute-time"]}
        if found := parse(text, settings=strictly):
            return _day(found.year, found.month, found.day)
    raise ValueError(text)


def _from_number(number: float, per_second: int) -> date | None:
    digits = f"{number:.0f}"
    if re.fullmatch(r"0|-1|-?9{3,}", digits):
        return None
    if len(digits) in (8, 12, 14) and number > 0:  # 20050922, or with a time after it.
        year, month, day = int(digits[:4]), int(digits[4:6]), int(digits[6:8])
        if len(digits) != 12 or (_maybe(year, month, day) and int(digits[8:10]) < 24):
            return _day(year, month, day)
    if len(digits) == 7 and int(digits[:4]) in _YEARS and 1 <= int(digits[4:]) <= 366:  # Year, and day of it.
        return date(int(digits[:4]), 1, 1) + timedelta(int(digits[4:]) - 1)
    if 10_000 <= number < 80_000:
        return _SPREADSHEET_EPOCH + timedelta(int(number))
    if abs(number) < 1e8:
        raise ValueError(digits)
    utc = _EPOCH + timedelta(seconds=number // per_second)
    return _day(utc.year, utc.month, utc.day) and utc


def _day(year: int, month: int, day: int) -> date | None:
    if year not in _YEARS and year not in _NO_YEARS:
        raise ValueError(year)
    return (
        None if year in _NO_YEARS or str(date(year, month, day)) in _PLACEHOLDERS else date(year, month, day)
    )


def _maybe(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError):
        return date(year, month, day) if year in _YEARS else None
    return None
