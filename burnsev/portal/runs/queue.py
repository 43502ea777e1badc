"""The runs that managers start. They wait in the database, so a restart loses none."""

from collections.abc import Sequence
from time import time
from typing import Any

from sqlalchemy import Engine, Row, insert, select, update

from burnsev.portal.auth.accounts import User
from burnsev.portal.db.tables import runs, users
from burnsev.portal.refusal import not_found
from burnsev.portal.runs.result import saying

OPEN = ("queued", "running")
UNFINISHED = (*OPEN, "waiting")

# A fire's job has `fire`, `method`, `settings`, `sensor` and `review`. A correction adds the id that it
# `corrects`, and the `requests` of that fire's maps. Any other job has a `task`, and a mosaic's its `year`.
Job = dict[str, Any]


class Runs:
    """The queue of runs. A run is queued, running, waiting, done, failed or cancelled."""

    def __init__(self, database: Engine) -> None:
        self.database = database

    def add(self, user: User, job: Job) -> int:
        """Queue a job, and give its run's number. A job that is already in the queue is not added again."""
        fire = job.get("fire") or {"id": "", "name": job["task"]}
        values = {"user_id": user.id or None, "fire_id": fire["id"], "name": fire["name"], "job": job}
        added = insert(runs).values(**values, state="queued", message="", created=time(), updated=time())
        # A task that is running may have read the catalog before the change that it is asked for.
        states = OPEN if fire["id"] else ("queued",)
        alike = select(runs.c.id, runs.c.job).where(runs.c.fire_id == fire["id"], runs.c.state.in_(states))
        with self.database.begin() as db:
            number = db.execute(added.returning(runs.c.id)).scalar_one()
            stored = {row.id: row.job for row in db.execute(alike)}
            # A later correction may have come between the two, and this one then takes it back.
            last = max(stored.keys() - {number}, default=number)
            alike_ids = (other for other in stored if stored[other] == stored[number])
            if (first := min(n for n in alike_ids if n >= last or not job.get("corrects"))) != number:
                db.rollback()
        return first

    def latest(self, *conditions: Any) -> Sequence[Row]:
        """List the newest 100 runs that meet the SQL conditions, each with its user's email address."""
        columns = [column for column in runs.c if column.name != "job"]
        year = runs.c.job["year"].as_string().label("year")
        query = select(*columns, year, users.c.email).select_from(runs.outerjoin(users)).where(*conditions)
        with self.database.connect() as db:
            return db.execute(query.order_by(runs.c.id.desc()).limit(100)).all()

    def find(self, number: int) -> Row:
        """Find a run by its number, or refuse with 404."""
        if found := self.latest(runs.c.id == number):
            return found[0]
        raise not_found()

    def job(self, number: int) -> Job:
        """Give a run's job, or refuse with 404."""
        with self.database.connect() as db:
            if job := db.scalar(select(runs.c.job).where(runs.c.id == number)):
                return job
        raise not_found()

    def again(self, number: int, job: Job | None = None) -> None:
        """Queue a run again, with its fire's present `job`, unless it is still queued or running."""
        fresh = saying() | {"flow_run": None, "maps": None, "due": None, "created": time()}
        fresh |= (
            {"job": job, "fire_id": job["fire"]["id"], "name": job["fire"]["name"] or job["fire"]["id"]}
            if job
            else {}
        )
        self.change(self.find(number).id, runs.c.state.not_in(OPEN), state="queued", **fresh)

    def change(self, number: int, *conditions: Any, **values: Any) -> bool:
        """Change a run if it meets the SQL conditions, and say whether it did."""
        change = update(runs).where(runs.c.id == number, *conditions).values({"updated": time()} | values)
        with self.database.begin() as db:
            return db.execute(change).rowcount == 1
