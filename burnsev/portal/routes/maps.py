"""Routes for one map: its page, tiles, legends, values and report.

Each is also served under /desk, where managers see the maps that are in review or withdrawn.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Path, Query, Response
from rasterio.warp import transform_bounds
from sqlalchemy import Row, select

from burnsev.core.extension import unprefixed
from burnsev.notices import Notice
from burnsev.places.gazetteer import nearest_town
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.entries import high_classes, high_percent
from burnsev.portal.db.indexing import stamp_of
from burnsev.portal.db.tables import items
from burnsev.portal.hardening import INERT
from burnsev.portal.library.downloads import send_outline
from burnsev.portal.library.exports import FORMATS
from burnsev.portal.library.reports import send_report
from burnsev.portal.maps import rasters, wording
from burnsev.portal.maps.layers import GAPS, Layer, asset_path, swipe_of
from burnsev.portal.maps.map_source import (
    MapSource,
    find_map_source,
    find_product,
    find_unpublished,
    public_outline,
    series_plots,
)
from burnsev.portal.pages import page, path
from burnsev.portal.refusal import not_found
from burnsev.products.assets import IMAGES
from burnsev.products.catalog import is_of_fires
from burnsev.products.properties import Properties
from burnsev.products.register import withdrawal_of
from burnsev.products.slot import Slot

router = APIRouter()

Handler = TypeVar("Handler", bound=Callable[..., Any])

_DESK = "/desk"


def _also_at_the_desk(route: str) -> Callable[[Handler], Handler]:
    return lambda handler: router.get(_DESK + route)(router.get(route)(handler))


def _prefix(visitor: Visitor) -> str:
    return _DESK if visitor.request.scope["route"].path.startswith(_DESK) else ""


def _source(visitor: Visitor, group: str, name: str) -> MapSource:
    return (find_unpublished if _prefix(visitor) else find_map_source)(visitor.portal, group, name)


def view_of(source: MapSource, group: str, name: str, prefix: str = "") -> dict[str, Any]:
    """Give what a page's script needs to draw a map: its addresses, its box, and what it has."""
    if source.item:
        west, south, east, north = source.item["bbox"]
    else:
        with rasters.open_geotiff(source.root, source.layer("data").path) as dataset:
            west, south, east, north = transform_bounds(dataset.crs, "EPSG:4326", *dataset.bounds)
    return {
        "home": prefix + path("maps", group, name),
        "tiles": prefix + path("tiles", group, name),
        "edition": source.edition,
        "bounds": [west, south, east + 360 * (east < west), north],
        "outline": bool(source.item and "perimeter" in source.item["assets"]),
        "backdrop": "image_post" in source.drawable,
        "gaps": GAPS in source.drawable,
    }


@_also_at_the_desk("/maps/{group}/{name}")
def map_page(visitor: Visit, group: str, name: str) -> Response:
    """Show the map of an Item or an uploaded file, with links to the same fire's other maps."""
    source, words = _source(visitor, group, name), visitor.words
    item, view = source.item, view_of(source, group, name, _prefix(visitor))
    facts: dict[str, Any] = unprefixed(item["properties"]) if item else {"title": name}
    titles = {
        key: wording.layer_title(key, layer, words) for key, layer in source.drawable.items() if key != GAPS
    }
    sides, others = [words("Before"), words("After")], list[Row]()
    own = Properties.model_validate(item["properties"]) if item else None
    if own and own.scenes and own.preset:
        days = [wording.days_of(own, side, words) for side in ("pre", "post")]
        sides = [f"{side}: {text}" for side, text in zip(sides, days, strict=True)]
        titles |= {
            key: f"{titles[key]}: {text}" for key, text in zip(IMAGES, days, strict=True) if key in titles
        }
    if is_fire := bool(item and is_of_fires(group)):
        others = [
            row for row in maps_of(visitor, facts["fire_id"]) if (row.collection, row.name) != (group, name)
        ]
    west, south, east, north = view["bounds"]
    adjusted = facts.get("classified_from")
    return page(
        visitor,
        "map",
        group=group,
        name=name,
        item=item,
        facts=facts,
        own=own,
        warnings=_current(visitor, own.warnings if own else ()),
        is_fire=is_fire,
        is_public=not _prefix(visitor),
        source=source,
        titles=titles,
        class_title=lambda category: wording.class_title(category, words),
        view=view | {"swipe": swipe_of(source.drawable)},
        sides=sides,
        near=nearest_town((west + east) / 2, (south + north) / 2) if is_fire else None,
        high=(high_percent(facts), high_classes(facts["area_ha"]))
        if is_fire and facts.get("classes")
        else None,
        is_outdated=adjusted and adjusted["fingerprint"] not in (row.fingerprint for row in others),
        others=others,
        plots=series_plots(source),
        formats=FORMATS if is_fire and facts.get("classes") and "severity" in source.layers else {},
    )


def _current(visitor: Visitor, warnings: Sequence[Notice]) -> list[Notice]:
    """Leave out the warning of a twin that has since been merged or withdrawn."""
    root = visitor.portal.root
    return [
        each for each in warnings if not (each.code == "twin" and withdrawal_of(root, each.values["other"]))
    ]


def maps_of(visitor: Visitor, fire_id: str) -> Sequence[Row]:
    """List the rows of a fire's public maps, beginning with the one that stands for it."""
    query = select(items).where(items.c.fire_id == fire_id)
    with visitor.portal.database.connect() as db:
        return db.execute(query.order_by(items.c.is_lead.desc(), items.c.collection, items.c.name)).all()


@_also_at_the_desk("/tiles/{group}/{name}/{layer}/{z}/{x}/{y}.png")
def tile(visitor: Visit, group: str, name: str, layer: str, z: int, x: int, y: int) -> Response:
    """Send one PNG tile of a layer."""
    source = _source(visitor, group, name)
    return send_tile(visitor, source, source.layer(layer), (z, x, y))


def send_tile(
    visitor: Visitor, source: MapSource, layer: Layer, at: tuple[int, int, int], within: Layer | None = None
) -> Response:
    """Send a tile. A browser may keep it only if its address names the map's present edition."""
    z, x, y = at
    if not (0 <= z <= 24 and 0 <= min(x, y) <= max(x, y) < 2**z):
        raise not_found()
    layer = _stretched(visitor, source, layer)
    key = source.root.root, layer, at
    picture = visitor.portal.memo.get(key, lambda: rasters.tile(source.root, layer, z, x, y, within))
    life = "max-age=300" if source.edition in visitor.request.query_params else "no-cache"
    return Response(picture, 200, {"Cache-Control": f"private, {life}"}, "image/png")


def _stretched(visitor: Visitor, source: MapSource, layer: Layer) -> Layer:
    """Give a layer with both ends of its ramp. On a disk, a file that was overwritten is noticed too."""
    if source.root.is_local:
        layer = replace(layer, stamp=stamp_of(source.root.details(layer.path) or {}))
    if layer.categories or layer.is_image:
        return layer
    ramp = visitor.portal.memo.get((source.root.root, layer), lambda: rasters.ramp_of(source.root, layer))
    return replace(layer, ramp=ramp)


@_also_at_the_desk("/maps/{group}/{name}/legend/{layer}")
def legend(visitor: Visit, group: str, name: str, layer: str) -> dict[str, Any]:
    """Give a layer's classes, or else its ramp, or for an image a note on its colours."""
    source, words = _source(visitor, group, name), visitor.words
    if (found := source.layer(layer)).is_image:
        return {"note": words("False colour: living plants are green, bare soil is tan and a scar is red.")}
    if classes := [each for each in found.categories if each.value]:
        return {"classes": [{"title": wording.class_title(c, words), "colour": c.colour} for c in classes]}
    ramp = _stretched(visitor, source, found).ramp
    if start := found.start:
        return ramp._asdict() | {"labels": [str(start + timedelta(days)) for days in (ramp.low, ramp.high)]}
    return ramp._asdict() | {"units": wording.with_units(layer, "", words).strip()}


@_also_at_the_desk("/maps/{group}/{name}/values")
def values(
    visitor: Visit,
    group: str,
    name: str,
    lon: Annotated[float, Query(ge=-180, le=180)],
    lat: Annotated[float, Query(ge=-90, le=90)],
) -> dict[str, Any]:
    """Give each layer's pixel at a point, as a number and in words."""
    source = _source(visitor, group, name)
    found = {key: rasters.value_at(source.root, layer, lon, lat) for key, layer in source.layers.items()}
    facts = unprefixed(source.item["properties"]) if source.item else {}
    worded = wording.readings(found, source.layers, facts, visitor.words)
    return {key: reading._asdict() for key, reading in worded.items()}


@_also_at_the_desk("/maps/{group}/{name}/outline.geojson")
def outline(visitor: Visit, group: str, name: str) -> Response:
    """Send an Item's perimeter as GeoJSON."""
    source = _source(visitor, group, name)
    return send_outline(public_outline(source.root, source.item))


@_also_at_the_desk("/maps/{group}/{name}/report")
def report(visitor: Visit, group: str, name: str) -> Response:
    """Show an Item's present report."""
    source = _source(visitor, group, name)
    file, prefix = asset_path(source.item, "report"), _prefix(visitor)
    product = (
        Slot(source.root, group, name).product() if prefix else find_product(visitor.portal, group, name)
    )
    return send_report(visitor, source.root, file, prefix + path("maps", group, name), product)


@_also_at_the_desk("/maps/{group}/{name}/plots/{number}.svg")
def plot(visitor: Visit, group: str, name: str, number: Annotated[int, Path(ge=0)]) -> Response:
    """Send one chart of an Item's time series, counting from 0."""
    for found in series_plots(_source(visitor, group, name))[number:]:
        return Response(found.svg, 200, {"Content-Security-Policy": INERT}, "image/svg+xml")
    raise not_found()
