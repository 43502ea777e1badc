"""What a fire, or the fire of an earlier run, has become. Every action of a manager starts from that."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Row, or_

from burnsev.fires.fire import Fire
from burnsev.fires.stored import fire_from
from burnsev.portal.db.tables import runs
from burnsev.portal.refusal import Refusal, not_found
from burnsev.portal.runs.queue import OPEN, Job
from burnsev.portal.state import Portal
from burnsev.products.decisions import Decisions
from burnsev.products.register import fire_of
from burnsev.service.fire_status import FireStatus, survey_of, survey_unpublished


@dataclass(frozen=True)
class Present:
    """A fire as it now is: what the catalog holds of it, and the portal's last attempt at it."""

    standing: FireStatus | None
    attempt: Row | None
    job: Job | None  # That attempt's.

    @property
    def fire(self) -> Fire:
        """Its facts: those of a run that is under way, else of its newest map, else of its last attempt."""
        standing, is_open = self.standing, bool(self.attempt and self.attempt.state in OPEN)
        maps = (*standing.in_review.values(), *standing.products.values()) if standing else ()
        if self.job and (is_open or not maps):
            return fire_from(self.job["fire"] | ({"id": standing.fire.id} if standing else {}))
        assert standing
        return next((fire_of(product) for product in maps if not product.is_derived), standing.fire)

    @property
    def has_maps(self) -> bool:
        return bool(self.standing and (self.standing.products or self.standing.in_review))

    def has_changed_since(self, time: float) -> bool:
        """Tell whether any of its maps is newer than a time in seconds."""
        maps = (*self.standing.products.values(), *self.standing.in_review.values()) if self.standing else ()
        return any(datetime.fromisoformat(each.created).timestamp() > time for each in maps)

    def check_is_not_withdrawn(self) -> None:
        """Refuse to map a fire that is withdrawn."""
        if self.standing and self.standing.withdrawal:
            raise Refusal(409, "The fire is withdrawn. Restore it first.")


def present_of(portal: Portal, fire_id: str) -> Present:
    """Follow a fire's id through its corrections to other ground, or refuse with 404."""
    seen = [fire_id]
    while True:
        standing = survey_of(portal.root, seen[-1:]).get(seen[-1])
        if not (later := _successor(portal, seen[-1], standing)) or later in seen:
            break
        seen.append(later)
    attempts = portal.runs.latest(or_(runs.c.fire_id.in_(seen), runs.c.job["corrects"].as_string().in_(seen)))
    attempt = max(attempts, key=lambda run: run.created, default=None)
    if not (standing or attempt):
        raise Refusal(404, "The catalog has no fire with the id {fire}.", fire=fire_id)
    return Present(standing, attempt, portal.runs.job(attempt.id) if attempt else None)


def present_of_run(portal: Portal, number: int) -> Present:
    """Find what a run's fire has become, or refuse with 404."""
    if not (run := portal.runs.find(number)).fire_id:
        raise not_found()
    return present_of(portal, min(portal.runner.fire_ids(run.maps or ()), default=run.fire_id))


def _successor(portal: Portal, fire_id: str, standing: FireStatus | None) -> str | None:
    """Name the fire that a correction made of this one, even if it still waits for approval."""
    if not standing:  # An earlier release gave the correction of a failed run an id of its own.
        later = portal.runs.latest(runs.c.job["corrects"].as_string() == fire_id, runs.c.fire_id != fire_id)
        return later[0].fire_id if later else None
    if standing.withdrawal:
        return standing.corrected_to
    pending = (key for key, each in survey_unpublished(portal.root).items() if each.state == "in review")
    return next((key for key in pending if fire_id in Decisions.of(portal.root, key).replaces), None)
