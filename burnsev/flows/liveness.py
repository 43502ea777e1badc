"""The signs of life that a run gives, by which a service tells it from one that was killed.

Prefect leaves a killed run as running for ever. So each run writes its process into its labels, and the time
every few seconds. They are the run's own, since it outlives a service that is killed alone.
"""

import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any
from uuid import UUID

import psutil
from prefect import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run

from burnsev.errors import reason

log = logging.getLogger(__name__)

BEAT_S = 10

_labels: ContextVar[dict[str, Any]] = ContextVar("labels")


@cache
def _machine() -> str:
    """Name the set of processes that this one can see. Each container has its own."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def beat(**changes: Any) -> None:
    """Show that the current run is alive, with any changes to its labels."""
    (labels := _labels.get()).update(changes, beat=time.time())
    try:
        with get_client(sync_client=True) as client:
            client.update_flow_run_labels(UUID(flow_run.id), {f"burnsev.{k}": v for k, v in labels.items()})
    except Exception as error:  # The work can go on while Prefect is away.
        log.warning("Cannot tell Prefect that the run is alive: %s", reason(error))


@contextmanager
def alive() -> Iterator[None]:
    """Show that the current run is alive, for as long as a `with` block lasts."""
    has_ended = threading.Event()

    def keep_beating() -> None:
        while not has_ended.wait(BEAT_S):
            beat()

    _labels.set({"try": flow_run.run_count, "machine": _machine(), "pid": os.getpid(), "lane": ""})
    beat()
    threading.Thread(target=copy_context().run, args=(keep_beating,), daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


def label_of(run: FlowRun, key: str) -> Any:
    """Give one of a run's labels, or None if it is not at work, or only an earlier try wrote them."""
    labels = run.labels or {}
    is_current = labels.get("burnsev.try") == run.run_count and not (run.state and run.state.is_pending())
    return labels.get(f"burnsev.{key}") if is_current else None


def has_died_here(run: FlowRun) -> bool:
    """Tell whether a run's process was on this machine, and is gone."""
    if label_of(run, "machine") != _machine():
        return False
    try:
        return psutil.Process(label_of(run, "pid")).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
