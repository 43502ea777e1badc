"""The building of Dask graphs, and the choice of the scheduler that runs them.

A large fire spreads over the default scheduler. Small fires run side by side, each wholly in its own thread.
Dask's own setting is for the whole process, and so cannot say that.
"""

import copy
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import dask
import dask.threaded
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from burnsev.core.threads import thread_pool

if TYPE_CHECKING:
    import dask.array as da

Ref = TaskRef  # Stands for a task's result among another's arguments.

# Schedulers are given as functions, since Dask imports `distributed` to look up a name.
_scheduler: ContextVar[Callable[..., Any] | None] = ContextVar("scheduler", default=None)


@contextmanager
def in_this_thread() -> Iterator[None]:
    """Compute Dask graphs in the calling thread, for the length of a `with` block."""
    token = _scheduler.set(dask.get)
    try:
        yield
    finally:
        _scheduler.reset(token)


def _has_own_scheduler() -> bool:
    """Say whether the caller has chosen a scheduler, or has a client of a cluster."""
    may_have = dask.config.get("scheduler", None) or "distributed" in sys.modules
    return bool(may_have and dask.base.get_scheduler())


def listed_refs(refs: Iterable[Any]) -> List:
    """Gather references into one argument, which its task gets as a list."""
    return List(*refs)


def chunk_of(array: "da.Array", *index: int) -> Ref:
    """Refer to a chunk of an array. `index` gives its last axes, and the others have one chunk."""
    return TaskRef((array.name, *(0,) * (array.ndim - len(index)), *index))


class Graph:
    """A set of tasks that may refer to one another, and to those of the `inputs`."""

    def __init__(self, *inputs: "Graph | da.Array") -> None:
        self.name = f"graph-{uuid.uuid4().hex}"
        self._tasks: dict[Any, Any] = {}
        self._layers: dict[str, Any] = {self.name: self._tasks}
        self._needs: dict[str, Any] = {self.name: {each.name for each in inputs}}
        for each in inputs:
            self._layers |= each.dask.layers
            self._needs |= each.dask.dependencies

    @property
    def dask(self) -> HighLevelGraph:
        """The tasks, with those of the inputs, as Dask takes them."""
        return HighLevelGraph(self._layers, self._needs)

    def ref(self, name: str, index: tuple[Any, ...] = ()) -> Ref:
        """Refer to the task with this name and index."""
        label = f"{name}-{self.name[6:]}"
        return TaskRef((label, *index) if index else label)

    def share(self, name: str, value: Any) -> Ref:
        """Put a value into the graph once, and give a reference that many tasks can take."""
        ref = self.ref(name)
        self._tasks[ref.key] = DataNode(ref.key, value)
        return ref

    def add(self, name: str, index: tuple[Any, ...], function: Callable[..., Any], *arguments: Any) -> Ref:
        """Add a task that calls `function`, and refer to it. Its `arguments` may be references."""
        ref = self.ref(name, index)
        self._tasks[ref.key] = Task(ref.key, function, *arguments)
        return ref

    def array(
        self, name: str, dtype: Any, chunks: tuple[Any, ...], calls: Mapping[Any, tuple[Any, ...]]
    ) -> "da.Array":
        """Make a lazy array. For the index of each chunk, `calls` has a function and then its arguments."""
        import dask.array as da

        label = f"{name}-array-{self.name[6:]}"
        tasks: dict[Any, Any] = {
            (label, *index): Task((label, *index), *call) for index, call in calls.items()
        }
        graph = HighLevelGraph({**self._layers, label: tasks}, {**self._needs, label: {self.name}})
        return da.Array(graph, label, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def compute(self, refs: Iterable[Ref]) -> tuple[Any, ...]:
        """Run the tasks, and give their results. If one fails, wait for those that are running, and raise."""
        delayed, scheduler = self._delayed(refs), _scheduler.get()
        if scheduler or _has_own_scheduler():
            return dask.compute(*delayed, scheduler=scheduler)
        with thread_pool(dask.config.get("num_workers", None)) as pool:
            return dask.compute(*delayed, scheduler=dask.threaded.get, pool=pool)

    def persist(self, refs: Iterable[Ref]) -> "Graph":
        """Run the tasks now, and give a graph that holds their results under the same references."""
        results, done = dask.persist(*self._delayed(refs), scheduler=_scheduler.get()), copy.copy(self)
        done._tasks = {key: task for each in results for key, task in each.dask.items()}
        done._layers, done._needs = {self.name: done._tasks}, {self.name: set()}
        return done

    def _delayed(self, refs: Iterable[Ref]) -> list[Delayed]:
        graph = self.dask
        return [Delayed(ref.key, graph, layer=self.name) for ref in refs]
