"""A fire's columns as its source has them, which its products keep."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from burnsev.io.tables.table import Table

MOST_COLUMNS, MOST_LETTERS = 200, 1000
KEY = "attributes"  # Where `burnsev fires --geojson` puts them.
_SAVED = {"id", "name", "start", "end", "area_ha"}  # What else it always writes.

Cells = Mapping[str, np.ndarray]


def cells_of(table: Table) -> Cells:
    """Give a table's columns as arrays, which all of its fires share."""
    names = list(table.rows.columns)
    if {*_SAVED, KEY} <= set(names):
        names = [KEY]
    return {name: table.rows[name].to_numpy() for name in names[:MOST_COLUMNS]}


class OwnColumns(Mapping[str, Any]):
    """The values on which all of a fire's records agree. They are read when first asked for."""

    def __init__(self, records: Sequence[tuple[Cells, int]]) -> None:
        self._records = records

    @cached_property
    def _values(self) -> dict[str, Any]:
        first, *others = (_row(*record) for record in self._records)
        return {name: value for name, value in first.items() if all(row.get(name) == value for row in others)}

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return dict, (self._values,)  # A worker needs no whole table.


def _row(cells: Cells, position: int) -> dict[str, Any]:
    row = {name: values[position] for name, values in cells.items()}
    if list(row) == [KEY]:
        with suppress(ValueError, TypeError, RecursionError):
            row = dict(row[KEY] if isinstance(row[KEY], dict) else json.loads(row[KEY]))
    return plain_values(row)


def plain_values(row: Mapping[Any, Any]) -> dict[str, Any]:
    """Keep the cells that have a value, each as a JSON number, text or truth."""
    found = {}
    for name, value in list(row.items())[:MOST_COLUMNS]:
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        if value is None or isinstance(value, bytes) or (np.ndim(value) == 0 and pd.isna(value)):
            continue
        is_number = isinstance(value, int | float) and abs(value) < 2**63 and math.isfinite(value)
        if (value := value if is_number else str(value).strip()[:MOST_LETTERS]) != "":
            found[str(name)] = value
    return found
