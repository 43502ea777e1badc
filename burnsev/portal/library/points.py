"""A visitor's sheet of field points."""

import re

from burnsev.analysis import positions
from burnsev.analysis.class_words import class_of_word
from burnsev.io import temporary
from burnsev.io.tables import sheets
from burnsev.io.tables.spreadsheets import headed, read_spreadsheet
from burnsev.io.tables.table import ReadOptions, Table, column_key
from burnsev.portal.library.shapes import read_shapes
from burnsev.portal.refusal import Refusal

_CLASS_HEADING = re.compile(r"sbs|.*cbi|.*sever.*|class[e]?|clase")


def read_points(content: bytes, name: str) -> Table:
    """Read a CSV, a workbook or a GIS file as `burnsev classify` does, but following nothing it points to."""
    is_heading, name = headed(*positions.HEADINGS), re.split(r"[\\/]", name)[-1][:100]
    with temporary.folder() as scratch:
        (path := scratch / "points").write_bytes(content)
        sheet = read_spreadsheet(path, name, is_heading, ReadOptions())
    tables = [sheet] if sheet else read_shapes(content, name, is_of_points=True)
    if all(table.rows.empty for table in tables):
        raise Refusal(422, "{name} has no rows. Give a row for each point, under a header.", name=name)
    return sheets.as_sheet(tables, is_heading)


def class_columns(sheet: Table) -> list[str]:
    """List the columns that may hold the classes: those of class words, or else those headed as such."""
    worded = [
        name
        for name in sheet.rows.columns
        if len(set(found := [class_of_word(cell) for cell in sheet.rows[name] if cell]) - {None}) > 1
        and found.count(None) < len(found) / 2
    ]
    return worded or [name for name in sheet.rows.columns if _CLASS_HEADING.fullmatch(column_key(name))]
