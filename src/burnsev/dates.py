"""Days and spans of days."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from burnsev.errors import InputError

# Well inside what date arithmetic can reach.
YEARS = range(1000, 9000)


def today() -> date:
    return datetime.now(UTC).date()


def iso_date(text: str, what: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{what} {text!r} is not a date", "Write it as YYYY-MM-DD.") from None
    if day.year not in YEARS:
        raise InputError(f"{what} {day} is out of range", "Check its year.")
    return day


def solar_day(time: datetime, longitude: float) -> date:
    """The local date of an overpass. Near 180° one overpass can straddle midnight UTC."""
    return (time + timedelta(hours=longitude / 15)).date()


@dataclass(frozen=True)
class Window:
    """A span of days, both ends included."""

    first: date
    last: date

    def __post_init__(self) -> None:
        if self.last < self.first:
            raise InputError(f"The window {self} ends before it starts", "Put the earlier date first.")

    @classmethod
    def parse(cls, text: str) -> "Window":
        first, slash, last = text.partition("/")
        if not slash:
            raise InputError(f"{text!r} is not a window", "Write it as YYYY-MM-DD/YYYY-MM-DD.")
        return cls(iso_date(first, "The window's start"), iso_date(last, "The window's end"))

    @classmethod
    def around(cls, day: date, first: int, last: int) -> "Window":
        if day.year not in YEARS:
            raise InputError(f"The date {day} is out of range", "Check its year.")
        return cls(day + timedelta(first), day + timedelta(last))

    def days(self) -> list[date]:
        return [self.first + timedelta(n) for n in range((self.last - self.first).days + 1)]

    def __contains__(self, day: date) -> bool:
        return self.first <= day <= self.last

    def __str__(self) -> str:
        return f"{self.first}/{self.last}"
