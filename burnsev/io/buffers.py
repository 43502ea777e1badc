"""The memory of large arrays: used again, since every fresh page costs a fault, or given back."""

import ctypes
import math
import sys
import weakref
from typing import Any

import numpy as np

# Below this, the allocator keeps freed memory itself.
_LEAST_BYTES = 16 << 20


class Buffers:
    """A source of arrays, each of which comes back when nothing refers to it any more."""

    def __init__(self) -> None:
        self._free: list[np.ndarray] = []

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Give an array whose values are yet to be set."""
        size = math.prod(shape) * dtype.itemsize
        if size < _LEAST_BYTES:
            return np.empty(shape, dtype)
        try:
            memory = self._free.pop()
        except IndexError:
            memory = None
        if memory is None or memory.size < size:
            memory = np.empty(size, np.uint8)
        # Views refer to the first array that is no view of another, so this one outlives them all.
        lent = np.frombuffer(memory.data[:size], dtype)
        weakref.finalize(lent, _take_back, weakref.ref(self), memory).atexit = False
        return lent.reshape(shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, ()


def _take_back(owner: "weakref.ref[Buffers]", memory: np.ndarray) -> None:
    if buffers := owner():
        buffers._free.append(memory)


def trim() -> None:
    """Give freed memory back to the system. The GNU C library keeps it for the thread that first had it."""
    if sys.platform == "linux" and (release := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        release(0)
