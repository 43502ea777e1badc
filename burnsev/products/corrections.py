"""Corrections of a fire's name, dates and outline, which hold for as long as its source is wrong."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import shapely
from pydantic import BaseModel

from burnsev.core import geo
from burnsev.fires.fire import Fire

_SAME_DEGREES = 1e-7


class Correction(BaseModel):
    """The right value of one of a fire's facts, and the wrong ones that it takes the place of."""

    was: list[str]
    now: str


Corrections = dict[str, Correction]  # By the name of the fact.


def facts_of(fire: Fire) -> dict[str, str]:
    """Give the facts of a fire that can be corrected, as text."""
    days = {"start": str(fire.start or ""), "end": str(fire.end or "")}
    outline = f"{fire.rough:d} {fire.precision_m} {geo.packed(fire.geometry)}"
    return days | {"name": fire.name or "", "outline": outline}


def is_same(fact: str, a: str, b: str) -> bool:
    """Compare two values of a fact. An outline is the same whichever vertex its rings begin with."""
    if fact != "outline" or a == b or a[0] != b[0]:
        return a == b
    first, second = (shapely.MultiPolygon(geo.polygons(geo.unpacked(each.split()[2]))) for each in (a, b))
    return shapely.equals_exact(first.normalize(), second.normalize(), _SAME_DEGREES)


def between(before: Fire, after: Fire, earlier: Mapping[str, Correction]) -> Corrections:
    """Give the corrections that turn one fire into another, each with what `earlier` ones replaced."""
    old, new = facts_of(before), facts_of(after)
    return {
        fact: Correction(
            was=[
                each
                for each in (*(earlier[fact].was if fact in earlier else ()), old[fact])
                if not is_same(fact, each, now)
            ],
            now=now,
        )
        for fact, now in new.items()
        if not is_same(fact, old[fact], now)
    }


def corrected(fire: Fire, in_force: Corrections, proposed: Corrections, review: bool) -> Fire:
    """Put a fire right, where it is still wrong. What is only proposed counts for a run in review."""
    for fact, value in facts_of(fire).items():
        if fact in proposed and is_same(fact, value, proposed[fact].now):
            continue
        found = (proposed.get(fact) if review else None) or in_force.get(fact)
        if not (found and any(is_same(fact, value, each) for each in found.was)):
            continue
        if fact == "outline":
            rough, metres, shape = found.now.split()
            fire = replace(fire, geometry=geo.unpacked(shape), rough=rough == "1", precision_m=float(metres))
        elif fact == "name":
            fire = replace(fire, name=found.now or None)
        else:
            day = date.fromisoformat(found.now) if found.now else None
            fire = replace(fire, start=day) if fact == "start" else replace(fire, end=day)
    return fire
