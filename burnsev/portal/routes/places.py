"""Routes for the names on the map, and the search for a place."""

from typing import Annotated, Any

from fastapi import APIRouter, Query

from burnsev.places.coordinates import read_coordinates
from burnsev.places.gazetteer import places_called, towns_in
from burnsev.portal.refusal import unusable_field

router = APIRouter()

_MOST_FOUND = 8


@router.get("/places")
def search(q: Annotated[str, Query(max_length=200)] = "") -> list[dict[str, Any]]:
    """Find the places that a name or a pair of coordinates can mean, the likeliest first."""
    return [place._asdict() for place in read_coordinates(q) or places_called(q, _MOST_FOUND)]


@router.get("/places.geojson")
def labels(bbox: str = "-180,-90,180,90") -> dict[str, Any]:
    """Give the towns to label in a view, the largest first."""
    try:
        west, south, east, north = map(float, bbox.split(","))
    except ValueError as error:
        raise unusable_field("bbox") from error
    if not (-1e4 < west < east < 1e4 and -90 <= south < north <= 90):
        raise unusable_field("bbox")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [town.longitude, town.latitude]},
            "properties": {"name": town.name, "people": town.people},
        }
        for town in towns_in((west, south, east, north))
    ]
    return {"type": "FeatureCollection", "features": features}
