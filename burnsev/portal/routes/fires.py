"""Routes for the list and the map of all fires."""

import gzip
import json
import math
from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter, Response
from sqlalchemy import Subquery, func, select

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.fires.fire import parse_bbox
from burnsev.portal.auth.access import Visit
from burnsev.portal.db.entries import fold_text
from burnsev.portal.db.tables import items
from burnsev.portal.pages import page
from burnsev.portal.refusal import Refusal
from burnsev.portal.stac.search import overlaps
from burnsev.products.pictures import SEQUENTIAL

router = APIRouter()

PAGE_SIZE = 50
MOST_POINTS = 100_000


def number_in(query: Mapping[str, str], name: str) -> float | None:
    """Read a number from the query, with a decimal point or comma. A blank gives None."""
    try:
        value = float(text.replace(",", ".")) if (text := query.get(name, "").strip()) else None
        if value is None or (math.isfinite(value) and abs(value) < 1e9):
            return value
    except ValueError:
        pass
    raise Refusal(400, "The field {name} cannot be used.", name=name)


def page_number(query: Mapping[str, str]) -> int:
    """Read the number of the page that the query asks for, counting from 1."""
    return min(max(int(number_in(query, "page") or 1), 1), 1_000_000)


def _fires(query: Mapping[str, str]) -> Subquery:
    """Select one row for each fire that has a matching map, preferring a map with classes."""
    wanted: list[Any] = [items.c.fire_id.is_not(None)]
    wanted += [items.c.words.contains(w, autoescape=True) for w in fold_text(query.get("q", "")).split()[:10]]
    if (year := number_in(query, "year")) is not None:
        wanted.append(items.c.year == int(year))
    if hectares := number_in(query, "min_ha"):
        wanted.append(items.c.total_ha >= hectares)
    if percent := number_in(query, "min_high"):
        wanted.append(items.c.high_share >= percent / 100)
    if bbox := query.get("bbox"):
        try:
            wanted.append(overlaps(geo.box(parse_bbox(bbox))))
        except InputError as error:
            raise Refusal(400, "The field {name} cannot be used.", name="bbox") from error
    first = items.c.high_share.is_(None), items.c.collection, items.c.name
    rank = func.row_number().over(partition_by=(items.c.fire_id, items.c.year), order_by=first).label("rank")
    kept = "collection", "name", "title", "first", "total_ha", "high_share", "west", "south", "east", "north"
    ranked = select(*(items.c[name] for name in kept), rank).where(*wanted).subquery()
    return select(ranked).where(ranked.c.rank == 1).subquery()


@router.get("/")
def fires_page(visitor: Visit) -> Response:
    """Show a page of the fires that match the query."""
    query = visitor.request.query_params
    fires, number = _fires(query), page_number(query)
    orders = {"size": fires.c.total_ha, "severity": fires.c.high_share}
    order = orders.get(query.get("sort", ""), fires.c.first)
    totals = func.count().over().label("fires"), func.sum(fires.c.total_ha).over().label("hectares")
    listed = select(fires, *totals).order_by(order.desc().nulls_last(), fires.c.name)
    years = select(items.c.year).where(items.c.fire_id.is_not(None)).distinct().order_by(items.c.year.desc())
    with visitor.portal.database.connect() as db:
        rows = db.execute(listed.limit(PAGE_SIZE).offset((number - 1) * PAGE_SIZE)).all()
        known = db.scalars(years).all()
    pages = number, math.ceil(rows[0].fires / PAGE_SIZE) if rows else 1
    return page(visitor, "fires", fires=rows, years=known, pages=pages, colours=SEQUENTIAL)


@router.get("/fires.geojson")
def fire_points(visitor: Visit) -> Response:
    """Give the fires that match the query as GeoJSON points, largest first."""
    fires = _fires(visitor.request.query_params)
    largest = select(fires).order_by(fires.c.total_ha.desc().nulls_last()).limit(MOST_POINTS)
    with visitor.portal.database.connect() as db:
        rows = db.execute(largest).all()
    features = [
        {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": [
                    round(((west + east) / 2 + 180) % 360 - 180, 4),
                    round((south + north) / 2, 4),
                ],
            },
            "properties": {
                "collection": collection,
                "item": name,
                "title": title,
                "ha": ha or 0,
                "high": high,
            },
        }
        for collection, name, title, _, ha, high, west, south, east, north, _ in rows
    ]
    content = json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":")).encode()
    if "gzip" not in visitor.request.headers.get("accept-encoding", ""):
        return Response(content, media_type="application/geo+json")
    return Response(gzip.compress(content, 1), 200, {"Content-Encoding": "gzip"}, "application/geo+json")
