"""JSON files: a list of flat records, or GeoJSON and Esri JSON made ready for GDAL."""

import json
import mmap
import re
import shutil
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pandas as pd

from burnsev.errors import InputError, reason
from burnsev.io.tables import limits
from burnsev.io.tables.table import Table
from burnsev.io.tables.text import open_text

MOST_PARSED_BYTES = 100 << 20  # Parsed by Python, JSON takes over ten times its size.
_TYPED = {"type": "Feature"}


def as_utf8(path: Path, source: str, folder: Path, notes: list[str], encoding: str | None) -> Path:
    """Give a file in UTF-8, which is all that GDAL reads, and with nothing before its first bracket."""
    with open_text(path, source, notes, encoding) as file:
        head = file.read(4000)
        if file.encoding.lower() != "utf-8" or not head.startswith(("{", "[")):
            with (path := folder / "utf-8.json").open("w", encoding="utf-8") as copy:
                copy.write(head.lstrip("\ufeff \t\r\n"))
                shutil.copyfileobj(file, copy)
    return path


def _count(path: Path, pattern: bytes, most: int | None = None) -> int:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return sum(1 for _ in islice(re.finditer(pattern, content), most))


def read_records(path: Path, source: str, stem: str) -> Table | None:
    """Read a list of flat records, bare or under one key. Give None for a file of shapes."""
    if _count(path, rb'"(features|geometry|geometries|coordinates)"\s*:', 1):
        return None
    limits.check(source, _count(path, b"{", limits.MAX_ROWS + 1), limits.MAX_ROWS, "records")
    try:
        found = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise invalid_json(source, error) from error
    lists = [
        each for each in (found.values() if isinstance(found, dict) else [found]) if isinstance(each, list)
    ]
    if len(lists) != 1 or not all(isinstance(record, dict) for record in lists[0]):
        raise InputError(
            f"{source} is JSON, but neither GeoJSON nor a list of records", "Save it as GeoJSON or CSV."
        )
    rows = pd.DataFrame(lists[0], range(1, len(lists[0]) + 1), dtype=object)
    for name in rows.columns:
        if pd.api.types.infer_dtype(rows[name]) not in ("string", "floating"):
            rows[name] = rows[name].map(_plain).astype(object)
    return Table(source, stem, rows)


def _plain(cell: object) -> object:
    """Turn a list, an object or a huge number into text, as in a CSV file."""
    is_odd = isinstance(cell, list | dict) or (isinstance(cell, int) and abs(cell) >= 2**63)
    return json.dumps(cell) if is_odd else cell


def invalid_json(source: str, error: Exception) -> InputError:
    """Make the error for a file that Python's parser refuses, which says where."""
    cause = f"Cannot read {source}, which is not valid JSON: {reason(error)}"
    return InputError(cause, "Save it again from its source.")


def for_gdal(path: Path, source: str, folder: Path) -> str:
    """Give the name by which GDAL is to open a file of shapes, with the driver in front.

    GDAL drops a feature whose `type` is missing or misspelt, and does not say so. Those are mended in a copy.
    """
    with path.open("rb") as file:
        head = file.read(4000)
    if b'"esriGeometry' in head:
        return f"ESRIJSON:{path}"
    driver = "GeoJSONSeq" if re.search(rb'\}\s*\n\s*\{\s*"', head) else "GeoJSON"
    untyped = _count(path, rb'"geometry"\s*:\s*[{n]') - _count(path, rb'"type"\s*:\s*"Feature"')
    if untyped > 0 and path.stat().st_size > MOST_PARSED_BYTES:
        raise InputError(
            f'{source} has {untyped:,} features whose type is not "Feature", and is too large to mend',
            f"Correct them, or split it into files of under {MOST_PARSED_BYTES >> 20} MB.",
        )
    if untyped > 0 or (path.stat().st_size <= MOST_PARSED_BYTES and _count(path, b'"LinearRing"', 1)):
        # Whatever else is wrong with it, GDAL explains.
        with suppress(ValueError, AttributeError, TypeError, RecursionError):
            text = path.read_text("utf-8").replace('"LinearRing"', '"LineString"')  # Earth Engine's.
            parts = [*map(json.loads, filter(str.strip, text.split("\n") if "Seq" in driver else [text]))]
            features = [feature | _TYPED for part in parts for feature in part.get("features", [part])]
            whole = (parts[0] if "features" in parts[0] else {}) | {"type": "FeatureCollection"}
            (folder / "mended.json").write_text(json.dumps(whole | {"features": features}))
            return f"GeoJSON:{folder / 'mended.json'}"
    return f"{driver}:{path}"
