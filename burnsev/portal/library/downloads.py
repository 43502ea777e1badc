"""Downloads of the catalog's files: one, with ranges, or many as a zip that is never held whole."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO
from urllib.parse import quote

from fastapi import Request
from fastapi.responses import FileResponse, Response, StreamingResponse
from zipstream import ZipStream

from burnsev.errors import StorageError
from burnsev.io.storage import Store
from burnsev.portal.hardening import INERT
from burnsev.portal.refusal import not_found

ZIP, BYTES = "application/zip", "application/octet-stream"

_CHUNK = 1 << 20


def attachment(name: str) -> dict[str, str]:
    """Give the header that has a browser save a reply under a name."""
    safe = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    whole = "" if name.isascii() else f"; filename*=UTF-8''{quote(name, safe='', errors='replace')}"
    return {"Content-Disposition": f'attachment; filename="{safe}"{whole}'}


def send_file(request: Request, root: Store, path: str, media_type: str, name: str | None = None) -> Response:
    """Send one file of the catalog, or the range of it that the request asks for.

    A browser saves it under `name`, or with none shows it.
    """
    if not (details := root.details(path)):
        raise not_found()
    headers = {
        "Content-Security-Policy": INERT,
        "Cache-Control": "private, no-cache",  # The file may be replaced, or its fire withdrawn.
        "Accept-Ranges": "bytes",
        **(attachment(name) if name else {}),
    }
    if root.is_local:
        return FileResponse(root.url(path), headers=headers, media_type=media_type)
    size, status = details["size"], 200
    first, end = 0, size
    asked = re.fullmatch(r"bytes=(\d{0,18})-(\d{0,18})", request.headers.get("range", ""))
    if asked and any(asked.groups()):
        first = int(asked[1]) if asked[1] else max(size - int(asked[2]), 0)
        end = min(int(asked[2]) + 1, size) if all(asked.groups()) else size
        if first >= end:
            return Response(status_code=416, headers={"Content-Range": f"bytes */{size}"})
        status, headers["Content-Range"] = 206, f"bytes {first}-{end - 1}/{size}"
    headers["Content-Length"] = str(end - first)
    parts = (
        root.fs.cat_file(f"{root.root}/{path}", start=start, end=min(start + 8 * _CHUNK, end))
        for start in range(first, first if request.method == "HEAD" else end, 8 * _CHUNK)
    )
    return StreamingResponse(parts, status, headers, media_type)


def send_outline(content: bytes) -> Response:
    """Send a fire's perimeter file."""
    headers = attachment("perimeter.geojson") | {"Cache-Control": "private, no-cache"}
    return Response(content, 200, headers, "application/geo+json")


def send_zip(root: Store, members: Iterable[tuple[str, str | bytes]], name: str) -> Response:
    """Stream a zip, in which MISSING.txt lists any files that could not be opened.

    Each member is its name in the zip, and a path in the catalog or the content itself.
    """
    return StreamingResponse(_joined(_zip_chunks(root, members)), 200, attachment(f"{name}.zip"), ZIP)


def _joined(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Join small chunks, since each costs a trip to a thread and back."""
    waiting = bytearray()
    for chunk in chunks:
        waiting += chunk
        if len(waiting) >= _CHUNK:
            yield bytes(waiting)
            waiting.clear()
    yield bytes(waiting)


def _zip_chunks(root: Store, members: Iterable[tuple[str, str | bytes]]) -> Iterator[bytes]:
    archive, seen, missing = ZipStream(), set(), []
    for name, source in members:
        if name in seen:
            continue
        seen.add(name)
        if isinstance(source, bytes):
            archive.add(source, name)
            yield b"".join(archive.all_files())
            continue
        try:
            with root.explained("read", source):
                file: IO[bytes] = root.fs.open(f"{root.root}/{source}")
        except StorageError:
            missing.append(name)
            continue
        with file:
            size = file.seek(0, 2)
            file.seek(0)
            archive.add(iter(partial(file.read, _CHUNK), b""), name, size=size)
            yield from archive.all_files()
    if missing:
        lines = "These were replaced or deleted during the download. Download them again.", *missing, ""
        archive.add("\n".join(lines).encode(), "MISSING.txt")
    yield from archive.finalize()
