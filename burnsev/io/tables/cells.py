"""The numbers in a table's cells."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from babel.numbers import parse_decimal

from burnsev.errors import InputError
from burnsev.io.tables.table import Table

# NA is "not applicable" and UC "uncertain" on the field form.
_BLANK = re.compile(r"#?n[./]?a\.?|[ns]/?d|uc|na[nt]|[#<]?null[!>]?|none|[-\u2013]*", re.IGNORECASE)
_LOCALES = {".": "en", ",": "de"}  # By the mark for decimals. The other is that for thousands.
# One mark and three digits, which could be either.
_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE = 200
# The typographic minus, and the full-width forms that East Asian keyboards give.
# Unicode normalisation would also turn 10² into 102.
_PLAIN = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}


class Numbers(NamedTuple):
    """A column read as numbers, with the cells that could not be read."""

    values: np.ndarray  # NaN where a cell is blank or bad.
    bad: dict[int, str]  # By position, the cells that are neither a number nor blank.


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a mark for no value such as NA."""
    return bool(_BLANK.fullmatch(cell))


def number(cell: str, mark: str = ",") -> float | None:
    """Read a cell as a number, or give None. 50% is 0.5. `mark` is the likelier one for decimals."""
    plain = cell.strip().translate(_PLAIN)
    digits = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b|%)", "", plain)
    for each in sorted(_LOCALES, key=lambda each: each != mark) if "_" not in plain else ():
        with suppress(ValueError, ArithmeticError):
            value = float(parse_decimal(digits.removesuffix("%"), _LOCALES[each], strict=True))
            return value / (100 if digits.endswith("%") else 1) if math.isfinite(value) else None
    return None


def _decimal_mark(cells: Iterable[object]) -> str | None:
    """Find the mark for decimals that most cells prove, or None if none does."""
    proofs = (
        re.fullmatch(r"[-+\u2212]?(?:\d[\d\s]*|(?:\d+[.,])+\d{3})?([.,])\d+", str(cell)) for cell in cells
    )
    marks = Counter(m[1] for m in proofs if m and not _EITHER.fullmatch(m[0]) and m[0].count(m[1]) == 1)
    return max(marks, key=marks.__getitem__, default=None)


def numbers(table: Table, column: str, may_be_large: bool = False) -> Numbers:
    """Read a column as numbers, refusing it if a mark could stand for either decimals or thousands.

    In a column that `may_be_large`, the mark that its table does not use for decimals stands for thousands.
    """
    cells, sample = table.rows[column], table.rows.iloc[:: len(table.rows) // _SAMPLE + 1]
    mark = _decimal_mark(sample[column])
    if not mark and (may_be_large or any("," in str(cell) for cell in sample[column])):
        mark = _decimal_mark(sample.to_numpy().flat)
    # Most cells are plain, and pandas reads those a hundred times as fast.
    usual = cells.astype(str).str.replace(".", "?").str.replace(",", ".") if mark == "," else cells
    values, bad = pd.to_numeric(usual, errors="coerce").to_numpy(float, copy=True), {}
    odd = np.flatnonzero(~np.isfinite(values))
    for position, cell in zip(odd.tolist(), cells.iloc[odd].astype(str).str.strip(), strict=True):
        if _EITHER.fullmatch(cell) and (mark or ".") not in cell and not (may_be_large and mark):
            raise InputError(
                f"{table.where(position)}: {column} is {cell}, where the mark could stand for decimals or "
                "for thousands",
                "Save the sheet with decimal points, and no mark for thousands.",
            )
        # A spreadsheet makes 40.123.456 of a latitude, where the point marks thousands.
        is_mangled = not may_be_large and re.search(r"([.,])\d{3}\1\d{3}$", cell)
        value = None if is_blank(cell) or is_mangled else number(cell, mark or ".")
        values[position] = np.nan if value is None else value
        if value is None and not is_blank(cell):
            bad[position] = cell
    return Numbers(values, bad)
