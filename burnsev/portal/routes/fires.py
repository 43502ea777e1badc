"""Routes for the list and the map of all fires."""

import gzip
import json
import math
from typing import Any

from fastapi import APIRouter, Response
from sqlalchemy import func, select

from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.fire_list import FILTERS, fires_matching, number_in
from burnsev.portal.db.tables import items
from burnsev.portal.maps.map_source import find_map_source
from burnsev.portal.pages import page, path
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.archive import fire_years, is_behind, mosaics
from burnsev.portal.routes.maps import view_of
from burnsev.products.pictures import SEQUENTIAL

router = APIRouter()

PAGE_SIZE = 50
MOST_POINTS = 100_000


def page_number(visitor: Visitor) -> int:
    """Read the number of the page that the query asks for, counting from 1."""
    return min(max(int(number_in(visitor.request.query_params, "page", visitor.words) or 1), 1), 1_000_000)


@router.get("/")
def fires_page(visitor: Visit) -> Response:
    """Show a page of the fires that match the query, over their year's mosaic if there is one."""
    portal, query = visitor.portal, visitor.request.query_params
    filters = {name: query[name] for name in FILTERS if query.get(name)}
    shown: dict[str, Any] = {"years": [row.year for row in fire_years(portal)][::-1], "filters": filters}
    shown |= {"colours": SEQUENTIAL, "mosaic": None, "is_behind": False}
    try:
        wanted, number = fires_matching(query, visitor.words), page_number(visitor)
    except Refusal as refusal:
        return page(visitor, "fires", refusal.status, **shown, fires=(), pages=(1, 1), refusal=refusal)
    orders = {"size": items.c.total_ha, "severity": items.c.high_percent}
    order = orders.get(query.get("sort", ""), items.c.first)
    listed = select(items).where(*wanted).order_by(order.desc().nulls_last(), items.c.name)

    def read() -> tuple[Any, ...]:
        with portal.database.connect() as db:
            totals = db.execute(select(func.count(), func.sum(items.c.total_ha)).where(*wanted)).one()
            return db.execute(listed.limit(PAGE_SIZE).offset((number - 1) * PAGE_SIZE)).all(), *totals

    rows, count, hectares = portal.of_the_index(("fires", str(query), visitor.words), read)
    for row in [row for row in mosaics(portal) if str(row.year) == query.get("year")][:1]:
        source = find_map_source(portal, row.collection, row.name)
        shown["mosaic"] = view_of(source, row.collection, row.name) | {"layer": next(iter(source.layers))}
        shown["is_behind"] = is_behind(portal, row)
    tables = {suffix: path("archive", f"fires.{suffix}", **filters) for suffix in ("xlsx", "csv", "gpkg")}
    pages = number, math.ceil(count / PAGE_SIZE)
    return page(
        visitor, "fires", **shown, fires=rows, count=count, hectares=hectares, pages=pages, tables=tables
    )


@router.get("/fires.geojson")
def fire_points(visitor: Visit) -> Response:
    """Give the fires that match the query as GeoJSON points, largest first."""
    query, portal = visitor.request.query_params, visitor.portal
    kept = "collection", "name", "title", "total_ha", "high_percent", "west", "south", "east", "north"
    fires = select(*(items.c[name] for name in kept)).where(*fires_matching(query, visitor.words))

    def packed() -> bytes:
        with portal.database.connect() as db:
            rows = db.execute(fires.order_by(items.c.total_ha.desc().nulls_last()).limit(MOST_POINTS)).all()
        collection = {"type": "FeatureCollection", "features": [_point(*row) for row in rows]}
        return gzip.compress(json.dumps(collection, separators=(",", ":")).encode(), 1)

    content = portal.of_the_index(("points", str(query), visitor.words), packed)
    if "gzip" not in visitor.request.headers.get("accept-encoding", ""):
        return Response(gzip.decompress(content), media_type="application/geo+json")
    return Response(content, 200, {"Content-Encoding": "gzip"}, "application/geo+json")


def _point(
    collection: str, name: str, title: str, ha: float | None, percent: float | None, *box: float
) -> dict[str, Any]:
    west, south, east, north = box
    centre = round(((west + east) / 2 + 180) % 360 - 180, 4), round((south + north) / 2, 4)
    about = {"collection": collection, "item": name, "title": title, "ha": ha or 0}
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": centre},
        "properties": about | {"high_percent": percent},
    }
