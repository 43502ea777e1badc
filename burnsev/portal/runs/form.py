"""The form of a run: what it is filled with for a correction, and the jobs that come of it."""

import hashlib
import json
import re
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import dates
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.fires.stored import fire_payload
from burnsev.imagery.sensors.registry import OWN_RASTERS, SENSORS
from burnsev.places.gazetteer import fold_text
from burnsev.portal.auth.access import Visitor
from burnsev.portal.refusal import Refusal, because, check_choice, unusable_field
from burnsev.portal.runs.lineage import Present
from burnsev.portal.runs.outlines import MOST_FIRES, QUESTIONS, Outlines, read_outline, read_outlines
from burnsev.portal.runs.queue import Job
from burnsev.products.local_files import revealed
from burnsev.products.register import CatalogRegister
from burnsev.service.fire_status import FireStatus

# What a manager may choose where no service decides: the method and its settings.
RECIPES: dict[str, tuple[str, dict[str, str]]] = {
    "initial": ("composite", {"preset": "initial"}),
    "extended": ("composite", {"preset": "extended"}),
    "atlas": ("atlas", {}),
}


def fields_of(fire: Fire) -> dict[str, str]:
    """Fill the form with a fire."""
    days = {"start": str(fire.start or ""), "end": str(fire.end or "")}
    outline = json.dumps(fire.geometry.__geo_interface__, separators=(",", ":"))
    return days | {"name": fire.name or fire.id, "rough": "on" * fire.rough, "outline": outline}


def fields_for(present: Present) -> dict[str, str]:
    """Fill the form for a correction. `shown` tells later which fields the manager changed."""
    fields, job = fields_of(present.fire) | {"shown": json.dumps(_facts(present.fire))}, present.job
    if job and not present.has_maps:
        recipe = next((name for name, own in RECIPES.items() if own == (job["method"], job["settings"])), "")
        fields |= {"recipe": recipe, "sensor": job["sensor"] or ""}
    return fields


def _facts(fire: Fire) -> dict[str, str]:
    """Give what the form can change of a fire, each as a short text."""
    corners = np.unique(shapely.get_coordinates(fire.geometry).round(7), axis=0)
    facts = {"start": fire.start, "end": fire.end, "name": fire.name or fire.id, "rough": fire.rough}
    return {key: str(value) for key, value in facts.items()} | {
        "geometry": hashlib.sha256(corners.tobytes()).hexdigest()[:16]
    }


def requests_of(standing: FireStatus) -> list[dict[str, Any]]:
    """Say how each of a fire's maps was made from a catalog, so that a correction replaces them all."""
    products = {
        slot.item + slot.collection: p for slot, p in (standing.products | standing.in_review).items()
    }
    return [
        {
            "method": own.method,
            # That follows from the dates, which may change.
            "settings": {key: value for key, value in own.settings.items() if key != "assessment"},
            **{key: getattr(own, key) for key in ("sensor", "name", "catalog", "columns")},
        }
        for product in products.values()
        if (own := revealed(product).properties).sensor != OWN_RASTERS.name and not product.is_derived
    ]


def sent_outlines(visitor: Visitor) -> Outlines:
    """Read the form's file, or else its outline."""
    for file in visitor.form_files("file"):
        answers = {setting: text for setting in QUESTIONS if (text := visitor.form_text(setting))}
        return read_outlines(file.file.read(), re.split(r"[\\/]", str(file.filename))[-1][:100], answers)
    return read_outlines(visitor.form_text("outline").encode())


def jobs_of(visitor: Visitor, corrected: Present | None) -> list[Job]:
    """Make a job of each fire that the form describes."""
    recipe, sensor = visitor.form_text("recipe") or "initial", visitor.form_text("sensor")
    check_choice(recipe, RECIPES)
    check_choice(sensor or "sentinel-2", SENSORS)
    method, settings = RECIPES[recipe]
    job: Job = {"method": method, "settings": settings, "sensor": sensor or None}
    fires = _fires(visitor)
    if not corrected:
        register, review = CatalogRegister(visitor.portal.root), visitor.portal.settings.review
        return [job | {"fire": fire_payload(_as_known(fire, register)), "review": review} for fire in fires]
    if len(fires) > 1:
        raise Refusal(400, "A correction is of one fire. Give one outline.")
    try:
        shown = dict(json.loads(visitor.form_text("shown") or "{}"))
    except (ValueError, TypeError, RecursionError) as error:
        raise unusable_field("shown") from error
    # What the manager left alone stays as it now is, even if the page was older than that.
    changed = {
        key: getattr(fires[0], key) for key, text in _facts(fires[0]).items() if text != shown.get(key)
    }
    fire = replace(corrected.fire, notes=fires[0].notes, **changed)
    return [job_for(visitor, corrected, fire if fire.rough else replace(fire, precision_m=0), job)]


def _as_known(fire: Fire, register: CatalogRegister) -> Fire:
    """Give a fire the id of one that has all its facts, since a corrected fire keeps an id made of others."""
    facts = _facts(fire)
    return next((replace(fire, id=each.id) for each in register.near(fire) if _facts(each) == facts), fire)


def job_for(visitor: Visitor, present: Present, fire: Fire, how: Job) -> Job:
    """Make the job that maps a known fire with these facts. It keeps its id, and its maps their methods."""
    standing = present.standing
    review = visitor.portal.settings.review or bool(standing and standing.in_review)
    job = {key: how[key] for key in ("method", "settings", "sensor")} | {
        "review": review,
        "corrects": fire.id,
    }
    return job | {"fire": fire_payload(fire), "requests": requests_of(standing) if standing else []}


def _fires(visitor: Visitor) -> list[Fire]:
    typed = {field: visitor.form_text(field) for field in ("name", "start", "end")}
    is_one = visitor.form_text("split") == "one"
    if (listed := visitor.form_text("fires")) and not is_one:
        chosen = _chosen(listed)
    elif (found := sent_outlines(visitor)).are_separate and not is_one:
        if found.doubts:
            raise because(found.doubts[0])
        chosen = [(fire.geometry, fields_of(fire)) for fire in found.fires]
    else:
        return [_fire(visitor, found.united, typed)]
    if not 0 < len(chosen) <= MOST_FIRES:
        raise Refusal(400, "Choose from 1 to {most} fires.", most=MOST_FIRES)
    fires = []
    for number, (outline, fields) in enumerate(chosen, 1):
        try:
            fires.append(_fire(visitor, outline, fields))
        except Refusal as refusal:
            said = {"name": fields["name"] or number, "cause": refusal.said(visitor.words)}
            raise Refusal(refusal.status, "{name}: {cause}", **said) from None
    return fires


def _chosen(listed: str) -> list[tuple[BaseGeometry, dict[str, str]]]:
    """Read the page's list of a file's fires, as the manager has ticked and corrected it."""
    try:
        return [
            (
                read_outline(json.dumps(fire["geometry"]).encode()),
                {field: str(fire[field] or "").replace("\0", "") for field in ("name", "start", "end")},
            )
            for fire in json.loads(listed)[: MOST_FIRES + 1]
            if fire["chosen"]
        ]
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise unusable_field("fires") from error


def _day(text: str) -> date | None:
    try:
        return dates.iso_date(text.strip(), "date") if text.strip() else None
    except InputError as error:
        raise Refusal(400, "Write a date as YYYY-MM-DD.") from error


def _fire(visitor: Visitor, outline: BaseGeometry, fields: dict[str, str]) -> Fire:
    name, start, end = " ".join(fields["name"].split())[:100], _day(fields["start"]), _day(fields["end"])
    if not (name and start):
        raise Refusal(400, "A fire needs a name and a start date.")
    if not start <= (end or start) <= dates.today():
        raise Refusal(400, "The end cannot be before the start, and neither can be in the future.")
    is_rough = visitor.form_text("rough") not in ("", "0", "false")
    # The id comes from the outline too, so that a run can replace no other fire's map.
    mark = hashlib.sha256(f"{name} {end} {is_rough}".encode(errors="replace") + outline.wkb).hexdigest()[:6]
    slug = "-".join(re.findall("[a-z0-9]+", fold_text(name)))[:40].strip("-") or "fire"
    fire = Fire(f"{slug}-{start:%Y%m%d}-{mark}", outline, start, end, name, rough=is_rough)
    if fire.area_ha > (most := visitor.portal.settings.max_run_ha):
        raise Refusal(413, "The outline is larger than the limit of {most} ha.", most=f"{most:.0f}")
    return fire
