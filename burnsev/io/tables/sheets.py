"""Field sheets as people save them: CSV, xlsx or a vector file, with a title above the header."""

import csv
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from burnsev.errors import InputError, listed, reason, redact
from burnsev.io.tables import formats, limits, text
from burnsev.io.tables.table import Table, column_key, plain

MAX_BYTES = 50_000_000
MAX_ROWS = 50_000
MAX_CELLS = 5_000_000
_UNPACKED_BYTES = 5 * MAX_BYTES

_HEADER_SEARCH_ROWS = 60
_SEPARATORS = ",;\t|"
_BINARY = (b"PK\3\4", b"\x1f\x8b", b"PAR1", b"SQLite format 3", b"fgb\3", b"\0\0\x27\x0a")
_TOTALS = ("total", "totals", "sum", "mean", "average", "media", "promedio", "moyenne", "median")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

# Whether a cell is a heading that the caller is looking for.
IsHeading = Callable[[str], bool]
_Rows = Iterable[tuple[int, list[str]]]


def headed(*names: str | None) -> IsHeading:
    """Make a test of whether a cell is one of these headings, ignoring case, accents and punctuation."""
    keys = {column_key(name.partition("#")[0]) or name for name in names if name}
    return lambda cell: (column_key(cell) or cell) in keys


def read_sheet(location: str, is_heading: IsHeading, layer: str | None = None) -> Table:
    """Read a field sheet, taking as its header the row in which `is_heading` finds the most.

    Every cell is text. A repeated heading becomes NAME#1, NAME#2 and so on.
    """
    source = redact(location)
    with formats.local_copy(location) as (path, scratch):
        try:
            table = _read(path, source, scratch, is_heading, layer)
        except (OSError, csv.Error) as error:
            raise InputError(f"Cannot read {source}: {reason(error)}", "Save it as CSV or xlsx.") from error
    if table.rows.empty:
        raise InputError(f"{source} has no rows", "Fill in a row for each plot, under a header.")
    return table


def column(table: Table, name: str, option: str) -> str:
    """Find the column that the setting `option` names. A repeated heading needs its number, as in NAME#2."""
    repeats = [own for own in table.rows.columns if "#" in own and headed(name)(own.partition("#")[0])]
    if repeats and "#" not in name:
        raise InputError(
            f"{table.source} has {len(repeats)} columns called {name}",
            f"Give {option} one of {listed(repeats)}, counted from the left.",
        )
    return table.named(name, option)


def _read(path: Path, source: str, scratch: Path, is_heading: IsHeading, layer: str | None) -> Table:
    sheet = read_spreadsheet(path, source, is_heading, layer) if path.is_file() else None
    return sheet or as_sheet(formats.read_tables(path, source, scratch, layer)[0], is_heading)


def read_spreadsheet(path: Path, source: str, is_heading: IsHeading, layer: str | None) -> Table | None:
    """Read a workbook or delimited text. Give None for a GIS file, which is not opened."""
    limits.check(source, path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        head = file.read(2000)
    members = _members(path, source) if head.startswith(b"PK") else []
    if head.startswith(_OLD_EXCEL) or "mimetype" in members:
        raise InputError(f"{source} is an xls, ods or locked workbook", "Save it as xlsx or CSV.")
    if "xl/workbook.xml" in members:
        return _read_workbook(path, source, is_heading, layer)
    start = head.decode(text.marked_encoding(head) or "utf-8", "ignore").lstrip()
    if head.startswith(_BINARY) or start.startswith(("{", "[{", "[\n", "<")) or path.suffix == ".dbf":
        return None
    return _read_delimited(path, source, is_heading)


def as_sheet(tables: Iterable[Table], is_heading: IsHeading) -> Table:
    """Take the layer of a GIS file that has most of the headings, and make its cells text."""
    table = max(tables, key=lambda table: _score(list(table.rows.columns), is_heading))
    limits.check(table.source, len(table.rows), MAX_ROWS, "rows")
    table.rows = table.rows.astype(object).map(_as_text)
    return table


def _members(path: Path, source: str) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check(source, size, _UNPACKED_BYTES, "bytes once unpacked")
            return archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{source} is damaged: {reason(error)}", "Save or copy it again.") from error


def _score(cells: list[str], is_heading: IsHeading) -> tuple[int, int]:
    filled = [cell for cell in cells if cell]
    return sum(map(is_heading, filled)), len(filled)


def _best_score(rows: _Rows, is_heading: IsHeading) -> tuple[int, int]:
    """Score the row, among the first few, that is most like a header."""
    return max((_score(row, is_heading) for _, row in islice(rows, _HEADER_SEARCH_ROWS)), default=(0, 0))


def _read_delimited(path: Path, source: str, is_heading: IsHeading) -> Table:
    notes: list[str] = []
    with text.open_text(path, source, notes) as file:

        def rows(separator: str) -> Iterator[tuple[int, list[str]]]:
            file.seek(0)
            lines = (line.replace("\0", "") for line in file)
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            return ((reader.line_num, [_as_text(cell) for cell in row]) for row in reader if any(row))

        def best(separator: str) -> tuple[int, int]:
            first = list(islice(rows(separator), _HEADER_SEARCH_ROWS))
            hits, cells = _best_score(first, is_heading)
            # With no heading to go by, decimal commas must not pass for separators.
            return hits, cells if hits or not first else len(first[0][1])

        table = _table(rows(max(_SEPARATORS, key=best)), source, path.stem, "line", is_heading)
    table.notes += notes
    return table


def _read_workbook(path: Path, source: str, is_heading: IsHeading, layer: str | None) -> Table:
    import openpyxl

    def rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
        sheet.reset_dimensions()  # Many writers state them wrongly.
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if any(cell is not None for cell in row):
                yield number, [_as_text(cell) for cell in row]

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if not layer or plain(sheet.title) == plain(layer)]
            if not sheets:
                names = listed(book.sheetnames, 20)
                raise InputError(f"{source} has no sheet {layer!r}", f"Give `layer` one of: {names}.")
            hits = [_best_score(rows(sheet), is_heading)[0] for sheet in sheets]
            chosen = sheets[hits.index(max(hits))]
            table = _table(rows(chosen), source, path.stem, "row", is_heading)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{source} is damaged: {reason(error)}", "Save or copy it again.") from error
    if hits.count(max(hits)) > 1:
        table.notes.append(f"{source}: only the sheet {chosen.title} was read. `layer` reads another.")
    return table


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip(" \t\r\n\xa0\x1a")
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, datetime):
        return value.date().isoformat()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _table(rows: _Rows, source: str, stem: str, unit: str, is_heading: IsHeading) -> Table:
    filled, cells = [], 0
    for number, row in rows:
        while row and not row[-1]:
            row.pop()
        if row:
            filled.append((number, row))
            cells += len(row)
            limits.check(source, len(filled) - _HEADER_SEARCH_ROWS, MAX_ROWS, "rows")
            limits.check(source, cells, MAX_CELLS, "cells")
    if not filled:
        raise InputError(f"{source} is empty", "Fill in a row for each plot, under a header.")
    scores = [_score(row, is_heading) for _, row in filled[:_HEADER_SEARCH_ROWS]]
    most = max(hits for hits, _ in scores)
    # A title may hold a heading's word, but it is narrower than the header.
    width = max(size for hits, size in scores if hits == most)
    at = next(n for n, (hits, size) in enumerate(scores) if hits == most and size > width / 2)
    names = _unique_headings(filled[at][1])
    body = [(number, row) for number, row in filled[at + 1 :] if row != filled[at][1]]
    notes = []
    while body and plain(label := body[-1][1][0]).rstrip(":") in _TOTALS:
        notes.append(f"{source}, {unit} {body.pop()[0]} is headed {label}, so it was left out.")
    limits.check(source, len(body), MAX_ROWS, "rows")
    limits.check(source, len(body) * len(names), MAX_CELLS, "cells")
    for number, row in body:
        if len(row) > len(names) and unit == "line" and most:
            raise InputError(
                f"{source}, line {number} has {len(row)} cells under {len(names)} headings",
                "Give each column a heading, and put quotes around a value that holds the separator.",
            )
    padded = [(row + [""] * len(names))[: len(names)] for _, row in body]
    return Table(
        source, stem, pd.DataFrame(padded, [n for n, _ in body], names, object), unit=unit, notes=notes
    )


def _unique_headings(header: list[str]) -> list[str]:
    names = [" ".join(cell.split()) or f"column {number}" for number, cell in enumerate(header, 1)]
    total, seen = Counter(name.casefold() for name in names), Counter[str]()
    for position, name in enumerate(names):
        if total[key := name.casefold()] > 1:
            seen[key] += 1
            names[position] = f"{name}#{seen[key]}"
    if len(set(names)) < len(names):
        return [f"{name}#{number}" for number, name in enumerate(names, 1)]
    return names
