"""Reading each record's id, name, dates and kind out of a table's columns."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import shapely

from burnsev.errors import listed
from burnsev.fires.evidence import Evidence, as_text
from burnsev.fires.grouping import check_grouping
from burnsev.fires.roles import Columns, Roles, given, unexplained
from burnsev.fires.vocabulary import VALUES, meanings
from burnsev.io.tables.date_parsing import DateColumn, not_a_date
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
    notes: list[str] = field(default_factory=list)


def read_attributes(
    evidence: Evidence, roles: Roles, options: ReadOptions, shapes: np.ndarray, filters: Collection[str]
) -> list[Attributes]:
    """Read each record's attributes, and say in the table's `reading` which columns gave them.

    `shapes` are the records' own, in degrees. With "kind" among the `filters`, the table must tell that.
    """
    table = evidence.table
    records = [Attributes() for _ in range(len(table.rows))]
    used: dict[str, list[str]] = defaultdict(list)
    for role in ("id", "row_id", "name", "year"):
        for columns in roles[role]:
            texts = zip(records, _texts(table, columns, role != "name"), strict=True)
            filled = [(record, text) for record, text in texts if text and not getattr(record, role)]
            for record, text in filled:
                setattr(record, role, text)
            used[role] += columns * bool(filled)

    if {"rough", "precision_m"} <= set(table.rows.columns):
        precisions = pd.to_numeric(table.rows["precision_m"], errors="coerce")
        for record, metres in zip(records, precisions, strict=True):
            record.precision_m = float(metres) if 0 <= metres <= MOST_PRECISION_M else None
    if not _fill_kinds(table, records, options) and "kind" in filters:
        kinds = [name for name in table.rows.columns if "kind" in meanings(name)]
        names = kinds or [name for name in unexplained(table, roles) if name not in evidence.dated]
        error = evidence.ask("no column was found that tells prescribed burns", {"kind": names})
        error.remedy = (
            "Name the column and the burns' code, as in `kind_field=COLUMN=CODE`, or drop `prescribed=false`."
        )
        raise error
    used |= _fill_dates(table, records, roles, options, shapes) | {
        "size": [name for (name,) in roles["size"][:1]]
    }

    counts_rows = (
        all(record.id == str(n) for n, record in enumerate(records, records[0].id != "0"))
        if records
        else False
    )
    if not (options.id_field or table.is_drawing) and (counts_rows or not used["id"]):
        keys = [(r.name.casefold(), r.start) if r.name and not r.id else None for r in records]
        check_grouping(evidence, roles | {"id": roles["id"] * counts_rows}, keys, shapes)

    shown = "id", "name", "start", "end", *["size"] * bool(used["size"])
    taken = "; ".join(f"{role} from {listed(used[role])}" if used[role] else f"no {role}" for role in shown)
    left = [name for name in evidence.dated if not any(name in names for names in used.values())]
    table.reading = f"{table.source}: {taken}."
    if left:
        table.reading += f" Dates that were left: {listed(left, 12)}. `start_field` and `end_field` take one."
    return records


def _fill_kinds(table: Table, records: list[Attributes], options: ReadOptions) -> bool:
    """Mark the prescribed burns, and note the complexes. Say whether any column tells them."""
    flags = [name for name in table.rows.columns if VALUES.get(column_key(name)) == "prescribed"]
    # A Shapefile of WFIGS numbers the headings that it cuts.
    kinds = [
        n for n in table.rows.columns if "kind" in meanings(n) or re.fullmatch(r"attrinci?\d+", column_key(n))
    ]
    chosen, codes = given(table, options, "kind"), (options.kind_field or "").partition("=")[2].split(",")
    known = VALUES | dict.fromkeys(map(column_key, codes), "prescribed")
    is_told = chosen == []
    for (name,) in [(name,) for name in (*flags, *kinds)] if chosen is None else chosen:
        texts = _texts(table, (name,), False)
        found = {text: known.get(column_key(text)) for text in set(texts) if text}
        marks = {"prescribed", "yes"} if name in flags or (chosen and not any(codes)) else {"prescribed"}
        is_told |= bool(marks & {*found.values()}) or name in flags or any(codes)
        is_told |= bool(found) and {*found.values()} <= {"wild", "complex"}
        for record, text in zip(records, texts, strict=True):
            record.is_prescribed |= found.get(text or "") in marks
            record.notes += [Notice("complex")] if found.get(text or "") == "complex" else []
    return is_told


def _texts(table: Table, columns: Columns, is_id: bool) -> list[str | None]:
    rows = zip(*(map(as_text, table.rows[name]) for name in columns), strict=True)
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
        return [str(cell) for cell in table.rows[columns[0]]]
    parts = zip(*([as_text(cell) or "0" for cell in table.rows[name]] for name in columns), strict=True)
    return ["" if "0" in each else "-".join(each) for each in parts]


def _fill_dates(
    table: Table, records: list[Attributes], roles: Roles, options: ReadOptions, shapes: np.ndarray
) -> dict[str, list[str]]:
    """Fill in the starts and the ends, and give the columns that supplied any."""
    read, used = [], {"start": list[str](), "end": list[str]()}
    for role in used:
        for columns in roles[role]:
            values = _date_values(table, columns)
            column = DateColumn.read(", ".join(columns), values)
            # A lone candidate's bad values are worth reporting. Among several, it is just the wrong column.
            if column.holds_dates or (column.unreadable and len(roles[role]) == 1):
                read.append((role, columns, values, column))
    longitudes = shapely.bounds(shapes)[:, 2].tolist()
    for role, columns, values, column in read:
        if not (wanted := [position for position, record in enumerate(records) if not getattr(record, role)]):
            continue
        order = options.date_order or column.order(table, [other for *_, other in read])
        days = column.local_days(order, values, longitudes)
        used[role] += columns * any(days[position] for position in wanted)
        for position in wanted:
            setattr(records[position], role, days[position])
            if values[position] in column.unreadable:
                records[position].notes.append(not_a_date(table, position, column, values[position]))
    return used
