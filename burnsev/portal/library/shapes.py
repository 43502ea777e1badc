"""A safe reader of the shapes and their columns in a visitor's GIS file.

The command line hands files to GDAL, which follows what they point to: other paths, and other hosts.
Here only coordinates and cells are taken, and a CRS counts only by its code.
"""

import gzip
import io
import json
import re
import sqlite3
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.io import temporary
from burnsev.io.tables import vector
from burnsev.io.tables.formats import choose_layers
from burnsev.io.tables.table import Table
from burnsev.io.tables.text import decoded
from burnsev.portal.refusal import Refusal

LARGEST_MB = 20
MOST_VERTICES, MOST_COLUMNS = 200_000, 500

_LARGEST_BYTES = LARGEST_MB * 1_000_000
_ARCHIVES = (b"PK", b"\x1f")  # How a zip and a gzip file begin.
_SHAPEFILE = b"\0\0\x27\x0a" + bytes(20)
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)

Layers = Iterator[tuple[str, Table]]  # Each with its name.
Record = tuple[BaseGeometry | None, dict[str, Any]]


def read_shapes(content: bytes, name: str, is_of_points: bool = False) -> list[Table]:
    """Read the layers of a GeoJSON, KML, KMZ, GPX, GeoPackage or zipped Shapefile that is called `name`.

    As on the command line, layers of polygons are preferred, and among them those named as perimeters.
    With `is_of_points`, layers of points are.
    """
    named = read_layers(content, name)
    layers = [table for _, table in named]
    if is_of_points and (points := [t for t in layers if shapely.get_dimensions(t.geometry).max() == 0]):
        return points
    notes: list[str] = []
    chosen = choose_layers(named, name, None, notes)
    for table in chosen[:1]:
        table.notes += notes
    return chosen


def read_layers(content: bytes, name: str) -> list[tuple[str, Table]]:
    """Read all of such a file's layers that have records, with their names."""
    try:
        _check_size(len(content))
        named = [(layer, table) for layer, table in _layers(content, name) if len(table.rows)]
    except (Refusal, InputError):
        raise
    except Exception as error:  # Each parser has exceptions of its own.
        raise Refusal(
            422, "Give a GeoJSON, KML, KMZ, GPX, GeoPackage or zipped Shapefile that is not damaged."
        ) from error
    if sum(shapely.get_num_coordinates(table.geometry).sum() for _, table in named) > MOST_VERTICES:
        raise Refusal(413, "The file has more than {most} vertices. Simplify it.", most=MOST_VERTICES)
    return named


def _check_size(size: int) -> None:
    if size > _LARGEST_BYTES:
        raise Refusal(413, "It is larger than the limit of {limit} MB.", limit=LARGEST_MB)


def _layers(content: bytes, name: str) -> Layers:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_LARGEST_BYTES + 1)
        _check_size(len(content))
    if content.startswith(b"PK"):
        yield from _zip_layers(content, name)
    elif content.startswith(b"SQLite format 3\0"):
        yield from _geopackage(content, name)
    elif content.startswith(_SHAPEFILE):
        raise Refusal(422, "A Shapefile is several files. Put its .shp, .shx, .dbf and .prj into one zip.")
    elif (text := decoded(content).strip()).startswith("<"):
        yield from _drawing(text, name)
    else:
        document = json.loads(text or "{}")
        yield name, _table(name, _features(document), _geojson_crs(document))


def _table(source: str, records: Iterable[Record], crs: str) -> Table:
    listed = list(records)
    shapes, cells = np.array([found for found, _ in listed], object), [cells for _, cells in listed]
    if len({name for own in cells for name in own}) > MOST_COLUMNS:
        raise Refusal(
            413, "The file has more than {most} columns. Keep those that matter.", most=MOST_COLUMNS
        )
    rows = pd.DataFrame(cells, index=pd.RangeIndex(1, len(cells) + 1))
    return Table(source, PurePosixPath(source).stem, rows, shapely.force_2d(shapes), crs)


def _features(node: dict[str, Any]) -> Iterator[Record]:
    for feature in node.get("features", [node] if node else ()):
        found = feature.get("geometry", feature if feature is node else None)
        own = {"id": feature["id"]} if isinstance(feature.get("id"), str) else {}
        cells = own | (feature.get("properties") or {})
        yield shape(found) if found else None, {key: _cell(value) for key, value in cells.items()}


def _cell(value: object) -> object:
    return None if isinstance(value, dict | list | bytes) else value


def _geojson_crs(document: dict[str, Any]) -> str:
    if not (named := document.get("crs") or (document.get("geometry") or {}).get("crs")):
        return geo.WGS84
    name = str(named.get("properties", {}).get("name"))
    if code := re.fullmatch(r"(?:urn:ogc:def:crs:)?EPSG:(?:[\d.]*:)?(\d+)", name, re.IGNORECASE):
        return f"EPSG:{code[1]}"
    if name.endswith("CRS84"):
        return geo.WGS84
    raise _unknown_crs()


def _drawing(text: str, name: str) -> Layers:
    """Read a KML's or a GPX's shapes, as a layer for each folder and kind."""
    if "<!DOCTYPE" in text:
        raise ValueError("entities")
    # Real files use prefixes that they never declare. Names are matched without theirs anyway.
    text = re.sub(r"""\s(?!xmlns:)[\w.-]{1,40}:[\w.-]{1,40}=("[^"<]*"|'[^'<]*')""", "", text)
    root = ElementTree.fromstring(re.sub(r"<(/?)[\w.-]{1,40}:", r"<\1", text))
    for folder in root.iter():
        records = [
            *(_placemark(mark) for mark in folder.findall("{*}Placemark")),
            *(_waypoints(each) for kind in ("trk", "rte", "wpt") for each in folder.findall(f"{{*}}{kind}")),
        ]
        for dimensions in {int(shapely.get_dimensions(found)) for found, _ in records} - {-1}:
            alike = (record for record in records if shapely.get_dimensions(record[0]) == dimensions)
            table = _table(name, alike, geo.WGS84)
            rows = vector.with_described_fields(table.rows)
            yield folder.findtext("{*}name") or name, replace(table, rows=rows, is_drawing=True)


def _placemark(mark: ElementTree.Element) -> Record:
    def points(node: ElementTree.Element, path: str) -> list[list[tuple[float, ...]]]:
        texts = (re.sub(r",\s+", ",", each.text or "") for each in node.findall(f"{path}//{{*}}coordinates"))
        return [[tuple(map(float, point.split(",")[:2])) for point in text.split()] for text in texts]

    polygons = [
        shapely.Polygon(points(each, "{*}outerBoundaryIs")[0], points(each, "{*}innerBoundaryIs"))
        for each in mark.findall(".//{*}Polygon")
    ]
    lines, spots = points(mark, ".//{*}LineString"), points(mark, ".//{*}Point")
    cells = {
        **{key: mark.findtext(f".//{{*}}{key}") for key in ("name", "description", "begin", "end")},
        "timestamp": mark.findtext("{*}TimeStamp/{*}when"),
        **{each.get("name", ""): each.findtext("{*}value") for each in mark.findall(".//{*}Data")},
        **{each.get("name", ""): each.text for each in mark.findall(".//{*}SimpleData")},
    }
    parts = shapely.MultiPolygon(polygons), shapely.MultiLineString(lines), *map(shapely.Point, spots)
    return next((part for part in parts if not part.is_empty), None), _filled(cells)


def _waypoints(node: ElementTree.Element) -> Record:
    def point(each: ElementTree.Element) -> tuple[float, float]:
        return float(each.attrib["lon"]), float(each.attrib["lat"])

    cells = _filled({key: node.findtext(f"{{*}}{key}") for key in ("name", "desc", "cmt", "sym", "type")})
    if "lon" in node.attrib:
        return shapely.Point(point(node)), cells
    walks = ([point(each) for each in part if "lon" in each.attrib] for part in node.iter())
    return shapely.MultiLineString([walk for walk in walks if len(walk) > 1]) or None, cells


def _filled(cells: dict[str, str | None]) -> dict[str, str]:
    return {key: text.strip() for key, text in cells.items() if text}


def _zip_layers(content: bytes, source: str) -> Layers:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {m.filename.lower(): m for m in archive.infolist() if "__MACOSX" not in m.filename}
        _check_size(sum(member.file_size for member in members.values()))
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members.values()):
            raise zlib.error("zipfile cannot bound what other methods unpack")

        def read(name: str) -> bytes:
            if name not in members:
                return b""
            with archive.open(members[name]) as file:
                return file.read(members[name].file_size)

        for name, member in members.items():
            stem, _, suffix = name.rpartition(".")
            if suffix == "shp":
                yield (
                    name,
                    _shapefile(PurePosixPath(member.filename).name, lambda kind, s=stem: read(f"{s}.{kind}")),
                )
            elif suffix in ("kml", "gpx", "geojson", "gpkg") and not read(name).startswith(_ARCHIVES):
                yield from _layers(read(name), source if suffix == "kml" else PurePosixPath(name).name)


def _shapefile(name: str, part: Callable[..., bytes]) -> Table:
    """Read a Shapefile, whose `part` gives the content of each of its files by suffix.

    Alone in a folder, with its signature and without its .prj, it can be nothing else to GDAL.
    """
    if not part("shp").startswith(_SHAPEFILE):
        raise ValueError("not a Shapefile")
    with temporary.folder() as scratch:
        for suffix in filter(part, ("shp", "shx", "dbf", "cpg")):
            (scratch / f"layer.{suffix}").write_bytes(part(suffix))
        table = vector.read_layer(str(scratch / "layer.shp"), "layer", name, PurePosixPath(name).stem)
    if prj := part("prj"):
        return replace(table, crs=_from_prj(prj))
    if (np.abs(shapely.get_coordinates(table.geometry)) > (360, 90)).any():
        raise Refusal(
            422, "{name} has no .prj, which says where it lies. Add that file to the zip.", name=name
        )
    table.notes.append(f"{name} has no .prj, and is taken to be in longitude and latitude.")
    return replace(table, crs=geo.WGS84)


def _from_prj(content: bytes) -> str:
    wkt = content.decode("utf-8-sig", "replace").strip()
    names_no_file = not re.search(r"PROJ4|PROJ-|FILE|\+[a-z]", wkt, re.IGNORECASE)
    if names_no_file and (code := CRS.from_wkt(wkt).to_authority()):
        return ":".join(code)
    raise _unknown_crs()


def _geopackage(content: bytes, source: str) -> Layers:
    with closing(sqlite3.connect(":memory:")) as db:
        # A copy in memory cannot have a write-ahead log.
        db.deserialize(content[:18] + b"\1\1" + content[20:])
        db.execute("PRAGMA trusted_schema=OFF")
        db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, len(content))
        db.row_factory = sqlite3.Row
        steps = iter(range(5000, -1, -1))
        db.set_progress_handler(lambda: not next(steps, 0), 1000)  # A view could run for ever.
        layers = db.execute(
            "SELECT table_name, column_name, organization, organization_coordsys_id "
            "FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id) LIMIT 100"
        ).fetchall()
        left = 2 * len(content)
        for layer, column, organisation, code in layers:
            if organisation.upper() not in ("EPSG", "ESRI"):
                raise _unknown_crs()
            records = []
            for row in db.execute('SELECT * FROM "{}"'.format(layer.replace('"', '""'))):
                if (left := left - sum(len(cell) for cell in row if isinstance(cell, str | bytes))) < 0:
                    raise ValueError("a view gives more than the file holds")
                wkb = (blob := row[column]) and blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]
                cells = {key: _cell(cell) for key, cell in dict(row).items() if key not in (column, "fid")}
                records.append((shapely.from_wkb(wkb, on_invalid="fix"), cells))
            yield layer, _table(source, records, f"{organisation.upper()}:{int(code)}")


def _unknown_crs() -> Refusal:
    return Refusal(422, "The file's coordinate reference system has no EPSG code. Save it in EPSG:4326.")
