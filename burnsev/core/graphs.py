"""Which Dask scheduler runs a graph.

A large fire spreads over the default one. Small fires run side by side, each wholly in its own thread.
Dask's own setting is for the whole process, and so cannot say that.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import dask
from dask.system import CPU_COUNT

_scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)


@contextmanager
def in_this_thread() -> Iterator[None]:
    token = _scheduler.set("sync")
    try:
        yield
    finally:
        _scheduler.reset(token)


def compute(*collections: Any) -> tuple[Any, ...]:
    return dask.compute(*collections, scheduler=_scheduler.get())


def compute_to_rest(collection: Any) -> Any:
    """For a graph that writes. If a task fails, Dask's own threads would leave the others still at it."""
    if _scheduler.get() or dask.base.get_scheduler():
        return compute(collection)[0]
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        return dask.compute(collection, scheduler="threads", pool=pool)[0]


def persist(*collections: Any) -> tuple[Any, ...]:
    return dask.persist(*collections, scheduler=_scheduler.get())
