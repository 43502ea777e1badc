"""The parts of remote files that are kept on disk for as long as some product holds them.

    FILE/holder-NAME           one for each holder. The folder goes with the last
    FILE/EDITION-START-STOP    those bytes, and their checksum

Nothing here raises: a piece that is lost, damaged or cannot be written is fetched again.
"""

import hashlib
import os
import re
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from isal.isal_zlib import crc32

from burnsev.errors import redact
from burnsev.io.caches import megabytes_in

FOLDER_VARIABLE, BUDGET_VARIABLE, DEFAULT_MB = "BURNSEV_KEEP_DIR", "BURNSEV_KEEP_MB", 2048
# No run has asked for a file in this long, so its fire was given up.
_UNUSED_DAYS = 30
_RECOUNT_S = 60
_NAME = re.compile(r"[0-9a-f]{32}")


def _digest(text: str | bytes) -> str:
    return hashlib.sha256(text.encode(errors="replace") if isinstance(text, str) else text).hexdigest()[:32]


def _root() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(os.environ.get(FOLDER_VARIABLE) or f"{cache}/burnsev/scenes"))  # noqa: PTH111


def _folder(href: str) -> Path:
    return _root() / _digest(redact(href))  # A signature changes from run to run.


class _Room:
    """The bytes left in the budget. They are counted anew now and then, since other processes write too."""

    def __init__(self) -> None:
        self._lock, self._counted = threading.Lock(), (Path(), 0.0)
        self._used = self._added = 0

    def take(self, size: int) -> bool:
        root, budget = _root(), megabytes_in(BUDGET_VARIABLE, DEFAULT_MB)
        with self._lock:
            is_stale = self._counted[0] != root or time.monotonic() - self._counted[1] > _RECOUNT_S
            if is_stale or self._added > budget / 16:
                self._used, self._added, self._counted = _sweep(root), 0, (root, time.monotonic())
            # What is there will be read again, so it is not pushed out for what is new.
            fits = self._used + self._added + size <= budget
            self._added += size * fits
            return fits

    def freed(self) -> None:
        self._counted = Path(), 0.0


_room = _Room()


def _sweep(root: Path) -> int:
    """Delete the files that were given up, and count the bytes of the others."""
    used = 0
    for folder in (each for each in root.iterdir() if _NAME.fullmatch(each.name)):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _UNUSED_DAYS * 86400:
                shutil.rmtree(folder)
            else:
                used += sum(piece.stat().st_size for piece in folder.iterdir())
    return used


def hold(hrefs: Iterable[str], holder: str) -> None:
    """Keep whatever is fetched of these files from now on."""
    with suppress(OSError):
        for folder in map(_folder, hrefs if megabytes_in(BUDGET_VARIABLE, DEFAULT_MB) else ()):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            (folder / f"holder-{_digest(holder)}").touch()
            os.utime(folder)


def release(hrefs: Iterable[str], holder: str) -> None:
    """Give up a hold on files, and delete those that no one else holds."""
    for folder in map(_folder, hrefs):
        with suppress(OSError):
            (folder / f"holder-{_digest(holder)}").unlink()
            if not any(folder.glob("holder-*")):
                shutil.rmtree(folder)
                _room.freed()


def forget(hrefs: Iterable[str]) -> None:
    """Delete what is kept of files, whoever holds them."""
    for folder in map(_folder, hrefs):
        with suppress(OSError):
            for piece in folder.glob("*-*-*"):
                piece.unlink()


def is_held(href: str) -> bool:
    """Say whether what is fetched of a file is kept."""
    return os.path.isdir(_folder(href))  # noqa: PTH112  This one never raises.


def read(href: str, edition: bytes, start: int, stop: int, fetch: Callable[[int, int], bytes]) -> bytes:
    """Read a range of a held file from its pieces, and fetch and keep what they lack.

    `edition` changes when the file does.
    """
    folder, prefix, parts = _folder(href), _digest(edition), []

    def fetched(first: int, last: int) -> bytes:
        _keep(folder / f"{prefix}-{first}-{last}", data := fetch(first, last))
        return data

    for first, last, path in sorted(_pieces(folder, prefix)):
        if start < stop and first < stop and last > start and (data := _load(path, last - first)):
            if first > start:
                parts.append(fetched(start, first))
            parts.append(data[max(start - first, 0) : stop - first])
            start = last
    return b"".join([*parts, fetched(start, stop)] if start < stop else parts)


def _pieces(folder: Path, prefix: str) -> Iterator[tuple[int, int, Path]]:
    with suppress(OSError):
        for path in folder.iterdir():
            if found := re.fullmatch(rf"{prefix}-(\d+)-(\d+)", path.name):
                yield int(found[1]), int(found[2]), path


def _checksum(path: Path, data: bytes) -> bytes:
    return crc32(data, crc32(path.name.encode())).to_bytes(4)


def _load(path: Path, length: int) -> bytes | None:
    with suppress(OSError):
        with path.open("rb") as file:
            data = file.read(length)
            if len(data) == length and file.read() == _checksum(path, data):
                return data
        path.unlink()
    return None


def _keep(path: Path, data: bytes) -> None:
    draft = path.with_name(f"{uuid.uuid4()}.part")
    try:
        if _room.take(len(data) + 4):
            with draft.open("wb") as file:
                file.writelines((data, _checksum(path, data)))
            draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
