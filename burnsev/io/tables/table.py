"""A table of records as it was read, before anything is made of its columns."""

import codecs
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from burnsev.errors import InputError, listed

DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class ReadOptions:
    """The settings that supply what a file does not say, or says unclearly."""

    id_field: str | None = None
    name_field: str | None = None
    start_field: str | None = None
    end_field: str | None = None
    x_field: str | None = None
    y_field: str | None = None
    size_field: str | None = None
    kind_field: str | None = None
    layer: str | None = None
    crs: str | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"Unknown date order {self.date_order!r}", "Give dmy for day first, or mdy.")
        try:
            b"\0".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, ValueError):
            raise InputError(
                f"Unknown encoding {self.encoding!r}", "Give one such as cp1253 or gbk."
            ) from None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        """Take the options for reading from among a function's keywords."""
        return cls(**{each.name: keywords[each.name] for each in fields(cls) if each.name in keywords})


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
        return next((columns[key] for key in keys if key and key in columns), None)

    def named(self, name: str, option: str) -> str:
        """Find the one column that the setting `option` names. A repeated heading has a number: NAME#2."""
        names, key = list(self.rows.columns), column_key(name)
        alike = [own for own in names if key and key in (column_key(own), column_key(own.partition("#")[0]))]
        if name in names or len(alike) == 1:
            return name if name in names else alike[0]
        cause = f"{len(alike)} columns called {name}" if alike else f"no column {name!r}"
        raise InputError(
            f"{self.source} has {cause}",
            f"Give {option} one of its columns: {listed(alike or names, 200) or 'none'}.",
        )


def plain(text: str) -> str:
    """Fold text for comparing, in any script: one letter case, one form of each letter, and no accents."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    return unicodedata.normalize("NFC", bare).casefold()


@lru_cache(4096)
def column_key(name: str) -> str:
    """Reduce a column's name to its folded letters and digits, by which names are compared."""
    return "".join(letter for letter in plain(name) if unicodedata.category(letter)[0] in "LMN")
