"""A sheet of field plots: delimited text, a workbook, or the columns of a GIS file."""

from collections.abc import Iterable

from burnsev.errors import InputError, redact
from burnsev.io.tables import formats, limits
from burnsev.io.tables.spreadsheets import IsHeading, cell_text, read_spreadsheet
from burnsev.io.tables.table import ReadOptions, Table


def read_sheet(location: str, is_heading: IsHeading, layer: str | None = None) -> Table:
    """Read a field sheet, whose header is the row in which `is_heading` finds the most."""
    source, options = redact(location), ReadOptions(layer=layer)
    with formats.local_copy(location) as (path, scratch):
        limits.check(source, path.stat().st_size, limits.MAX_SHEET_BYTES, "bytes")
        sheet = read_spreadsheet(path, source, is_heading, options) if path.is_file() else None
        tables = [sheet] if sheet else formats.read_tables(path, source, scratch, options, is_heading)[0]
    return as_sheet(tables, is_heading)


def as_sheet(tables: Iterable[Table], is_heading: IsHeading) -> Table:
    """Take the table that has most of the headings, and make each of its cells tidy text."""
    table = max(tables, key=lambda table: (sum(map(is_heading, table.rows.columns)), table.rows.shape[1]))
    if table.rows.empty:
        raise InputError(f"{table.source} has no rows", "Fill in a row for each plot, under a header.")
    limits.check(table.source, len(table.rows), limits.MAX_SHEET_ROWS, "rows")
    limits.check(table.source, table.rows.size, limits.MAX_CELLS, "cells")
    table.rows = table.rows.astype(object).map(cell_text)
    return table
