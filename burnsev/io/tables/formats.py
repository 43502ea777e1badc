"""From a path or URL to tables: downloading, unpacking, telling formats apart and choosing layers."""

import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import fsspec
import requests
import shapely
from isal import igzip, isal_zlib

from burnsev.errors import InputError, reason, redact
from burnsev.io import certificates, net, temporary
from burnsev.io.tables import json_files, limits, text_shapes, vector
from burnsev.io.tables.spreadsheets import IsHeading, first_bytes, headed, read_spreadsheet
from burnsev.io.tables.table import ReadOptions, Table, plain

_DATA_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".kmz", ".gpx", ".fgb", ".parquet", ".gdb")
_SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
SUFFIXES = (*_DATA_SUFFIXES, *_SHEET_SUFFIXES, ".txt", ".zip", ".gz")
_HAS_SHAPES = headed(*text_shapes.HEADINGS)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_CHUNK = 1 << 20
_InflateError: Any = isal_zlib.error

# Infrared flight maps and MTBS bundles hold other polygons beside the perimeter.
_PERIMETER_LAYER = re.compile(r"perim|bndy")
_OTHER_LAYER = re.compile(r"(?<![a-z])(clouds?|mask|no ?data)(?![a-z])|(intense|scattered|isolated).?heat")


@contextmanager
def local_copy(location: str) -> Iterator[tuple[Path, Path]]:
    """Give a source as a local path, downloading it if need be, and a scratch folder.

    The folder and any download last until the `with` block ends.
    """
    with temporary.folder() as scratch:
        if net.is_remote(location):
            yield _download(location, scratch), scratch
            return
        path = Path(location.removeprefix("file://")).expanduser()
        try:
            path.stat()
        except FileNotFoundError as error:
            raise InputError(f"{location} does not exist", "Check the path.") from error
        except (OSError, ValueError) as error:
            raise InputError(f"{location} cannot be read: {reason(error)}", "Check the path.") from error
        yield path.absolute(), scratch


def read_tables(
    path: Path, source: str, scratch: Path, options: ReadOptions, is_heading: IsHeading = _HAS_SHAPES
) -> tuple[list[Table], list[str]]:
    """Read the tables that hold fires, and give notes on the others.

    `source` names the file in messages. Unless the options name a layer, those of polygons are preferred,
    then lines, and among them those that are named as perimeters.
    """
    tables, notes = read_layers(path, source, scratch, options, is_heading)
    layer = None if all(table.unit == "row" for _, table in tables) else options.layer  # A workbook's sheet.
    return choose_layers(tables, source, layer, notes), notes


def read_layers(
    path: Path, source: str, scratch: Path, options: ReadOptions, is_heading: IsHeading
) -> tuple[list[tuple[str, Table]], list[str]]:
    """Read all of a file's layers with their names, and give any notes on the reading."""
    reader = _Reader(scratch, options, is_heading)
    try:
        return reader.tables(path, source, nesting=0), reader.notes
    except (
        OSError,
        EOFError,
        UnicodeError,
        zipfile.BadZipFile,
        zlib.error,
        _InflateError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"Cannot read {source}: {reason(error)}", "Check the file, or download it again."
        ) from error


def choose_layers(
    tables: list[tuple[str, Table]], source: str, layer: str | None, notes: list[str]
) -> list[Table]:
    """Choose among a file's named layers as `read_tables` does, and add a note on those that are left."""
    if layer:
        if chosen := [table for name, table in tables if plain(name) == plain(layer)]:
            return chosen
        names = ", ".join(name for name, _ in tables)
        raise InputError(f"{source} has no layer {layer!r}", f"Give `layer` one of: {names}.")

    filled = [(plain(name), table) for name, table in tables if len(table.rows)] or tables
    most = max((_dimensions(table) for _, table in filled), default=0)
    areas = [(name, table) for name, table in filled if _dimensions(table) == most]
    perimeters = [table for name, table in areas if _PERIMETER_LAYER.search(name)]
    chosen = perimeters or [table for name, table in areas if not _OTHER_LAYER.search(name)]
    chosen = chosen or [table for _, table in areas]
    if others := [
        f"{name} ({len(t.rows)} records)"
        for name, t in tables
        if len(t.rows) and not any(t is c for c in chosen)
    ]:
        notes.append(f"{source}: left out the layers {', '.join(others)}. `layer` reads one of them.")
    return chosen


def _dimensions(table: Table) -> int:
    return 0 if table.geometry is None else int(shapely.get_dimensions(table.geometry).max(initial=0))


@dataclass
class _Reader:
    scratch: Path
    options: ReadOptions
    is_heading: IsHeading
    notes: list[str] = field(default_factory=list)

    def tables(self, path: Path, source: str, nesting: int) -> list[tuple[str, Table]]:
        """Read each layer, with its name. The format is told by the content, since suffixes can be wrong."""
        stem, own = path.stem, Path(tempfile.mkdtemp(dir=self.scratch))
        if path.is_dir() and path.suffix.lower() != ".gdb":
            files = _files_in(path, source)
            names = {
                file: f"{source}/{file.relative_to(path).as_posix()}" for file in files if len(files) > 1
            }
            return [each for file in files for each in self.tables(file, names.get(file, source), nesting)]
        if path.suffix.lower() in _SHAPEFILE_PARTS:
            path = next(
                (p for p in path.parent.iterdir() if p.stem == stem and p.suffix.lower() == ".shp"), path
            )
        limits.check(source, path.stat().st_size, limits.MAX_BYTES, "bytes")
        if path.is_file() and (sheet := read_spreadsheet(path, source, self.is_heading, self.options)):
            return [(stem, text_shapes.with_shapes(sheet))]

        start, dataset = first_bytes(path) if path.is_file() else b"", str(path)
        if start.startswith((b"PK", b"\x1f\x8b")):
            if nesting > 1:
                raise InputError(f"{source} has archives within archives", "Unpack it first.")
            found = self.tables(_unpack(path, source, own, start[0] == 0x1F), source, nesting + 1)
            return [(name, replace(table, stem=stem) if table.is_drawing else table) for name, table in found]
        if start.startswith(b"PAR1"):
            return [(stem, vector.read_geoparquet(path, source, stem))]
        if start.startswith((b"{", b"[")):
            copy = json_files.as_utf8(path, source, own, self.notes, self.options.encoding)
            if table := json_files.read_records(copy, source, stem):
                return [(stem, table)]
            dataset = json_files.for_gdal(copy, source, own)
        elif start.startswith(b"<"):
            dataset = str(_drawing(path, source, own, start.lower()))
        layers = vector.list_layers(dataset, source)
        sources = {name: f"{source} ({name})" if len(layers) > 1 else source for name in layers}
        encoding = self.options.encoding
        return [(name, vector.read_layer(dataset, name, sources[name], stem, encoding)) for name in layers]


def _files_in(folder: Path, source: str) -> list[Path]:
    entries = [
        entry
        for entry in sorted(folder.rglob("*"))
        if not any(part.startswith((".", "__MACOSX")) for part in entry.relative_to(folder).parts)
    ]
    # A FIRMS archive has a Readme.txt beside its CSV, and a Shapefile may have a CSV of its attributes.
    for suffixes in (_DATA_SUFFIXES, _SHEET_SUFFIXES, (".txt", ".gz", ".zip")):
        if files := [entry for entry in entries if entry.suffix.lower() in suffixes]:
            return files
    raise InputError(f"{source} holds no file of fires", f"Give one of: {', '.join(SUFFIXES)}.")


def _drawing(path: Path, source: str, folder: Path, start: bytes) -> Path:
    """Copy a KML or a GPX under its own suffix, for GDAL. Other XML, as a VRT, could read other files."""
    if not (kind := re.search(rb"<(kml|gpx)", start)) or b"<ogrvrt" in start:
        if b"opengis.net/gml" in start:
            raise InputError(f"{source} is GML, which is not read", "Convert it to a GeoPackage or GeoJSON.")
        raise InputError(
            f"{source} is a web page or other XML, and not KML or GPX", "Give the data file itself."
        )
    return _save([_one_hole_each(path.read_bytes())], folder / f"doc.{kind[1].decode()}", source)


def _one_hole_each(kml: bytes) -> bytes:
    """Give each hole of a KML its own inner boundary. ArcGIS puts all in one, of which GDAL reads one."""
    first, *inner = kml.split(b"<innerBoundaryIs>")
    between, apart = (
        rb"</LinearRing>\s*<LinearRing",
        b"</LinearRing></innerBoundaryIs><innerBoundaryIs><LinearRing",
    )
    parts = (part.partition(b"</innerBoundaryIs>") for part in inner)
    return b"<innerBoundaryIs>".join([first, *(re.sub(between, apart, a) + b + c for a, b, c in parts)])


def _unpack(path: Path, source: str, folder: Path, is_gzip: bool) -> Path:
    if is_gzip:
        # gzip states no size that can be trusted. Count first, so that a bomb never reaches the disk.
        with igzip.open(path) as file:
            size = 0
            while chunk := file.read(_CHUNK):
                size += len(chunk)
                limits.check(source, size, limits.MAX_BYTES, "unpacked bytes")
            file.seek(0)
            return _save(iter(lambda: file.read(_CHUNK), b""), folder / path.stem, source)
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check(source, len(members), limits.MAX_ARCHIVE_MEMBERS, "files")
        limits.check(source, sum(member.file_size for member in members), limits.MAX_BYTES, "unpacked bytes")
        for member in members:
            member.filename = member.filename.replace("\\", "/")
        # zipfile keeps each member inside the folder, and stops at its stated size.
        archive.extractall(folder, members)
    return folder


def _save(chunks: Iterable[bytes], target: Path, source: str) -> Path:
    with target.open("wb", buffering=0) as file:
        for chunk in chunks:
            temporary.write(file, chunk)
            limits.check(source, file.tell(), limits.MAX_BYTES, "bytes")
    return target


def _download(url: str, folder: Path) -> Path:
    parts = urlsplit(url)
    name = re.sub(r"[^\w. -]", "_", PurePosixPath(unquote(parts.path)).name).strip(".") or "fires"
    target = _fetch(url, folder / name)
    if name.lower().endswith(".shp"):
        for suffix in _SHAPEFILE_PARTS:
            suffix = suffix.upper() if name.endswith(".SHP") else suffix
            part_url = parts._replace(path=parts.path[:-4] + suffix).geturl()
            _fetch(part_url, target.with_suffix(suffix), optional=True)
    return target


def _fetch(url: str, target: Path, optional: bool = False) -> Path:
    shown = redact(url)
    try:
        if not net.is_http(url):
            with fsspec.open(url, "rb", **certificates.fsspec_options(url)) as file:
                return _save(iter(lambda: file.read(_CHUNK), b""), target, shown)
        with (
            net.session(net.retry_policy()) as http,
            http.get(url, stream=True, timeout=net.TIMEOUT) as reply,
        ):
            if optional and reply.status_code in (403, 404):
                return target
            reply.raise_for_status()
            limits.check(shown, int(reply.headers.get("Content-Length", 0)), limits.MAX_BYTES, "bytes")
            return _save(reply.iter_content(_CHUNK), target, shown)
    except InputError:
        raise
    except Exception as error:  # Each fsspec backend has exceptions of its own.
        if optional and isinstance(error, FileNotFoundError):
            return target
        why = f"HTTP {error.response.status_code}" if isinstance(error, requests.HTTPError) else reason(error)
        raise InputError(
            redact(f"Cannot download {shown}: {why}"), "Check the address and your connection."
        ) from None
