"""A fire's columns as its source has them, and the choice of those that its products keep."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from burnsev.errors import InputError, listed
from burnsev.fires.fire import Fire
from burnsev.io.tables.table import Table, plain

MOST_COLUMNS, MOST_LETTERS = 200, 1000
KEY = "attributes"  # Where `burnsev fires --geojson` puts them.
_SAVED = {"id", "name", "start", "end", "area_ha"}  # What else it always writes.

ALL = "all"

Cells = Mapping[str, np.ndarray]
# With None, as with an empty choice, no column is kept. But None leaves those that earlier releases stored.
Columns = tuple[str, ...] | None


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

    @property
    def names(self) -> list[str]:
        """The names of the source's columns, with those that are empty for this fire."""
        return list(self if KEY in (cells := self._records[0][0]) and len(cells) == 1 else cells)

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


def chosen_columns(text: str | Iterable[str] | None) -> Columns:
    """Read the setting `columns`, which is all, none, or names with commas between them."""
    if text is None:
        return None
    names = [name.strip() for name in (text.split(",") if isinstance(text, str) else text) if name.strip()]
    return () if [name.lower() for name in names] == ["none"] else tuple(names)


def only_columns(row: Mapping[str, Any], columns: Columns) -> dict[str, Any]:
    """Keep the chosen columns of a fire, whose names may be in any letter case."""
    wanted = {plain(name) for name in columns or ()}
    return {name: row[name] for name in row if wanted == {ALL} or plain(name) in wanted} if wanted else {}


def with_only(fire: Fire, columns: Columns) -> Fire:
    """Copy a fire with only the chosen columns."""
    kept = copy(fire)  # `replace` would check its outline again.
    object.__setattr__(kept, "attributes", plain_values(only_columns(fire.attributes, columns)))
    return kept


def check_columns(fires: Sequence[Fire], columns: Columns, readings: Sequence[str]) -> list[str]:
    """Refuse a chosen column that the source lacks, and give the note about those that are left out.

    `readings` say which columns gave the fires their ids, names and dates.
    """
    present = list(dict.fromkeys(name for fire in fires for name in _names_of(fire.attributes)))
    known = {ALL, *(plain(name) for name in present)}
    if fires and (unknown := [name for name in columns or () if plain(name) not in known]):
        raise InputError(
            f"The fires have no column {listed(unknown)}",
            f"Give `columns` some of {listed(present, 30) or 'none'}.",
        )
    taken = " ".join(text.partition(" Dates that were left")[0].rpartition(": ")[2] for text in readings)
    left = [name for name in present if not re.search(rf"(from|,) {re.escape(name)}[,;.]", taken)]
    if columns is not None or not left:
        return []
    return [f"The columns {listed(left, 8)} are not published. Name any that may be with `columns`."]


def _names_of(row: Mapping[str, Any]) -> Iterable[str]:
    return row.names if isinstance(row, OwnColumns) else row
