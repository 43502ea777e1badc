"""The histories that lie in a catalog, as far as they may be shown."""

import csv
import io
from dataclasses import dataclass
from typing import Any

from burnsev.analysis.history.replacing import whole_history
from burnsev.io.storage import Store
from burnsev.portal.db.indexing import stamp_of
from burnsev.portal.library.uploads import modified
from burnsev.portal.refusal import not_found
from burnsev.portal.state import Portal
from burnsev.products.catalog import HISTORY
from burnsev.products.register import mark_of
from burnsev.products.slot import WITHDRAWN

_FIRES = "reburns.csv"  # It has a row for every fire.


@dataclass(frozen=True)
class StoredHistory:
    """A history's folder, its figures, its files, and when it was made."""

    name: str
    folder: Store
    summary: dict[str, Any]
    files: list[str]
    made: float
    has_withdrawn_fire: bool  # It is then shown to nobody, until it is made again.


def histories(portal: Portal) -> list[StoredHistory]:
    """List the catalog's histories, the newest first."""
    found, marks = [], (portal.root / WITHDRAWN).listing().keys()
    for name in (portal.root / HISTORY).folders():
        folder = whole_history(portal.root / HISTORY / name) or portal.root / HISTORY / name
        listing = folder.listing()
        if "history.json" in listing and (summary := folder.read_json("history.json")):
            fires = (
                _marks(portal, folder, stamp_of(listing[_FIRES])) if marks and _FIRES in listing else set()
            )
            files = sorted(file for file in listing if file.endswith((".tif", ".csv")))
            made = modified(listing["history.json"])
            found.append(StoredHistory(name, folder, summary, files, made, not fires.isdisjoint(marks)))
    return sorted(found, key=lambda history: -history.made)


def find_history(portal: Portal, name: str) -> StoredHistory:
    """Find a history that may be shown, or refuse with 404."""
    for history in histories(portal):
        if history.name == name and not history.has_withdrawn_fire:
            return history
    raise not_found()


def _marks(portal: Portal, folder: Store, stamp: str) -> set[str]:
    """Name the marks that would withdraw a history's fires."""

    def read() -> set[str]:
        rows = csv.DictReader(io.StringIO(folder.read(_FIRES).decode("utf-8-sig"), newline=""))
        # An id that looks like a formula was written after an apostrophe.
        return {mark_of(own) for row in rows for own in (row["fire_id"], row["fire_id"].removeprefix("'"))}

    return portal.memo.get((folder.root, stamp), read)
