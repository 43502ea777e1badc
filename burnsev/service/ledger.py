"""The ledger of what a service remembers.

It lies beside the products, so it outlives any process or database.

_service/NAME/fires/FIRE.json      each fire as last seen
_service/NAME/open/FIRE.json       a mark for each fire that still needs work
_service/NAME/near/CELL/BOX_FIRE   a mark in each square degree that a fire reaches, to find its neighbours by
_service/NAME/news/                what the listeners are still to be told
_service/NAME/alerts/              the troubles that have been reported
_service/NAME/told/ITEM.json       who has been told of each product
_service/NAME/watch.json           what `watch` has seen
"""

import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import date, datetime
from math import floor

import numpy as np
import shapely

from burnsev.core import dates, geo
from burnsev.core.names import safe_name
from burnsev.core.threads import in_threads
from burnsev.errors import BurnsevError
from burnsev.fires.fire import Fire
from burnsev.fires.identity import KnownFires, identify
from burnsev.fires.stored import fire_facts, fire_from, fire_payload
from burnsev.io.storage import Store
from burnsev.products.properties import FORMAT_VERSION
from burnsev.products.register import SERVICES, mark_of
from burnsev.products.slot import WITHDRAWN

log = logging.getLogger(__name__)

# One empty search may be a catalog's bad day, so a fire is given up only after this many days of them.
_EMPTY_DAYS = 7
_ROUNDING_M, _WIDEST_DEGREES = 200, 30
_ALL_PLACED = "near/complete.json"


def digest(fire: Fire) -> str:
    """Hash a fire's properties, columns and outline, so that a change can be noticed.

    The hash is the same for the same dates and ground, whichever vertex a ring begins with.
    """
    columns = json.dumps(dict(fire.attributes), sort_keys=True) if fire.attributes else ""
    content = (json.dumps(fire_facts(fire)) + columns).encode() + fire.geometry.normalize().wkb
    return hashlib.sha256(content).hexdigest()[:16]


class Ledger:
    """The fires that one service knows, and which of them are open, meaning that they still need work."""

    def __init__(self, root: Store, name: str) -> None:
        self.root, self.store = root, root / SERVICES / name

    @classmethod
    def all_in(cls, root: Store) -> list["Ledger"]:
        """List the ledger of every service that writes into a catalog."""
        return [cls(root, name) for name in (root / SERVICES).folders()]

    def record(self, fire: Fire, as_of: datetime, is_open: bool = True) -> None:
        """Store `fire`, unless a later version of it is known, and mark it open."""
        file = _file(fire.id)
        known = self.store.read_json(f"fires/{file}")
        if not known or (known["digest"] != digest(fire) and datetime.fromisoformat(known["as_of"]) <= as_of):
            self._place(fire)
            entry = {"format_version": FORMAT_VERSION, "as_of": as_of.isoformat(), "digest": digest(fire)}
            self.store.write(f"fires/{file}", json.dumps(entry | fire_payload(fire)).encode())
        if is_open:
            self.store.write_json(f"open/{file}", {})

    def reopen(self, fire_id: str) -> None:
        """Mark a fire open, if it is known."""
        if self.store.exists(f"fires/{_file(fire_id)}"):
            self.store.write_json(f"open/{_file(fire_id)}", {})

    def close(self, fire: Fire) -> None:
        """Remove a fire's open mark, unless the ledger holds another version of it."""
        file = _file(fire.id)
        self.store.delete(f"open/{file}")
        # `record` writes the fire before the mark, so an update is either seen here or marked after.
        if (known := self.store.read_json(f"fires/{file}")) and digest(fire_from(known)) != digest(fire):
            self.store.write_json(f"open/{file}", {})

    def has_long_been_empty(self, fire: Fire) -> bool:
        """Note that an open fire's search found nothing, and say whether that has gone on long enough."""
        path = f"open/{_file(fire.id)}"
        if since := (self.store.read_json(path) or {}).get("empty_since"):
            return (dates.today() - date.fromisoformat(since)).days >= _EMPTY_DAYS
        self.store.write_json(path, {"empty_since": dates.today()})
        return False

    def fire(self, fire_id: str) -> Fire | None:
        """Read one fire, or give None if it is unknown."""
        return next((fire for fire in self._read([_file(fire_id)]) if fire.id == fire_id), None)

    def fires(self) -> list[Fire]:
        """Read every known fire."""
        return self._read(self._files("fires"))

    def open_fires(self) -> list[Fire]:
        """Read the fires that are marked open."""
        return self._read(self._files("open"))

    def around(self, fires: Sequence[Fire], margin_m: float = 0) -> list[Fire]:
        """Read the known fires that may lie within a margin of these, and no others."""
        return self._read(self._files_around(fires, margin_m))

    def identify(self, fires: Sequence[Fire], claimed: Collection[str] = ()) -> list[Fire]:
        """Give one source's fires the ids under which this service keeps them."""
        if not fires:
            return []
        known = self._read({*self._files_around(fires, 0), *(_file(fire.id) for fire in fires)})
        marks = (self.root / WITHDRAWN).listing()
        return identify(
            fires, KnownFires(known, {fire.id for fire in known if mark_of(fire.id) in marks}), claimed
        )

    def _files_around(self, fires: Sequence[Fire], margin_m: float) -> set[str]:
        if fires and not self.store.exists(_ALL_PLACED):  # The first releases kept no such marks.
            in_threads(self._place, self.fires(), size=self.store.connections)
            self.store.write_json(_ALL_PLACED, {})
        wanted = defaultdict(list)
        for fire in fires:
            for cell, box in _boxes_by_cell(fire, margin_m + fire.precision_m + _ROUNDING_M).items():
                wanted[cell].append(shapely.box(*box))
        files = set()
        listings = in_threads(
            lambda cell: (self.store / "near" / cell).listing(), wanted, size=self.store.connections
        )
        for boxes, listing in zip(wanted.values(), listings, strict=True):
            if marks := [name.split("_", 4) for name in listing if name.endswith(".json")]:
                known = shapely.box(*np.array([mark[:4] for mark in marks], float).T)
                files |= {marks[number][4] for number in shapely.STRtree(known).query(boxes)[1]}
        return files

    def _place(self, fire: Fire) -> None:
        for cell, box in _boxes_by_cell(fire, 0).items():
            self.store.write(f"near/{cell}/{''.join(f'{edge:.3f}_' for edge in box)}{_file(fire.id)}", b"{}")

    def _read(self, files: Iterable[str]) -> list[Fire]:
        """Read those of the entries that exist, leaving out damaged ones with a warning."""

        def read(file: str) -> Fire | None:
            entry = self.store.read_json(f"fires/{file}")
            if entry is None and not self.store.exists(f"fires/{file}"):
                return None
            try:
                return fire_from(entry or {})
            except BurnsevError:
                log.warning("%s is damaged, and is left out. Delete it.", self.store.url(f"fires/{file}"))
                return None

        return list(filter(None, in_threads(read, sorted(files), size=self.store.connections)))

    def _files(self, folder: str) -> list[str]:
        return [name for name in (self.store / folder).listing() if name.endswith(".json")]


def _boxes_by_cell(fire: Fire, margin_m: float) -> dict[str, geo.Bounds]:
    """Give the box of a fire and its margin, for each square degree that it reaches."""
    west, south, east, north = geo.unwrapped(fire.geometry).bounds
    across, down = geo.metres_per_degree((south + north) / 2)
    dx, dy = min(margin_m / across, 10), margin_m / down
    if (
        max(east - west, north - south) > _WIDEST_DEGREES
    ):  # Such an outline is a mistake, and is never mapped.
        return {}
    return {
        f"{x % 360}E{y + 90}N": (west - dx - shift, south - dy, east + dx - shift, north + dy)
        for x in range(floor(west - dx), floor(east + dx) + 1)
        for y in range(floor(south - dy), floor(north + dy) + 1)
        for shift in [x - x % 360]
    }


def _file(fire_id: str) -> str:
    return f"{safe_name(fire_id)}.json"
