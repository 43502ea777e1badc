"""Temporary files, with one error for a disk that has no room for them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

from burnsev.errors import StorageError, reason


@contextmanager
def explained() -> Iterator[None]:
    """Turn an OSError into a StorageError that points to the temporary folder."""
    try:
        yield
    except OSError as error:
        where = f" in {tempfile.tempdir}" if tempfile.tempdir else ""
        raise StorageError(
            f"Cannot write temporary files{where}: {reason(error)}",
            "Make room there, or point TMPDIR at a larger disk.",
        ) from error


@contextmanager
def folder() -> Iterator[Path]:
    """Make a temporary folder that is deleted when the `with` block ends."""
    with explained():
        made = tempfile.TemporaryDirectory(prefix="burnsev-")
    with made:
        yield Path(made.name)


def write(file: FileIO, data: bytes) -> None:
    """Write all of `data` to a temporary file.

    The file has no buffer, so that a full disk shows here and is not blamed on what is being copied.
    """
    rest = memoryview(data)
    with explained():
        while rest:
            rest = rest[file.write(rest) :]
