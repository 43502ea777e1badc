"""The runs that managers start. They wait in the database, so a restart loses none."""

import json
import subprocess
import sys
import threading
from collections.abc import Sequence
from datetime import UTC, datetime
from time import time
from typing import Any

from sqlalchemy import Engine, Row, and_, insert, or_, select, update

from burnsev.errors import BurnsevError, as_words, respelled
from burnsev.fires.fire import Fire
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.portal.auth.accounts import User
from burnsev.portal.db.entries import without_folders
from burnsev.portal.db.indexing import Index
from burnsev.portal.db.tables import runs, users
from burnsev.portal.refusal import not_found
from burnsev.portal.runs import prefect
from burnsev.portal.settings import PortalSettings
from burnsev.service.ledger import Ledger, fire_from, fire_payload

OPEN = ("queued", "running")
# What a manager may choose where no service decides: the method and its settings.
RECIPES: dict[str, tuple[str, dict[str, str]]] = {
    "initial": ("composite", {"preset": "initial"}),
    "extended": ("composite", {"preset": "extended"}),
    "atlas": ("atlas", {}),
}

_ABANDONED_S = 60
_LARGEST_PARAMETER = 200_000


class Runs:
    """The queue of runs. Each is done in a local process, or by a service if the settings name one."""

    def __init__(self, root: Store, database: Engine, settings: PortalSettings, index: Index) -> None:
        self.root, self.database, self.settings, self.index = root, database, settings, index

    def add(self, user: User, fire: Fire, recipe: str, sensor: str | None) -> int:
        """Queue a fire to be mapped by one of `RECIPES`, and give the run's number."""
        method, settings = RECIPES[recipe]
        job = {"fire": fire_payload(fire), "method": method, "settings": settings, "sensor": sensor}
        values = {"user_id": user.id, "fire_id": fire.id, "name": fire.name, "job": job, "created": time()}
        added = insert(runs).values(**values, state="queued", message="", updated=time())
        with self.database.begin() as db:
            return db.execute(added.returning(runs.c.id)).scalar_one()

    def latest(self, *conditions: Any) -> Sequence[Row]:
        """List the newest 100 runs that meet the SQL conditions, each with its user's email address."""
        columns = [column for column in runs.c if column.name != "job"]
        query = select(*columns, users.c.email).select_from(runs.outerjoin(users)).where(*conditions)
        with self.database.connect() as db:
            return db.execute(query.order_by(runs.c.id.desc()).limit(100)).all()

    def find(self, number: int) -> Row:
        """Find a run by its number, or refuse with 404."""
        if found := self.latest(runs.c.id == number):
            return found[0]
        raise not_found()

    def again(self, number: int) -> None:
        """Queue a run again, unless it is still queued or running."""
        if self.find(number).state not in OPEN:
            self._set(number, state="queued", message="", flow_run=None, created=time())

    def advance(self, stop: threading.Event) -> None:
        """Do each open run here in turn, or else start or poll it in the service, until `stop` is set."""
        with self.database.connect() as db:
            due = db.execute(select(runs).where(runs.c.state.in_(OPEN)).order_by(runs.c.id)).all()
        for run in due:
            if stop.is_set():
                return
            if self.settings.service:
                self._through_prefect(run, self.settings.service)
            elif self._claim(run):
                self._finish(run, *self._run_locally(run, stop))

    def _claim(self, run: Row) -> bool:
        is_free = or_(
            runs.c.state == "queued", and_(runs.c.state == "running", runs.c.updated < time() - _ABANDONED_S)
        )
        with self.database.begin() as db:
            claim = update(runs).where(runs.c.id == run.id, is_free).values(state="running", updated=time())
            return db.execute(claim).rowcount == 1

    def _run_locally(self, run: Row, stop: threading.Event) -> tuple[str, str]:
        with temporary.folder() as scratch:
            job = scratch / "job.json"
            job.write_text(json.dumps(run.job | {"out": self.root.url(), "catalog": self.settings.catalog}))
            command = [sys.executable, "-P", "-m", "burnsev.portal.runs.worker", str(job)]
            # In a session of its own, or Ctrl-C would fail the run and not put it back.
            with subprocess.Popen(command, start_new_session=True) as process:
                try:
                    while process.poll() is None and not stop.wait(1):
                        self._set(run.id)
                finally:
                    process.kill()
            if process.returncode == 0:
                state, message = json.loads(job.read_text())
                return state, message
        if stop.is_set():
            return "queued", ""
        return "failed", f"The run ended with status {process.returncode}. It may have run out of memory."

    def _through_prefect(self, run: Row, service: str) -> None:
        try:
            if run.flow_run:
                self._finish(run, *prefect.progress(run.flow_run))
                return
            fire = run.job["fire"]
            if len(json.dumps(fire)) > _LARGEST_PARAMETER:
                Ledger(self.root, service).record(fire_from(fire), datetime.now(UTC))
                fire = {"id": fire["id"]}
            self._set(
                run.id, message="", flow_run=prefect.start(service, fire, f"portal-{run.id}-{run.created}")
            )
        except BurnsevError as error:
            self._set(run.id, message=without_folders(str(error)))

    def _finish(self, run: Row, state: str, message: str) -> None:
        if state == "done":
            self.index.follow()
        self._set(run.id, state=state, message=respelled(without_folders(message), as_words))

    def _set(self, number: int, **values: Any) -> None:
        with self.database.begin() as db:
            db.execute(update(runs).where(runs.c.id == number).values(updated=time(), **values))
