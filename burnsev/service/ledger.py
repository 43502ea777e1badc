"""The ledger of what a service remembers.

It lies beside the products, so it outlives any process or database.

_service/NAME/fires/FIRE.json      each fire as last seen
_service/NAME/open/FIRE.json       a mark for each fire that still needs work
_service/NAME/told/ITEM.json       who has been told of each product
_service/NAME/watch.json           what `watch` has seen
"""

import hashlib
import json
import logging
from datetime import datetime
from typing import Any

import shapely

from burnsev.core.dates import iso_date
from burnsev.core.names import safe_name
from burnsev.core.threads import thread_pool
from burnsev.errors import BurnsevError, InputError, reason
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.io.tables import limits
from burnsev.products.properties import FORMAT_VERSION

log = logging.getLogger(__name__)

FOLDER = "_service"


def fire_facts(fire: Fire) -> dict[str, Any]:
    """Give a fire's id, name, dates and precision as JSON values, without its outline."""
    return {
        "id": fire.id,
        "name": fire.name,
        "start": fire.start and str(fire.start),
        "end": fire.end and str(fire.end),
        "rough": fire.rough,
        "precision_m": fire.precision_m,
    }


def fire_payload(fire: Fire) -> dict[str, Any]:
    """Give a whole fire, with its notes and outline, as the JSON that `fire_from` reads."""
    return fire_facts(fire) | {"notes": fire.notes, "geometry": fire.geometry.__geo_interface__}


def digest(fire: Fire) -> str:
    """Hash a fire's properties and outline, so that a change can be noticed.

    The hash is the same for the same dates and ground, whichever vertex a ring begins with.
    """
    content = json.dumps(fire_facts(fire)).encode() + fire.geometry.normalize().wkb
    return hashlib.sha256(content).hexdigest()[:16]


def fire_from(payload: dict[str, Any]) -> Fire:
    """Read the fire in an event's payload or a ledger's entry."""
    remedy = "Give `id`, `start` as YYYY-MM-DD, and `geometry` as a GeoJSON polygon."
    try:
        shape = shapely.from_geojson(json.dumps(payload["geometry"]))
        limits.check(
            f"The fire {payload['id']}", shapely.get_num_coordinates(shape), limits.MAX_VERTICES, "vertices"
        )
        start, end, name = (payload.get(key) and str(payload[key]) for key in ("start", "end", "name"))
        return Fire(
            payload["id"],
            shape,
            iso_date(start[:10], "its start") if start else None,
            iso_date(end[:10], "its end") if end else None,
            name,
            tuple(map(str, payload.get("notes") or ())),
            payload.get("rough") is True,
            float(payload.get("precision_m") or 0),
        )
    except InputError as error:
        raise InputError(f"The fire {payload['id']} cannot be used: {error.cause}", error.remedy) from None
    except (KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"The fire {payload.get('id')} cannot be used: {reason(error)}", remedy) from None


class Ledger:
    """The fires that one service knows, and which of them are open, meaning that they still need work."""

    def __init__(self, root: Store, name: str) -> None:
        self.store = root / FOLDER / name

    def record(self, fire: Fire, as_of: datetime) -> None:
        """Store `fire`, unless a later version of it is known, and mark it open."""
        file = _file(fire.id)
        known = self.store.read_json(f"fires/{file}")
        if not known or (known["digest"] != digest(fire) and datetime.fromisoformat(known["as_of"]) <= as_of):
            entry = {"format_version": FORMAT_VERSION, "as_of": as_of.isoformat(), "digest": digest(fire)}
            self.store.write(f"fires/{file}", json.dumps(entry | fire_payload(fire)).encode())
        self.store.write_json(f"open/{file}", {})

    def close(self, fire: Fire) -> None:
        """Remove a fire's open mark, unless the ledger holds another version of it."""
        file = _file(fire.id)
        self.store.delete(f"open/{file}")
        # `record` writes the fire before the mark, so an update is either seen here or marked after.
        if (known := self.store.read_json(f"fires/{file}")) and digest(fire_from(known)) != digest(fire):
            self.store.write_json(f"open/{file}", {})

    def fires(self) -> list[Fire]:
        """Read every known fire, leaving out damaged entries with a warning."""

        def read(file: str) -> Fire | None:
            entry = self.store.read_json(f"fires/{file}")
            try:
                return fire_from(entry or {})
            except BurnsevError:
                log.warning("%s is damaged, and is left out. Delete it.", self.store.url(f"fires/{file}"))
                return None

        with thread_pool(self.store.connections) as pool:
            return list(filter(None, pool.map(read, self._files("fires"))))

    def still_open(self, fires: list[Fire]) -> list[Fire]:
        """Give those of `fires` that are marked open."""
        marks = set(self._files("open"))
        return [fire for fire in fires if _file(fire.id) in marks]

    def _files(self, folder: str) -> list[str]:
        return sorted(name for name in (self.store / folder).listing() if name.endswith(".json"))


def _file(fire_id: str) -> str:
    return f"{safe_name(fire_id)}.json"
