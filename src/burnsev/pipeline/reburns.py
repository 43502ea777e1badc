"""Keeping another fire's burn out of this one's windows, where the two overlap."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev import geo
from burnsev.dates import Window
from burnsev.fires.fire import Fire
from burnsev.imagery.exclusions import Exclusion

# Two records of one fire differ in their dates by up to this, whatever their outlines.
_DATING_DAYS = 2
# Fuel does not burn twice within this long, so a record with the same name or outline is the same fire.
_DUPLICATE_DAYS, _DUPLICATE_OVERLAP = 30, 0.8
# Less than this is how two neighbours' outlines were drawn.
_LEAST_HA = 0.1


class Reburn(NamedTuple):
    exclusion: Exclusion
    warning: str


def reburns(
    fire: Fire, others: Sequence[Fire], pre: Window, post: Window, area: BaseGeometry
) -> Iterator[Reburn]:
    """Find the other fires that burned some of this one's ground after `pre` opened and before `post` shut.

    Their exclusions are cut to `area`.
    """
    for other in others:
        if not (fire.start and other.start):
            continue
        end, other_end = fire.end or fire.start, other.end or other.start
        is_later = (other.start - end).days > _DATING_DAYS and other.start <= post.last
        is_earlier = (fire.start - other_end).days > _DATING_DAYS and other_end >= pre.first
        if not (is_later or is_earlier):
            continue
        shared_ha = geo.area_ha(fire.geometry & other.geometry)
        apart = (other.start - end if is_later else fire.start - other_end).days
        if shared_ha < _LEAST_HA or (apart <= _DUPLICATE_DAYS and _is_alike(fire, other, shared_ha)):
            continue
        shape = shapely.MultiPolygon(geo.polygons(other.geometry & area))
        share = f"{shared_ha:,.1f} ha of this fire"
        if is_later:
            what = f"burned {share} again from {other.start}, so the post-fire window is cut short there"
            exclusion = Exclusion(shape, other.start, date.max)
        else:
            what = f"burned {share} until {other_end}, so the pre-fire window opens after that day there"
            exclusion = Exclusion(shape, date.min, other_end)
        yield Reburn(exclusion, f"Reburn: {other.label} {what}. Ground with no look left has no value.")


def _is_alike(fire: Fire, other: Fire, shared_ha: float) -> bool:
    if fire.name and other.name and fire.name.casefold() == other.name.casefold():
        return True
    return shared_ha >= _DUPLICATE_OVERLAP * (fire.area_ha + other.area_ha - shared_ha)
