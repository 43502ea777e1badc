"""Which fires a run maps, and with which dates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from burnsev.dates import iso_date
from burnsev.errors import AmbiguousDatesError, InputError
from burnsev.fires.fire import Fire, FireList
from burnsev.fires.sources import read_source
from burnsev.fires.table import ReadOptions
from burnsev.pipeline.plan import listed


@dataclass
class Choice(FireList):
    known: list[Fire] = field(default_factory=list)  # All in the source, chosen or not.


def choose_fires(
    source: str | None,
    bbox: str | None,
    start: str | None,
    end: str | None,
    reading: ReadOptions,
    names: Sequence[str] = (),
    min_area_ha: float = 0,
) -> Choice:
    """`start` and `end` override the source's dates."""
    first, last = iso_date(start, "--start") if start else None, iso_date(end, "--end") if end else None
    if first and last and last < first:
        raise InputError(f"--end {last} is before --start {first}", "Swap them, or correct one.")
    if bbox and not source:
        return Choice([Fire.from_bbox(bbox, first, last)])
    if bbox or not source:
        raise InputError("Say where the fire is, in one way", "Give either a FIRES file or --bbox W,S,E,N.")

    try:
        found = read_source(source, reading)
    except AmbiguousDatesError:
        if not first:
            raise
        found = read_source(
            source, replace(reading, ignore_dates=frozenset({"start", "end"} if last else {"start"}))
        )
    fires = [fire for fire in found.fires if not min_area_ha or fire.area_ha >= min_area_ha]
    if small := len(found.fires) - len(fires):
        found.notes.append(f"{small} fires under {min_area_ha:g} ha are left out.")
    if names:
        fires = list({fire.id: fire for name in names for fire in _called(name, fires)}.values())
    if first or last:
        fires = [replace(fire, start=first or fire.start, end=last or fire.end) for fire in fires]
    return Choice(fires, [] if names else found.rejected, found.notes, found.fires)


def _called(name: str, fires: Sequence[Fire]) -> list[Fire]:
    by_name = [
        fire for fire in fires if name.casefold() in (fire.id.casefold(), (fire.name or "").casefold())
    ]
    if found := [fire for fire in by_name if fire.id == name] or by_name:
        return found
    raise InputError(
        f"No fire has the id or name {name!r}", f"Choose from {listed([f.label for f in fires], 10)}."
    )
