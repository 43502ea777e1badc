"""The fires in a visitor's file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.fires.perimeters import perimeter_fires
from burnsev.io.tables.table import ReadOptions
from burnsev.notices import Notice
from burnsev.portal.library.shapes import read_shapes
from burnsev.portal.refusal import Refusal

MOST_FIRES = 200


@dataclass(frozen=True)
class Outlines:
    """A file's fires, with the names and dates that it gives them, and what a manager should know of it."""

    fires: Sequence[Fire]
    notes: Sequence[str]
    date_doubt: str | None  # Why its dates could not be read.

    @property
    def united(self) -> BaseGeometry:
        """All of them as one outline."""
        return shapely.union_all([fire.geometry for fire in self.fires])

    @property
    def are_separate(self) -> bool:
        """Whether the file tells them apart as dated fires. Otherwise they may be the parts of one."""
        starts = [fire.start for fire in self.fires if fire.start]
        names = {(fire.name or fire.id).casefold() for fire in self.fires}
        return len(names) > 1 and (len(starts) > 1 or bool(self.date_doubt))


def read_outlines(content: bytes, name: str = "outline") -> Outlines:
    """Read the fires of a file, by the rules of `burnsev fires`. Dates that are in doubt are left out."""
    tables = [t for t in read_shapes(content, name) if shapely.get_dimensions(t.geometry).max() > 0]
    if not tables:
        raise Refusal(422, "There is no polygon. Draw an outline, or give a file with one.")
    doubts = []
    try:
        found = perimeter_fires([replace(table, notes=[*table.notes]) for table in tables], ReadOptions())
    except InputError as error:
        found = perimeter_fires(tables, ReadOptions(ignore_dates=frozenset(("start", "end"))))
        doubts.append(Notice("fill_in_dates", why=error.cause))
    if not found.fires:
        raise Refusal(422, "The outline cannot be used: {why}", why=found.rejected[0].cause)
    rejected = [Notice("record_left_out", why=error.cause) for error in found.rejected[:2]]
    if len(found.rejected) > len(rejected):
        rejected.append(Notice("records_left_out", count=len(found.rejected)))
    doubt = next(
        iter(doubts or (note for note in found.notes if Notice.of(note).code == "dates_in_doubt")), None
    )
    return Outlines(found.fires, [*doubts, *rejected, *found.notes], doubt)


def read_outline(content: bytes) -> BaseGeometry:
    """Unite all the fires of a file, in longitude and latitude."""
    return read_outlines(content).united
