"""Which Dask scheduler runs a graph.

A large fire spreads over the default one. Small fires run side by side, each wholly in its own thread.
Dask's own setting is for the whole process, and so cannot say that.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import dask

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


def persist(*collections: Any) -> tuple[Any, ...]:
    return dask.persist(*collections, scheduler=_scheduler.get())
