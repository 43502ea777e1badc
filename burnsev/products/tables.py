"""Tables for spreadsheets and GIS."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo

Row = Mapping[str, Any]


def as_text(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    is_risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if is_risky else value


def columns(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def to_csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns(rows))
    writer.writeheader()
    writer.writerows({name: as_text(value) for name, value in row.items()} for row in rows)
    return text.getvalue().encode(errors="replace")


def to_geoparquet(rows: Sequence[Row], outlines: Sequence[BaseGeometry]) -> bytes:
    """GeoParquet 1.1, in longitude and latitude."""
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
    return [shapely.orient_polygons(shapely.MultiPolygon(geo.polygons(outline))).wkb for outline in outlines]
