"""The writing of an export's files, so that an earlier delivery in the same folder is never lost."""

import hashlib
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path, PurePosixPath

from burnsev.io.storage import Store

_PART_BYTES = 16 << 20


@dataclass
class Delivery:
    """The files that an export has written, and its warnings."""

    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _held: dict[tuple[Store, str], tuple[str, bytes]] = field(
        default_factory=dict
    )  # Hidden names, and hashes.

    @contextmanager
    def together(self) -> Iterator[None]:
        """Give the files of a `with` block their names only once all of them are written.

        A disk that fills then leaves an earlier delivery as it was. One that differs goes into `replaced`.
        """
        try:
            yield
            earlier = [(out, path) for out, path in self._held if out.details(path)]
            if any(_hash_of(out, path) != self._held[out, path][1] for out, path in earlier):
                aside = f"replaced/{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z"
                for out, path in earlier:
                    (out / aside).copy_from(out, [path])
                self.warnings.append(
                    f"A different delivery had these names. It is now in {earlier[0][0].url(aside)}."
                )
            for (out, path), (hidden, _) in self._held.items():
                out.move(hidden, path)
        finally:
            for (out, _), (hidden, _) in self._held.items():
                out.delete(hidden)
            self._held = {}

    def write(self, out: Store, path: str, content: bytes | Iterable[bytes]) -> None:
        """Write a file into `out`, and list it. Call it within `together`."""
        digest, name = hashlib.sha256(), PurePosixPath(path)
        hidden = str(name.with_name(f".{uuid.uuid4().hex[:12]}{name.suffix}"))

        def hashed() -> Iterator[bytes]:
            for part in [content] if isinstance(content, bytes) else content:
                digest.update(part)
                yield part

        with out.explained("write", path):
            out.write(hidden, hashed())
        self._held[out, path] = hidden, digest.digest()
        self.files.append(out.url(path))

    def copy(self, out: Store, path: str, source: Path) -> None:
        """Copy a local file into `out`, and list it."""
        with source.open("rb") as file:
            self.write(out, path, iter(partial(file.read, _PART_BYTES), b""))


def _hash_of(out: Store, path: str) -> bytes:
    with out.explained("read", path), out.fs.open(f"{out.root}/{path}") as file:
        return hashlib.file_digest(file, "sha256").digest()
