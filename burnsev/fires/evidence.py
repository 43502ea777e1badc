"""What a column's values show: whether they are dates, codes, names or measures."""

import re
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from burnsev.core import dates
from burnsev.errors import AmbiguousError, listed
from burnsev.fires.vocabulary import VALUES
from burnsev.io.tables.date_parsing import DateColumn
from burnsev.io.tables.table import Table, column_key

Kind = Literal["blank", "row key", "code", "number", "name", "other"]

_NO_TEXT = frozenset({"", "nan", "none", "null", "<null>", "n/a", "unknown", "unnamed", "-9999"})
_SAMPLE, _SHOWN = 1000, 3
_FIRST_YEAR, _FIRE_DAYS = 1900, 366
_EARTH_ENGINE_KEY = r"(\d+_)*[0-9a-f]{20}(_\d+)*"
# A code or a measure could pass for a spreadsheet's serial, so those count only under a heading that says so.
_DATED = re.compile(
    r"(\d{8}|1\d{9}|\d{12,14})$|\d{8}[T_ ]?\d+\D"
    r"|.*(\d\D+\d\d?\D+\d|\d\W*[^\W\d]{3,}\D*\d\d|^[^\W\d]{3,}.* \d.* \d|Date)"
)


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
    """The columns of one table, judged on an even sample of its records."""

    def __init__(self, table: Table) -> None:
        sample = table.rows.iloc[:: max(len(table.rows) // _SAMPLE, 1)]
        self.table, self._texts = table, {name: [*map(as_text, sample[name])] for name in sample.columns}

    def filled(self, name: str) -> list[str]:
        """List the sampled values of a column that are not blank."""
        return list(filter(None, self._texts[name]))

    def days(self, name: str) -> list[date | None]:
        """Give the sampled days of a column, or none at all if they are not days that a fire could have."""
        column = DateColumn.read(name, self.filled(name))
        found = column.settle("mdy" if column.proof("mdy") else "dmy")
        fit = sum(
            day.year >= _FIRST_YEAR and day <= dates.today() + timedelta(_FIRE_DAYS) for day in found.values()
        )
        return [found.get(text) for text in self._texts[name]] if fit > len(column.unreadable) else []

    @cached_property
    def dated(self) -> dict[str, list[date | None]]:
        """The sampled days of each column that plainly holds dates."""
        firsts = {name: self.filled(name)[:50] for name in self._texts}
        likely = [
            name
            for name, texts in firsts.items()
            if 2 * sum(bool(_DATED.match(t[:60])) for t in texts) > len(texts)
        ]
        return {name: days for name in likely if (days := self.days(name))}

    def kind(self, name: str) -> Kind:
        """Say what sort of values a column holds."""
        texts = self.filled(name)
        patterns: dict[Kind, str] = {
            "row key": _EARTH_ENGINE_KEY,
            "code": r"\d+",
            "number": r"[-+]?[\d\s.,]+(e[-+]?\d+)?",
            "name": r"(?!\S*\d\S*$|.*(://|<))(?=.*[^\W\d_]).{1,100}",
        }
        if not texts or all(VALUES.get(column_key(text)) in ("yes", "no") for text in texts):
            return "other" if texts else "blank"
        found = (
            kind for kind, pattern in patterns.items() if all(re.fullmatch(pattern, text) for text in texts)
        )
        return next(found, "code" if all(" " not in text and len(text) < 200 for text in texts) else "other")

    def ask(self, cause: str, questions: dict[str, list[str]]) -> AmbiguousError:
        """Make the error that shows the columns in doubt, and the options that settle it, by their roles."""
        samples = {
            name: listed([text[:30] for text in dict.fromkeys(self.filled(name))][:_SHOWN])
            for names in questions.values()
            for name in names[:20]
        }
        choices = {
            f"{role}_field": {name: samples[name] for name in names[:20]} for role, names in questions.items()
        }
        remedies = (
            f"`{setting}`"
            if setting[0] in "xy"
            else " or ".join(f"`{setting}={name}`" for name in (*[*names][:4], "none"))
            for setting, names in choices.items()
        )
        shown = "; ".join(f"{name} ({texts})" for name, texts in samples.items()) or "none"
        return AmbiguousError(
            f"{self.table.source}: {cause}. The columns in question are: {shown}",
            f"Add {', and '.join(remedies)}.",
            choices,
        )


def follows(start: list[date | None], end: list[date | None]) -> bool:
    """Tell whether one column's days come after another's, as a fire's end does after its start."""
    gaps = [(last - first).days for first, last in zip(start, end, strict=True) if first and last]
    return any(gaps) and sum(0 <= gap <= _FIRE_DAYS for gap in gaps) >= 0.9 * len(gaps)
