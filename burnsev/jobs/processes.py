"""An executor that shares batches between this process and helpers, since one interpreter uses one core.

Dask's local cluster was slower, and its port would take code from any user of the machine.
"""

import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from logging.handlers import BufferingHandler
from multiprocessing.process import BaseProcess
from queue import LifoQueue
from typing import Any

import cloudpickle

from burnsev.core.threads import thread_pool
from burnsev.errors import ClusterError

_MOST_RECORDS = 10_000


class Processes(Executor):
    """Runs calls in `count` processes, of which this is the first. A helper starts when it is needed."""

    def __init__(self, count: int) -> None:
        self._threads, self._helpers = thread_pool(count), [_Helper() for _ in range(count - 1)]
        self._idle = LifoQueue[_Helper | None]()
        for lane in (*self._helpers, None):
            self._idle.put(lane)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        """Run a call in the first process that is free."""
        return self._threads.submit(self._run, function, arguments)

    def _run(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        helper = self._idle.get()
        try:
            return helper.call(function, arguments) if helper else function(*arguments)
        finally:
            self._idle.put(helper)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the helpers at once. A product that one was writing is left as any dead writer's is."""
        for helper in self._helpers:
            helper.end()
        self._threads.shutdown(wait, cancel_futures=cancel_futures)


class _Helper:
    """One process of its own, so that its death costs no other batch."""

    def __init__(self) -> None:
        self._process: BaseProcess | None = None

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if not (self._process and self._process.is_alive()):
            context, level = multiprocessing.get_context("spawn"), logging.getLogger("burnsev").level
            self._pipe, theirs = context.Pipe()
            with theirs:
                (process := context.Process(target=_serve, args=(theirs, level), daemon=True)).start()
            self._process = process
        try:
            self._pipe.send_bytes(cloudpickle.dumps((function, arguments)))
            result, records = cloudpickle.loads(self._pipe.recv_bytes())
        except (EOFError, OSError) as error:
            self.end()
            raise ClusterError(
                "The process that mapped it ended, perhaps for lack of memory", "Try fewer `workers`."
            ) from error
        for name, level, message in records:
            logging.getLogger(name).log(level, "%s", message)
        return result

    def end(self) -> None:
        if self._process:
            self._process.kill()
            self._process.join()


def _serve(pipe: Any, level: int) -> None:
    """Answer calls, each with burnsev's log of it. Other libraries' logs print URLs with their tokens."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(50_000)
    logging.root.addHandler(logging.NullHandler())
    (logger := logging.getLogger("burnsev")).addHandler(kept := BufferingHandler(_MOST_RECORDS))
    logger.setLevel(level)
    while True:
        try:
            function, arguments = cloudpickle.loads(pipe.recv_bytes())
        except EOFError:
            return
        result = function(*arguments)
        records = [(record.name, record.levelno, record.getMessage()) for record in kept.buffer]
        kept.flush()
        pipe.send_bytes(cloudpickle.dumps((result, records)))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
