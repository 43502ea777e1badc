"""Routes for starting a run from an outline, and following it."""

import hashlib
import re
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Path, Response
from fastapi.responses import JSONResponse
from shapely.geometry.base import BaseGeometry
from sqlalchemy import select
from starlette.datastructures import UploadFile

from burnsev.core import dates
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.entries import fold_text
from burnsev.portal.db.tables import items
from burnsev.portal.pages import go_to, page, path, translator, wants_page
from burnsev.portal.refusal import Refusal, check_choice
from burnsev.portal.runs.outlines import read_outline
from burnsev.portal.runs.queue import OPEN, RECIPES

router = APIRouter()

Number = Annotated[int, Path(ge=0, lt=2**31)]

_SENSORS = {name: sensor.title for name, sensor in SENSORS.items()}


def _runs_page(visitor: Visitor, status: int = 200, **values: Any) -> Response:
    return page(visitor, "runs", status, runs=visitor.portal.runs.latest(), sensors=_SENSORS, **values)


@router.get("/runs")
def runs_page(visitor: Visit) -> Response:
    """Show the latest runs, and the form for a new one."""
    return _runs_page(visitor)


def _outline(visitor: Visitor) -> BaseGeometry:
    file = visitor.form.get("file")
    if isinstance(file, UploadFile) and file.filename:
        return read_outline(file.file.read())
    return read_outline(visitor.form_text("outline").encode())


@router.post("/runs/outline")
def preview(visitor: Visit) -> dict[str, Any]:
    """Give a file's outline as GeoJSON, to be seen before the run."""
    return _outline(visitor).__geo_interface__


def _day(visitor: Visitor, field: str) -> date | None:
    try:
        return dates.iso_date(text, field) if (text := visitor.form_text(field).strip()) else None
    except InputError as error:
        raise Refusal(400, "Write a date as YYYY-MM-DD.") from error


def _fire(visitor: Visitor) -> Fire:
    name = " ".join(visitor.form_text("name").split())[:100]
    start, end = _day(visitor, "start"), _day(visitor, "end")
    if not (name and start):
        raise Refusal(400, "A fire needs a name and a start date.")
    if not start <= (end or start) <= dates.today():
        raise Refusal(400, "The end cannot be before the start, and neither can be in the future.")
    outline, is_rough = _outline(visitor), visitor.form_text("rough") not in ("", "0", "false")
    # The id comes from the outline too, so that a run can replace no other fire's map.
    mark = hashlib.sha256(f"{name} {end} {is_rough}".encode() + outline.wkb).hexdigest()[:6]
    slug = "-".join(re.findall("[a-z0-9]+", fold_text(name)))[:40].strip("-") or "fire"
    fire = Fire(f"{slug}-{start:%Y%m%d}-{mark}", outline, start, end, name, rough=is_rough)
    if fire.area_ha > (most := visitor.portal.settings.max_run_ha):
        raise Refusal(413, "The outline is larger than the limit of {most} ha.", most=f"{most:.0f}")
    return fire


@router.post("/runs")
def start(visitor: Visit) -> Response:
    """Queue a run for the fire that the form describes."""
    recipe, sensor = visitor.form_text("recipe") or "initial", visitor.form_text("sensor")
    try:
        check_choice(recipe, RECIPES)
        check_choice(sensor or "sentinel-2", _SENSORS)
        number = visitor.portal.runs.add(visitor.account, _fire(visitor), recipe, sensor or None)
    except Refusal as refusal:
        if not wants_page(visitor.request):
            raise
        return _runs_page(visitor, refusal.status, error=refusal.said(translator(visitor.request)))
    return go_to(path("runs", number)) if wants_page(visitor.request) else JSONResponse({"id": number}, 202)


@router.get("/runs/{number}")
def run_page(visitor: Visit, number: Number) -> Response:
    """Show a run's state and its fire's maps, as a page or as JSON."""
    run = visitor.portal.runs.find(number)
    with visitor.portal.database.connect() as db:
        maps = db.execute(select(items).where(items.c.fire_id == run.fire_id).order_by(items.c.name)).all()
    # A service goes on with a fire that was waiting for imagery.
    state = "done" if maps and run.state == "waiting" and run.flow_run else run.state
    if wants_page(visitor.request):
        return page(visitor, "run", run=run, state=state, maps=maps, is_open=state in OPEN)
    found = [f"{row.collection}/{row.name}" for row in maps]
    return JSONResponse({"id": number, "state": state, "message": run.message, "items": found})


@router.post("/runs/{number}/again")
def again(visitor: Visit, number: Number) -> Response:
    """Queue a run again if it has ended."""
    visitor.portal.runs.again(number)
    return go_to(path("runs", number))
