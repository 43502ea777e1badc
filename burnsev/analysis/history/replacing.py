"""The replacing of a history by a new one, so that one of the two is always whole.

The new one is made in a hidden folder. The earlier one is then copied to `.earlier`, which on a disk takes
only links, and stays there until all the new files are in place. `history.json` goes first and comes last,
so a folder that has it has one history's files, and all of them.
"""

import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from burnsev.analysis.history.of_dates import REGIME
from burnsev.analysis.history.pixels import OF_DATES, OF_SEVERITY, ZARR
from burnsev.errors import StorageError
from burnsev.io import locks
from burnsev.io.storage import Store

_SUMMARY, _EARLIER, _DRAFT = "history.json", ".earlier", ".draft-"
# The folder may hold the user's own files too.
_NAMES = (
    *(_SUMMARY, "report.html", "years.csv", "reburns.csv", ZARR, "regime.zarr"),
    *(asset.file for asset in (*OF_DATES, *OF_SEVERITY, *REGIME)),
)
_SWAP_LAPSE_S = 900


def whole_history(folder: Store) -> Store | None:
    """Give the folder's history, or its copy while it is being replaced, or None if it has none."""
    return next((each for each in (folder, folder / _EARLIER) if each.exists(_SUMMARY)), None)


@contextmanager
def replacing(folder: Store) -> Iterator[Store]:
    """Give an empty folder to write a history into, which replaces that of `folder` if all goes well."""
    if folder.exists(_EARLIER):  # A run was killed as it swapped.
        with locks.lock(folder, _EARLIER, _SWAP_LAPSE_S):
            _settle(folder)
    for name in (name for name in folder.folders() if name.startswith(_DRAFT)):
        with locks.try_lock(folder, name) as is_abandoned:
            if is_abandoned:
                folder.remove(name)
    name = _DRAFT + uuid.uuid4().hex
    try:
        with locks.try_lock(folder, name):
            yield folder / name
            with locks.lock(folder, _EARLIER, _SWAP_LAPSE_S):
                _swap(folder, name)
    finally:
        folder.remove(name)
        folder.prune()


def _swap(folder: Store, draft: str) -> None:
    _settle(folder)
    has_earlier = folder.exists(_SUMMARY)
    names = _NAMES if has_earlier else tuple((folder / draft).listing())
    try:
        if has_earlier:
            _copy(folder, folder / _EARLIER, names)
        _copy(folder / draft, folder, names)
    except BaseException:
        folder.remove(draft)  # Which makes room.
        with suppress(StorageError):  # Then the next run does it.
            _settle(folder) if has_earlier else _delete(folder, names)
        raise
    with suppress(StorageError):
        _settle(folder)


def _settle(folder: Store) -> None:
    """Bring the earlier history back if its folder has none, and delete the copy."""
    if whole_history(folder) == (earlier := folder / _EARLIER):
        _copy(earlier, folder, _NAMES)
    _delete(earlier, [_SUMMARY])
    folder.remove(_EARLIER)


def _copy(source: Store, target: Store, names: Collection[str]) -> None:
    """Make the files and folders of these names in `target` the same as in `source`."""
    _delete(target, names)
    with source.explained("list", ""):
        paths = [
            path.removeprefix(f"{source.root}/")
            for name in source.listing().keys() & set(names) - {_SUMMARY}
            for path in source.fs.find(f"{source.root}/{name}")
        ]
    target.copy_from(source, paths)
    target.write(_SUMMARY, source.read(_SUMMARY))


def _delete(folder: Store, names: Collection[str]) -> None:
    """Delete files and folders, or raise: a chunk that stayed would show as part of the next Zarr."""
    for name in sorted(folder.listing().keys() & set(names), key=lambda name: name != _SUMMARY):
        with folder.explained("delete", name):
            folder.fs.rm(f"{folder.root}/{name}", recursive=True)
