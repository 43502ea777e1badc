"""A safe reader of the outline in a visitor's file.

The command line hands files to GDAL, which follows what they point to: other paths, and other hosts.
Here only coordinates are taken, and a CRS counts only by its code.
"""

import gzip
import io
import json
import re
import sqlite3
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from typing import Any
from xml.etree import ElementTree

import pyogrio
import shapely
from pyproj import CRS
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import BurnsevError, as_words, respelled
from burnsev.fires.outline import clean_outline
from burnsev.io import temporary
from burnsev.portal.refusal import Refusal

LARGEST_MB = 20
_LARGEST_BYTES = LARGEST_MB * 1_000_000
MOST_VERTICES = 200_000

_ARCHIVES = (b"PK", b"\x1f")  # How a zip and a gzip file begin.
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)

Placed = Iterator[tuple[BaseGeometry, str]]  # Each shape, with its CRS.


def read_outline(content: bytes) -> BaseGeometry:
    """Unite all the polygons of a GeoJSON, KML, KMZ, GeoPackage or zipped Shapefile, in WGS 84."""
    try:
        _check_size(len(content))
        placed = list(_shapes(content))
        if sum(shapely.get_num_coordinates(found) for found, _ in placed) > MOST_VERTICES:
            raise Refusal(413, "The outline has more than {most} vertices. Simplify it.", most=MOST_VERTICES)
        parts = [
            clean_outline(
                found if crs == geo.WGS84 else geo.reproject(shapely.force_2d(found), crs, geo.WGS84)
            )[0]
            for found, crs in placed
            if geo.polygons(found)
        ]
    except Refusal:
        raise
    except BurnsevError as error:
        raise Refusal(
            422, "The outline cannot be used: {why}.", why=respelled(error.cause, as_words)
        ) from error
    except Exception as error:  # Each parser has exceptions of its own.
        raise Refusal(
            422, "Give a GeoJSON, KML, KMZ, GeoPackage or zipped Shapefile that is not damaged."
        ) from error
    if not parts:
        raise Refusal(422, "There is no polygon. Draw an outline, or give a file with one.")
    return shapely.union_all(parts)


def _check_size(size: int) -> None:
    if size > _LARGEST_BYTES:
        raise Refusal(413, "It is larger than the limit of {limit} MB.", limit=LARGEST_MB)


def _shapes(content: bytes) -> Placed:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_LARGEST_BYTES + 1)
        _check_size(len(content))
    if content.startswith(b"PK"):
        return _zip_shapes(content)
    if content.startswith(b"SQLite format 3\0"):
        return _geopackage(content)
    # Only names and notes could be spoiled by a wrong guess at the encoding, and they are not kept.
    text = content.decode(json.detect_encoding(content), "replace").strip()
    return _kml(text) if text.startswith("<") else _geojson(json.loads(text or "{}"), geo.WGS84)


def _geojson(node: dict[str, Any], crs: str) -> Placed:
    if named := node.get("crs"):
        name = str(named.get("properties", {}).get("name"))
        code = re.fullmatch(r"(?:urn:ogc:def:crs:)?EPSG:(?:[\d.]*:)?(\d+)", name, re.IGNORECASE)
        if not code and not name.endswith("CRS84"):
            raise _unknown_crs()
        crs = f"EPSG:{code[1]}" if code else geo.WGS84
    for member in (*node.get("features", ()), *node.get("geometries", ()), node.get("geometry")):
        yield from _geojson(member, crs) if member else ()
    if node.get("type") in ("Polygon", "MultiPolygon"):
        yield shape(node), crs


def _kml(text: str) -> Placed:
    if "<!DOCTYPE" in text:
        raise ValueError("entities")
    for polygon in ElementTree.fromstring(text).findall(".//{*}Polygon"):
        shell, *holes = (
            [
                tuple(map(float, point.split(",")[:2]))
                for point in re.sub(r",\s+", ",", ring.text or "").split()
            ]
            for side in ("outer", "inner")
            for ring in polygon.findall(f"{{*}}{side}BoundaryIs//{{*}}coordinates")
        )
        yield shapely.Polygon(shell, holes), geo.WGS84


def _zip_shapes(content: bytes) -> Placed:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {m.filename.lower(): m for m in archive.infolist() if "__MACOSX" not in m.filename}
        _check_size(sum(member.file_size for member in members.values()))
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members.values()):
            raise zlib.error("zipfile cannot bound what other methods unpack")

        def read(name: str) -> bytes:
            with archive.open(members[name]) as file:
                return file.read(members[name].file_size)

        for name in members:
            stem, _, suffix = name.rpartition(".")
            if suffix == "shp":
                crs = _from_prj(read(f"{stem}.prj")) if f"{stem}.prj" in members else geo.WGS84
                yield from ((found, crs) for found in _shapefile(read(name), read(f"{stem}.shx")))
            elif suffix in ("kml", "geojson", "gpkg") and not (inner := read(name)).startswith(_ARCHIVES):
                yield from _shapes(inner)


def _shapefile(shapes: bytes, index: bytes) -> list[BaseGeometry]:
    """Read the shapes in the contents of a .shp file and its .shx.

    Alone in a folder and with this signature, it can be nothing else to GDAL.
    """
    if not shapes.startswith(b"\0\0\x27\x0a" + bytes(20)):
        raise ValueError("not a Shapefile")
    with temporary.folder() as scratch, warnings.catch_warnings(action="ignore"):
        (scratch / "outline.shp").write_bytes(shapes)
        (scratch / "outline.shx").write_bytes(index)
        most = MOST_VERTICES // 4 + 1
        found = pyogrio.raw.read(scratch / "outline.shp", force_2d=True, max_features=most)[2]
    return [part for part in shapely.from_wkb(found, on_invalid="fix") if part]


def _from_prj(content: bytes) -> str:
    wkt = content.decode("utf-8-sig", "replace").strip()
    names_no_file = not re.search(r"PROJ4|PROJ-|FILE|\+[a-z]", wkt, re.IGNORECASE)
    if names_no_file and (code := CRS.from_wkt(wkt).to_authority()):
        return ":".join(code)
    raise _unknown_crs()


def _geopackage(content: bytes) -> Placed:
    with closing(sqlite3.connect(":memory:")) as db:
        # A copy in memory cannot have a write-ahead log.
        db.deserialize(content[:18] + b"\1\1" + content[20:])
        db.execute("PRAGMA trusted_schema=OFF")
        db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, len(content))
        steps = iter(range(2000, -1, -1))
        db.set_progress_handler(lambda: not next(steps, 0), 1000)  # A view could run for ever.
        layers = db.execute(
            "SELECT table_name, column_name, organization, organization_coordsys_id "
            "FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id) LIMIT 100"
        ).fetchall()
        left = len(content)
        for table, column, organisation, code in layers:
            if organisation.upper() not in ("EPSG", "ESRI"):
                raise _unknown_crs()
            names = ['"' + name.replace('"', '""') + '"' for name in (column, table)]
            for (blob,) in db.execute("SELECT {0} FROM {1} WHERE {0} IS NOT NULL".format(*names)):
                if (left := left - len(blob)) < 0:
                    raise ValueError("a view gives more than the file holds")
                wkb = blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]
                yield shapely.from_wkb(wkb, on_invalid="fix"), f"{organisation.upper()}:{int(code)}"


def _unknown_crs() -> Refusal:
    return Refusal(422, "The file's coordinate reference system has no EPSG code. Save it in EPSG:4326.")
