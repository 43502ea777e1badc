"""A fire as JSON: the one form in which events, runs, a service's memory and a catalog's marks hold it."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import shapely

from burnsev.core import geo
from burnsev.core.dates import iso_date
from burnsev.errors import InputError, reason
from burnsev.fires.fire import Fire
from burnsev.fires.own_columns import plain_values
from burnsev.io.tables import limits
from burnsev.notices import from_stored, to_stored


def fire_facts(fire: Fire) -> dict[str, Any]:
    """Give a fire's id, name, dates and precision as JSON values, without its outline."""
    return {
        "id": fire.id,
        "name": fire.name,
        "start": fire.start and str(fire.start),
        "end": fire.end and str(fire.end),
        "rough": fire.rough,
        "precision_m": fire.precision_m,
        **({"prescribed": True} if fire.prescribed else {}),
    }


def fire_payload(fire: Fire) -> dict[str, Any]:
    """Give a whole fire, with its notes and outline, as the JSON that `fire_from` reads."""
    own = {"attributes": plain_values(fire.attributes)} if fire.attributes else {}
    seen = {"hotspots": geo.packed(fire.hotspots)} if fire.hotspots else {}
    return (
        fire_facts(fire)
        | own
        | seen
        | {
            "notes": fire.notes,
            "coded_notes": to_stored(fire.notes),
            "geometry": fire.geometry.__geo_interface__,
        }
    )


def fire_from(payload: Mapping[str, Any]) -> Fire:
    """Read a stored fire. Its shape is a GeoJSON `geometry`, or an `outline` as `geo.packed` gives it."""
    remedy = "Give `id`, `start` as YYYY-MM-DD, and `geometry` as a GeoJSON polygon."
    try:
        packed = payload.get("outline")
        shape = geo.unpacked(packed) if packed else shapely.from_geojson(json.dumps(payload["geometry"]))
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
            tuple(from_stored(payload.get("coded_notes") or map(str, payload.get("notes") or ()))),
            payload.get("rough") is True,
            float(payload.get("precision_m") or 0),
            prescribed=payload.get("prescribed") is True,
            attributes=plain_values(dict(payload.get("attributes") or {})),
            hotspots=_hotspots_in(payload),
        )
    except InputError as error:
        raise InputError(f"The fire {payload['id']} cannot be used: {error.cause}", error.remedy) from None
    except (KeyError, TypeError, ValueError, zlib.error, shapely.errors.ShapelyError) as error:
        raise InputError(f"The fire {payload.get('id')} cannot be used: {reason(error)}", remedy) from None


def _hotspots_in(payload: Mapping[str, Any]) -> shapely.MultiPoint | None:
    points = geo.unpacked(payload["hotspots"]) if payload.get("hotspots") else None
    if points and not (isinstance(points, shapely.MultiPoint) and points.has_z):
        raise ValueError("its hotspots are not points with days")
    return points
