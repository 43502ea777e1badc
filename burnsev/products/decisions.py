"""What people have decided about a fire. It is kept apart from the maps, so that no new map undoes it.

_decisions/FIRE.json
"""

import getpass
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from burnsev.core import classes
from burnsev.core.classes import Scheme
from burnsev.errors import StorageError, reason
from burnsev.io.locks import lock
from burnsev.io.storage import Store
from burnsev.notices import Notice
from burnsev.products.corrections import Corrections
from burnsev.products.properties import FORMAT_VERSION, Sentence
from burnsev.products.register import mark_of, public_root

DECISIONS = "_decisions"

_LAPSE_S = 20

Verb = Literal["made", "corrected", "classified", "reset", "approved", "rejected", "restored", "withdrawn"]


class ZoneBreaks(BaseModel, frozen=True):
    """The breaks that hold in one zone, whose shape is packed. With none, they are to be fitted."""

    name: str
    shape: str
    breaks: tuple[float, ...]


class Adjustment(BaseModel, frozen=True):
    """All that is done to one map's classes, in the order of the fields. Shapes are in the map's CRS."""

    classes: str
    zones: tuple[ZoneBreaks, ...] = ()
    min_patch_ha: float = Field(0, ge=0, allow_inf_nan=False)
    overrides: tuple[tuple[str, int], ...] = ()  # Packed shapes and their classes. The last wins.
    basis: Sentence = Notice.of("")  # What the breaks were fitted to.

    @property
    def scheme(self) -> Scheme:
        return classes.scheme_for(self.classes)

    def changes(self, earlier: Scheme) -> list[Notice]:
        """Say in sentences how this departs from the scheme of the map that it adjusts."""

        def worded(scheme: Scheme) -> str:
            return f"{classes.INDEX_TITLES[scheme.index]} {_joined(scheme.breaks)}"

        said = []
        if earlier != self.scheme:
            said.append(Notice("breaks_moved", old=worded(earlier), new=worded(self.scheme)))
        if self.basis:
            said.append(self.basis)
        said += [Notice("zone_breaks", zone=zone.name, breaks=_joined(zone.breaks)) for zone in self.zones]
        if self.min_patch_ha:
            said.append(Notice("least_patch", hectares=self.min_patch_ha))
        if count := len(self.overrides):
            said.append(Notice("overrides" if count > 1 else "override", count=count))
        return [each.at("change") for each in said]


def _joined(breaks: tuple[float, ...]) -> str:
    return ", ".join(f"{limit:g}" for limit in breaks)


class FieldPoint(NamedTuple):
    """A place where a crew saw one of the four classes, from 1 for unburned to 4 for high."""

    longitude: float
    latitude: float
    observed: int


class FieldWork(Adjustment, frozen=True):
    """How a fire's maps are to be adjusted. With empty `classes`, each map keeps its own breaks."""

    series: str  # Of the maps that it adjusts.
    name: str | None  # Of the adjusted maps.
    crs: str  # Of the shapes, which reach beyond the map, since the fire may grow.
    points: tuple[FieldPoint, ...] = ()
    buffer_m: float = 0
    is_fitted: bool = False  # If so, `classes` is only the last fit to the points.

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json(exclude={"basis"}).encode()).hexdigest()[:16]


class Event(BaseModel):
    """Something that was done to a fire, by whom and when."""

    verb: Verb
    by: str
    time: str
    version: str = ""
    field_work: FieldWork | None = None
    changes: dict[str, tuple[str, str]] = {}  # Of a correction: each fact before and after.

    @classmethod
    def now(cls, verb: Verb, by: str, version: str = "", field_work: FieldWork | None = None) -> "Event":
        """Make the event of this moment. With no name in `by`, it is that of the user of this process."""
        time = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        return cls(verb=verb, by=by or _user(), time=time, version=version, field_work=field_work)


class Hold(BaseModel):
    """A version that was restored. No map of the same outline, dates and settings as the one that it
    displaced may replace it.
    """

    version: str
    displaced: str  # The `terms` of that one.


class LeftOut(BaseModel):
    """The scenes and the ground that an analyst left out of a fire's maps, as those settings have them."""

    skip_scene: tuple[str, ...] = ()
    only_scene: tuple[str, ...] = ()
    mask: str | None = None


class Decisions(BaseModel):
    """The decisions about one fire.

    Field work is keyed by the COLLECTION/SERIES of the adjusted map, and is None where it was reset.
    """

    format_version: int = FORMAT_VERSION
    id: str
    field_work: dict[str, FieldWork | None] = {}
    proposed: dict[str, FieldWork | None] = {}  # Field work that waits for approval.
    corrections: Corrections = {}
    proposed_corrections: Corrections = {}  # Until a public map has them.
    left_out: dict[str, LeftOut] = {}  # By series.
    offered: list[str] = []  # The versions that have waited for approval since the last verdict.
    rejected: list[str] = []
    holds: list[Hold] = []
    replaces: list[str] = []  # The fires that this one corrects, which stand until it is approved.
    log: list[Event] = []

    @classmethod
    def of(cls, root: Store, fire_id: str) -> "Decisions":
        """Read a fire's decisions, of which there may be none."""
        folder, file = public_root(root) / DECISIONS, mark_of(fire_id)
        stored = folder.read_json(file)
        try:
            if stored is None and not folder.exists(file):
                return cls(id=fire_id)
            # Another writer may have made it between those two requests.
            return cls.model_validate(stored or folder.read_json(file))
        except ValidationError as error:
            raise StorageError(
                f"{folder.url(file)} is damaged: {reason(error)}",
                "Restore it from a copy, or delete it to forget what was decided about this fire.",
            ) from None

    def note(self, verb: Verb, by: str, version: str = "", field_work: FieldWork | None = None) -> None:
        """Add an event to the log."""
        self.log.append(Event.now(verb, by, version, field_work))

    def last(self, verb: Verb, version: str) -> Event | None:
        """Find when that was last done to a version."""
        return next((e for e in reversed(self.log) if (e.verb, e.version) == (verb, version)), None)


@contextmanager
def deciding(root: Store, fire_id: str) -> Iterator[Decisions]:
    """Yield a fire's decisions to be changed, and store them afterwards. Other writers wait meanwhile."""
    folder, file = public_root(root) / DECISIONS, mark_of(fire_id)
    with lock(folder, file, _LAPSE_S):
        decisions = Decisions.of(root, fire_id)
        before = decisions.model_copy(deep=True)
        yield decisions
        if decisions != before:
            folder.write(file, decisions.model_dump_json().encode())


def _user() -> str:
    try:
        return os.environ.get("BURNSEV_USER") or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"
