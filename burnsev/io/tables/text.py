"""Text files as people save them: any encoding, any separator, a title above the header."""

import codecs
import csv
import json
import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import shapely

from burnsev.errors import InputError, reason
from burnsev.io.tables import limits
from burnsev.io.tables.table import Table, column_key

GEOMETRY_KEYS = (
    "wkt",
    "geometry",
    "geom",
    "thegeom",
    "wktgeom",
    "geometrywkt",
    "geometria",
    "geometrie",
    "shape",
    "geo",
    "geojson",
)
LATITUDE_KEYS = ("latitude", "lat", "latitud")
LONGITUDE_KEYS = ("longitude", "lon", "long", "lng", "longitud")
EASTING_KEYS = ("x", "easting", "xcoord", "coordx", "utmx", "utme")
NORTHING_KEYS = ("y", "northing", "ycoord", "coordy", "utmy", "utmn")

_SEPARATORS = (",", ";", "\t", "|", " ")
_WKT = re.compile(r"\s*(SRID=\d+;)?\s*(MULTI)?(POLYGON|POINT|LINESTRING|GEOMETRYCOLLECTION)\b", re.IGNORECASE)
_GEOJSON = re.compile(r'\s*\{.*"(coordinates|geometries)"', re.DOTALL)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 4 << 20
_HEADER_SEARCH_LINES = 60
_MOST_NESTED = 20  # No shape is deeper, and its parser would run out of stack.

# Only the bytes that are not UTF-8 are read as Windows-1252, so one stray byte spoils no other name.
_AS_LEGACY = "burnsev.cp1252"


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_LEGACY, _as_legacy)


def marked_encoding(head: bytes) -> str | None:
    """Give the encoding that a file's first bytes reveal, or None if they reveal none."""
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    for name, high_bytes in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[0:200:2])):
        if high_bytes and high_bytes.count(0) > 0.7 * len(high_bytes):
            return name
    return None


def open_text(path: Path, source: str, notes: list[str]) -> TextIO:
    """Open a text file in the encoding that its bytes show.

    Bytes that should be UTF-8 and are not are read as Windows-1252, which is added to `notes`.
    """
    with path.open("rb") as file:
        if marked := marked_encoding(file.read(200)):
            return path.open(encoding=marked, errors="replace")
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk := file.read(_CHUNK):
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            notes.append(
                f"{source} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it "
                "as UTF-8."
            )
            return path.open(encoding="utf-8", errors=_AS_LEGACY)
    return path.open(encoding="utf-8", errors="strict")


def _count(file: TextIO, mark: str, source: str, unit: str) -> None:
    """Refuse too many rows before any is kept, and rewind the file."""
    rows = 0
    while chunk := file.read(_CHUNK):
        rows += chunk.count(mark)
        limits.check(source, rows, limits.MAX_ROWS, unit)
    file.seek(0)


def read_delimited(path: Path, source: str, stem: str) -> Table:
    """Read a CSV or similar file that has a column of WKT or GeoJSON, or columns of coordinates."""
    notes: list[str] = []
    with open_text(path, source, notes) as file:
        _count(file, "\n", source, "lines")
        first_lines = [file.readline(_CHUNK) for _ in range(_HEADER_SEARCH_LINES)]
        skipped, separator = _find_header(first_lines, source)
        file.seek(0)
        for _ in range(skipped):
            file.readline()
        rows = _parse(file, separator, source, skipped)
    rows.index += skipped + 2
    rows.columns = rows.columns.str.strip()
    table = Table(source, stem, _without_blank_rows(rows.fillna("")), unit="line", notes=notes)
    sample = table.rows.head(200)
    if column := next(
        (name for name in sample if any(_GEOJSON.match(text[:200]) for text in sample[name])), None
    ):
        _read_geojson(table, column)
    else:
        _read_wkt(table)
    return table


def read_json_rows(path: Path, source: str, stem: str) -> Table:
    """Read a JSON list of flat records, which is one of the forms of a FIRMS archive."""
    notes: list[str] = []
    try:
        with open_text(path, source, notes) as file:
            _count(file, "{", source, "records")
            rows = pd.DataFrame(json.load(file), dtype=object)
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"Cannot read {source}: {reason(error)}", "Download it again, or save it as CSV."
        ) from error
    for name in rows.columns:
        # A column of only text, or of only floats, needs no check of each cell.
        if pd.api.types.infer_dtype(rows[name]) not in ("string", "floating"):
            rows[name] = rows[name].map(_plain).astype(object)
    rows.index += 1
    return Table(source, stem, rows, notes=notes)


def _plain(cell: object) -> object:
    """Turn a list, an object or a huge number into text, as in a CSV file."""
    is_odd = isinstance(cell, list | dict) or (isinstance(cell, int) and abs(cell) >= 2**63)
    return json.dumps(cell) if is_odd else cell


def _parse(file: TextIO, separator: str, source: str, skipped: int) -> pd.DataFrame:
    try:
        # pandas only warns when it drops the surplus cells of a row.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            return pd.read_csv(
                file,
                sep=r"\s+" if separator == " " else separator,
                dtype=object,
                na_filter=False,
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, pd.errors.ParserWarning) as error:
        why = re.sub(r"(?<=line )\d+", lambda number: str(int(number[0]) + skipped), reason(error))
        raise InputError(
            f"The rows of {source} do not match its header ({why})",
            f"Put quotes around each value that holds {separator!r}, such as WKT.",
        ) from error


def _find_header(lines: list[str], source: str) -> tuple[int, str]:
    """Find how many lines come before the header, and the separator."""

    def cells(line: str, separator: str) -> list[str]:
        # WKT can exceed the csv module's field limit, and its start is enough to know it by.
        return next(
            csv.reader([line[:50_000].replace("\0", "")], delimiter=separator, skipinitialspace=True), []
        )

    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            keys = {column_key(cell) for cell in cells(line, separator)}
            has_points = (keys & {*LATITUDE_KEYS} and keys & {*LONGITUDE_KEYS}) or (
                separator != " " and keys & {*EASTING_KEYS} and keys & {*NORTHING_KEYS}
            )
            alone = len(keys) == 1 and not any(other in line.strip() for other in _SEPARATORS)
            if has_points or (keys & {*GEOMETRY_KEYS} and separator != " " and (len(keys) > 1 or alone)):
                return number, separator
    filled = [number for number, line in enumerate(lines) if line.strip(" \t\r\n,;|")]
    for above, number in pairwise(filled):
        separator = max(_SEPARATORS[:-1], key=lines[above].count)
        if any(_WKT.match(cell) or _GEOJSON.match(cell) for cell in cells(lines[number], separator)):
            return above, separator
    raise InputError(
        f"{source} is not a format that burnsev reads, or is a table with no WKT and no latitude and "
        "longitude columns",
        "Give GeoJSON, a Shapefile, GeoPackage, KML, GPX, GeoParquet, FlatGeobuf, or CSV with a header line.",
    )


def _without_blank_rows(rows: pd.DataFrame) -> pd.DataFrame:
    blank = rows
    for column in rows.columns:
        blank = blank[blank[column].str.strip(" \t\xa0\x1a") == ""]
    return rows.drop(index=blank.index)


def _read_geojson(table: Table, column: str) -> None:
    """Read shapes as Earth Engine's tables have them."""
    limits.check(table.source, len(table.rows), limits.MAX_PERIMETERS, "records")
    texts = table.rows.pop(column).str.replace('"LinearRing"', '"LineString"')
    for position, text in enumerate(texts):
        limits.check(table.where(position), text.count("["), limits.MAX_VERTICES, "vertices")
        if "[" * _MOST_NESTED in text or text.count('"geometries"') > _MOST_NESTED:
            texts.iloc[position] = ""
    table.geometry, table.crs = shapely.from_geojson(texts.to_numpy(), on_invalid="ignore"), "EPSG:4326"


def _read_wkt(table: Table) -> None:
    sample = table.rows.head(200)
    found = [name for name in sample.columns if any(_WKT.match(text) for text in sample[name])]

    def has_polygons(name: str) -> bool:
        return any("POLYGON" in text[:60].upper() for text in sample[name])

    column = next(filter(has_polygons, found), None) or next(iter(found), None) or table.find(*GEOMETRY_KEYS)
    if column is None:
        return
    if has_polygons(column):
        limits.check(table.source, len(table.rows), limits.MAX_PERIMETERS, "records")
    texts = table.rows.pop(column).str.strip()
    for position, text in enumerate(texts):
        limits.check(table.where(position), text.count(","), limits.MAX_VERTICES, "vertices")
    codes = set(texts.str.extract(r"(?i)^SRID=(\d+);", expand=False).dropna())
    if len(codes) > 1:
        raise InputError(f"{table.source} mixes the SRIDs {', '.join(sorted(codes))}", "Save it in one CRS.")
    table.crs = f"EPSG:{codes.pop() if codes else 4326}"
    with np.errstate(invalid="ignore", over="ignore"):
        table.geometry = shapely.from_wkt(
            texts.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(), on_invalid="fix"
        )
    if found:
        damaged = shapely.is_missing(table.geometry) & (texts != "").to_numpy()
        for position in np.flatnonzero(damaged).tolist():
            table.notes.append(
                f"{table.where(position)}: the WKT is damaged. A spreadsheet cuts cells at 32,767 characters."
            )
