"""What a map's address stands for: an Item, or an uploaded file. Nothing else can be drawn."""

import html
import re
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Row, select

from burnsev.core.extension import own_key
from burnsev.portal.db.tables import files
from burnsev.portal.library import uploads
from burnsev.portal.library.naming import ProductName
from burnsev.portal.maps.layers import Layer, item_layers, uploaded_layer
from burnsev.portal.refusal import not_found
from burnsev.portal.state import Portal
from burnsev.products.product import Document


@dataclass(frozen=True)
class MapSource:
    """The layers behind one map, and their Item unless they were uploaded."""

    layers: dict[str, Layer]
    item: Document | None = None

    def layer(self, key: str) -> Layer:
        """Give the layer with this key, or refuse with 404."""
        if key in self.layers:
            return self.layers[key]
        raise not_found()


def find_map_source(portal: Portal, group: str, name: str) -> MapSource:
    """Find the Item or the uploaded file behind a map, or refuse with 404.

    `group` is a Collection or a product.
    """
    if item := portal.index.item(group, name):
        return MapSource(item_layers(item), item)
    find_upload(portal, group, name)
    layer = uploaded_layer(ProductName.parse(group), f"{uploads.FOLDER}/{group}/{name}.tif")
    return MapSource({"data": layer})


def find_upload(portal: Portal, product: str, name: str) -> Row:
    """Find the row of an uploaded GeoTIFF that has all its companions, or refuse with 404."""
    conditions = files.c.product == product, files.c.name == name, files.c.item_id.is_(None), files.c.is_whole
    with portal.database.connect() as db:
        if row := db.execute(select(files).where(*conditions)).first():
            return row
    raise not_found()


def asset_path(item: Document | None, key: str) -> str:
    """Give an asset's path in the catalog, which is also its address after /assets/ in the portal."""
    if not item or key not in item["assets"]:
        raise not_found()
    return f"{item['collection']}/{item['id']}/{item['assets'][key]['href'].removeprefix('./')}"


class Plot(NamedTuple):
    """A chart of a time series, as SVG with its title and key."""

    title: str
    svg: str
    key: list[tuple[str, str]]  # Each colour, and what it stands for.


def series_plots(portal: Portal, item: Document | None) -> list[Plot]:
    """Take the charts of a time series out of an Item's report.

    A series is kept only as its report's drawing.
    """
    if not item or "report" not in item["assets"] or item["properties"].get(own_key("classes")):
        return []
    if not portal.root.exists(report := asset_path(item, "report")):
        return []
    pattern = r'<h2>([^<]*)</h2>\s*<svg class="plot"(.*?</svg>)\s*<figcaption>(.*?)</figcaption>'
    root = '<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" font-size="12" fill="#5c5c66"'
    return [
        Plot(
            html.unescape(title),
            root + drawing,
            [(c, html.unescape(text).strip()) for c, text in re.findall(r':#(\w+)"></i>([^<]*)', caption)],
        )
        for title, drawing, caption in re.findall(pattern, portal.root.read(report).decode(), re.DOTALL)
    ]
