"""Routes for starting, following, correcting and cancelling runs."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Path, Response
from fastapi.responses import JSONResponse
from sqlalchemy import Row

from burnsev.core.stages import STAGES
from burnsev.fires.fire import Fire
from burnsev.fires.stored import fire_from
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.notices import Notice, from_stored
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.maps.map_source import find_map_source
from burnsev.portal.pages import go_to, page, path, tell, wants_page
from burnsev.portal.refusal import Refusal, not_found
from burnsev.portal.routes.maps import maps_of, view_of
from burnsev.portal.runs import form
from burnsev.portal.runs.lineage import Present, present_of, present_of_run
from burnsev.portal.runs.outlines import ANSWERS, MOST_FIRES, QUESTIONS
from burnsev.portal.runs.queue import OPEN, UNFINISHED, Job
from burnsev.service import operating

router = APIRouter()

Number = Annotated[int, Path(ge=0, lt=2**31)]

_MOST_NOTES = 10
_DECIDING = threading.Lock()  # So that each of two corrections at once starts from the other.


def _corrected(visitor: Visitor) -> Present | None:
    """Give what the query corrects, as it now is: a `fire` of the catalog, or that of a `run`."""
    portal, query = visitor.portal, visitor.request.query_params
    if not (number := query.get("run")):
        return present_of(portal, query["fire"]) if query.get("fire") else None
    if not (number.isdecimal() and len(number) < 10):
        raise not_found()
    return present_of_run(portal, int(number))


@router.get("/runs")
def runs_page(visitor: Visit) -> Response:
    """Show the latest runs, and the form for a new one or for a correction."""
    present = _corrected(visitor)
    standing = present.standing if present else None
    scene = None  # The image from after the fire, to correct its outline by.
    for row in maps_of(visitor, standing.fire.id)[:1] if standing else ():
        scene = view_of(find_map_source(visitor.portal, row.collection, row.name), row.collection, row.name)
    return page(
        visitor,
        "runs",
        scene=scene if scene and scene["backdrop"] else None,
        runs=visitor.portal.runs.latest(),
        sensors={name: sensor.title for name, sensor in SENSORS.items()},
        filled=form.fields_for(present) if present else {},
        is_correction=bool(present),
        standing=standing,
        keeps_method=bool(standing and form.requests_of(standing)),
    )


def _notes_of(fires: Sequence[Fire]) -> list[str]:
    return [
        Notice("of_fire", why=note, fire=fire.label) if len(fires) > 1 else note
        for fire in fires
        for note in fire.notes
    ]


@router.post("/runs/outline")
def preview(visitor: Visit) -> dict[str, Any]:
    """Give a file's outline as GeoJSON, with its `fires` one by one, to be seen before the run."""
    found, words = form.sent_outlines(visitor), visitor.words
    if found.are_separate and len(found.fires) > MOST_FIRES:
        raise Refusal(413, "The file has more than {most} fires. Split it.", most=MOST_FIRES)
    listed = found.fires if len(found.fires) <= MOST_FIRES else ()
    fires = [
        {
            **{"name": fire.name or ("" if fire.has_made_up_id else fire.id), "chosen": True},
            **{"start": fire.start, "end": fire.end, "geometry": fire.geometry.__geo_interface__},
            "area": f"{words.number(fire.area_ha)} ha",
        }
        for fire in listed
    ]
    said = dict.fromkeys([*found.notes, *_notes_of(listed)])
    notes = [words.message(note) for note in list(said)[:_MOST_NOTES]]
    questions = [
        {
            "name": setting,
            "text": words(QUESTIONS[setting]),
            "choices": [
                (name, f"{words(ANSWERS[name]) if setting == 'date_order' else name}: {sample}")
                for name, sample in choices.items()
            ]
            + [("none", words(ANSWERS["none"]))] * (setting != "date_order"),
        }
        for doubt in found.doubts
        for setting, choices in doubt.choices.items()
    ]
    about = {"fires": fires, "separate": found.are_separate, "notes": notes, "questions": questions}
    return found.united.__geo_interface__ | about


@router.post("/runs")
def start(visitor: Visit) -> Response:
    """Queue a run for each fire that the form describes."""
    portal = visitor.portal
    with _DECIDING:
        jobs = form.jobs_of(visitor, present := _corrected(visitor))
        if present:
            _make_way(visitor, present, jobs[0])
        numbers = [portal.runs.add(visitor.account, each) for each in jobs]
    if not wants_page(visitor.request):
        return JSONResponse({"id": numbers[0]} | ({"ids": numbers} if len(numbers) > 1 else {}), 202)
    if len(numbers) == 1:
        return go_to(path("runs", numbers[0]))
    return tell(
        visitor,
        "/desk",
        visitor.words("A run has been queued for each of {count} fires.", count=len(numbers)),
    )


def _make_way(visitor: Visitor, present: Present, job: Job) -> None:
    """Note what a job corrects, and keep the fire's earlier runs from undoing it."""
    present.check_is_not_withdrawn()
    portal, fire = visitor.portal, fire_from(job["fire"])
    if (last := present.attempt) and last.state == "waiting" and not present.has_maps:
        portal.runner.cancel(last.id)
    for fire_id in {fire.id, *([last.fire_id] if last else ())}:
        portal.runner.stop_retrying(fire_id)
    if present.standing:
        operating.propose_correction(portal.root, present.fire, fire, visitor.account.email)


def _own_maps(visitor: Visitor, run: Row) -> list[str]:
    """Name the public maps that a run made, as COLLECTION/ITEM."""
    if run.maps is not None:
        return [name for name in sorted(run.maps) if visitor.portal.index.item(*name.split("/"))]
    if run.state != "done" or not run.fire_id:
        return []
    # The first release kept no list of them.
    job = visitor.portal.runs.job(run.id)
    preset = job["settings"].get("preset", job["method"])
    return [
        f"{row.collection}/{row.name}"
        for row in maps_of(visitor, run.fire_id)
        if not row.adjusts and (run.flow_run or row.preset == preset)
    ]


@router.get("/runs/{number}")
def run_page(visitor: Visit, number: Number) -> Response:
    """Show a run's state and its maps, as a page or as JSON."""
    run = visitor.portal.runs.find(number)
    maps = _own_maps(visitor, run)
    if not wants_page(visitor.request):
        return JSONResponse({"id": number, "state": run.state, "message": run.message, "items": maps})
    shown = {"is_open": run.state in OPEN, "is_unfinished": run.state in UNFINISHED}
    said = from_stored(run.notices or [run.message])
    present = present_of_run(visitor.portal, number) if run.fire_id else None
    standing = present.standing if present else None
    is_in_review = said[0].code == "run_in_review" and bool(standing and standing.state == "in review")
    return page(
        visitor,
        "run",
        run=run,
        maps=maps,
        reasons=[each for each in said if is_in_review or each.code != "run_in_review"],
        progress=(STAGES.index(said[0].code) + 0.5) / len(STAGES) if said[0].code in STAGES else None,
        is_in_review=is_in_review,
        standing=standing,
        is_outdated=bool(present and present.attempt and present.attempt.id != number),
        **shown,
    )


@router.post("/runs/{number}/again")
def again(visitor: Visit, number: Number) -> Response:
    """Map a run's fire again as it now is, or do a run's task again, if that run has ended."""
    portal, run = visitor.portal, visitor.portal.runs.find(number)
    if not run.fire_id:
        portal.runs.again(number)
        return go_to(path("runs", number))
    with _DECIDING:
        present, own = present_of_run(portal, number), portal.runs.job(number)
        if (last := present.attempt) and last.state in OPEN:
            return go_to(path("runs", last.id))
        # A correction that gave no map is tried again only if nothing has happened to the fire since.
        is_retry = last and last.id == number and not run.maps and not present.has_changed_since(run.updated)
        fire = replace(fire_from(own["fire"]), id=present.fire.id) if is_retry else present.fire
        job = form.job_for(visitor, present, fire, own if present.has_maps else present.job or own)
        _make_way(visitor, present, job)
        portal.runs.again(number, job)
    return go_to(path("runs", number))


@router.post("/runs/{number}/cancel")
def cancel(visitor: Visit, number: Number) -> Response:
    """Stop a run that is queued, running or waiting."""
    if not visitor.portal.runner.cancel(number) and visitor.portal.runs.find(number).state != "cancelled":
        raise Refusal(409, "The run had already ended.")
    return go_to(path("runs", number)) if wants_page(visitor.request) else Response(status_code=204)
