"""Delimited text and workbooks as people save them: with a title, empty rows and a row of totals."""

import csv
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from burnsev.errors import InputError, listed, reason
from burnsev.io.tables import limits
from burnsev.io.tables.table import ReadOptions, Table, column_key, plain
from burnsev.io.tables.text import open_text

_HEADER_SEARCH_ROWS, _LONGEST_LINE, _CHUNK = 60, 2000, 4 << 20
_VALUE = re.compile(r"[-+]?\d|\w+ ?\(\(|\{")  # How a number, a date or a shape begins.
_TOTAL = re.compile(
    r"((sub|grand) ?)?(total(e?s|e|t)?|totaal|totais|gesamt|summe|suma|razem|toplam|итого|всего|συνολο"
    r"|[合总總小][计計]|합계|sum|mean|average|media|promedio|moyenne|median)\b\W*"
)
_EMPTY = "", " ", "\t", "\xa0", "\x1a"

# Whether a cell is a heading that the caller is looking for.
IsHeading = Callable[[str], bool]


def headed(*names: str | None) -> IsHeading:
    """Make a test of whether a cell is one of these headings, ignoring case, accents and punctuation."""
    keys = {column_key(name.partition("#")[0]) or name for name in names if name}
    return lambda cell: (column_key(cell) or cell) in keys


def read_spreadsheet(path: Path, source: str, is_heading: IsHeading, options: ReadOptions) -> Table | None:
    """Read a workbook or delimited text, in which every cell is text. Give None for any other file.

    The header is the row in which `is_heading` finds the most. A repeated heading becomes NAME#1, NAME#2.
    """
    start = first_bytes(path)
    try:
        if start.startswith(b"\xd0\xcf\x11\xe0") or (
            start.startswith(b"PK\3\4") and _is_workbook(path, source)
        ):
            return _read_workbook(path, source, is_heading, options.layer)
        is_other = re.match(
            rb"PK[\x03\x05]|\x1f\x8b|PAR1|SQLite format 3|fgb\x03|\x27\x0a|[{<]|\[\s*[{\]]", start
        )
        return None if is_other or path.suffix == ".dbf" else _read_text(path, source, is_heading, options)
    except InputError:
        raise
    except UnicodeError as error:
        remedy = "Save it as UTF-8. A file of fires also takes `encoding`."
        raise InputError(f"Cannot read the text of {source}: {reason(error)}", remedy) from error
    except Exception as error:  # Each parser has exceptions of its own.
        raise InputError(f"Cannot read {source}: {reason(error)}", "Save or copy it again.") from error


def first_bytes(path: Path) -> bytes:
    """Give the start of a file, by which its format is told, without what an encoding adds to it."""
    with path.open("rb") as file:
        return file.read(2000).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")


def cell_text(value: Any) -> str:
    """Give a cell as text. 101.0 is 101."""
    if isinstance(value, str):
        return value.strip(" \t\r\n\xa0\x1a\ufeff")
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ", "minutes").removesuffix(" 00:00")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _is_workbook(path: Path, source: str) -> bool:
    with zipfile.ZipFile(path) as archive:
        if found := bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*archive.namelist()}):
            size = sum(member.file_size for member in archive.infolist())
            limits.check(source, size, limits.MAX_WORKBOOK_BYTES, "bytes once unpacked")
        return found


def _find_header(rows: Sequence[Sequence[str]], is_heading: IsHeading, source: str) -> tuple[int, int]:
    """Give the position of the row that is most like a header, and how much so."""
    if not (filled := {n: cells for n, row in enumerate(rows) if (cells := [*filter(None, row)])}):
        raise InputError(f"{source} is empty", "Fill in a row for each record, under a header.")
    hits = {n: sum(1 if is_heading(c) else -bool(_VALUE.match(c)) for c in row) for n, row in filled.items()}
    best = [n for n in hits if hits[n] == max(hits.values())]
    # A title may hold a heading's word, but it is narrower than the header.
    return next((n, hits[n]) for n in best if len(filled[n]) > max(len(filled[each]) for each in best) / 2)


def _read_text(path: Path, source: str, is_heading: IsHeading, options: ReadOptions) -> Table:
    from clevercsv import Sniffer

    notes: list[str] = []
    with open_text(path, source, notes, options.encoding) as file:
        lines = [file.readline(_CHUNK).replace("\0", "") for _ in range(_HEADER_SEARCH_ROWS)]
        file.seek(0)
        count = 0
        while chunk := file.read(_CHUNK):
            limits.check(source, count := count + chunk.count("\n"), limits.MAX_ROWS, "lines")
        # An outline's commas would outnumber the separators.
        starts = (line for before, line in pairwise(["\n", *lines]) if before.endswith(("\n", "\r")))
        sample = "".join(re.sub(r'\(\(.*\)\)|"[^"]*"|\(\(.*', "x", line)[:_LONGEST_LINE] for line in starts)
        dialect = Sniffer().sniff(sample, [mark for mark in ",;\t|" if mark in sample] or [" "])
        separator = (dialect and dialect.delimiter) or ","
        reader = csv.reader((line[:50_000] for line in lines), delimiter=separator, skipinitialspace=True)
        first = [([*map(cell_text, row)], reader.line_num) for row in reader]
        header, skipped = first[_find_header([row for row, _ in first], is_heading, source)[0]]
        file.seek(0)
        for _ in range(skipped):
            file.readline()
        rows = _parse(file, separator, len(header), skipped, source)
    return _under_header(Table(source, path.stem, rows, unit="line", notes=notes), header)


def _parse(file: TextIO, separator: str, width: int, skipped: int, source: str) -> pd.DataFrame:
    as_text = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        # pandas only warns when it drops the surplus cells of a row.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            sep = r"\s+" if separator == " " else separator
            rows = pd.read_csv(file, sep=sep, names=range(width), index_col=False, **as_text)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        line = skipped + int(found[1] if (found := re.search(r"line (\d+)", str(error))) else 1)
        raise InputError(
            f"{source}, line {line} does not fit under its {width} headings",
            f"Put quotes around each value that holds {separator!r}, such as WKT, and head every column.",
        ) from error
    return rows.fillna("").set_axis(rows.index + skipped + 1)


def _read_workbook(path: Path, source: str, is_heading: IsHeading, layer: str | None) -> Table:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = [name for name in book.sheet_names if not layer or plain(name) == plain(layer)]
        if not names:
            raise InputError(
                f"{source} has no sheet {layer!r}", f"Give `layer` one of: {listed(book.sheet_names, 20)}."
            )
        sheets = {}
        for sheet in (book.get_sheet_by_name(name, load_merged_cells=False) for name in names):
            limits.check(
                source, (sheet.total_height + 1) * (sheet.total_width + 1), limits.MAX_CELLS, "cells"
            )
            sheets[sheet.name] = [[*map(cell_text, row)] for row in sheet.to_python(skip_empty_area=False)]
    filled = {
        name: rows for name, rows in sheets.items() if any(map(any, rows[:_HEADER_SEARCH_ROWS]))
    } or sheets
    headers = {
        name: _find_header(rows[:_HEADER_SEARCH_ROWS], is_heading, source) for name, rows in filled.items()
    }
    best = [name for name in headers if headers[name][1] == max(hits for _, hits in headers.values())]
    at, rows = headers[best[0]][0], sheets[best[0]]
    frame = pd.DataFrame(rows[at + 1 :], range(at + 2, len(rows) + 1), range(len(rows[at])), object)
    notes = [f"{source}: only the sheet {best[0]} was read. `layer` reads another."] * (len(best) > 1)
    return _under_header(Table(source, path.stem, frame, unit="row", notes=notes), rows[at])


def _under_header(table: Table, header: list[str]) -> Table:
    """Name a table's columns, and drop its rows that are empty, repeat the header, or hold totals."""
    is_filled = ~table.rows.isin(_EMPTY)
    counts = is_filled.sum(axis=1)
    rows, counts = table.rows[counts > 0], counts[counts > 0]
    dropped = [
        n
        for n, *row in rows[rows[0].str.strip() == header[0]].itertuples()
        if [*map(cell_text, row)] == header
    ]
    # A row of totals has few cells, or else it is at the end and has no other label.
    is_sparse = counts <= counts.median() * 2 / 3
    for number, *row in rows[is_sparse | rows.index.isin(rows.index[-3:])].itertuples():
        label = next(filter(None, map(cell_text, row)), "")
        if (total := _TOTAL.match(plain(label))) and (total[0] == plain(label) or is_sparse[number]):
            dropped.append(number)
            table.notes.append(
                f"{table.source}, {table.unit} {number} is headed {label}, so it was left out."
            )
    is_used = [bool(heading) or is_filled[number].any() for number, heading in enumerate(header)]
    table.rows = rows.drop(index=dropped).set_axis(_unique(header), axis=1).loc[:, is_used]
    return table


def _unique(header: list[str]) -> list[str]:
    names = [" ".join(cell.split()) or f"column {number}" for number, cell in enumerate(header, 1)]
    total, seen = Counter(name.casefold() for name in names), Counter[str]()
    for position, name in enumerate(names):
        if total[key := name.casefold()] > 1:
            seen[key] += 1
            names[position] = f"{name}#{seen[key]}"
    return names if len({*names}) == len(names) else [f"{name}#{n}" for n, name in enumerate(names, 1)]
