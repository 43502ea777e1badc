"""Routes for the list and the map of all fires."""

import gzip
import json
import math
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Response
from sqlalchemy import func, select

from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.fire_list import FILTERS, fires_matching, in_any_language, number_in
from burnsev.portal.db.tables import items
from burnsev.portal.maps.layers import GAPS
from burnsev.portal.maps.map_source import find_map_source
from burnsev.portal.maps.wording import class_title
from burnsev.portal.pages import go_to, page, path, wants_page
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.archive import fire_years, is_behind, mosaics
from burnsev.portal.routes.maps import view_of
from burnsev.products.pictures import SEQUENTIAL

router = APIRouter()

PAGE_SIZE = 50
MOST_POINTS, _MOST_DRAWN = 100_000, 20


def page_number(visitor: Visitor) -> int:
    """Read the number of the page that the query asks for, counting from 1."""
    return min(max(int(number_in(visitor.request.query_params, "page", visitor.words) or 1), 1), 1_000_000)


@router.get("/")
def fires_page(visitor: Visit) -> Response:
    """Show a page of the fires that match the query."""
    portal, query = visitor.portal, visitor.request.query_params
    filters = {name: query[name] for name in FILTERS if query.get(name)}
    shown: dict[str, Any] = {"years": [row.year for row in fire_years(portal)][::-1], "filters": filters}
    shown |= {"colours": SEQUENTIAL, "mosaic": None, "is_behind": False}
    try:
        wanted, number = fires_matching(query, visitor.words), page_number(visitor)
    except Refusal as refusal:
        return page(visitor, "fires", refusal.status, **shown, fires=(), pages=(1, 1), refusal=refusal)
    numbers = in_any_language(query, visitor.words)
    if wants_page(visitor.request) and any(query[name] != text for name, text in numbers.items()):
        return go_to(f"/?{urlencode(dict(query) | numbers)}")
    orders = {"size": items.c.total_ha, "severity": items.c.high_percent}
    order = orders.get(query.get("sort", ""), items.c.first)
    listed = select(items).where(*wanted).order_by(order.desc().nulls_last(), items.c.name)

    def read() -> tuple[Any, ...]:
        with portal.database.connect() as db:
            totals = db.execute(select(func.count(), func.sum(items.c.total_ha)).where(*wanted)).one()
            return db.execute(listed.limit(PAGE_SIZE).offset((number - 1) * PAGE_SIZE)).all(), *totals

    rows, count, hectares = portal.of_the_index(("fires", str(query), visitor.words), read)
    for row in [row for row in mosaics(portal) if str(row.year) == query.get("year")][:1]:
        shown |= {"mosaic": path("maps", row.collection, row.name), "is_behind": is_behind(portal, row)}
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


@router.get("/fires/maps")
def maps_in_view(visitor: Visit, view: str = "") -> list[dict[str, Any]]:
    """Say how to draw the largest of the matching fires in the box `view`. The last to burn comes last."""
    portal, words, found = visitor.portal, visitor.words, []
    wanted = *fires_matching(visitor.request.query_params, words), *fires_matching({"bbox": view}, words)
    largest = select(items).where(*wanted).order_by(items.c.total_ha.desc().nulls_last()).limit(_MOST_DRAWN)
    with portal.database.connect() as db:
        rows = db.execute(largest).all()
    for row in sorted(rows, key=lambda row: row.first):
        source = find_map_source(portal, row.collection, row.name)
        if layer := source.layers.get("severity"):
            gaps = source.drawable[GAPS].categories if GAPS in source.drawable else ()
            shown = [each for each in (*gaps, *layer.categories) if each.value]
            legend = [{"title": class_title(each, words), "colour": each.colour} for each in shown]
            about = {"title": row.title, "id": f"{row.collection}/{row.name}", "classes": legend}
            found.append(view_of(source, row.collection, row.name) | about)
    return found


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
