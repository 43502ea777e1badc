"""Temporary files, with one error for a disk that has no room for them."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

from burnsev.errors import BurnsevError, StorageError, reason

_SPARE_BYTES = 256 << 10
# How SQLite, and GDAL after it, word a write that the disk refused.
_REFUSED_WRITES = ("database or disk is full", "disk I/O error", "Failed to commit transaction")


@contextmanager
def explained() -> Iterator[None]:
    """Turn an OSError into a StorageError that points to the temporary folder."""
    try:
        yield
    except OSError as error:
        raise _no_room(reason(error)) from error


def _no_room(cause: str) -> StorageError:
    where = f" in {tempfile.tempdir}" if tempfile.tempdir else ""
    return StorageError(
        f"Cannot write temporary files{where}: {cause}", "Make room there, or point TMPDIR at a larger disk."
    )


@contextmanager
def folder() -> Iterator[Path]:
    """Make a temporary folder that is deleted when the `with` block ends.

    If a library fails in the block because the folder's disk is full, the error says so.
    """
    with explained():
        made = tempfile.TemporaryDirectory(prefix="burnsev-")
    with made, _blaming_the_disk(Path(made.name)):
        yield Path(made.name)


@contextmanager
def checked(scratch: Path) -> Iterator[None]:
    """Refuse what a library wrote into a temporary folder in the `with` block, if the disk filled.

    GDAL then often reports nothing, and leaves a file that is cut short.
    """
    with explained(), _blaming_the_disk(scratch):
        yield
    _require_room(scratch)


@contextmanager
def _blaming_the_disk(scratch: Path) -> Iterator[None]:
    try:
        yield
    except BurnsevError:
        raise
    except Exception as error:  # Each library has its own, and few name the cause.
        _require_room(scratch)
        # SQLite undoes what it could not finish, which makes room again.
        if any(words in str(error) for words in _REFUSED_WRITES):
            raise _no_room("the disk is full, or refused the write") from error
        raise


def _require_room(scratch: Path) -> None:
    """Try a write, since free space tells nothing of quotas or of a limit on a file's size."""
    with explained(), tempfile.TemporaryFile(buffering=0, dir=scratch) as probe:
        probe.seek(max((file.stat().st_size for file in scratch.iterdir()), default=0))
        write(probe, os.urandom(_SPARE_BYTES))


def write(file: FileIO, data: bytes) -> None:
    """Write all of `data` to a temporary file.

    The file has no buffer, so that a full disk shows here and is not blamed on what is being copied.
    """
    rest = memoryview(data)
    with explained():
        while rest:
            rest = rest[file.write(rest) :]
