"""The rules that keep another fire's burn out of this one's windows, where the two overlap."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.dates import DateRange
from burnsev.fires.fire import Fire
from burnsev.imagery.stack.exclusions import Exclusion
from burnsev.notices import Notice

# Two records of one fire differ in their dates by up to this, whatever their outlines.
_DATING_DAYS = 2
# A fire with no end date may still be spreading for this long.
_SPREADING_DAYS = 10
# Fuel does not burn twice within this long, so a record with the same name or outline is the same fire.
_DUPLICATE_DAYS, _DUPLICATE_OVERLAP = 30, 0.8
# Less than this is how two neighbours' outlines were drawn.
_LEAST_HA = 0.1


@dataclass
class Reburns:
    """The exclusions, warnings and doubts that overlapping fires give rise to."""

    exclusions: list[Exclusion] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)


def find_reburns(
    fire: Fire, others: Sequence[Fire], pre: DateRange, post: DateRange, area: BaseGeometry
) -> Reburns:
    """Find the other fires that burned some of this one's ground after `pre` opened and before `post` shut.

    Their exclusions are cut to `area`. What the dates leave open is a doubt about the map.
    """
    found = Reburns()
    for other in others:
        own, theirs = _burning_days(fire), _burning_days(other)
        if not (own and theirs) or theirs.first > post.last or theirs.last < pre.first:
            continue
        if max((own.first - theirs.first).days, (theirs.last - own.last).days) <= _DATING_DAYS:
            continue
        if (shared_ha := geo.area_ha(fire.geometry & other.geometry)) < _LEAST_HA:
            continue
        is_soon = max((theirs.first - own.last).days, (own.first - theirs.last).days) <= _DUPLICATE_DAYS
        if is_soon and shared_ha >= _DUPLICATE_OVERLAP * (fire.area_ha + other.area_ha - shared_ha):
            found.warnings.append(Notice("same_outline", other=other.label))
            continue
        is_later, is_earlier = _precedes(fire, other), _precedes(other, fire)
        is_namesake = is_soon and fire.name and fire.name.casefold() == (other.name or "").casefold()
        about = {"other": other.label, "hectares": round(shared_ha, 1)}
        if is_namesake or not (is_later or is_earlier):
            code = "overlap_namesake" if is_namesake else "overlap_undated"
            found.doubts.append(Notice(code, "doubt", **about, day=theirs.first))
            continue
        shape = shapely.MultiPolygon(geo.polygons(other.geometry & area))
        if is_later:
            found.exclusions.append(Exclusion(shape, theirs.first, date.max))
            found.warnings.append(Notice("reburn_after", **about, day=theirs.first))
        else:
            found.exclusions.append(Exclusion(shape, date.min, theirs.last))
            found.warnings.append(Notice("reburn_before", **about, day=theirs.last))
        first, second = (fire, other) if is_later else (other, fire)
        if not first.end:
            found.doubts.append(Notice("overlap_no_end", "doubt", first=first.label, second=second.label))
    return found


def _burning_days(fire: Fire) -> DateRange | None:
    """Give the days on which a fire is known to have burned."""
    return DateRange(fire.start, max(fire.end or fire.start, fire.start)) if fire.start else None


def _precedes(first: Fire, second: Fire) -> bool:
    """Say whether one fire was out before another began, so that they are not two records of one."""
    if not (first.start and second.start):
        return False
    if not first.end:
        return (second.start - first.start).days >= _SPREADING_DAYS
    gap, outlasting = ((day - first.end).days for day in (second.start, second.end or second.start))
    return gap > _DATING_DAYS or (gap > 0 and outlasting > _SPREADING_DAYS)
