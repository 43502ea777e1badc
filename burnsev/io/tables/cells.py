"""The numbers and dates in a sheet's cells."""

import math
import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from burnsev.errors import InputError
from burnsev.io.tables.date_parsing import DateColumn, date_order
from burnsev.io.tables.table import ReadOptions, Table

# NA is "not applicable" and UC "uncertain" on the field form.
_BLANK = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "uc",
    "nan",
    "null",
    "#null!",
    "none",
    "nd",
    "-",
    "--",
    "\N{EN DASH}",
}

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+", re.ASCII)
# One mark and three digits, which could be either.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


class Numbers(NamedTuple):
    """A column read as numbers, with the cells that could not be read."""

    values: np.ndarray  # NaN where a cell is blank or bad.
    bad: dict[int, str]  # By position, the cells that are neither a number nor blank.


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a mark for no value such as NA."""
    return cell.lower() in _BLANK


def _tidy(cell: str) -> str:
    return re.sub(r"(?<=\d)\s(?=\d{3}\b|%)", "", cell.lower().replace("\N{MINUS SIGN}", "-"))


def number(cell: str) -> float | None:
    """Read a cell as a number, or give None. A lone comma is a decimal comma, and 50% is 0.5."""
    cell = _tidy(cell)
    digits = cell.removesuffix("%")
    if grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    elif not _PLAIN.fullmatch(digits):
        return None
    value = float(digits.replace(",", ".")) / (100 if cell.endswith("%") else 1)
    return value if math.isfinite(value) else None


def _proves_comma(cell: str) -> bool:
    return "," in cell and bool(_PLAIN.fullmatch(cell := _tidy(cell))) and not _EITHER.fullmatch(cell)


def numbers(table: Table, column: str) -> Numbers:
    """Read a column as numbers, refusing it if a mark could stand for either decimals or thousands."""
    cells = table.rows[column].tolist()
    doubtful = {("," in cell): cell for cell in reversed(cells) if _EITHER.fullmatch(_tidy(cell))}
    if any(map(_proves_comma, cells)):
        unclear = doubtful.get(False)
    else:
        unclear = doubtful.get(True)
        unclear = None if unclear and any(map(_proves_comma, table.rows.to_numpy().flat)) else unclear
    if unclear:
        raise InputError(
            f"{table.where(cells.index(unclear))}: {column} is {unclear}, where the mark could stand for "
            "decimals or for thousands",
            "Save the sheet with decimal points, and no mark for thousands.",
        )
    found = [number(cell) for cell in cells]
    return Numbers(
        np.array([np.nan if value is None else value for value in found], float),
        {n: cell for n, cell in enumerate(cells) if found[n] is None and not is_blank(cell)},
    )


def days(table: Table, columns: Sequence[str], order: str | None) -> list[list[date | None]]:
    """Read each row's date, for each of the columns. A date that cannot be read is noted in the table."""
    cells = [["" if is_blank(cell) else cell for cell in table.rows[name]] for name in columns]
    read = [DateColumn.read(name, values) for name, values in zip(columns, cells, strict=True)]
    found = []
    for column, values in zip(read, cells, strict=True):
        settled = column.settle(date_order(table, column, read, ReadOptions(date_order=order)))
        found.append([settled.get(value) for value in values])
        table.notes += [
            f"{table.where(n)}: {column.name} is {value!r}, which is not a date."
            for n, value in enumerate(values)
            if value in column.unreadable
        ]
    return found
