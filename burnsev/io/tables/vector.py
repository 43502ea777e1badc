"""Reading GIS files: whatever GDAL reads, and GeoParquet."""

import html
import json
import mmap
import re
import shutil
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
from burnsev.io.tables import limits
from burnsev.io.tables.table import Table
from burnsev.io.tables.text import open_text

_BYTES_PER_VERTEX = 16
# Parsed by Python, JSON takes over ten times its size.
_MOST_MENDED_BYTES = 100 << 20
_TYPED = {"type": "Feature"}
_MARKS = [
    re.compile(mark) for mark in (rb'"geometry"\s*:\s*[{n]', rb'"type"\s*:\s*"Feature"', rb'"LinearRing"')
]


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


def read_layer(path: str, layer: str, source: str, stem: str) -> Table:
    """Read one layer through GDAL, mending wrong encodings and tolerating impossible dates."""
    try:
        # GDAL's complaints about rings and ids are about things that are repaired or reported later.
        with warnings.catch_warnings(action="ignore"):
            info = pyogrio.read_info(path, layer=layer)
            limits.check_records(source, info["features"], "Point" not in (info["geometry_type"] or ""))
            options: dict[str, Any] = {
                "layer": layer,
                "force_2d": True,
                "return_fids": True,
                "datetime_as_string": True,
            }
            try:
                meta, fids, shapes, values = pyogrio.raw.read(path, **options)
            except UnicodeDecodeError:
                meta, fids, shapes, values = pyogrio.raw.read(path, encoding="cp1252", **options)
            except ValueError:  # One impossible date, such as 30 February, must not cost the whole file.
                options |= {"layer": None, "sql": _dates_as_text(info, layer), "sql_dialect": "OGRSQL"}
                meta, fids, shapes, values = pyogrio.raw.read(path, **options)
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise _damage_error(source, path, error) from error

    rows = pd.DataFrame(dict(zip(meta["fields"], values, strict=True)), index=pd.RangeIndex(1, len(fids) + 1))
    if info["driver"] == "ESRI Shapefile":
        rows = rows.map(_undo_mojibake).rename(columns=_undo_mojibake)
    is_drawing = "KML" in info["driver"] or info["driver"] == "GPX"
    if is_drawing:  # Placemark ids are the drawing's, not the fire's.
        rows = with_described_fields(rows.drop(columns="id", errors="ignore"))
    elif info["driver"] == "GeoJSON" and "id" not in rows and not np.array_equal(fids, np.arange(len(fids))):
        # GDAL takes a numeric feature id for its own row number.
        rows["id"] = fids
    is_undefined = re.search(r"undefined|unknown engineering", (meta["crs"] or "")[:60], re.IGNORECASE)
    table = Table(source, stem, rows, crs=None if is_undefined else meta["crs"], is_drawing=is_drawing)
    table.geometry = _parse_wkb(shapes, table)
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


def prepare_json(path: Path, source: str, scratch: Path, notes: list[str]) -> str:
    """Give the name by which GDAL is to open a JSON file, with the driver in front.

    GDAL reads only UTF-8, so a file in any other encoding is first copied to `scratch`.
    """
    with open_text(path, source, notes) as file:
        head = file.read(4000)
        if file.errors != "strict" or not head.startswith("{"):
            path = scratch / "utf-8.json"
            with path.open("w", encoding="utf-8") as copy:
                copy.write(head.lstrip())
                shutil.copyfileobj(file, copy)
    if '"esriGeometry' in head:
        return f"ESRIJSON:{path}"
    if re.search(r'\}\s*\n\s*\{\s*"', head):
        return f"GeoJSONSeq:{_with_feature_types(path, source, scratch)}"
    return f"GeoJSON:{_with_feature_types(path, source, scratch)}"


def _with_feature_types(path: Path, source: str, scratch: Path) -> Path:
    """Mend a copy of a file in which a feature's `type` is missing or misspelt. GDAL would drop it unsaid."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        shapes, typed, rings = (sum(1 for _ in mark.finditer(content)) for mark in _MARKS)
    if shapes <= typed and not rings:
        return path
    if path.stat().st_size > _MOST_MENDED_BYTES:
        if shapes > typed:
            raise InputError(
                f'{source} has {shapes - typed:,} features whose type is not "Feature", and is too large '
                "to mend",
                f"Correct them, or split it into files of under {_MOST_MENDED_BYTES >> 20} MB.",
            )
        return path
    # Whatever else is wrong with it, GDAL explains.
    with suppress(ValueError, AttributeError, TypeError, RecursionError):
        text = path.read_text("utf-8-sig").replace('"LinearRing"', '"LineString"')  # Earth Engine's.
        try:
            whole = json.loads(text)
            features = [feature | _TYPED for feature in whole.get("features", [whole])]
            collection = whole if "features" in whole else {}
            text = json.dumps(collection | {"type": "FeatureCollection", "features": features})
        except json.JSONDecodeError:
            text = "\n".join(
                json.dumps(json.loads(line) | _TYPED) for line in text.splitlines() if line.strip()
            )
        (path := scratch / "mended.json").write_text(text)
    return path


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


def _undo_mojibake(value: Any) -> Any:
    """Restore UTF-8 text that was read as Latin-1.

    A Shapefile with no .cpg is read as Latin-1, though it is often UTF-8.
    """
    if isinstance(value, str) and not value.isascii():
        with suppress(UnicodeError):
            return value.encode("latin-1").decode("utf-8")
    return value


def _syntax_error(path: Path) -> str | None:
    try:
        json.loads(path.read_bytes() if path.stat().st_size <= _MOST_MENDED_BYTES else "0")
    except (ValueError, RecursionError) as error:
        return reason(error)
    return None


def _damage_error(source: str, path: str, error: Exception) -> InputError:
    why = reason(error).replace(path, source).partition("; It might help")[0]
    if ".shx" in why:
        return InputError(
            f"{source} lacks its .shx file", "Keep a Shapefile's .shp, .shx, .dbf and .prj together."
        )
    if path.startswith("GeoJSON:") and (place := _syntax_error(Path(path.partition(":")[2]))):
        return InputError(
            f"Cannot read {source}, which is not valid JSON: {place}",
            "Save it again as GeoJSON, from its source.",
        )
    return InputError(f"Cannot read {source}: {why}", "Check that it opens in a GIS, and export it again.")
