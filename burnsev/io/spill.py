"""Intermediate results that wait on disk beyond a budget, so that memory does not grow with the fire.

Every block of a fire must wait for the offset, and every compressed tile for its COG. Dask's
threaded scheduler would hold them all in memory.
"""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from dask.sizeof import sizeof

from burnsev.io import temporary
from burnsev.io.caches import megabytes_in

T = TypeVar("T")

VARIABLE, DEFAULT_MB = "BURNSEV_SPILL_MB", 256
SPOOL_BYTES = 256 << 20


class _Spool:
    """A nameless temporary file. The system reclaims it even if the process is killed."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as its values do)
        self.size = 0
        self.lock = threading.Lock()
        weakref.finalize(self, self.file.close)

    def append(self, data: memoryview) -> int:
        with self.lock:
            start = self.file.seek(self.size)
            self.size += self.file.write(data)
            self.file.flush()
            return start

    def read(self, start: int, length: int) -> memoryview:
        data = np.empty(length, np.uint8).data
        with self.lock:
            self.file.seek(start)
            self.file.readinto(data)
        return data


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


class _Memory:
    """The bytes of the values that could be on disk, and are not."""

    def __init__(self) -> None:
        # A finalizer can run at any moment, even in a thread that has the lock.
        self._held, self._lock = 0, threading.RLock()

    def take(self, owner: object, size: int) -> bool:
        with self._lock:
            if self._held + size > megabytes_in(VARIABLE, DEFAULT_MB):
                return False
            self._held += size
        weakref.finalize(owner, self._give_back, size).atexit = False
        return True

    def _give_back(self, size: int) -> None:
        with self._lock:
            self._held -= size


_memory = _Memory()


class Spilled(Generic[T]):
    """A value that waits on disk if memory is short. Sent to another worker, it travels by content."""

    def __init__(self, value: T, may_spill: bool = True) -> None:
        self._spool: _Spool | None = None
        self._may_spill = may_spill
        if not may_spill or _memory.take(self, sizeof(value)):
            self._value = value
            return
        # Arrays go to the file from where they lie.
        buffers: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(value, 5, buffer_callback=buffers.append)
        parts = [memoryview(rest), *(each.raw() for each in buffers)]
        with temporary.explained():
            self._spool = _spool()
            self._spans = [(self._spool.append(part), len(part)) for part in parts]

    def load(self) -> T:
        """Give the value, reading it from disk if it is there."""
        if self._spool is None:
            return self._value
        data, *buffers = (self._spool.read(*span) for span in self._spans)
        return pickle.loads(data, buffers=buffers)

    @property
    def nbytes(self) -> int:
        """The bytes that sending it would cost.

        A Dask scheduler uses this to run a task where its inputs are.
        """
        return sum(length for _, length in self._spans) if self._spool else sizeof(self._value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spilled, (self.load(), self._may_spill)
