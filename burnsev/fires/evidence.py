"""What a table's values show of its columns: which hold dates, codes or names, and which join parts."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely

from burnsev.core import dates
from burnsev.io.tables.date_parsing import DateColumn
from burnsev.io.tables.table import Table

Kind = Literal["date", "code", "name", "row number", "other"]
Closeness = Literal["touch", "near", "apart"]

_NO_TEXT = frozenset({"", "nan", "none", "null", "<null>", "n/a", "unknown", "unnamed", "-9999"})
_SAMPLE = 1000
_FIRST_YEAR = 1900
_FIRST_EPOCH_YEAR = 1984  # Smaller numbers are likelier to be codes.
# In degrees: about 100 m and 2 km.
_GAPS: dict[Closeness, float] = {"touch": 0.001, "near": 0.02}
_MOST_GROUPS, _MOST_PARTS = 200, 500
_FIRE_DAYS = 366
_EARTH_ENGINE_KEY = re.compile(r"(\d+_)*[0-9a-f]{20}(_\d+)*")


def as_text(value: Any) -> str | None:
    """Give a cell as tidy text, or None if it is blank. 101.0 is 101."""
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return None
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = " ".join(str(value).split())
    if text.endswith(".0") and text[:-2].isdecimal():
        return text[:-2]
    return None if text.lower() in _NO_TEXT else text


class Evidence:
    """The columns of one table, judged on an even sample of its records. `shapes` are in degrees."""

    def __init__(self, table: Table, shapes: np.ndarray | None = None) -> None:
        self._rows, self._shapes = table.rows, shapes
        self._sample = table.rows.iloc[:: max(len(table.rows) // _SAMPLE, 1)]
        self._texts = {name: [as_text(value) for value in self._sample[name]] for name in table.rows.columns}

    @cached_property
    def _dates(self) -> dict[str, DateColumn]:
        found = {}
        for name, texts in self._texts.items():
            values = list(filter(None, texts))
            if values and 2 * sum(map(_looks_dated, values[:50])) > len(values[:50]):
                column = DateColumn.read(name, values)
                days = column.settle("mdy" if column.proof("mdy") else "dmy")
                first = (
                    _FIRST_EPOCH_YEAR if all(len(v) > 8 and v.isdecimal() for v in values) else _FIRST_YEAR
                )
                last = dates.today() + timedelta(_FIRE_DAYS)
                fit = sum(first <= day.year and day <= last for day in days.values())
                if fit and fit >= 0.8 * (len(days) + len(column.unreadable)):
                    found[name] = column
        return found

    @cached_property
    def days(self) -> dict[str, list[date | None]]:
        """The sampled days of each column of dates. Of columns with the same days, only the first counts."""
        found: dict[str, list[date | None]] = {}
        for name, column in self._dates.items():
            settled = column.settle("mdy" if column.proof("mdy") else "dmy")
            days = [settled.get(text) for text in self._texts[name]]
            is_number = all(text.isdecimal() for text in self._texts[name] if text)
            if not (is_number and days in found.values()):
                found[name] = days
        return found

    def kind(self, name: str) -> Kind:
        """Say what sort of values a column holds."""
        texts = list(filter(None, self._texts[name]))
        if name in self._dates:
            return "date"
        if len(texts) < 0.5 * len(self._sample):
            return "other"
        if all(text.isdecimal() for text in texts) and not any(map(_EARTH_ENGINE_KEY.fullmatch, texts)):
            numbers = pd.to_numeric(self._rows[name], errors="coerce").to_numpy(float)
            if len(numbers) > 1 and (np.diff(numbers) == 1).all() and numbers[0] <= 1:
                return "row number"
            return "other" if all(_FIRST_YEAR <= float(text) <= 2100 for text in texts) else "code"
        if all(map(_EARTH_ENGINE_KEY.fullmatch, texts)):
            return "row number"
        if all(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?|\d{4}\W\d{2,4}", text) for text in texts):
            return "other"  # A measure, or a season.
        if all(" " not in text and re.search(r"\d", text) and len(text) < 200 for text in texts):
            return "code"
        is_short = all(len(text) <= 100 and "://" not in text and "<" not in text for text in texts)
        return "name" if is_short and all(any(map(str.isalpha, text)) for text in texts) else "other"

    def may_be_dated(self, name: str) -> bool:
        """Tell whether a column whose heading speaks of a date can be read as one, in any form."""
        return DateColumn.read(name, filter(None, self._texts[name])).holds_dates or not any(
            self._texts[name]
        )

    def is_row_key(self, name: str) -> bool:
        """Tell whether a column is the key that Earth Engine gives each row of an export."""
        return all(_EARTH_ENGINE_KEY.fullmatch(text or "") for text in self._texts[name])

    def variety(self, name: str) -> float:
        """Give the share of the sampled records that have a value of their own in a column."""
        return len(set(self._texts[name]) - {None}) / max(len(self._sample), 1)

    def repeats(self, name: str) -> bool:
        """Tell whether two records have the same value in a column."""
        return bool(self.groups(name))

    def groups(self, name: str) -> list[np.ndarray]:
        """List the positions of the records that share each value of a column, where several do."""
        values = self._rows[name].astype(str).str.removesuffix(".0").str.strip()
        values = values.mask(values.str.lower().isin(_NO_TEXT))
        codes = pd.factorize(values.mask(~values.duplicated(keep=False)))[0]
        shared = np.flatnonzero(codes >= 0)
        order = shared[np.argsort(codes[shared], kind="stable")]
        return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else []

    def closeness(self, name: str) -> Closeness:
        """Say whether the records that share a value nearly always touch, or lie within about 2 km."""
        groups = self.groups(name)
        if self._shapes is None or not groups or max(map(len, groups)) > _MOST_PARTS:
            return "apart"
        boxes = [
            shapely.bounds(self._shapes[members]) for members in groups[:: len(groups) // _MOST_GROUPS + 1]
        ]
        found = (kind for kind, gap in _GAPS.items() if np.mean([_chained(b, gap) for b in boxes]) >= 0.9)
        return next(found, "apart")

    def precedes(self, first: str, second: str) -> bool:
        """Tell whether one column's days come before another's, as a fire's start does before its end."""
        gaps = [(b - a).days for a, b in zip(self.days[first], self.days[second], strict=True) if a and b]
        return bool(gaps) and sum(0 <= gap <= _FIRE_DAYS for gap in gaps) >= 0.9 * len(gaps)

    def earliest(self, names: Sequence[str]) -> str | None:
        """Find the column of dates that comes before all of the others, if one does."""
        later = dict.fromkeys(names, 0)
        for a, b in combinations(names, 2):
            gaps = [(y - x).days for x, y in zip(self.days[a], self.days[b], strict=True) if x and y]
            later[a] += sum(gap < 0 for gap in gaps) > 0.1 * len(gaps)
            later[b] += sum(gap > 0 for gap in gaps) > 0.1 * len(gaps)
        return next((name for name, count in later.items() if not count), None)

    def is_machine_time(self, name: str) -> bool:
        """Tell whether a column's times run to the second, as a computer's stamps do and people's seldom."""
        texts = list(filter(None, self._texts[name]))
        exact = (
            int(text) % (60_000 if len(text) > 11 else 60)
            if len(text) in (10, 13) and text.isdecimal()
            else re.search(r"\d:\d\d:(?!00(?![.,]0*[1-9]))\d\d", text)
            for text in texts
        )
        return sum(map(bool, exact)) > 0.8 * len(texts)


def _looks_dated(text: str) -> bool:
    """Tell a date from a code or a measure that could be read as one, such as a spreadsheet's serial."""
    if text.isdecimal():
        return len(text) in (8, 10, 12, 13, 14)
    return len(text) < 60 and bool(
        re.search(r"\d[-/. ]+\w+[-/., ]+\d\d|[a-z]{3} \d|^\d{8}[T_ ]?\d|Date", text)
    )


def _chained(boxes: np.ndarray, gap: float) -> bool:
    """Tell whether every box can be reached from the first by steps of at most `gap`."""
    west, south, east, north = boxes.T
    apart = np.maximum(west - east[:, None], south - north[:, None])
    linked = np.maximum(apart, apart.T) <= gap
    reached = np.arange(len(boxes)) == 0
    while (grown := reached | linked[reached].any(axis=0)).sum() > reached.sum():
        reached = grown
    return bool(reached.all())
