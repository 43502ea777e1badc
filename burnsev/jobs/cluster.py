"""The engines that run the work: this process's threads, helper processes, or a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from burnsev.core.extras import require
from burnsev.core.threads import cores, thread_pool
from burnsev.errors import ClusterError, InputError, reason, redact
from burnsev.jobs import kubernetes

CONNECT_TIMEOUT_S = 15

# Block tasks release the GIL and small fires mostly hold it, so a worker gets two threads.
_WORKER_THREADS = 2
# A helper process takes as long to start as a few fires take to map, and about 600 MB.
_FIRES_PER_PROCESS, _MOST_PROCESSES = 20, 8


@dataclass(frozen=True)
class Engine:
    """An executor for batches, with the limits on its use.

    `slots` gives how many batches should be under way at once. Each may use `threads` threads.
    """

    executor: Executor
    slots: Callable[[], int]
    threads: int  # 0 stands for one on each core.
    client: Any = None  # Dask's, on a cluster.
    processes: int = 1  # On this machine.

    @property
    def is_distributed(self) -> bool:
        return self.client is not None


# From a scheduler's address or a cluster to a client, and the executor for batches.
Connector = Callable[[Any], AbstractContextManager[tuple[Any, Executor]]]


@contextmanager
def _plain_client(address: Any) -> Iterator[tuple[Any, Executor]]:
    from distributed import Client

    with Client(address, timeout=CONNECT_TIMEOUT_S) as client:
        yield client, client.get_executor(pure=False)


def processes_for(fires: int) -> int:
    """Choose how many processes of this machine are to share a run's fires."""
    if (useful := fires // _FIRES_PER_PROCESS) < 2:
        return 1
    return min(max(cores() // _WORKER_THREADS, min(cores(), 2)), useful, _MOST_PROCESSES)


@contextmanager
def open_engine(
    scheduler: str | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    connect: Connector = _plain_client,
    processes: int = 1,
) -> Iterator[Engine]:
    """Join the Dask `scheduler`, start a `cluster`, or with neither use `processes` of this machine.

    While a cluster is open it is Dask's default scheduler, so a large fire spreads over it.
    """
    if scheduler and cluster:
        raise InputError("`scheduler` joins a cluster and `cluster` starts one", "Give only one of them.")
    if cluster not in (None, "local", "kubernetes"):
        raise InputError(f"Unknown cluster {cluster!r}", "Choose local or kubernetes.")
    if workers is not None and (workers < 1 or not cluster):
        raise InputError(
            "`workers` is the size of a cluster that `cluster` starts", "Give it 1 or more, with `cluster`."
        )
    if not (scheduler or cluster):
        engine = Engine(thread_pool(2), lambda: 2, 0)  # One batch reads while the other computes.
        if processes > 1:
            from burnsev.jobs.processes import Processes

            threads = -(-cores() // processes)
            engine = Engine(Processes(processes), lambda: processes, threads, None, processes)
        try:
            yield engine
        finally:
            engine.executor.shutdown(cancel_futures=True)
        return

    require("kubernetes" if cluster == "kubernetes" else "cluster", "A cluster")
    with ExitStack() as stack:
        try:
            address = scheduler or stack.enter_context(
                _local(workers) if cluster == "local" else kubernetes.start(workers, _WORKER_THREADS)
            )
            client, executor = stack.enter_context(connect(address))
        except (InputError, ClusterError):
            raise
        except Exception as error:  # Dask and the Kubernetes client raise many kinds.
            what = f"reach the Dask scheduler at {scheduler}" if scheduler else f"start the {cluster} cluster"
            remedy = (
                "Check its address and that it is running."
                if scheduler
                else "On Kubernetes, check your context and the Dask operator."
            )
            raise ClusterError(redact(f"Cannot {what}: {reason(error)}"), remedy) from error
        # More than can run at once, so that an adaptive cluster sees a reason to grow.
        yield Engine(executor, lambda: 2 * max(sum(client.nthreads().values()), 1), 1, client)


def _local(workers: int | None) -> Any:
    from distributed import LocalCluster

    count = workers or max(cores() // _WORKER_THREADS, 2)
    return LocalCluster(
        n_workers=count,
        threads_per_worker=_WORKER_THREADS,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
    )
