"""A writer's lock on a name, so that no other writes there or clears it away meanwhile."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from burnsev.errors import StorageError
from burnsev.io.storage import Store

try:
    from fcntl import LOCK_EX, LOCK_NB, flock
except ImportError:  # Windows
    _HAS_LOCKS = False
else:
    _HAS_LOCKS = True

SUFFIX = ".claim"

# An object store cannot tell that a writer has died, so there a lock lapses. No product takes this long.
LAPSE_S = 24 * 3600
WAIT_S = 60
_REMOVAL_LAPSE_S = 20


def try_lock(store: Store, name: str, lapse_s: float = LAPSE_S) -> AbstractContextManager[bool]:
    """Try to hold the lock on `name` for a `with` block, which is given whether that succeeded.

    It never waits.
    """
    if store.is_local and _HAS_LOCKS:
        return _system_lock(store, name + SUFFIX)
    return _marker_lock(store, name + SUFFIX, lapse_s)


@contextmanager
def lock(store: Store, name: str, lapse_s: float = LAPSE_S) -> Iterator[None]:
    """Hold the lock on `name`, waiting up to `WAIT_S` for another writer to let it go."""
    deadline = time.monotonic() + WAIT_S
    while time.monotonic() < deadline:
        with try_lock(store, name, lapse_s) as is_ours:
            if is_ours:
                yield
                return
        time.sleep(0.05 if store.is_local else 0.5)
    raise StorageError(f"Another run is writing {store.url()}", "Try again when it has finished.")


@contextmanager
def _system_lock(store: Store, file: str) -> Iterator[bool]:
    """Hold the operating system's lock on a local file.

    The system drops the lock when its process ends, however it ends, so a file that is left marks a dead
    writer. filelock leaves every file, and deleting one under it can give a lock two holders on NFS.
    """
    path = Path(store.url(file))
    with store.explained("write", file):
        descriptor = _open(path)
    try:
        try:
            flock(descriptor, LOCK_EX | LOCK_NB)
            # Its last holder may have deleted the file since we opened it.
            is_ours = os.path.samestat(os.fstat(descriptor), path.stat())
        except (BlockingIOError, FileNotFoundError):
            is_ours = False
        except OSError:  # This file system has no locks.
            is_ours = True
        try:
            yield is_ours
        finally:
            if is_ours:
                store.delete(file)
    finally:
        os.close(descriptor)


def _open(path: Path, retries: int = 4) -> int:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:  # A writer that gave up has just pruned the empty folder.
        if not retries:
            raise
        return _open(path, retries - 1)


@contextmanager
def _marker_lock(store: Store, file: str, lapse_s: float) -> Iterator[bool]:
    """Hold a lock by creating a marker file, which lapses after `lapse_s`."""
    began = time.time()
    mark = {"time": began, "holder": uuid.uuid4().hex}
    is_ours = store.create_json(file, mark)
    if not is_ours:
        held = store.read_json(file) or {}
        # If the reply to our write was lost, the client's retry found our own mark.
        is_ours = held == mark
        if not is_ours and began - held.get("time", began) > lapse_s:
            _remove_lapsed(store, file, held)
            is_ours = store.create_json(file, mark) or store.read_json(file) == mark
    try:
        yield is_ours
    finally:
        if is_ours and time.time() - began < lapse_s / 2:
            store.delete_if(file, mark)
        elif is_ours:  # A rival may be taking it over.
            with suppress(StorageError):
                _remove_lapsed(store, file, mark)


def _remove_lapsed(store: Store, file: str, mark: dict[str, Any]) -> None:
    """Remove a marker that others may be removing too, and never the one that follows it.

    Many servers have no conditional delete, so the right to remove this very mark is itself a lock.
    """
    with _marker_lock(store, f"{file}.{mark['time']}", _REMOVAL_LAPSE_S) as is_ours:
        if is_ours:
            store.delete_if(file, mark)
