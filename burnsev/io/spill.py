"""Intermediate results that wait on disk, so that memory follows the block and not the fire.

Every block of a fire must wait for the offset, and every compressed tile for its COG. Dask's
threaded scheduler would hold them all in memory.
"""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from dask.sizeof import sizeof

from burnsev.io import temporary

T = TypeVar("T")

SPOOL_BYTES = 256 << 20


class _Spool:
    """A nameless temporary file. The system reclaims it even if the process is killed."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as its values do)
        self.size = 0
        self.lock = threading.Lock()
        weakref.finalize(self, self.file.close)

    def append(self, data: bytes) -> int:
        with self.lock:
            start = self.file.seek(self.size)
            self.size += self.file.write(data)
            self.file.flush()
            return start

    def read(self, start: int, length: int) -> bytes:
        with self.lock:
            self.file.seek(start)
            return self.file.read(length)


_lock = threading.Lock()
_open_spool: Callable[[], _Spool | None] = lambda: None  # noqa: E731


def _spool() -> _Spool:
    global _open_spool
    with _lock:
        spool = _open_spool()
        if spool is None or spool.size > SPOOL_BYTES:
            spool = _Spool()
            _open_spool = weakref.ref(spool)
        return spool


class Spilled(Generic[T]):
    """A value that is on disk until asked for. Sent to another worker, it travels by content."""

    def __init__(self, value: T, on_disk: bool = True) -> None:
        self._spool: _Spool | None = None
        if not on_disk:
            self._value = value
            return
        data = pickle.dumps(value, protocol=pickle.HIGHEST_PROTOCOL)
        with temporary.explained():
            self._spool = _spool()
            self._span = self._spool.append(data), len(data)

    def load(self) -> T:
        """Give the value, reading it from disk if it is there."""
        if self._spool is None:
            return self._value
        return pickle.loads(self._spool.read(*self._span))

    @property
    def nbytes(self) -> int:
        """The bytes that sending it would cost.

        A Dask scheduler uses this to run a task where its inputs are.
        """
        return self._span[1] if self._spool else sizeof(self._value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spilled, (self.load(), self._spool is not None)
