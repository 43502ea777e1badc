"""Reading GIS files: whatever GDAL reads, and GeoParquet."""

import codecs
import html
import json
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from burnsev.errors import InputError, reason
from burnsev.io.tables import json_files, limits
from burnsev.io.tables.table import Table
from burnsev.io.tables.text import encoding_of

_BYTES_PER_VERTEX = 16


def list_layers(path: str, source: str) -> list[str]:
    """List the layers that can hold shapes."""
    repeated = ("route_points", "track_points") if path.lower().endswith(".gpx") else ()
    try:
        with warnings.catch_warnings(action="ignore"):
            return [
                name for name, kind in pyogrio.list_layers(path) if kind is not None and name not in repeated
            ]
    except (DataSourceError, DataLayerError) as error:
        raise _damage_error(source, path, error) from error


def read_layer(path: str, layer: str, source: str, stem: str, encoding: str | None = None) -> Table:
    """Read one layer through GDAL, tolerating impossible dates."""
    is_shapefile = path.lower().endswith(".shp")
    as_read = "ISO-8859-1" if is_shapefile else None
    try:
        # GDAL's complaints about rings and ids are about things that are repaired or reported later.
        with warnings.catch_warnings(action="ignore"):
            info = pyogrio.read_info(path, layer=layer, encoding=as_read)
            limits.check_records(source, info["features"], "Point" not in (info["geometry_type"] or ""))
            options: dict[str, Any] = {
                "layer": layer,
                "encoding": as_read,
                "force_2d": True,
                "return_fids": True,
                "datetime_as_string": True,
            }
            try:
                meta, fids, shapes, values = pyogrio.raw.read(path, **options)
            except ValueError:  # One impossible date, such as 30 February, must not cost the whole file.
                options |= {"layer": None, "sql": _dates_as_text(info, layer), "sql_dialect": "OGRSQL"}
                meta, fids, shapes, values = pyogrio.raw.read(path, **options)
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise _damage_error(source, path, error) from error

    rows = pd.DataFrame(dict(zip(meta["fields"], values, strict=True)), index=pd.RangeIndex(1, len(fids) + 1))
    is_drawing = "KML" in info["driver"] or info["driver"] == "GPX"
    if is_drawing:  # Placemark ids are the drawing's, not the fire's.
        rows = with_described_fields(rows.drop(columns="id", errors="ignore"))
    elif info["driver"] == "GeoJSON" and "id" not in rows and not np.array_equal(fids, np.arange(len(fids))):
        # GDAL takes a numeric feature id for its own row number.
        rows["id"] = fids
    is_undefined = re.search(r"undefined|unknown engineering", (meta["crs"] or "")[:60], re.IGNORECASE)
    table = Table(source, stem, rows, crs=None if is_undefined else meta["crs"], is_drawing=is_drawing)
    table.geometry = _parse_wkb(shapes, table)
    if is_shapefile:
        _recoded(table, Path(path), encoding)
    return table


def with_described_fields(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the attributes that ArcGIS writes as an HTML table in each description of a KML."""
    cells = re.compile(r"<td>([^<]{1,80})</td>\s*<td>([^<]*)</td>", re.IGNORECASE)
    texts = rows.get("description", rows.get("Description", ()))
    found = [{key: html.unescape(value) for key, value in cells.findall(str(text))} for text in texts]
    if not any(found):
        return rows
    described = pd.DataFrame(found, index=rows.index)
    return rows.join(described[described.columns.difference(rows.columns)])


def _dates_as_text(info: dict[str, Any], layer: str) -> str:
    def quoted(name: str) -> str:
        return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'

    columns = (
        f"CAST({quoted(name)} AS CHARACTER(40)) AS {quoted(name)}"
        if dtype.startswith("datetime")
        else quoted(name)
        for name, dtype in zip(info["fields"], info["dtypes"], strict=True)
    )
    return f"SELECT {', '.join(columns)} FROM {quoted(layer)}"


def read_geoparquet(path: Path, source: str, stem: str) -> Table:
    """Read a Parquet file, with its shapes if it is GeoParquet. They must be stored as WKB."""
    # Not geopandas, which parses every shape before a limit can be checked, and fails on one open ring.
    # Importing pyarrow takes a while, and most runs do not need it.
    import pyarrow
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
            size = sum(group.total_byte_size for group in groups)
            limits.check(source, size, limits.MAX_BYTES, "unpacked bytes")
            described = json.loads((file.schema_arrow.metadata or {}).get(b"geo", b"{}"))
            column = described.get("primary_column")
            about = described["columns"][column] if column else {}
            if about.get("encoding", "WKB").upper() != "WKB":
                raise InputError(
                    f"{source} stores its shapes as GeoArrow", "Save it with WKB geometry, the default."
                )
            first = next(file.iter_batches(100, columns=[column]), None) if column else None
            sample = first[column].to_pylist() if first else []
            dimensions = shapely.get_dimensions(shapely.from_wkb(sample or None, on_invalid="ignore"))
            limits.check_records(source, file.metadata.num_rows, (dimensions == 2).any())
            rows = file.read().to_pandas(ignore_metadata=True)
            shapes = rows.pop(column).to_numpy() if column else None
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise _damage_error(source, str(path), error) from error
    rows.index = pd.RangeIndex(1, len(rows) + 1)
    table = Table(source, stem, rows)
    if shapes is not None:
        # GeoParquet: no `crs` key means longitude and latitude, and null means unknown.
        crs = about.get("crs", "OGC:CRS84")
        table.crs = json.dumps(crs) if isinstance(crs, dict) else crs
        table.geometry = _parse_wkb(shapes, table)
    return table


def _parse_wkb(shapes: np.ndarray, table: Table) -> np.ndarray:
    if len(shapes):
        sizes = np.array([len(shape or b"") for shape in shapes])
        largest = int(sizes.argmax())
        limits.check(
            table.where(largest), sizes[largest] // _BYTES_PER_VERTEX, limits.MAX_VERTICES, "vertices"
        )
    with np.errstate(invalid="ignore"):
        return shapely.from_wkb(shapes, on_invalid="fix")


def _recoded(table: Table, shapefile: Path, encoding: str | None) -> None:
    """Decode a Shapefile's text, which was read as Latin-1 and so still has its bytes.

    GDAL knows only some spellings in a .cpg, and takes a file that has none for Latin-1.
    """
    cpg = next((each for each in map(shapefile.with_suffix, (".cpg", ".CPG")) if each.is_file()), None)
    with suppress(LookupError, ValueError):
        stated = cpg.read_text("latin-1").strip() if cpg else "none"
        stated = re.sub(
            r"(?i)^(?:ansi|oem)? ?(?:(8859)-?(\d+)|(\d+))$",
            lambda m: f"iso8859-{m[2]}" if m[1] else f"cp{m[3]}",
            stated,
        )
        encoding = encoding or codecs.lookup(stated).name
    columns = table.rows.select_dtypes(object).columns
    texts = [*table.rows.columns, *pd.unique(table.rows[columns].to_numpy().ravel())]
    raw = {text: text.encode("latin-1") for text in texts if isinstance(text, str) and not text.isascii()}
    encoding = encoding or encoding_of(b" ".join(raw.values()), table.source, table.notes)
    texts_now = {text: own.decode(encoding, "replace") for text, own in raw.items()}
    table.rows[columns] = table.rows[columns].map(lambda cell: texts_now.get(cell, cell))
    table.rows = table.rows.rename(columns=texts_now)


def _damage_error(source: str, path: str, error: Exception) -> InputError:
    why = reason(error).replace(path, source).partition("; It might help")[0]
    if ".shx" in why:
        return InputError(
            f"{source} lacks its .shx file", "Keep a Shapefile's .shp, .shx, .dbf and .prj together."
        )
    file = Path(path.removeprefix("GeoJSON:"))
    try:
        if path.startswith("GeoJSON:") and file.stat().st_size <= json_files.MOST_PARSED_BYTES:
            json.loads(file.read_bytes())
    except (ValueError, RecursionError) as invalid:
        return json_files.invalid_json(source, invalid)
    return InputError(f"Cannot read {source}: {why}", "Check that it opens in a GIS, and export it again.")
