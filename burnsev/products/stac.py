"""What every STAC document of ours has."""

import hashlib
import json
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo, revisions
from burnsev.core.classes import Scheme
from burnsev.core.dates import Window
from burnsev.core.grid import Grid
from burnsev.io import net
from burnsev.products.assets import ASSETS, legend
from burnsev.version import __version__

FORMAT_VERSION = 1
STAC_VERSION = "1.1.0"

_EXTENSIONS = [
    f"https://stac-extensions.github.io/{name}/schema.json"
    for name in ("projection/v2.0.0", "raster/v1.1.0", "classification/v2.0.0")
]


def stac_item(
    collection: str,
    name: str,
    grid: Grid,
    properties: dict[str, Any],
    assets: dict[str, Any],
    links: Iterable[Any],
    footprint: BaseGeometry | None = None,
) -> dict[str, Any]:
    footprint = grid.footprint if footprint is None else shapely.orient_polygons(footprint)
    has_classes = any("classification:classes" in asset for asset in assets.values())
    return {
        "type": "Feature",
        "stac_version": STAC_VERSION,
        "stac_extensions": _EXTENSIONS if has_classes else _EXTENSIONS[:2],
        "id": name,
        "collection": collection,
        "geometry": json.loads(shapely.to_geojson(footprint)),
        "bbox": list(geo.lonlat_bounds(footprint)),
        "properties": properties | {"created": now()} | grid.stac_fields,
        "links": [
            link("root", "../../catalog.json"),
            link("parent", "../collection.json"),
            link("collection", "../collection.json"),
            *links,
        ],
        "assets": assets,
    }


def span_properties(title: str, days: Window, facts: dict[str, Any]) -> dict[str, Any]:
    """Of a product that is about a span of days and not about one fire."""
    first = f"{days.first}T00:00:00Z"
    own = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "start": str(days.first),
        "end": str(days.last),
    }
    span = {
        "title": title,
        "datetime": first,
        "start_datetime": first,
        "end_datetime": f"{days.last}T23:59:59Z",
    }
    return span | {f"burnsev:{key}": value for key, value in (own | facts).items()}


def digest(*facts: Any) -> str:
    """Make the fingerprint of a month or a year. A correction to one adds its revision to `facts`."""
    return hashlib.sha256(json.dumps((revisions.mark(1), *facts), default=str).encode()).hexdigest()


def own_facts(properties: dict[str, Any]) -> dict[str, Any]:
    """An Item's properties, without our prefix."""
    return {key.removeprefix("burnsev:"): value for key, value in properties.items()}


def now() -> str:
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
