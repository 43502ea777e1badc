"""What moves the runs along: a process of the portal's own, or a service through Prefect."""

import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Collection
from datetime import UTC, datetime
from time import time

from sqlalchemy import Row, and_, case, or_, select

from burnsev.errors import BurnsevError
from burnsev.fires.stored import fire_from
from burnsev.io import temporary
from burnsev.notices import Notice, from_stored
from burnsev.portal.db.indexing import Index
from burnsev.portal.db.tables import items, runs
from burnsev.portal.refusal import because
from burnsev.portal.runs import prefect
from burnsev.portal.runs.queue import OPEN, UNFINISHED, Runs
from burnsev.portal.runs.result import Result, saying
from burnsev.products.properties import Properties
from burnsev.products.register import REJECTED, REVIEW, mark_of
from burnsev.products.slot import Slot
from burnsev.products.unmapped import Notes
from burnsev.service import operating
from burnsev.service.fire_status import said_in, survey_of
from burnsev.service.ledger import Ledger

log = logging.getLogger(__name__)

_ABANDONED_S = 60
_LARGEST_PARAMETER = 200_000
_FIRST_RETRY_S = 30
_MATURING_RETRIES = 6  # A provisional map is tried so many times more seldom than a run that has none.


class Runner:
    """Does the queue's runs one at a time, and tries again those that wait for imagery."""

    def __init__(self, queue: Runs, index: Index) -> None:
        self.queue, self.index, self.root, self.settings = queue, index, index.root, index.settings

    def advance(self, stop: threading.Event) -> None:
        """Move each run that is open or due, until `stop` is set. The open ones come first."""
        wanted = select(runs.c.id).where(or_(runs.c.state.in_(OPEN), runs.c.due <= time()))
        with self.queue.database.connect() as db:
            numbers = db.scalars(wanted.order_by(runs.c.state.not_in(OPEN), runs.c.created, runs.c.id)).all()
        for number in numbers:
            with self.queue.database.connect() as db:
                run = db.execute(select(runs).where(runs.c.id == number)).one()
            if stop.is_set():
                return
            if self.settings.service and run.fire_id:
                self._through_prefect(run, self.settings.service)
            elif run.state in OPEN:
                self._start(run, stop)
            elif self._retry(run, stop):
                return

    def cancel(self, number: int) -> bool:
        """Stop a run, and keep it from being tried again. Say whether it was still to end."""
        run, service = self.queue.find(number), self.settings.service
        if run.state in UNFINISHED and run.flow_run and service:
            try:
                prefect.cancel(run.flow_run)
            except BurnsevError as error:
                raise because(error, 502) from error
            if not (job := self.queue.job(number)).get("requests"):
                ledger = Ledger(self.root, service)
                ledger.close(ledger.fire(run.fire_id) or fire_from(job["fire"]))
        if run.state in UNFINISHED and (job := self.queue.job(number)).get("requests"):
            operating.drop_correction(self.root, job["corrects"])
        if run.state == "waiting" and run.fire_id:  # Nothing waits for its imagery any more.
            for notes in Notes.all_in(self.root):
                notes.forget(run.fire_id)
        return self.queue.change(
            number, runs.c.state.in_(UNFINISHED), state="cancelled", due=None, **saying()
        )

    def stop_retrying(self, fire_id: str) -> None:
        """Keep a fire's earlier runs from being tried again, which would undo its correction."""
        for run in self.queue.latest(runs.c.fire_id == fire_id, runs.c.due.is_not(None)):
            self.queue.change(run.id, due=None, state="cancelled" if run.state == "waiting" else run.state)

    def fire_ids(self, maps: Collection[str]) -> set[str]:
        """Give the ids under which the catalog keeps a run's maps, even if they are withdrawn by now."""
        withdrawn = (Slot(self.root, *name.split("/")).withdrawn() for name in maps)
        found = [own for name in maps for own in self._stored(name)]
        return {own.fire_id for own in (*found, *(each.properties for each in withdrawn if each))}

    def _start(self, run: Row, stop: threading.Event) -> None:
        is_abandoned = and_(runs.c.state == "running", runs.c.updated < time() - _ABANDONED_S)
        if self.queue.change(run.id, or_(runs.c.state == "queued", is_abandoned), state="running"):
            self._finish(run, "running", self._in_a_process(run, "running", stop) or Result("queued"))

    def _retry(self, run: Row, stop: threading.Event) -> bool:
        """Try a waiting run again, or add new scenes to a provisional map. Say whether that was done."""
        if run.maps and not self._has_its_maps(run):  # Somebody has changed them, and that stands.
            self.queue.change(run.id, due=None)
            return False
        if not (run.due and self.queue.change(run.id, runs.c.due == run.due, due=time() + _ABANDONED_S)):
            return False
        result = self._in_a_process(run, run.state, stop)
        if result and (result.maps or not run.maps):
            self._finish(run, run.state, result)
        else:  # A try that was cut off is due at once.
            due = self._next_try(run, has_a_map=True) if result else time()
            self.queue.change(run.id, runs.c.state == run.state, runs.c.due.is_not(None), due=due)
        return True

    def _has_its_maps(self, run: Row) -> bool:
        return all(
            fingerprint in (own.fingerprint for own in self._stored(name))
            for name, fingerprint in run.maps.items()
        )

    def _next_try(self, run: Row, has_a_map: bool) -> float:
        """Give the time of a run's next try. The waits grow, since scenes come days apart."""
        if has_a_map:
            return time() + _MATURING_RETRIES * self.settings.retry_s
        return time() + min(max((time() - run.created) / 2, _FIRST_RETRY_S), self.settings.retry_s)

    def _in_a_process(self, run: Row, state: str, stop: threading.Event) -> Result | None:
        """Do a run's job for as long as the run stays in `state`. Give None if it was cut off."""
        with temporary.folder() as scratch:
            job = scratch / "job.json"
            job.write_text(json.dumps(run.job | {"out": self.root.url(), "catalog": self.settings.catalog}))
            command = [sys.executable, "-P", "-m", "burnsev.portal.runs.worker", str(job)]
            # In a session of its own, or Ctrl-C would fail the run and not put it back.
            env = os.environ | {"BURNSEV_USER": self._owner(run)}
            with subprocess.Popen(command, env=env, start_new_session=True) as process:
                try:
                    while process.poll() is None:
                        # If the portal is killed, a try that was due is soon due again.
                        due = case((runs.c.due.is_not(None), time() + _ABANDONED_S))
                        stage = (scratch / "stage").read_text() if (scratch / "stage").exists() else ""
                        said = saying(Notice(stage)) if stage and state == "running" and run.fire_id else {}
                        if stop.wait(0.5) or not self.queue.change(
                            run.id, runs.c.state == state, due=due, **said
                        ):
                            return None
                finally:
                    process.kill()
            if process.returncode == 0:
                result = Result(*json.loads(job.read_text()))
                return result._replace(notices=from_stored(result.notices))
        return Result("failed", [Notice("run_died", status=process.returncode)])

    def _through_prefect(self, run: Row, service: str) -> None:
        try:
            if run.state == "cancelled":
                return
            if run.state not in OPEN:
                self._look_for_maps(run)
            elif run.flow_run:
                self._finish(run, run.state, self._with_codes(run, prefect.progress(run.flow_run)))
            else:
                fire = run.job["fire"]
                if len(json.dumps(fire)) > _LARGEST_PARAMETER:
                    Ledger(self.root, service).record(fire_from(fire), datetime.now(UTC))
                    fire = {"id": fire["id"]}
                flow_run = prefect.start(service, fire, f"portal-{run.id}-{run.created}")
                if not self.queue.change(run.id, runs.c.state.in_(OPEN), flow_run=flow_run, **saying()):
                    prefect.cancel(flow_run)
        except BurnsevError as error:
            self.queue.change(run.id, runs.c.state.in_(OPEN), **saying(*error.notices))

    def _with_codes(self, run: Row, result: Result) -> Result:
        """Take a flow run's reasons from the service's notes, since Prefect has only their English."""
        standing = survey_of(self.root, [run.fire_id]).get(run.fire_id) if any(result.notices) else None
        noted = [note for note in standing.notes if [note["reason"]] == result.notices] if standing else []
        return result._replace(notices=said_in(noted[0])) if noted else result

    def _look_for_maps(self, run: Row) -> None:
        """End a waiting run once the service, which goes on with its fire, has published a map."""
        newer = items.c.fire_id == run.fire_id, items.c.created >= int(run.created)
        with self.queue.database.connect() as db:
            found = db.execute(select(items.c.collection, items.c.name).where(*newer)).all()
        maps = {f"{row.collection}/{row.name}": "" for row in found}
        if maps or run.state == "done" or (self.root / REJECTED).exists(mark_of(run.fire_id)):
            self._finish(run, run.state, Result("done", (), maps or run.maps))
        else:
            self.queue.change(run.id, due=time() + self.settings.refresh_s)

    def _finish(self, run: Row, state: str, result: Result) -> None:
        """Record how a run went, unless it has left `state` meanwhile, as by being cancelled."""
        values = saying(*result.notices) | {"state": result.state, "maps": result.maps, "due": None}
        if result.state == "waiting" or result.is_provisional:
            values["due"] = time() if run.flow_run else self._next_try(run, bool(result.maps))
        if result.state not in OPEN and run.job.get("corrects"):
            self._retire(run, result)
        if result.maps and run.fire_id:
            self._hand_on(run, min(self.fire_ids(result.maps), default=run.fire_id))
        if result.maps or (result.state == "done" and not run.fire_id):
            self.index.follow()
        self.queue.change(run.id, runs.c.state == state, **values)

    def _hand_on(self, run: Row, fire_id: str) -> None:
        """Give the corrections that are queued behind a run the id that it has given their fire."""
        behind = runs.c.state == "queued", runs.c.fire_id == run.fire_id, runs.c.id != run.id
        for later in self.queue.latest(*behind) if fire_id != run.fire_id else ():
            if (job := self.queue.job(later.id)).get("corrects"):
                job |= {"corrects": fire_id, "fire": job["fire"] | {"id": fire_id}}
                self.queue.change(later.id, runs.c.state == "queued", job=job, fire_id=fire_id)

    def _retire(self, run: Row, result: Result) -> None:
        """Take away what a correction has outdated: notes of failures, and a fire that it moved away from."""
        old, fire = run.job["corrects"], fire_from(run.job["fire"])
        ids = self.fire_ids(result.maps or ())
        try:
            for notes in Notes.all_in(self.root):
                notes.forget(old, fire)
            if old != fire.id and self.settings.service:
                ledger = Ledger(self.root, self.settings.service)
                for known in filter(None, [ledger.fire(old)]):
                    ledger.close(known)
            if (result.state == "failed" and not ids) or (ids and old not in ids):
                operating.drop_correction(self.root, old)
            standing = survey_of(self.root, [old]).get(old)
            if standing and (standing.products or standing.in_review) and ids and old not in ids:
                operating.supersede(self.root, standing, min(ids), self._owner(run))
        except BurnsevError as error:
            log.warning("The fire %s was corrected, but its earlier record stays. %s", old, error)

    def _owner(self, run: Row) -> str:
        return self.queue.latest(runs.c.id == run.id)[0].email or ""

    def _stored(self, name: str) -> list[Properties]:
        """Read the product at COLLECTION/ITEM, both the public one and that in review."""
        slots = (Slot(store, *name.split("/")) for store in (self.root, self.root / REVIEW))
        return [product.properties for slot in slots if (product := slot.product())]
