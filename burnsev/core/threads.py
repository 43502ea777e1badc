"""Thread pools, sized by the cores that this process may use and not by those of the whole machine."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor  # noqa: TID251
from typing import TypeVar

T = TypeVar("T")


def cores() -> int:
    """Count the cores that this process may use, within its container's quota and its affinity."""
    from dask.system import CPU_COUNT  # Listing fires does not otherwise wait for Dask.

    return CPU_COUNT


def thread_pool(size: int | None = None) -> Executor:
    """Make a pool with a thread for each core. Threads that only wait for a server may be `size`."""
    return ThreadPoolExecutor(size or cores(), thread_name_prefix="burnsev")


def in_threads(function: Callable[..., T], *arguments: Iterable, size: int | None = None) -> list[T]:
    """Map a function over its `arguments` in a pool of threads, and list the results in order."""
    with thread_pool(size) as pool:
        return list(pool.map(function, *arguments))
