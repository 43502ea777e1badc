"""Routes for a manager's desk: every fire's state, and the operator's verbs."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from sqlalchemy import func, select

from burnsev.errors import BurnsevError
from burnsev.notices import Notice
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.search_words import findable, wanted_parts
from burnsev.portal.db.tables import items, runs
from burnsev.portal.library.exports import one_at_a_time
from burnsev.portal.library.histories import histories
from burnsev.portal.maps.map_source import find_map_source, find_unpublished
from burnsev.portal.maps.wording import layer_title
from burnsev.portal.pages import page, path, tell, wants_page
from burnsev.portal.refusal import Refusal, public
from burnsev.portal.routes.fires import PAGE_SIZE, page_number
from burnsev.portal.routes.maps import view_of
from burnsev.portal.runs.lineage import present_of
from burnsev.portal.runs.queue import UNFINISHED
from burnsev.portal.stac.search import overlaps
from burnsev.portal.state import Portal
from burnsev.service import operating
from burnsev.service.fire_history import story_of, version_rows
from burnsev.service.fire_status import FireStatus, survey_of, survey_unpublished

router = APIRouter()

# Those that need a manager come first.
STATES = ("in review", "failed", "rejected", "waiting", "provisional", "final", "withdrawn")

_MOST_NEIGHBOURS = 50


class Line(NamedTuple):
    """A fire in the desk's list."""

    fire_id: str
    name: str
    start: str
    state: str


def find_standing(portal: Portal, fire_id: str) -> FireStatus:
    """Read how a fire stands, or refuse with 404."""
    if standing := survey_of(portal.root, [fire_id]).get(fire_id):
        return standing
    raise Refusal(404, "The catalog has no fire with the id {fire}.", fire=fire_id)


def reasons_of(standing: FireStatus) -> list[Notice]:
    """Say why a fire is in its state, without the places of files, for which a page has links."""
    return [public(each) for each in standing.reasons if each.code != "pending"]


def _lines(portal: Portal) -> list[Line]:
    """List every fire. The public ones come from the index, so that their Items need no reading."""

    def public() -> dict[str, Line]:
        columns = func.min(items.c.title), func.min(items.c.first), func.max(items.c.status)
        query = (
            select(items.c.fire_id, *columns).where(items.c.fire_id.is_not(None)).group_by(items.c.fire_id)
        )
        with portal.database.connect() as db:
            return {
                fire_id: Line(fire_id, title, f"{datetime.fromtimestamp(first, UTC):%Y-%m-%d}", status)
                for fire_id, title, first, status in db.execute(query)
            }

    lines = dict(portal.of_the_index("public fires", public))
    for fire_id, each in survey_unpublished(portal.root).items():
        if fire_id not in lines or each.withdrawal or each.in_review:
            lines[fire_id] = Line(fire_id, each.fire.name or fire_id, str(each.fire.start or ""), each.state)
    newest = sorted(lines.values(), key=lambda line: line.start, reverse=True)
    return sorted(newest, key=lambda line: STATES.index(line.state))


@router.get("/desk")
def desk_page(visitor: Visit) -> Response:
    """List the fires with their states, filtered by the query's `state` and `q`."""
    portal, query, number = visitor.portal, visitor.request.query_params, page_number(visitor)
    parts, lines = wanted_parts(query.get("q", "")), _lines(portal)
    if parts:
        found = (findable(line.name, line.fire_id, line.start) for line in lines)
        lines = [
            line for line, words in zip(lines, found, strict=True) if all(part in words for part in parts)
        ]
    counts = Counter(line.state for line in lines)
    chosen = [line for line in lines if query.get("state", "") in ("", line.state)]
    shown = chosen[(number - 1) * PAGE_SIZE : number * PAGE_SIZE]
    standings = survey_of(portal.root, {line.fire_id for line in shown})
    reasons = {fire_id: reasons_of(standing) for fire_id, standing in standings.items()}
    return page(
        visitor,
        "desk",
        lines=shown,
        reasons=reasons,
        counts={state: counts[state] for state in STATES},
        pages=(number, math.ceil(len(chosen) / PAGE_SIZE)),
        runs=portal.runs.latest(runs.c.state.in_(UNFINISHED)),
    )


@router.get("/desk/fire")
def fire_page(visitor: Visit, fire: str = "") -> Response:
    """Show one fire's state, maps and history, with what can be done to it."""
    portal = visitor.portal
    standing = find_standing(portal, fire)
    now = present_of(portal, fire).standing
    near = select(items.c.fire_id).where(items.c.fire_id != fire, overlaps(standing.fire.geometry))
    with portal.database.connect() as db:
        ids = set(db.scalars(near.order_by(items.c.first.desc()).limit(_MOST_NEIGHBOURS)))
    others = survey_unpublished(portal.root) | survey_of(portal.root, ids)
    touching = [
        other.fire
        for other in others.values()
        if other.fire.id != fire
        and not other.withdrawal
        and other.fire.geometry.intersects(standing.fire.geometry)
    ]
    return page(
        visitor,
        "desk_fire",
        standing=standing,
        reasons=reasons_of(standing),
        later=now if now and now.fire.id != fire else None,
        view=_view(visitor, standing),
        versions=(versions := version_rows(portal.root, standing))[::-1],
        story=story_of(portal.root, standing, versions)[::-1],
        touching=sorted(
            touching, key=lambda other: abs((other.start or date.min) - (standing.fire.start or date.min))
        ),
        runs=portal.runs.latest(runs.c.fire_id == fire),
    )


def _view(visitor: Visitor, standing: FireStatus) -> dict[str, Any] | None:
    """Say how to draw a fire's newest map: by the day on which each pixel burned, where it has that."""
    is_private = bool(standing.in_review or standing.withdrawal)
    for slot in standing.in_review or standing.products:
        with suppress(Refusal):  # The index may not have it yet.
            source = (find_unpublished if is_private else find_map_source)(
                visitor.portal, slot.collection, slot.item
            )
            for key in [key for key in ("burn_date", *source.layers) if key in source.layers][:1]:
                about = {"layer": key, "title": layer_title(key, source.layers[key], visitor.words)}
                return view_of(source, slot.collection, slot.item, "/desk" * is_private) | about
    return None


def _seen(visitor: Visitor, standing: FireStatus) -> str:
    """Give the version that the form says was looked at, and refuse if another waits by now."""
    if standing.in_review and visitor.form_text("seen") not in ("", standing.pending_version):
        raise Refusal(409, "A newer map has come since you opened this page. Look at it first.")
    return visitor.form_text("seen")


def _named(visitor: Visitor) -> FireStatus:
    fire_id = visitor.form_text("fire") or visitor.request.query_params.get("fire", "")
    standing = find_standing(visitor.portal, fire_id)
    if visitor.form_text("edition") not in ("", standing.edition):
        raise Refusal(409, "The fire has changed since you opened this page. This is how it now stands.")
    return standing


@router.post("/desk/approve")
def approve(visitor: Visit) -> Response:
    """Publish a fire's maps that are in review. With `force`, even if the public ones are better."""
    with one_at_a_time():
        standing = _named(visitor)
        force = bool(visitor.form_text("force"))
        errors = operating.approve(
            visitor.portal.root, standing, _seen(visitor, standing), force, visitor.account.email
        )
    return _done(visitor, standing, visitor.words("{name} is published.", name=_name(standing)), errors)


@router.post("/desk/reject")
def reject(visitor: Visit) -> Response:
    """Drop a fire's maps that are in review, and leave the public ones."""
    with one_at_a_time():
        standing = _named(visitor)
        errors = operating.reject(
            visitor.portal.root, standing, _seen(visitor, standing), visitor.account.email
        )
    return _done(visitor, standing, visitor.words("The map in review is rejected."), errors)


@router.post("/desk/withdraw")
def withdraw(visitor: Visit) -> Response:
    """Take a fire out of the catalog, for the form's `reason`."""
    reason = " ".join(visitor.form_text("reason").split())[:500] or Notice("withdrawn")
    with one_at_a_time():
        errors = operating.withdraw(
            visitor.portal.root, standing := _named(visitor), reason, visitor.account.email
        )
    said = visitor.words("{name} is withdrawn. You can restore it here.", name=_name(standing))
    return _done(visitor, standing, said, errors)


@router.post("/desk/restore")
def restore(visitor: Visit) -> Response:
    """Bring back a fire that was withdrawn or merged, or the form's `version` of its map.

    One that was corrected to other ground takes the place of the fire that it became.
    """
    with one_at_a_time():
        standing, version = _named(visitor), visitor.form_text("version")
        root, who = visitor.portal.root, visitor.account.email
        if standing.corrected_to and (later := present_of(visitor.portal, standing.fire.id).standing):
            errors = operating.undo_move(root, standing, later, who)
        else:
            errors = operating.restore(root, standing, version, who)
    return _done(visitor, standing, visitor.words("{name} is restored.", name=_name(standing)), errors)


@router.post("/desk/merge")
def merge(visitor: Visit) -> Response:
    """Withdraw a fire as the duplicate of the one to `keep`."""
    with one_at_a_time():
        other = _named(visitor)
        is_same = visitor.form_text("keep") == other.fire.id
        kept = other if is_same else find_standing(visitor.portal, visitor.form_text("keep"))
        errors = operating.merge(visitor.portal.root, kept, other, visitor.account.email)
    said = visitor.words(
        "{name} is merged into {kept}. Restoring it undoes that.", name=_name(other), kept=_name(kept)
    )
    return _done(visitor, other, said, errors)


def _name(standing: FireStatus) -> str:
    return standing.fire.name or standing.fire.id


def _done(visitor: Visitor, before: FireStatus, said: str, errors: Sequence[BurnsevError] = ()) -> Response:
    """Bring the index and any history up to date with a change, and say what was done."""
    portal, fire_id = visitor.portal, before.fire.id
    portal.index.follow()
    after = find_standing(portal, fire_id)
    if after.withdrawal:
        for run in portal.runs.latest(
            runs.c.fire_id == fire_id, runs.c.state.in_(UNFINISHED), runs.c.flow_run.is_(None)
        ):
            portal.runner.cancel(run.id)
    if before.products and bool(before.withdrawal) != bool(after.withdrawal) and histories(portal):
        portal.runs.add(visitor.account, {"task": "history"})
    warnings = [visitor.words.message(*map(public, error.notices)) for error in errors]
    if not wants_page(visitor.request):
        return JSONResponse({"fire_id": fire_id, "state": after.state, "warnings": warnings})
    text = " ".join([said, *warnings])
    return tell(visitor, path("desk", "fire", fire=fire_id), text, "warning" if errors else "notice")
