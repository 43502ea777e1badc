"""Reading each record's id, name and dates out of a table's columns."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from burnsev.errors import AmbiguousDatesError, listed
from burnsev.fires import agencies
from burnsev.fires.evidence import Evidence, as_text
from burnsev.fires.roles import SHOWN, Columns, Roles, choose_roles, matching
from burnsev.io.tables.date_parsing import DateColumn, date_order, month_number
from burnsev.io.tables.table import ReadOptions, Table, column_key
from burnsev.notices import Notice

MOST_PRECISION_M = 100_000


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
    name_is_label: bool = False  # The name neither joins records nor makes an id.
    notes: list[str] = field(default_factory=list)


def read_attributes(table: Table, options: ReadOptions, shapes: np.ndarray) -> list[Attributes]:
    """Read each record's attributes, and say in the table's `reading` which columns gave them.

    `shapes` are the records' own, in degrees.
    """
    evidence = Evidence(table, shapes)
    roles = choose_roles(table, options, evidence)
    records = [Attributes(name_is_label=roles.name_is_label) for _ in range(len(table.rows))]
    used: dict[str, list[str]] = defaultdict(list)
    for role in ("id", "row_id", "name", "year"):
        for columns in roles.columns[role]:
            is_used = False
            for record, text in zip(records, _texts(table, columns, role != "name"), strict=True):
                if text and not getattr(record, role):
                    setattr(record, role, text)
                    is_used = True
            used[role] += columns * is_used

    if {"rough", "precision_m"} <= set(table.rows.columns):
        precisions = pd.to_numeric(table.rows["precision_m"], errors="coerce")
        for record, metres in zip(records, precisions, strict=True):
            record.precision_m = float(metres) if 0 <= metres <= MOST_PRECISION_M else None
    _fill_kinds(table, records)
    used |= _fill_dates(table, records, roles, options)

    table.notes += roles.doubts
    for record in records if roles.doubts else ():
        record.notes += roles.doubts
    taken = "; ".join(f"{role} from {listed(used[role])}" if used[role] else f"no {role}" for role in SHOWN)
    left = [name for name in evidence.days if name not in (*used["start"], *used["end"])]
    table.reading = f"{table.source}: {taken}."
    if left:
        table.reading += f" Dates that were left: {listed(left, 12)}. `start_field` and `end_field` take one."
    return records


def _fill_kinds(table: Table, records: list[Attributes]) -> None:
    """Mark the prescribed burns, and note the complexes."""
    flags = matching(table, [agencies.PRESCRIBED])
    for columns in matching(table, [agencies.KIND_PATTERN]) + flags:
        values = _texts(table, columns, False)
        kinds = {text: column_key(text) for text in set(values) if text}
        marks = rf"{agencies.PRESCRIBED}|{agencies.YES}" if columns in flags else agencies.PRESCRIBED
        prescribed = {text for text, kind in kinds.items() if re.fullmatch(marks, kind)}
        for record, text in zip(records, values, strict=True):
            record.is_prescribed |= text in prescribed
            if text and kinds[text] in ("cx", "complex"):
                record.notes.append(Notice("complex"))


def _texts(table: Table, columns: Columns, is_id: bool) -> list[str | None]:
    rows = (
        [as_text(value) for value in values]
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
        year, month, day = (as_text(part) or "0" for part in parts)
        joined.append(None if "0" in (year, month, day) else f"{year}-{month_number(month) or month}-{day}")
    return joined


def _fill_dates(
    table: Table, records: list[Attributes], roles: Roles, options: ReadOptions
) -> dict[str, list[str]]:
    """Fill in the starts and the ends, and give the columns that supplied any."""
    read, used = [], {"start": list[str](), "end": list[str]()}
    for role in (role for role in used if role not in options.ignore_dates):
        for columns in dict.fromkeys(roles.columns[role]):
            values = _date_values(table, columns)
            column = DateColumn.read(", ".join(columns), values)
            # A lone candidate's bad values are worth reporting. Among several, it is just the wrong column.
            if column.holds_dates or (column.unreadable and len(roles.columns[role]) == 1):
                read.append((role, columns, values, column))
    for role, columns, values, column in read:
        wanted = [position for position, record in enumerate(records) if getattr(record, role) is None]
        if not wanted:
            continue
        try:
            days = column.settle(date_order(table, column, [other for *_, other in read], options))
        except AmbiguousDatesError as error:
            if role not in roles.inferred:
                raise
            roles.doubts.append(Notice("dates_in_doubt", why=error, what=role))
            continue
        used[role] += columns * any(values[position] in days for position in wanted)
        for position in wanted:
            value, record = values[position], records[position]
            setattr(record, role, days.get(value))
            if value in column.unreadable:
                record.notes.append(
                    f"{table.where(position)}: {column.name} is {str(value)!r}, which is not a date."
                )
    return used
