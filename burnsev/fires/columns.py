"""Reading each record's id, name and dates out of a table's columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from burnsev.fires import agencies
from burnsev.fires.agencies import AGENCIES, Agency
from burnsev.io.tables.date_parsing import DateColumn, date_order, month_number
from burnsev.io.tables.table import ReadOptions, Table, column_key

# One column, or several that are read together.
Columns = tuple[str, ...]

_NO_AGENCY = Agency("", (), (), (), ())
_NO_TEXT = frozenset({"", "nan", "none", "null", "<null>", "n/a", "unknown", "unnamed", "-9999"})


@dataclass
class Attributes:
    """What one record's columns say of its fire."""

    id: str | None = None
    row_id: str | None = None
    name: str | None = None
    year: str | None = None  # Tells undated fires apart.
    start: date | None = None
    end: date | None = None
    precision_m: float | None = None  # Of a rough outline that `burnsev fires` wrote.
    is_prescribed: bool = False
    notes: list[str] = field(default_factory=list)


def read_attributes(table: Table, options: ReadOptions) -> list[Attributes]:
    """Read each record's attributes.

    A column that `options` names is the only one read for its role. Otherwise a known agency's columns come
    first, and then those whose names match the general patterns.
    """
    agency = next((row for row in AGENCIES if _present(table, row.start)), _NO_AGENCY)
    records = [Attributes() for _ in range(len(table.rows))]

    def candidates(role: str, patterns: Iterable[str]) -> list[Columns]:
        if given := getattr(options, f"{role}_field", None):
            return [(table.named(given, f"`{role}_field`"),)]
        return list(dict.fromkeys(_present(table, getattr(agency, role, ())) + _matching(table, patterns)))

    texts = {
        "id": agencies.ID_PATTERNS,
        "row_id": agencies.ROW_ID_PATTERNS,
        "name": agencies.NAME_PATTERNS,
        "year": (rf"(?:fire)?(?:{agencies.YEAR_WORDS})",),
    }
    for role, patterns in texts.items():
        for columns in candidates(role, patterns):
            for record, text in zip(records, _texts(table, columns, role != "name"), strict=True):
                setattr(record, role, getattr(record, role) or text)

    if {"rough", "precision_m"} <= set(table.rows.columns):
        precisions = pd.to_numeric(table.rows["precision_m"], errors="coerce")
        for record, metres in zip(records, precisions, strict=True):
            record.precision_m = float(metres) if 0 <= metres <= 10_000 else None

    _fill_kinds(table, records)
    split = _split_dates(table)
    days = {}
    for role, patterns in (("start", agencies.START_PATTERNS), ("end", agencies.END_PATTERNS)):
        days[role] = candidates(role, patterns)
        if not getattr(options, f"{role}_field"):
            days[role] += [parts for rest, parts in split if any(re.fullmatch(p, rest) for p in patterns)]
    if not days["start"] or table.is_drawing:
        if not options.start_field:
            days["start"] += _matching(table, agencies.DATE_PATTERNS)
        days["start"] += [parts for rest, parts in split if rest in ("", "fire")]
    wanted = {role: found for role, found in days.items() if role not in options.ignore_dates}
    _fill_dates(table, records, wanted, options)
    return records


def _fill_kinds(table: Table, records: list[Attributes]) -> None:
    """Mark the prescribed burns, and note the complexes."""
    flags = _matching(table, [agencies.PRESCRIBED])
    for columns in _matching(table, [agencies.KIND_PATTERN]) + flags:
        values = _texts(table, columns, False)
        kinds = {text: column_key(text) for text in set(values) if text}
        marks = rf"{agencies.PRESCRIBED}|{agencies.YES}" if columns in flags else agencies.PRESCRIBED
        prescribed = {text for text, kind in kinds.items() if re.fullmatch(marks, kind)}
        for record, text in zip(records, values, strict=True):
            record.is_prescribed |= text in prescribed
            if text and kinds[text] in ("cx", "complex"):
                record.notes.append("It is a complex of fires, which may have records of their own too.")


def _present(table: Table, specs: Iterable[str]) -> list[Columns]:
    found = ([table.find(key) for key in spec.split("+")] for spec in specs)
    return [tuple(filter(None, columns)) for columns in found if all(columns)]


def _matching(table: Table, patterns: Iterable[str]) -> list[Columns]:
    return [
        (name,)
        for pattern in patterns
        for name in table.rows.columns
        if re.fullmatch(pattern, column_key(name))
    ]


def _split_dates(table: Table) -> list[tuple[str, Columns]]:
    """Find year, month and day columns that belong together, with what else their names say ("start")."""

    def by_rest(words: str) -> dict[str, str]:
        found = (
            (re.fullmatch(rf"(?:{words})(.*)|(.*?)(?:{words})", column_key(name)), name)
            for name in table.rows.columns
        )
        return {match[1] or match[2] or "": name for match, name in found if match}

    years, months, days = map(by_rest, (agencies.YEAR_WORDS, agencies.MONTH_WORDS, agencies.DAY_WORDS))
    return [
        (rest, (year, months[rest], days[rest]))
        for rest in months
        if rest in days and (year := years.get(rest) or years.get("") or years.get("fire"))
    ]


def _text(value: Any) -> str | None:
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return None
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = " ".join(str(value).split())
    return None if text.lower() in _NO_TEXT else text


def _texts(table: Table, columns: Columns, is_id: bool) -> list[str | None]:
    rows = (
        [_text(value) for value in values]
        for values in zip(*(table.rows[name] for name in columns), strict=True)
    )
    texts = [
        "-".join(filter(None, parts))
        if all(parts) and not (len(parts) > 1 and any(re.fullmatch("0+", part or "") for part in parts))
        else None
        for parts in rows
    ]
    if not is_id:
        # An exporter may label each shape of a drawing with its area.
        return [
            None if text and table.is_drawing and re.fullmatch(r"[\d.e+-]+", text) else text for text in texts
        ]
    if set(texts) <= {"0", None}:  # GIS programs add a column of zeros called Id.
        return [None] * len(texts)
    return [
        text and (text.rstrip("/").rpartition("/")[2] if "://" in text else text.strip("{}"))
        for text in texts
    ]


def _date_values(table: Table, columns: Columns) -> list[Any]:
    if len(columns) == 1:
        return [
            value if np.ndim(value) == 0 and not isinstance(value, dict) else str(value)
            for value in table.rows[columns[0]]
        ]
    joined = []
    for parts in zip(*(table.rows[name] for name in columns), strict=True):
        year, month, day = (_text(part) or "0" for part in parts)
        joined.append(None if "0" in (year, month, day) else f"{year}-{month_number(month) or month}-{day}")
    return joined


def _fill_dates(
    table: Table, records: list[Attributes], roles: dict[str, list[Columns]], options: ReadOptions
) -> None:
    read = []
    for role, candidates in roles.items():
        for columns in dict.fromkeys(candidates):
            values = _date_values(table, columns)
            column = DateColumn.read(", ".join(columns), values)
            # A lone candidate's bad values are worth reporting. Among several, it is just the wrong column.
            if column.holds_dates or (column.unreadable and len(candidates) == 1):
                read.append((role, values, column))
    for role, values, column in read:
        wanted = [position for position, record in enumerate(records) if getattr(record, role) is None]
        if not wanted:
            continue
        days = column.settle(date_order(table, column, [other for _, _, other in read], options))
        for position in wanted:
            value, record = values[position], records[position]
            setattr(record, role, days.get(value))
            if value in column.unreadable:
                record.notes.append(
                    f"{table.where(position)}: {column.name} is {str(value)!r}, which is not a date."
                )
