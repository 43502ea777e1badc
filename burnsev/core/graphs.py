"""The building of Dask graphs, and the choice of the scheduler that runs them.

A large fire spreads over the default scheduler. Small fires run side by side, each wholly in its own thread.
Dask's own setting is for the whole process, and so cannot say that.
"""

import copy
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import dask
import dask.threaded
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, List, Task, TaskRef

from burnsev.core.threads import thread_pool

if TYPE_CHECKING:
    import dask.array as da

Ref = TaskRef  # Stands for a task's result among another's arguments.

_is_here = ContextVar("is_here", default=False)


@contextmanager
def in_this_thread() -> Iterator[None]:
    """Compute Dask graphs in the calling thread, for the length of a `with` block."""
    token = _is_here.set(True)
    try:
        yield
    finally:
        _is_here.reset(token)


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
        refs = list(refs)
        if _is_here.get():
            tasks = {key: task for layer in self._layers.values() for key, task in layer.items()}
            if all(isinstance(task, Task | DataNode | Alias) for task in tasks.values()):
                return _in_turn(tasks, [ref.key for ref in refs])
        # Schedulers are given as functions, since Dask imports `distributed` to look up a name.
        if _is_here.get() or _has_own_scheduler():
            return dask.compute(*self._delayed(refs), scheduler=dask.get if _is_here.get() else None)
        with thread_pool(dask.config.get("num_workers", None)) as pool:
            return dask.compute(*self._delayed(refs), scheduler=dask.threaded.get, pool=pool)

    def persist(self, refs: Iterable[Ref]) -> "Graph":
        """Run the tasks now, and give a graph that holds their results under the same references."""
        refs, done = list(refs), copy.copy(self)
        if not _is_here.get() and _has_own_scheduler():  # On a cluster, they stay with the workers.
            results = dask.persist(*self._delayed(refs))
            done._tasks = {key: task for each in results for key, task in each.dask.items()}
        else:
            pairs = zip(refs, self.compute(refs), strict=True)
            done._tasks = {ref.key: DataNode(ref.key, value) for ref, value in pairs}
        done._layers, done._needs = {self.name: done._tasks}, {self.name: set()}
        return done

    def _delayed(self, refs: Iterable[Ref]) -> list[Delayed]:
        graph = self.dask
        return [Delayed(ref.key, graph, layer=self.name) for ref in refs]


def _in_turn(tasks: Mapping[Any, Any], keys: list[Any]) -> tuple[Any, ...]:
    """Run tasks one after another. Dask's ordering of a small fire's would take a tenth of its time."""
    order, users, values = [], Counter[Any](), dict[Any, Any]()

    def visit(key: Any) -> None:
        users[key] += 1
        if users[key] == 1:
            for need in tasks[key].dependencies:
                visit(need)
            order.append(key)

    for key in keys:
        visit(key)
    for key in order:
        values[key] = tasks[key](values)
        for need in tasks[key].dependencies:
            users[need] -= 1
            if not users[need]:
                del values[need]
    return tuple(values[key] for key in keys)
