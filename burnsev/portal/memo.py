"""A memory of tiles, lists and tables, so that a crowd costs what one visitor does."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import cached

from burnsev.io.caches import portal_memory

T = TypeVar("T")

_OTHER_BYTES = 256 << 10  # What a value that is not bytes is reckoned to take.


class Memo:
    """Keeps the values that were last used. Threads that want the same new value wait for one of them."""

    def __init__(self) -> None:
        @cached(portal_memory(_size), key=lambda key, _: key, condition=threading.Condition())
        def get(key: Hashable, compute: Callable[[], Any]) -> Any:
            return compute()

        self._get = get

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Give the value that is kept under `key`, or else compute and keep it."""
        return self._get(key, compute)


def _size(value: object) -> int:
    return len(value) + 1000 if isinstance(value, bytes) else _OTHER_BYTES
