"""Telling which edition of a dataset lies at an address, so that a changed input makes its products stale."""

import hashlib
import html
import os
import re
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from cachetools import cached

from burnsev.errors import CredentialError, UnreadableError
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.caches import FILES_NOTED, notes_on_files
from burnsev.io.files import HEAD_BYTES, File, downloads

# Of a user's file whose server has no validator, this much is fetched and compared.
_MOST_COMPARED_BYTES = 64 << 20

_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# The endings of the files that are read with a dataset: after its whole name, and in place of its suffix.
_AFTER_NAME = (".aux.xml", ".aux", ".ovr", ".msk", ".hdr", ".vat.dbf", ".vat.cpg", "-wal")
_AFTER_STEM = (".prj", ".wld", ".tab", ".hdr", ".aux", ".rrd", ".ige", ".csvt")

_VRT_SOURCE = re.compile(r"<Source(?:Filename|Dataset)\b([^>]*)>([^<]+)<", re.IGNORECASE)
# What a GIS writes into an .aux.xml when it only shows the raster, and then the elements that this empties.
_STATISTICS = re.compile(rb'<Histograms>.*?</Histograms>|<MDI key="STATISTICS_[^<]*</MDI>|\s+', re.DOTALL)
_EMPTIED = re.compile(rb"<(Metadata|PAMRasterBand|PAMDataset)[^<>]*></\1>")

_remote_editions = notes_on_files()
_lock = threading.Lock()


def editions(hrefs: Sequence[str], access: Access, stated: Mapping[str, str] | None = None) -> list[Any]:
    """Give a value for each dataset that changes when any of its files does. Each is looked at once a run.

    Args:
        hrefs: The paths or URLs of the datasets.
        access: The run's credentials.
        stated: What a catalog says of its files' editions. Where a server has no validator, that and the
            file's first bytes stand in for it. Files that are not in it are compared by their content.

    Returns:
        JSON values. A file that cannot be reached gives None, and reading it will say why.
    """
    datasets, stated = [_files_of(href, access) for href in hrefs], stated or {}
    remote = {file: stated.get(file.href) for files in datasets for file in files if file.is_remote}
    with _lock:
        new = [pair for pair in remote.items() if pair not in _remote_editions]
    if new and len(new) == len(remote):
        with suppress(UnreadableError):  # Alone: a wrong password tried thirty times can lock an account.
            new[0][0].validator()
    list(downloads("editions").map(lambda pair: _remote(*pair), new))
    found = [[_remote(f, remote[f]) if f in remote else _local(f) for f in files] for files in datasets]
    return [[first, *filter(None, others)] if any(others) else first for first, *others in found]


@cached(_remote_editions, lambda *pair: pair, _lock)
def _remote(file: File, stated: str | None) -> str | None:
    with suppress(UnreadableError, CredentialError):
        if validator := file.validator():
            return validator
        data, size = file.fetch(1, _MOST_COMPARED_BYTES if stated is None else HEAD_BYTES)
        return f"{size} {hashlib.sha256(data).hexdigest()} {stated or ''}"
    return None


@lru_cache(FILES_NOTED)
def _local(file: File) -> Any:
    """Give a local file's size and time. What a GIS leaves behind by opening a dataset gives None."""
    name = file.href.lower()
    if name.endswith(".aux.xml"):
        with suppress(OSError):
            text, count = _STATISTICS.sub(b"", Path(file.href).read_bytes()), 1
            while count:
                text, count = _EMPTIED.subn(b"", text)
            return hashlib.sha256(text).hexdigest() if text else None
    return None if name.endswith("-wal") and not (file.stamp and file.stamp[0]) else file.stamp


@lru_cache(FILES_NOTED)
def _files_of(href: str, access: Access) -> tuple[File, ...]:
    """List the files that a dataset is read from."""
    files: dict[str, File] = {}
    waiting = [href]
    while waiting:
        for name in _parts(_plain(waiting.pop()), access.run):
            if name not in files:
                files[name] = file = File.at(name, access)
                waiting += _sources(file) if name.partition("?")[0].lower().endswith(".vrt") else ()
    return tuple(files.values()) or (File(href, access),)


def _plain(href: str) -> str:
    """Give the path or URL behind one of GDAL's names. That of an archive's member is the archive's."""
    if packed := re.fullmatch(r"/vsi(?:zip|tar|gzip)/(.+?\.(?:zip|tar|tgz|gz))(?:/.*)?", href, re.IGNORECASE):
        href = packed[1]
    href = re.sub(r"^/vsi(s3|gs)/", r"\1://", href.removeprefix("/vsicurl/")).removeprefix("file://")
    return net.absolute(href)


def _parts(href: str, run: str) -> list[str]:
    """List a file and its sidecars, or all that a folder holds."""
    if net.is_remote(href):  # Only a Shapefile's sidecars are fetched from a server.
        url, mark, query = href.partition("?")
        suffixes = _SHAPEFILE[1:] if url.lower().endswith(".shp") else ()
        cased = map(str.upper, suffixes) if url.endswith(".SHP") else suffixes
        return [href, *(f"{url[:-4]}{suffix}{mark}{query}" for suffix in cased)]
    path = Path(href)
    if os.path.isdir(path):  # noqa: PTH112  This one never raises.
        return sorted(
            str(each)
            for each in path.rglob("*")
            if each.is_file() and not re.search(r"^\.|(\.lock|-shm)$", each.name)
        )
    name, stem, suffix = path.name.lower(), path.stem.lower(), path.suffix.lower()
    world_files = f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w"
    endings = _SHAPEFILE if suffix in _SHAPEFILE else (*_AFTER_STEM, *world_files)
    wanted = {*(name + ending for ending in _AFTER_NAME), *(stem + ending for ending in endings)} - {name}
    present = _names_in(path.parent, run)
    return [href, *sorted(str(path.parent / own) for each in wanted for own in present.get(each, ()))]


@lru_cache(256)
def _names_in(folder: Path, run: str) -> Mapping[str, list[str]]:
    """List a folder's names under their lower case. It is done once for each run."""
    names = defaultdict(list)
    with suppress(OSError, ValueError):
        for name in os.listdir(folder):  # noqa: PTH208  Making a Path of each takes longer.
            names[name.lower()].append(name)
    return names


def _sources(vrt: File) -> Iterator[str]:
    """List the datasets that a VRT names."""
    with suppress(UnreadableError, CredentialError):
        for attributes, name in _VRT_SOURCE.findall(vrt.read_all().decode(errors="replace")):
            name = re.sub(r'^\w+:"(.+)":.*', r"\1", html.unescape(name.strip()))  # As in NETCDF:"a.nc":z.
            if not re.search(r"""relativeToVRT=["']1""", attributes, re.IGNORECASE):
                yield name
            elif not vrt.is_remote:
                yield os.path.realpath(Path(vrt.href).parent / name)  # One name each, so that a loop ends.
