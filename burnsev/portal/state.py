"""What every request shares, and the threads that work between requests."""

import hmac
import logging
import secrets
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic, sleep
from typing import TypeVar

from burnsev.errors import InputError, reason
from burnsev.io.storage import Location, Store
from burnsev.portal.auth.accounts import Accounts, digest
from burnsev.portal.db.database import open_database
from burnsev.portal.db.indexing import Index
from burnsev.portal.library.naming import DATASETS
from burnsev.portal.memo import Memo
from burnsev.portal.runs.queue import Runs
from burnsev.portal.runs.runner import Runner
from burnsev.portal.settings import PortalSettings
from burnsev.products.catalog import check_destination

log = logging.getLogger(__name__)

_FIRST_INDEX_WAIT_S = 10

T = TypeVar("T")


class Portal:
    """One running portal: its catalog, settings, database, accounts, index, runs and memo."""

    def __init__(self, url: Location, settings: PortalSettings, is_served: bool = False) -> None:
        self.root, self.settings = Store.open(url), settings
        is_missing, may_be_own = (
            self.root.is_local and not self.root.exists(""),
            is_served and settings.is_private,
        )
        missing = InputError(
            f"{self.root.url()} does not exist", "Give the `out` of burnsev map, or make an empty folder."
        )
        if is_missing and not may_be_own:
            raise missing
        check_destination(self.root)
        self.database = open_database(settings.database_for(self.root))
        self.accounts = Accounts(self.database, needs_approval=settings.registering != "open")
        # It signs in the person who started a private portal that has no accounts, and ends with the process.
        self.owner_token = secrets.token_urlsafe(32) if may_be_own and not self.accounts.everyone() else None
        if is_missing and not self.owner_token:  # Its users' maps may be on a disk that is not mounted.
            self.close()
            raise missing
        if is_missing:
            with self.root.explained("make", ""):
                Path(self.root.root).mkdir(parents=True)
        self.index = Index(self.root, self.database, settings)
        self.runs = Runs(self.database)
        self.runner = Runner(self.runs, self.index)
        self.memo = Memo()
        self.datasets = DATASETS | {settings.dataset[0].upper(): settings.dataset}

    def is_owner(self, secret: str) -> bool:
        """Tell whether a secret is the token of the person who started the portal."""
        return bool(self.owner_token and hmac.compare_digest(digest(secret), digest(self.owner_token)))

    def of_the_index(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Give what `compute` makes of the index, as it was kept if the index has not changed since.

        It is kept for one round of `refresh_s`, since another process may write the same database.
        """
        return self.memo.get((key, self.index.changes, monotonic() // self.settings.refresh_s), compute)

    def close(self) -> None:
        """Close the connections to the database."""
        self.database.dispose()

    @contextmanager
    def background_work(self) -> Iterator[None]:
        """Follow the catalog and advance the runs in background threads while the context lasts."""
        stop = threading.Event()
        jobs = (self.index.follow, self.settings.refresh_s), (self.runner.advance, 1)
        threads = [threading.Thread(target=_repeat, args=(*job, stop), daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        # A small catalog is whole from the first request. A large one fills in.
        deadline = monotonic() + _FIRST_INDEX_WAIT_S
        while not self.index.followed_at and monotonic() < deadline:
            sleep(0.02)
        try:
            yield
        finally:
            stop.set()
            for thread in threads:
                thread.join(20)


def _repeat(job: Callable[[threading.Event], None], every_s: float, stop: threading.Event) -> None:
    said = ""
    while True:
        try:
            job(stop)
            said = ""
        except Exception as error:  # The bucket or the database may come back.
            if said != (said := reason(error)):
                log.warning("Following the catalog or a run failed, and will be tried again: %s", said)
                log.debug("Its traceback", exc_info=error)
        if stop.wait(every_s):
            return
