"""Choosing which of a source's fires a run is about, and with which dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import shapely

from burnsev.core import dates, geo
from burnsev.core.dates import iso_date
from burnsev.errors import AmbiguousError, InputError, listed
from burnsev.fires.dating import date_by_detections
from burnsev.fires.feeds import Query
from burnsev.fires.fire import Fire, FireList, parse_bbox
from burnsev.fires.sources import is_feed, read_detections, read_sources
from burnsev.io.storage import Location
from burnsev.io.tables.table import ReadOptions, Table, plain

# How long after the last start a feed of detections is searched for the fires' ends.
_BURNING_DAYS = 120


# Fires that were found before, or a function that looks them up near the new ones.
Earlier = Sequence[Fire] | Callable[[Sequence[Fire]], Sequence[Fire]]


@dataclass(frozen=True)
class Wanted:
    """Where the fires come from, and which of them to keep. Dates select by a fire's start."""

    sources: Sequence[Location | Table]
    reading: ReadOptions = field(default_factory=ReadOptions)
    query: Query = field(default_factory=Query)
    names: Sequence[str] = ()
    hotspots: Sequence[Location] = ()
    previous: Location | Earlier | None = None
    catalog: Location | None = None


@dataclass
class Choice(FireList):
    """The fires that were chosen, beside all that the sources hold."""

    known: list[Fire] = field(default_factory=list)  # All in the source, chosen or not.


def build_query(
    bbox: str | geo.Bounds | None,
    start: str | date | None,
    end: str | date | None,
    country: str | None = None,
    min_area_ha: float = 0,
    prescribed: bool = True,
) -> Query:
    """Parse and check the settings that select fires."""
    first, last = (
        iso_date(str(day)[:10] if isinstance(day, date) else day, flag) if day else None
        for day, flag in ((start, "`start`"), (end, "`end`"))
    )
    if first and last and last < first:
        raise InputError(f"`end` {last} is before `start` {first}", "Swap them, or correct one.")
    return Query(parse_bbox(bbox) if bbox else None, first, last, country, min_area_ha, prescribed)


def choose_fires(wanted: Wanted) -> Choice:
    """Read the sources, and keep the fires that match the query and the names.

    Before that, fires take their ids from the `previous` list and their dates from the `hotspots`, if given.
    """
    if wanted.query.country and not any(str(source).lower() == "effis" for source in wanted.sources):
        raise InputError("`country` works only with the effis feed", "Use `bbox` in its place.")
    found = read_sources(wanted.sources, wanted.reading, wanted.query, wanted.catalog)
    if wanted.previous and any(fire.rough for fire in found.fires):
        from burnsev.fires.events import continue_fires

        earlier = wanted.previous
        if callable(earlier):
            earlier = earlier([fire for fire in found.fires if fire.rough])
        elif not isinstance(earlier, list | tuple):
            earlier = read_sources([str(earlier)], ReadOptions(), Query()).fires
        found.fires = continue_fires(found.fires, earlier)
    if wanted.hotspots and found.fires:
        detections, about = read_detections(
            wanted.hotspots, wanted.reading, _detections_query(found.fires, wanted.query), wanted.catalog
        )
        found.fires = date_by_detections(found.fires, detections)
        found.rejected += about.rejected
        found.notes += about.notes

    fires = _filter_fires(found, wanted.query)
    if wanted.names:
        fires = list({fire.id: fire for name in wanted.names for fire in fires_called(name, fires)}.values())
    return Choice(
        fires, [] if wanted.names else found.rejected, found.notes, found.fires, readings=found.readings
    )


def fires_to_map(wanted: Wanted) -> Choice:
    """Choose fires as `map` reads its options.

    With a file, the dates override the fires'. With a feed, they select. With no source, `bbox` is the fire,
    and takes the first of the `names`.
    """
    query = wanted.query
    if not wanted.sources:
        if not query.bbox:
            raise InputError("Say where the fire is", "Give a FIRES file, a feed, or `bbox=W,S,E,N`.")
        box = Fire.from_bbox(query.bbox, query.start, query.end)
        return Choice([replace(box, name=wanted.names[0]) if wanted.names else box])
    if any(map(is_feed, wanted.sources)):
        return choose_fires(wanted)

    wanted = replace(wanted, query=replace(query, start=None, end=None))
    try:
        choice = choose_fires(wanted)
    except AmbiguousError:
        # The file's own dates need not make sense where the options give them.
        if not (ignored := {f"{fact}_field": "none" for fact in ("start", "end") if getattr(query, fact)}):
            raise
        choice = choose_fires(replace(wanted, reading=replace(wanted.reading, **ignored)))
    for fact in ("start", "end"):
        if getattr(query, fact) and len(own := {getattr(fire, fact) for fire in choice.fires} - {None}) > 1:
            raise InputError(
                f"`{fact}` would replace {len(own)} different dates of the file's fires",
                "Pick the one to correct with `fire`. `burnsev fires` can write those of a period.",
            )
    if query.start or query.end:
        choice.fires = [
            replace(fire, start=query.start or fire.start, end=query.end or fire.end) for fire in choice.fires
        ]
    return choice


def _filter_fires(found: FireList, query: Query) -> list[Fire]:
    fires = found.fires
    if query.bbox:
        box = Fire.from_bbox(query.bbox).geometry
        shapely.prepare(box)
        fires = [fire for fire in fires if box.intersects(fire.geometry)]
    if query.start or query.end:
        if undated := [fire.id for fire in fires if not fire.start]:
            found.notes.append(
                f"Fires with no start date are left out by the date filter: {listed(undated)}."
            )
        first, last = query.start or date.min, query.end or date.max
        fires = [fire for fire in fires if fire.start and first <= fire.start <= last]
    if query.min_area_ha:
        if unsized := [fire.id for fire in fires if fire.size_ha is None]:
            found.notes.append(f"Fires of unknown size are kept by the size filter: {listed(unsized)}.")
        fires = [fire for fire in fires if fire.size_ha is None or fire.size_ha >= query.min_area_ha]
    if len(fires) < len(found.fires):
        found.notes.append(
            f"{len(found.fires) - len(fires):,} of {len(found.fires):,} fires are outside the area, "
            "dates or size asked for."
        )
    if not query.prescribed and (planned := [fire.label for fire in fires if fire.prescribed]):
        found.notes.append(f"Prescribed burns are left out: {listed(planned)}.")
        fires = [fire for fire in fires if not fire.prescribed]
    return fires


def _detections_query(fires: Sequence[Fire], query: Query) -> Query:
    """Make the query to ask a feed of detections, to date these fires."""
    west, south, east, north = shapely.total_bounds([fire.geometry for fire in fires]).tolist()
    starts = [fire.start for fire in fires if fire.start]
    first = min(starts) - timedelta(30) if starts else query.start
    last = min(max(starts) + timedelta(_BURNING_DAYS), dates.today()) if starts else query.end
    bbox = max(west - 0.02, -180), max(south - 0.02, -90), min(east + 0.02, 180), min(north + 0.02, 90)
    return Query(bbox, first, last)


def fires_called(name: str, fires: Sequence[Fire]) -> list[Fire]:
    """Give the fire with this id, or else those with this id or name in any letter case."""
    by_name = [fire for fire in fires if plain(name) in (plain(fire.id), plain(fire.name or ""))]
    if found := [fire for fire in by_name if fire.id == name] or by_name:
        return found
    raise InputError(
        f"No fire has the id or name {name!r}", f"Choose from {listed([f.label for f in fires], 10)}."
    )
