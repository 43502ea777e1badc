"""The decorators that compile every kernel."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function with numba, to run without the GIL and to divide by zero as NumPy does.

    The machine code is cached on disk where that is possible.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # No folder for the cache can be written, so each run compiles.
        return njit(**options)(function)


def jit_part(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call, which spares compiling its way in from Python."""
    return jit(function, no_cpython_wrapper=True)


def jit_in_place(function: Callable[..., Any]) -> Any:
    """Compile a part that allocates no array, without numba's reference counting.

    In a short call, the counting would take as long as the work.
    """
    return jit(function, no_cpython_wrapper=True, _nrt=False)


def awaits_compiling(kernel: Any) -> bool:
    """Tell whether a kernel has a folder for its machine code, and none there as new as its source."""
    if not (folder := getattr(kernel, "stats", None) and kernel.stats.cache_path):
        return False
    source = Path(kernel.py_func.__code__.co_filename)
    indexes = Path(folder).glob(f"{source.stem}.{kernel.__name__}-*.nbi")
    return all(index.stat().st_mtime < source.stat().st_mtime for index in indexes)
