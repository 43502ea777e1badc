"""Which map stands for a fire. Lists, tables, mosaics, histories and exports all ask here."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

from burnsev.notices import Notice
from burnsev.products.properties import Properties


class FireMap(Protocol):
    """A fire's product, or as much of it as a reader keeps."""

    @property
    def id(self) -> str: ...

    @property
    def properties(self) -> Properties: ...


M = TypeVar("M", bound=FireMap)


def precedence(own: Properties) -> int:
    """Rank a map among its fire's others, the lowest first. Each wish outweighs all that follow it."""
    wishes = (
        own.classes,
        own.classified_from,
        own.index == "nbr",
        not own.name,
        own.sensor != "custom",
        own.preset == "initial",
    )
    return int("".join("0" if wish else "1" for wish in wishes), 2)


def rank(each: FireMap) -> tuple[int, str, str]:
    """Give the key by which the first of a fire's standing maps is the one that lists show."""
    return precedence(each.properties), each.properties.collection, each.id


def standing_maps(maps: Iterable[M], notes: list[str]) -> list[tuple[M, M]]:
    """Give each map that stands, with the one that it adjusts, or else with itself.

    An adjusted map stands in place of its parent. One of an earlier parent, as a run that was cut off leaves,
    does not, and gets a note.
    """
    by_place = {(each.properties.collection, each.id): each for each in maps}
    standing = {place: (each, each) for place, each in by_place.items()}
    for each in sorted(by_place.values(), key=rank, reverse=True):
        own = each.properties
        if (origin := own.classified_from) and (parent := by_place.get((own.collection, origin.item))):
            del standing[own.collection, each.id]
            if parent.properties.fingerprint == origin.fingerprint:
                standing[own.collection, parent.id] = each, parent
            else:
                notes.append(Notice("unfollowed", adjusted=each.id, parent=parent.id))
    return list(standing.values())
