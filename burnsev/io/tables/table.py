"""A table of records as it was read, before anything is made of its columns."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from burnsev.core.names import unaccented
from burnsev.errors import InputError

DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class ReadOptions:
    """The settings that supply what a file does not say, or says unclearly."""

    id_field: str | None = None
    name_field: str | None = None
    start_field: str | None = None
    end_field: str | None = None
    layer: str | None = None
    crs: str | None = None
    date_order: str | None = None
    # The caller has these dates from elsewhere, so the file's need not make sense.
    ignore_dates: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"Unknown date order {self.date_order!r}", "Give dmy for day first, or mdy.")


@dataclass
class Table:
    """The records of one layer or sheet, with their shapes if they have any."""

    source: str  # For messages.
    stem: str  # Names fires that have no other name.
    rows: pd.DataFrame  # Its index counts records, or lines, as the user would.
    geometry: np.ndarray | None = None
    crs: str | None = None
    unit: str = "record"
    # A drawing's shapes are parts of one fire unless they are named. A table's are fires.
    is_drawing: bool = False
    notes: list[str] = field(default_factory=list)
    reading: str = ""  # Which columns were taken for what.

    def where(self, position: int) -> str:
        """Name the record at a position for a message, as in "fires.csv, line 12"."""
        return f"{self.source}, {self.unit} {self.rows.index[position]}"

    def find(self, *keys: str) -> str | None:
        """Find the column whose `column_key` comes first among `keys`, or give None."""
        columns = {column_key(name): name for name in reversed(self.rows.columns)}
        return next((columns[key] for key in keys if key in columns), None)

    def named(self, name: str, option: str) -> str:
        """Find the column that the setting `option` names, or raise InputError with a list of the columns."""
        if column := name if name in self.rows.columns else self.find(column_key(name)):
            return column
        columns = ", ".join(self.rows.columns) or "none"
        raise InputError(
            f"{self.source} has no column {name!r}", f"Give {option} one of its columns: {columns}."
        )


def plain(text: str) -> str:
    """Put text in lower case, without accents."""
    return unaccented(text).lower()


def column_key(name: str) -> str:
    """Reduce a column's name to lower-case letters and digits, by which names are compared."""
    return re.sub(r"[^a-z0-9]", "", plain(name))
