"""Supplying and correcting perimeters' dates from detections, after Jahanianfard et al. (2025)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from burnsev.core import geo
from burnsev.fires.fire import Fire
from burnsev.fires.hotspots import Hotspots, as_date
from burnsev.notices import Notice

# Detections in one outline with a longer pause between them are different fires.
_PAUSE_DAYS = 14

# A record's date stands if the detections bear it out this closely. Fires smoulder unseen for days.
_EARLY_DAYS, _LATE_DAYS = 1, 7

# It takes this many detections to overrule a record, and they must be from within a year of it.
_TO_OVERRULE = 3
_SEARCH_DAYS = 366


def date_by_detections(fires: Sequence[Fire], hotspots: Hotspots) -> list[Fire]:
    """Supply or correct each fire's dates from the detections inside its outline, noting each change."""
    hotspots = hotspots[np.argsort(hotspots.latitude)]
    return [_date_fire(fire, _inside(fire, hotspots)) for fire in fires]


def _inside(fire: Fire, hotspots: Hotspots) -> Hotspots:
    west, south, east, north = fire.geometry.bounds
    reach = 0.02
    band = hotspots[np.arange(*np.searchsorted(hotspots.latitude, (south - reach, north + reach)))]
    band = band[(band.longitude >= west - reach) & (band.longitude <= east + reach)]
    # A pixel that holds the fire may have its centre outside it.
    slack = band.pixel_m / 2 / geo.metres_per_degree(0)[1]
    shapely.prepare(fire.geometry)
    return band[shapely.dwithin(fire.geometry, shapely.points(band.longitude, band.latitude), slack)]


def _date_fire(fire: Fire, hotspots: Hotspots) -> Fire:
    days = np.sort(hotspots.day)
    stated = [day.toordinal() for day in (fire.start, fire.end) if day]
    if stated:
        days = days[np.abs(days - stated[0]) <= _SEARCH_DAYS]
    if not len(days):
        return fire
    spells = np.split(days, np.flatnonzero(np.diff(days) > _PAUSE_DAYS) + 1)
    matching = [
        s for s in spells if stated and s[0] <= max(stated) + _LATE_DAYS and s[-1] >= min(stated) - _LATE_DAYS
    ]
    spell = max(matching or spells, key=len)
    first, last, sure = as_date(spell[0]), as_date(spell[-1]), len(spell) >= _TO_OVERRULE
    if stated and not matching and not sure:
        return fire

    start, end = fire.start, fire.end
    if start is None or (sure and not -_EARLY_DAYS <= (first - start).days <= _LATE_DAYS):
        start = first
    if end is None or end < start or (sure and ((last - end).days > _EARLY_DAYS or not matching)):
        end = max(last, start)
    notes = [
        Notice(
            "redated_by_detections" if old else "dated_by_detections",
            what=what,
            day=new,
            count=len(spell),
            old=old or "",
        )
        for what, old, new in (("start", fire.start, start), ("end", fire.end, end))
        if new != old
    ]
    arrivals = hotspots[np.isin(hotspots.day, spell)].arrivals()
    return replace(fire, start=start, end=end, notes=(*fire.notes, *notes), hotspots=arrivals)
