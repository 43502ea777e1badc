"""Tables for spreadsheets and GIS.

geopandas is not required for these, since pyogrio would then import it for every map, at 30 ms a run.
"""

import codecs
import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.io import temporary

Row = Mapping[str, Any]


def escape_formula(value: Any) -> Any:
    """Put an apostrophe before text that begins like a formula, which a spreadsheet would run."""
    is_risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if is_risky else value


def columns(rows: Iterable[Row]) -> list[str]:
    """List the keys of all the rows, in the order in which they first appear."""
    return list(dict.fromkeys(name for row in rows for name in row))


def to_csv(rows: Sequence[Row]) -> bytes:
    """Give rows as the bytes of a CSV file that is safe to open in a spreadsheet."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns(rows))
    writer.writerow({name: escape_formula(name) for name in writer.fieldnames})
    writer.writerows({name: escape_formula(value) for name, value in row.items()} for row in rows)
    return text.getvalue().encode(errors="replace")


def to_geoparquet(rows: Sequence[Row], outlines: Sequence[BaseGeometry]) -> bytes:
    """Give rows and their outlines, in longitude and latitude, as the bytes of a GeoParquet 1.1 file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.table(
        {name: [row.get(name) for row in rows] for name in columns(rows)}
        | {"geometry": multipolygons(outlines)}
    )
    column = {
        "encoding": "WKB",
        "geometry_types": ["MultiPolygon"],
        "bbox": shapely.total_bounds(outlines).tolist(),
    }
    about = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    buffer = io.BytesIO()
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(about)}), buffer)
    return buffer.getvalue()


def multipolygons(outlines: Iterable[BaseGeometry]) -> list[bytes]:
    """Give each outline as the WKB of a MultiPolygon with anticlockwise shells."""
    return [shapely.orient_polygons(shapely.MultiPolygon(geo.polygons(outline))).wkb for outline in outlines]


def to_xlsx(rows: Sequence[Row], title: str) -> bytes:
    """Give rows as the bytes of a workbook of one sheet, in which text is never a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, names = openpyxl.Workbook(write_only=True), columns(rows)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for number, name in enumerate(names, 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(number)].width = min(
            max(len(name) + 2, 12), 40
        )

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value.encode(errors="replace").decode()))
        text.data_type = "s"
        return text

    buffer = io.BytesIO()
    with temporary.folder(), temporary.explained():  # openpyxl keeps the sheet in a temporary file.
        try:
            sheet.append([cell(name) for name in names])
            for row in rows:
                sheet.append([cell(row.get(name)) for name in names])
            book.save(buffer)
        finally:
            with suppress(Exception):  # Left open after a failure, it prints a traceback as it is collected.
                sheet.close()
    return buffer.getvalue()


def for_excel(text: bytes) -> bytes:
    """Mark a CSV file as UTF-8 if it needs that, since Excel would otherwise spoil its accents."""
    return text if text.isascii() else codecs.BOM_UTF8 + text


def to_geopackage(rows: Sequence[Row], outlines: Sequence[BaseGeometry], layer: str = "fires") -> bytes:
    """Give rows and their outlines or points, in longitude and latitude, as the bytes of a GeoPackage."""
    import pyarrow as pa
    import pyogrio

    cells = {name: pa.array([row.get(name) for row in rows]) for name in columns(rows)}
    cells = {
        name: values.cast(pa.string()) if pa.types.is_null(values.type) else values
        for name, values in cells.items()
    }
    kind = "Point" if len(outlines) and isinstance(outlines[0], shapely.Point) else "MultiPolygon"
    shapes = [point.wkb for point in outlines] if kind == "Point" else multipolygons(outlines)
    table, buffer = pa.table(cells | {"geom": shapes}), io.BytesIO()
    pyogrio.write_arrow(
        table, buffer, layer, "GPKG", "geom", kind, geo.WGS84, dataset_options={"VERSION": "1.3"}
    )
    return buffer.getvalue()
