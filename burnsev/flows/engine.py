"""The pipeline's engine inside a flow: each batch of fires is a Prefect task on a Dask worker."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect_dask import DaskTaskRunner

from burnsev.core.threads import thread_pool
from burnsev.jobs import cluster
from burnsev.service.config import Dask

# They only wait, each for one batch.
_WAITING_THREADS = 1024


@task(name="map-batch", cache_policy=NO_CACHE, persist_result=False)
def _batch(job: Callable[[], Any]) -> Any:
    return job()


class _TaskExecutor(Executor):
    def __init__(self, runner: DaskTaskRunner, waiting: Executor) -> None:
        self._runner, self._waiting = runner, waiting

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # As one object, so that Prefect does not search every scene of every plan for futures.
        run = self._runner.submit(_batch, {"job": partial(function, *args, **kwargs)})
        return self._waiting.submit(run.result)


@contextmanager
def _through_prefect(address: Any) -> Iterator[tuple[Any, Executor]]:
    where = {"address": address} if isinstance(address, str) else {"cluster": address}
    options = {"set_as_default": True, "timeout": cluster.CONNECT_TIMEOUT_S}
    with DaskTaskRunner(**where, client_kwargs=options) as runner:
        waiting = thread_pool(_WAITING_THREADS)
        try:
            yield runner.client, _TaskExecutor(runner, waiting)
        finally:
            waiting.shutdown(wait=False)


def flow_engine(dask: Dask) -> AbstractContextManager[cluster.Engine]:
    """Open the config's engine, so that each batch sent to a Dask cluster is a Prefect task."""
    return cluster.open_engine(dask.scheduler, dask.cluster, dask.workers, _through_prefect)
