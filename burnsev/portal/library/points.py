"""A visitor's sheet of field points, and their files of outlets, roads and the like."""

import re
from dataclasses import replace
from typing import BinaryIO

from burnsev.analysis import positions
from burnsev.analysis.class_words import class_of_word
from burnsev.analysis.features import IS_HEADING, Features, features_of
from burnsev.analysis.sample import OBSERVED
from burnsev.io import temporary
from burnsev.io.tables import sheets
from burnsev.io.tables.spreadsheets import IsHeading, headed, read_spreadsheet
from burnsev.io.tables.table import ReadOptions, Table, column_key
from burnsev.portal.library.shapes import LARGEST_MB, read_layers, read_shapes
from burnsev.portal.refusal import Refusal

_CLASS_HEADING = re.compile(r"sbs|.*cbi|.*sever.*|class[e]?|clase")


def read_points(content: bytes, name: str) -> Table:
    """Read a CSV, a workbook or a GIS file as `burnsev classify` does, but following nothing it points to."""
    is_heading, name = headed(*positions.HEADINGS), re.split(r"[\\/]", name)[-1][:100]
    sheet = _spreadsheet(content, name, is_heading)
    tables = [sheet] if sheet else read_shapes(content, name, is_of_points=True)
    if all(table.rows.empty for table in tables):
        raise Refusal(422, "{name} has no rows. Give a row for each point, under a header.", name=name)
    return sheets.as_sheet(tables, is_heading)


def read_features(file: BinaryIO, name: str) -> list[Features]:
    """Read every layer of a GIS file, or a sheet of coordinates, following nothing that it points to."""
    content, name = file.read(LARGEST_MB * 1_000_000 + 1), re.split(r"[\\/]", name)[-1][:100]
    sheet = _spreadsheet(content, name, IS_HEADING) if len(content) <= LARGEST_MB * 1_000_000 else None
    layers = [(name, sheet)] if sheet else read_layers(content, name)
    stem = name.rpartition(".")[0] or name
    return features_of([(layer or stem, replace(table, stem=stem)) for layer, table in layers], name)


def _spreadsheet(content: bytes, name: str, is_heading: IsHeading) -> Table | None:
    with temporary.folder() as scratch:
        (path := scratch / "points").write_bytes(content)
        return read_spreadsheet(path, name, is_heading, ReadOptions())


def class_columns(sheet: Table) -> list[str]:
    """List the columns that may hold the classes: those of class words, or else those headed as such."""
    if filled_in := sheet.find(OBSERVED):  # Beside it lies the map's own class.
        return [filled_in]
    worded = [
        name
        for name in sheet.rows.columns
        if len(set(found := [class_of_word(cell) for cell in sheet.rows[name] if cell]) - {None}) > 1
        and found.count(None) < len(found) / 2
    ]
    return worded or [name for name in sheet.rows.columns if _CLASS_HEADING.fullmatch(column_key(name))]
