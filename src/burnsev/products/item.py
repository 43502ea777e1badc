"""A product's STAC Item."""

import json
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import shapely

from burnsev import geo, net
from burnsev.classes import Scheme
from burnsev.imagery.grid import Grid
from burnsev.names import collection_id, item_id
from burnsev.products.assets import ASSETS, legend
from burnsev.products.rasters import Summary
from burnsev.record import Record
from burnsev.version import __version__

FORMAT_VERSION = 1
STAC_VERSION = "1.1.0"

_UNLISTED = {
    "perimeter_wkb",
    "scheme",
    "scenes",
    "sensor_title",
    "recipe",
    "description",
    "outputs",
    "charts",
}
_EXTENSIONS = [
    f"https://stac-extensions.github.io/{name}/schema.json"
    for name in ("projection/v2.0.0", "raster/v1.1.0", "classification/v2.0.0")
]


def perimeter_geojson(record: Record) -> dict[str, Any]:
    properties = {
        "id": record.fire_id,
        "name": record.fire_name,
        "start": record.start and str(record.start),
        "end": record.end and str(record.end),
        "area_ha": round(geo.area_ha(record.perimeter), 2),
    }
    geometry = json.loads(shapely.to_geojson(shapely.orient_polygons(record.perimeter)))
    return {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "properties": properties, "geometry": geometry}],
    }


def build_item(record: Record, summary: Summary, assets: Iterable[str], folder: str) -> dict[str, Any]:
    """`folder` holds the assets, and lies beside the Item."""
    grid, statistics = summary.grid, summary.statistics
    first = record.start or (record.pre_window and record.pre_window.last)
    properties: dict[str, Any] = {
        "title": record.title,
        # The user's own rasters may come with no date at all, and STAC insists on one.
        "datetime": f"{first}T00:00:00Z" if first else _now(),
    }
    if first and record.end and record.end >= first:
        properties |= {"start_datetime": f"{first}T00:00:00Z", "end_datetime": f"{record.end}T23:59:59Z"}
    scheme = record.scheme
    own = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        **record.model_dump(mode="json", exclude=_UNLISTED),
        "layer": record.layer,
        "pre_window": record.pre_window and str(record.pre_window),
        "post_window": record.post_window and str(record.post_window),
        "offset": summary.offset,
        "coverage": round(statistics.coverage, 6),
        "area_ha": {
            c.name: round(float(statistics.class_ha[c.value]), 3) for c in legend("severity", scheme)
        },
        "total_ha": round(statistics.total_ha, 3),
        "water_ha": round(statistics.water_ha, 3),
        "no_clear_look_ha": round(statistics.unseen_ha, 3),
        "mean_dnbr": round(statistics.mean_dnbr, 4) if scheme else None,
        "mean_change": round(statistics.mean_change, 4),
        "classes": scheme and {"name": scheme.name, "index": scheme.index, "breaks": list(scheme.breaks)},
        "scenes": [scene.model_dump(mode="json", exclude={"href"}) for scene in record.scenes],
    }
    sources = (
        source_link(s.href, s.id, s.day is not None)
        for s in record.scenes
        if s.id not in record.unreadable or s.clear
    )
    item = stac_item(
        collection_id(record.method, record.sensor),
        item_id(record.fire_id, record.series),
        grid,
        properties | {f"burnsev:{key}": value for key, value in own.items()},
        {key: asset_entry(key, scheme, folder) for key in assets},
        sources,
    )
    # Not a property, because browsers show every one of those.
    return item | {"burnsev:recipe": record.recipe}


def stac_item(
    collection: str,
    name: str,
    grid: Grid,
    properties: dict[str, Any],
    assets: dict[str, Any],
    links: Iterable[Any],
) -> dict[str, Any]:
    footprint = grid.footprint
    has_classes = any("classification:classes" in asset for asset in assets.values())
    return {
        "type": "Feature",
        "stac_version": STAC_VERSION,
        "stac_extensions": _EXTENSIONS if has_classes else _EXTENSIONS[:2],
        "id": name,
        "collection": collection,
        "geometry": json.loads(shapely.to_geojson(footprint)),
        "bbox": list(geo.lonlat_bounds(footprint)),
        "properties": properties | {"created": _now()} | grid.stac_fields,
        "links": [
            link("root", "../../catalog.json"),
            link("parent", "../collection.json"),
            link("collection", "../collection.json"),
            *links,
        ],
        "assets": assets,
    }


def _now() -> str:
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"


def link(rel: str, href: str, media_type: str = "application/json", **fields: Any) -> dict[str, Any]:
    return {"rel": rel, "href": href, "type": media_type, **fields}


def source_link(href: str, title: str, is_item: bool = True) -> dict[str, Any]:
    href = href if net.is_remote(href) else Path(href).absolute().as_uri()
    return link("derived_from", href, "application/geo+json" if is_item else "image/tiff", title=title)


def asset_entry(key: str, scheme: Scheme | None, folder: str) -> dict[str, Any]:
    asset = ASSETS[key]
    entry: dict[str, Any] = {
        "href": f"./{folder}/{asset.file}",
        "type": asset.media_type,
        "title": asset.title,
        "roles": list(asset.roles),
    }
    if asset.dtype and key != "visual":
        band: dict[str, Any] = {"data_type": asset.dtype}
        if asset.nodata is not None:
            band["nodata"] = "nan" if math.isnan(asset.nodata) else asset.nodata
        entry["raster:bands"] = [band]
    if categories := legend(key, scheme):
        entry["classification:classes"] = [
            {"value": c.value, "name": c.name, "title": c.title, "color_hint": c.colour.upper()}
            for c in categories
        ]
    return entry
