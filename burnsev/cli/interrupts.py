"""What Ctrl-C does to a command: it unwinds as usual, but has only a few seconds for that."""

import atexit
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from burnsev.jobs import stopping

_GRACE_S = 3
_STATUS = 128 + signal.SIGINT


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """Let the first Ctrl-C end the process even while its threads wait for a server."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        if not stopping.requested.is_set():
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    stopping.requested.set()
    os.write(2, b"\nStopping. What is finished is kept, and the same command goes on from there.\n")
    threading.Thread(target=_end_process, daemon=True).start()
    raise KeyboardInterrupt


def _end_process() -> None:
    time.sleep(_GRACE_S)
    try:
        stopping.write_indexes()
        # These delete the temporary folders and close a cluster.
        tidying = threading.Thread(target=atexit._run_exitfuncs, daemon=True)
        tidying.start()
        tidying.join(_GRACE_S)
    finally:
        os._exit(_STATUS)
