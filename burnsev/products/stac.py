"""The parts that all of burnsev's STAC documents share."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from itertools import compress
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.classes import Scheme
from burnsev.core.extension import prefixed
from burnsev.core.grid import Grid
from burnsev.io import net
from burnsev.products.assets import Asset, legend
from burnsev.products.local_files import hidden
from burnsev.products.properties import FORMAT_VERSION, Properties
from burnsev.products.publications import papers_behind
from burnsev.products.slot import Slot
from burnsev.version import __version__

STAC_VERSION = "1.1.0"

_EXTENSIONS = [
    f"https://stac-extensions.github.io/{name}/schema.json"
    for name in ("projection/v2.0.0", "raster/v1.1.0", "classification/v2.0.0", "scientific/v1.0.0")
]


@dataclass(frozen=True)
class Contents:
    """The description of a product's files, from which its Item is made.

    Its assets' hrefs are relative to their folder.
    """

    title: str
    first: date | None  # The user's own rasters may come with no date at all.
    last: date | None
    grid: Grid
    properties: Properties
    assets: dict[str, Any]
    links: Iterable[Any] = ()
    footprint: BaseGeometry | None = None  # By default, the grid's.
    members: dict[str, Any] = field(default_factory=dict)  # Beside the properties, which browsers all show.


def stac_item(slot: Slot, folder: str, fingerprint: str, contents: Contents) -> dict[str, Any]:
    """Make the Item of the `contents`, whose files lie in `folder` beside it.

    It names no local folder. Those are noted in the private part of the slot's catalog.
    """
    first, last, grid = contents.first, contents.last, contents.grid
    footprint = grid.footprint if contents.footprint is None else shapely.orient_polygons(contents.footprint)
    common = {"title": contents.title, "datetime": f"{first}T00:00:00Z" if first else now()}
    if first and last and last >= first:
        common |= {"start_datetime": common["datetime"], "end_datetime": f"{last}T23:59:59Z"}
    stamp = {"format_version": FORMAT_VERSION, "version": __version__, "fingerprint": fingerprint}
    has_classes = any("classification:classes" in asset for asset in contents.assets.values())
    cited = [paper.as_stac for paper in papers_behind(contents.properties)]
    is_used = True, True, has_classes, cited
    item = {
        "type": "Feature",
        "stac_version": STAC_VERSION,
        "stac_extensions": list(compress(_EXTENSIONS, is_used)),
        "id": slot.item,
        "collection": slot.collection,
        "geometry": json.loads(shapely.to_geojson(footprint)),
        "bbox": list(geo.lonlat_bounds(footprint)),
        "properties": common
        | contents.properties.model_copy(update=stamp).as_stac()
        | {"created": now()}
        | ({"sci:publications": cited} if cited else {})
        | grid.stac_fields,
        "links": [
            link("root", "../../catalog.json"),
            link("parent", "../collection.json"),
            link("collection", "../collection.json"),
            *contents.links,
        ],
        "assets": {
            key: asset | {"href": f"./{folder}/{asset['href']}"} for key, asset in contents.assets.items()
        },
        **prefixed(contents.members),
    }
    return hidden(item, slot.root)


def now() -> str:
    """Give the present time in UTC, as STAC writes it."""
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"


def link(rel: str, href: str, media_type: str = "application/json", **fields: Any) -> dict[str, Any]:
    """Make a STAC link, with any further `fields`."""
    return {"rel": rel, "href": href, "type": media_type, **fields}


def item_link(rel: str, collection: str, name: str, **fields: Any) -> dict[str, Any]:
    """Link to another of our Items, given the relative path of its Collection's folder."""
    return link(rel, f"{collection}/{name}/{name}.json", "application/geo+json", **fields)


def source_link(href: str, title: str, is_item: bool = True) -> dict[str, Any]:
    """Link to the Item, or the GeoTIFF, that a product was derived from."""
    href = href if net.is_remote(href) else Path(href).absolute().as_uri()
    return link("derived_from", href, "application/geo+json" if is_item else "image/tiff", title=title)


def asset_entry(asset: Asset, scheme: Scheme | None = None) -> dict[str, Any]:
    """Describe an asset for an Item, with its band and its classes if it has any."""
    entry: dict[str, Any] = {
        "href": asset.file,
        "type": asset.media_type,
        "title": asset.title,
        "roles": list(asset.roles),
    }
    if asset.dtype and not asset.is_picture:
        band: dict[str, Any] = {"data_type": asset.dtype}
        if asset.nodata is not None:
            band["nodata"] = "nan" if math.isnan(asset.nodata) else asset.nodata
        entry["raster:bands"] = [band]
    if categories := legend(asset.key, scheme):
        entry["classification:classes"] = [
            {"value": c.value, "name": c.name, "title": c.title, "color_hint": c.colour.upper()}
            for c in categories
        ]
    return entry
