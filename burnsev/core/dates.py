"""Days and spans of days."""

import calendar
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

from burnsev.errors import InputError

# Well inside what date arithmetic can reach.
YEARS = range(1000, 9000)


def today() -> date:
    """Give today's date in UTC."""
    return datetime.now(UTC).date()


def iso_date(text: str, what: str) -> date:
    """Parse a date in ISO form. `what` names it in the error."""
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{what} {text!r} is not a date", "Write it as YYYY-MM-DD.") from None
    if day.year not in YEARS:
        raise InputError(f"{what} {day} is out of range", "Check its year.")
    return day


def on_date(year: int, month: int, day: int) -> date:
    """Make a date, with a day past the month's end moved back to it.

    So in a common year, 29 February becomes the 28th.
    """
    if year not in YEARS:
        raise InputError(f"The year {year} is out of range", "Check the dates.")
    return date(year, month, min(day, calendar.monthrange(year, month)[1]))


def year_range(text: str, flag: str) -> range:
    """Parse a year, or a range such as 2017-2024 with both ends included. `flag` names it in the error."""
    span = re.fullmatch(r"(\d{4})(?:\s*[-/:]\s*(\d{4}))?", text.strip())
    if not span or (span[2] or span[1]) < span[1]:
        raise InputError(f"{flag} {text} is not a year or a range of them", "Write it as 2017 or 2017-2024.")
    return range(int(span[1]), int(span[2] or span[1]) + 1)


def days_since(start: date, day_of_year: Any) -> Any:
    """Count the days from `start` to a day of the year, or an array of them.

    It may lie past New Year, or up to a month before `start`, since a record's start can be late.
    """
    first = start - timedelta(31)
    return (day_of_year - first.timetuple().tm_yday) % (365 + calendar.isleap(first.year)) - 31


def solar_day(time: datetime, longitude: float) -> date:
    """Give the local date of an overpass at a time in UTC.

    Near 180°, one overpass can straddle midnight UTC.
    """
    return (time + timedelta(hours=longitude / 15)).date()


@dataclass(frozen=True)
class DateRange:
    """A span of days, both ends included."""

    first: date
    last: date

    def __post_init__(self) -> None:
        if self.last < self.first:
            raise InputError(f"The window {self} ends before it starts", "Put the earlier date first.")

    @classmethod
    def parse(cls, text: str) -> "DateRange":
        """Parse a range that is written as YYYY-MM-DD/YYYY-MM-DD."""
        first, slash, last = text.partition("/")
        if not slash:
            raise InputError(f"{text!r} is not a window", "Write it as YYYY-MM-DD/YYYY-MM-DD.")
        return cls(iso_date(first, "The window's start"), iso_date(last, "The window's end"))

    @classmethod
    def around(cls, day: date, first: int, last: int) -> "DateRange":
        """Make the range from `first` to `last` days after `day`. Negative numbers count back."""
        if day.year not in YEARS:
            raise InputError(f"The date {day} is out of range", "Check its year.")
        return cls(day + timedelta(first), day + timedelta(last))

    @classmethod
    def merged(cls, windows: Iterable["DateRange"], gap_days: int) -> list["DateRange"]:
        """Sort ranges, and join those that lie up to `gap_days` apart."""
        joined: list[DateRange] = []
        for window in sorted(windows, key=lambda window: window.first):
            if joined and (window.first - joined[-1].last).days <= gap_days:
                joined[-1] = cls(joined[-1].first, max(joined[-1].last, window.last))
            else:
                joined.append(window)
        return joined

    def years_later(self, years: int) -> "DateRange":
        """Give the same days of the calendar some years later, or earlier if `years` is negative."""
        return DateRange(*(on_date(day.year + years, day.month, day.day) for day in (self.first, self.last)))

    def days(self) -> list[date]:
        """List every day of the range."""
        return [self.first + timedelta(n) for n in range((self.last - self.first).days + 1)]

    def __contains__(self, day: date) -> bool:
        return self.first <= day <= self.last

    def __str__(self) -> str:
        return f"{self.first}/{self.last}"


def month_of(day: date) -> DateRange:
    """Give the calendar month that holds a day."""
    return DateRange(day.replace(day=1), on_date(day.year, day.month, 31))
