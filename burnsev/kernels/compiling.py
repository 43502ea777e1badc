"""The decorators that compile every kernel."""

from collections.abc import Callable
from typing import Any

from numba import njit


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function with numba, to run without the GIL and to divide by zero as NumPy does.

    The machine code is cached on disk where that is possible.
    """
    try:
        return njit(nogil=True, cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # No folder for the cache can be written, so each run compiles.
        return njit(nogil=True, error_model="numpy", **options)(function)


def jit_in_place(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates no array, without numba's reference counting.

    In a short call, the counting would take as long as the work.
    """
    return jit(function, _nrt=False)
