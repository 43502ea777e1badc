"""Telling by place and time whether a fire is one that is already known, whatever its id says."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from typing import Protocol

import shapely

from burnsev.core import geo
from burnsev.fires.fire import Fire, place_name
from burnsev.notices import Notice

# Two records of one fire give starts this close, or further apart if they have the same name, or the same id.
_DAYS, _SAME_NAME_DAYS, _SAME_ID_DAYS = 10, 30, 120
# They share this much of the smaller outline, and unless they have the same name, this much of the two.
_SMALLER_SHARE, _OVERLAP = 0.5, 0.25
# With this overlap, the same id is the same fire even if its start was a year out.
_SAME_OUTLINE = 0.8
_PLACE = r"-\d+\.\d{3}[NS]-\d+\.\d{3}[EW](-\d+)?"


class Register(Protocol):
    """The fires that a catalog or a service knows."""

    @property
    def withdrawn(self) -> Collection[str]:
        """The ids of those that no longer count."""
        ...

    def with_id(self, fire_id: str) -> list[Fire]:
        """List those that have this id, in any letter case."""
        ...

    def near(self, fire: Fire) -> list[Fire]:
        """List at least those whose outlines may touch this one's."""
        ...


class KnownFires:
    """A register of fires that are in memory."""

    def __init__(self, fires: Sequence[Fire], withdrawn: Collection[str] = ()) -> None:
        self.withdrawn, self._fires, self._by_id = withdrawn, fires, defaultdict(list)
        self._tree = shapely.STRtree([fire.geometry for fire in fires])
        for fire in fires:
            self._by_id[fire.id.casefold()].append(fire)

    def with_id(self, fire_id: str) -> list[Fire]:
        return self._by_id.get(fire_id.casefold(), [])

    def near(self, fire: Fire) -> list[Fire]:
        return [self._fires[number] for number in sorted(self._tree.query(fire.geometry))]


def _overlaps(a: Fire, b: Fire) -> tuple[float, float]:
    """Give the area that two fires share, as a part of the smaller, and of the two together."""
    if shapely.equals_exact(a.geometry, b.geometry):
        return 1, 1
    shared, first, second = (a.geometry & b.geometry).area, a.geometry.area, b.geometry.area
    return shared / min(first, second), shared / (first + second - shared)


def _days_apart(a: Fire, b: Fire) -> int:
    return abs((a.start - b.start).days) if a.start and b.start else 0


def continues(fire: Fire, earlier: Fire) -> bool:
    """Say whether a fire is a later version of one that has its id, and not another fire."""
    if not fire.geometry.intersects(earlier.geometry):
        return False
    return _days_apart(fire, earlier) <= _SAME_ID_DAYS or _overlaps(fire, earlier)[1] >= _SAME_OUTLINE


def is_same_fire(a: Fire, b: Fire) -> bool:
    """Say whether two records with different ids burned the same ground at the same time."""
    is_namesake = bool(a.name and b.name and a.name.casefold() == b.name.casefold())
    if _days_apart(a, b) > (_SAME_NAME_DAYS if is_namesake else _DAYS) or not a.geometry.intersects(
        b.geometry
    ):
        return False
    of_smaller, overlap = _overlaps(a, b)
    if not (a.start and b.start):
        return overlap >= _SAME_OUTLINE
    return of_smaller >= _SMALLER_SHARE and (is_namesake or overlap >= _OVERLAP)


def identify(fires: Sequence[Fire], register: Register, claimed: Collection[str] = ()) -> list[Fire]:
    """Give each of one source's fires the id under which it is to be kept, with a note of any doubt.

    A known fire keeps its first id. A new one whose id is another's gets its place added to that.
    `claimed` has the ids of the source's other fires, which none of these can take.
    """
    near = [register.near(fire) for fire in fires]
    holders = [register.with_id(fire.id) for fire in fires]
    matches = sorted(
        (rank, number, known.id)
        for number, fire in enumerate(fires)
        for known in {each.id: each for each in (*near[number], *holders[number])}.values()
        if (rank := _rank(fire, known, bool(holders[number])))
    )
    ids: dict[int, str] = {}
    taken = {each.casefold() for each in claimed}
    for _, number, known_id in matches:
        if number not in ids and known_id.casefold() not in taken:
            ids[number] = known_id
            taken.add(known_id.casefold())
    tree, identified = shapely.STRtree([fire.geometry for fire in fires]), list[Fire]()
    for number, fire in enumerate(fires):
        notes = []
        if number in ids:
            if not _has_id_of(fire, ids[number]):
                notes.append(Notice("keeps_id", given=fire.id, fire=ids[number]))
        elif holders[number] or fire.id.casefold() in taken:
            ids[number] = _free_id(fire, taken, register)
        else:
            ids[number] = fire.id
        taken.add(ids[number].casefold())
        if ids[number] != fire.id and not notes and ids[number].casefold() != fire.id.casefold():
            notes.append(Notice("id_taken", given=fire.id, fire=ids[number]))
        earlier = [identified[other] for other in sorted(tree.query(fire.geometry)) if other < number]
        others = (
            each
            for each in (*near[number], *earlier)
            if each.id != ids[number] and each.id not in register.withdrawn
        )
        if twin := next((other for other in others if is_same_fire(fire, other)), None):
            notes.append(Notice("twin", fire=ids[number], other=twin.id))
        notes = [note for note in notes if note not in fire.notes]
        identified.append(
            replace(fire, id=ids[number], notes=(*fire.notes, *notes))
            if notes or ids[number] != fire.id
            else fire
        )
    return identified


def _has_id_of(fire: Fire, known_id: str) -> bool:
    """Say whether a known id is the fire's own, with or without a place added."""
    return bool(re.fullmatch(f"{re.escape(fire.id)}({_PLACE})?", known_id, re.IGNORECASE))


def _rank(fire: Fire, known: Fire, is_id_held: bool) -> tuple[float, ...] | None:
    """Rank a known fire as the one that `fire` is, the best lowest, or give None if it cannot be."""
    is_own = _has_id_of(fire, known.id) and continues(fire, known)
    if is_own and not fire.has_made_up_id:
        return 0, -_overlaps(fire, known)[1], known.id != fire.id
    # Row numbers shift when a record is added, so a made-up id goes by the outline first.
    names_differ = fire.name and known.name and fire.name.casefold() != known.name.casefold()
    may_adopt = (fire.has_made_up_id or is_id_held) and not (names_differ or known.rough or fire.rough)
    if is_own or (may_adopt and is_same_fire(fire, known)):
        return 1, -_overlaps(fire, known)[1], not is_own
    return None


def _free_id(fire: Fire, taken: set[str], register: Register) -> str:
    placed = f"{fire.id}-{place_name(*geo.centre(fire.geometry))}"
    ids = (f"{placed}-{number}" if number > 1 else placed for number in count(1))
    return next(each for each in ids if each.casefold() not in taken and not register.with_id(each))
