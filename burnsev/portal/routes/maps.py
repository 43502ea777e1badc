"""Routes for one map: its page, tiles, legends and values."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from rasterio.warp import transform_bounds
from sqlalchemy import Row, select

from burnsev.core.extension import unprefixed
from burnsev.portal.auth.access import Visit
from burnsev.portal.db.tables import items
from burnsev.portal.hardening import INERT
from burnsev.portal.library.downloads import send_file
from burnsev.portal.maps import rasters
from burnsev.portal.maps.layers import swipe_of
from burnsev.portal.maps.map_source import asset_path, find_map_source, series_plots
from burnsev.portal.pages import page, translator
from burnsev.portal.refusal import not_found

router = APIRouter()


@router.get("/maps/{group}/{name}")
def map_page(visitor: Visit, group: str, name: str) -> Response:
    """Show the map of an Item or an uploaded file, with links to the same fire's other maps."""
    portal = visitor.portal
    found = find_map_source(portal, group, name)
    item = found.item
    others: Sequence[Row] = ()
    properties = unprefixed(item["properties"]) if item else {"title": name}
    if item:
        west, south, east, north = item["bbox"]
        same_fire = items.c.fire_id == str(properties.get("fire_id", ""))
        query = select(items).where(same_fire).order_by(items.c.collection, items.c.name)
        with portal.database.connect() as db:
            others = db.execute(query).all()
    else:
        with rasters.open_geotiff(portal.root, found.layer("data").path) as dataset:
            west, south, east, north = transform_bounds(dataset.crs, "EPSG:4326", *dataset.bounds)
    return page(
        visitor,
        "map",
        group=group,
        name=name,
        item=item,
        facts=properties,
        layers=found.layers,
        swipe=swipe_of(found.layers),
        bounds=[west, south, east + 360 * (east < west), north],
        others=[row for row in others if (row.collection, row.name) != (group, name)],
        plots=series_plots(portal, item),
        assets={key: f"/assets/{asset_path(item, key)}" for key in item["assets"]} if item else {},
    )


@router.get("/tiles/{group}/{name}/{layer}/{z}/{x}/{y}.png")
def tile(visitor: Visit, group: str, name: str, layer: str, z: int, x: int, y: int) -> Response:
    """Send one PNG tile of a layer."""
    if not (0 <= z <= 24 and 0 <= min(x, y) <= max(x, y) < 2**z):
        raise not_found()
    source = find_map_source(visitor.portal, group, name)
    picture = rasters.tile(visitor.portal.root, source.layer(layer), z, x, y)
    return Response(picture, 200, {"Cache-Control": "private, max-age=300"}, "image/png")


@router.get("/maps/{group}/{name}/legend/{layer}")
def legend(visitor: Visit, group: str, name: str, layer: str) -> dict[str, Any]:
    """Give a layer's classes, or else its ramp."""
    found, translate = find_map_source(visitor.portal, group, name).layer(layer), translator(visitor.request)
    if classes := found.categories:
        return {"classes": [{"title": translate(c.title), "colour": c.colour} for c in classes if c.value]}
    return rasters.ramp_of(visitor.portal.root, found)._asdict()


@router.get("/maps/{group}/{name}/values")
def values(
    visitor: Visit,
    group: str,
    name: str,
    lon: Annotated[float, Query(ge=-180, le=180)],
    lat: Annotated[float, Query(ge=-90, le=90)],
) -> dict[str, Any]:
    """Give each layer's pixel at a point. A class comes with its title."""
    found, translate = {}, translator(visitor.request)
    for key, layer in find_map_source(visitor.portal, group, name).layers.items():
        value = rasters.value_at(visitor.portal.root, layer, lon, lat)
        title = next((translate(c.title) for c in layer.categories if c.value == value), None)
        found[key] = {"value": value, "title": title}
    return found


@router.get("/maps/{group}/{name}/outline.geojson")
def outline(visitor: Visit, group: str, name: str) -> Response:
    """Send an Item's perimeter as GeoJSON."""
    path = asset_path(visitor.portal.index.item(group, name), "perimeter")
    return send_file(visitor.request, visitor.portal.root, path, "application/geo+json")


@router.get("/maps/{group}/{name}/plots/{number}.svg")
def plot(visitor: Visit, group: str, name: str, number: Annotated[int, Path(ge=0)]) -> Response:
    """Send one chart of an Item's time series, counting from 0."""
    for found in series_plots(visitor.portal, visitor.portal.index.item(group, name))[number:]:
        return Response(found.svg, 200, {"Content-Security-Policy": INERT}, "image/svg+xml")
    raise not_found()
