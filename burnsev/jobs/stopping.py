"""Stopping a run at once: no further product is committed, and the index is written."""

import threading
from contextlib import suppress
from typing import TYPE_CHECKING

from burnsev.errors import BurnsevError

if TYPE_CHECKING:
    from burnsev.io.storage import Store

requested = threading.Event()
catalogs: dict[str, "Store"] = {}  # Those that this process's runs write into, by address.


def check() -> None:
    """Refuse to go on once a stop is requested, since the index may be written already."""
    if requested.is_set():
        raise BurnsevError("The run was stopped", "Run it again to go on.")


def write_indexes() -> None:
    """Write the index of each catalog, for a run that is too busy to do so itself."""
    for root in list(catalogs.values()):
        from burnsev.products.catalog import repair_index  # The run has loaded it. Other commands need not.

        with suppress(BurnsevError):
            repair_index(root)
