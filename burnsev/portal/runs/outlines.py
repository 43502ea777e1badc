"""The fires in a visitor's file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.errors import AmbiguousError
from burnsev.fires.fire import Fire
from burnsev.fires.perimeters import perimeter_fires
from burnsev.io.tables.table import ReadOptions
from burnsev.notices import Notice
from burnsev.portal.library.shapes import read_shapes
from burnsev.portal.refusal import Refusal

MOST_FIRES = 200
# What the form may have to ask about a file, by the setting that answers it.
QUESTIONS = {
    "id_field": "Which column tells the fires apart?",
    "name_field": "Which column holds the names?",
    "start_field": "Which column holds the start dates?",
    "end_field": "Which column holds the end dates?",
    "date_order": "Is the day or the month first?",
}
ANSWERS = {"dmy": "The day", "mdy": "The month", "none": "None of them"}


@dataclass(frozen=True)
class Outlines:
    """A file's fires, with the names and dates that it gives them, and what a manager should know of it."""

    fires: Sequence[Fire]
    notes: Sequence[str]
    doubts: Sequence[AmbiguousError]  # What only the manager can say. Until then, those columns are left out.

    @property
    def united(self) -> BaseGeometry:
        """All of them as one outline."""
        return shapely.union_all([fire.geometry for fire in self.fires])

    @property
    def are_separate(self) -> bool:
        """Whether the file tells them apart as dated fires. Otherwise they may be the parts of one."""
        starts = [fire.start for fire in self.fires if fire.start]
        names = {(fire.name or fire.id).casefold() for fire in self.fires}
        return len(names) > 1 and (len(starts) > 1 or bool(self.doubts))


def read_outlines(
    content: bytes, name: str = "outline", answers: Mapping[str, str] | None = None
) -> Outlines:
    """Read the fires of a file, by the rules of `burnsev fires`. `answers` are to the `QUESTIONS`."""
    tables = [t for t in read_shapes(content, name) if shapely.get_dimensions(t.geometry).max() > 0]
    if not tables:
        raise Refusal(422, "There is no polygon. Draw an outline, or give a file with one.")
    doubts, options, found = [], ReadOptions(**(answers or {})), None
    while not found:
        try:
            found = perimeter_fires([replace(table, notes=[*table.notes]) for table in tables], options)
        except AmbiguousError as doubt:
            doubts.append(doubt)
            left_out = ("start_field", "end_field") if "date_order" in doubt.choices else doubt.choices
            options = replace(options, **dict.fromkeys(left_out, "none"))
    if not found.fires:
        raise Refusal(422, "The outline cannot be used: {why}", why=found.rejected[0].cause)
    rejected = [Notice("record_left_out", why=error.cause) for error in found.rejected[:2]]
    if len(found.rejected) > len(rejected):
        rejected.append(Notice("records_left_out", count=len(found.rejected)))
    return Outlines(found.fires, [*rejected, *found.notes], doubts)


def read_outline(content: bytes) -> BaseGeometry:
    """Unite all the fires of a file, in longitude and latitude."""
    return read_outlines(content).united
