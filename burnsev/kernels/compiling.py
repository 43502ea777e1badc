"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def jit(function: Callable[..., Any]) -> Any:
    try:
        return njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # No folder for the cache can be written, so each run compiles.
        return njit(nogil=True, error_model="numpy")(function)
