"""The caches of what a process has read from files, which share one memory budget."""

import os
import threading
from collections.abc import Callable
from typing import Any

from cachetools import LRUCache, cached  # noqa: TID251
from cachetools.keys import hashkey

from burnsev.errors import InputError

VARIABLE, DEFAULT_MB = "BURNSEV_CACHE_MB", 256
# Of the budget. Each kind has its own part, so that a flood of tiles cannot push out the headers.
_SHARES = {
    "tiles": 12 / 32,
    "pages": 8 / 32,
    "coordinates": 5 / 32,
    "headers": 3 / 32,
    "slopes": 2 / 32,
    "masks": 1 / 32,
    "scenes": 1 / 32,
}
# Remote HDF4 granules are kept on disk, and so lie outside the budget.
_GRANULE_BYTES = 8 << 30
_PORTAL_BYTES = 128 << 20  # What the portal has drawn was not read from files, and lies outside it too.
# The files whose editions are remembered. That takes a few megabytes, and is needed whatever the budget.
FILES_NOTED = 1 << 14


class ReadCaches:
    """Caches that drop what was used longest ago, and together hold at most `budget` bytes."""

    def __init__(self, budget: int) -> None:
        self._limits = {kind: budget * share for kind, share in _SHARES.items()} | {
            "granules": _GRANULE_BYTES
        }
        self.caches: dict[str, LRUCache[Any, Any]] = {}

    def cache(self, kind: str, size_of: Callable[[Any], int]) -> LRUCache[Any, Any]:
        """Make the cache of one kind. `size_of` gives a value's bytes."""
        self.caches[kind] = LRUCache(self._limits.pop(kind), size_of)
        return self.caches[kind]

    def memoize(self, kind: str, size_of: Callable[[Any], int], key: Callable[..., Any] = hashkey) -> Any:
        """Make a decorator that caches a function. A thread waits for another that wants the same value."""
        return cached(self.cache(kind, size_of), key, condition=threading.Condition())


def notes_on_files() -> LRUCache[Any, Any]:
    """Make a table with a short note on each of the files that were seen last."""
    return LRUCache(FILES_NOTED)


def portal_memory(size_of: Callable[[Any], int]) -> LRUCache[Any, Any]:
    """Make the cache of the portal's tiles, lists and tables. `size_of` gives a value's bytes."""
    return LRUCache(_PORTAL_BYTES, size_of)


def megabytes_in(variable: str, default: int) -> int:
    """Read a budget in megabytes from the environment, and give it in bytes."""
    if not (text := os.environ.get(variable, "").strip() or str(default)).isdecimal():
        raise InputError(f"{variable} cannot be {text!r}", f"Give whole megabytes, such as {default}.")
    return int(text) << 20


READ_CACHES = ReadCaches(megabytes_in(VARIABLE, DEFAULT_MB))
