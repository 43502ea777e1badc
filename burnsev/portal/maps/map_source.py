"""What a map's address stands for: an Item, or an uploaded file. Nothing else can be drawn."""

import hashlib
import html
import json
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import Row, select

from burnsev.core.extension import own_key
from burnsev.io.storage import Store
from burnsev.portal.db.entries import public_copy
from burnsev.portal.db.indexing import stamp_of
from burnsev.portal.db.tables import files
from burnsev.portal.library import uploads
from burnsev.portal.library.naming import ProductName
from burnsev.portal.maps.layers import Layer, asset_path, item_layers, item_pictures, uploaded_layer
from burnsev.portal.refusal import not_found
from burnsev.portal.state import Portal
from burnsev.products.amending import with_columns
from burnsev.products.catalog import is_of_fires
from burnsev.products.privacy import without_unasked
from burnsev.products.product import Document, Product
from burnsev.products.register import REVIEW
from burnsev.products.slot import Slot

_FOLDER = re.compile(r"\w[\w.-]*")


@dataclass(frozen=True)
class MapSource:
    """The layers behind one map, the store that they lie in, and their Item unless they were uploaded."""

    root: Store
    layers: dict[str, Layer]
    item: Document | None = None

    @classmethod
    def of(cls, root: Store, item: Document) -> "MapSource":
        """Give the map of an Item. A folder's name can come again, so its layers are stamped too."""
        stamp = str(item["properties"].get("created"))
        return cls(root, {key: replace(own, stamp=stamp) for key, own in item_layers(item).items()}, item)

    @cached_property
    def drawable(self) -> dict[str, Layer]:
        """The layers, and the pictures that have no values."""
        return self.layers | (item_pictures(self.item, self.layers) if self.item else {})

    @property
    def edition(self) -> str:
        """A text that changes whenever the pixels do, for the addresses of tiles."""
        marks = [(layer.path, layer.stamp) for layer in self.layers.values()]
        return hashlib.sha256(ascii((self.root.root, marks)).encode()).hexdigest()[:12]

    def layer(self, key: str) -> Layer:
        """Give the layer or the picture with this key, or refuse with 404."""
        if found := self.layers.get(key) or self.drawable.get(key):
            return found
        raise not_found()


def find_map_source(portal: Portal, group: str, name: str) -> MapSource:
    """Find the public Item or the uploaded file behind a map, or refuse with 404.

    `group` is a Collection or a product.
    """
    if item := portal.index.item(group, name):
        return MapSource.of(portal.root, item)
    find_upload(portal, group, name)
    if not (details := portal.root.details(path := f"{uploads.FOLDER}/{group}/{name}.tif")):
        raise not_found()
    return MapSource(portal.root, {"data": uploaded_layer(ProductName.parse(group), path, stamp_of(details))})


def find_unpublished(portal: Portal, group: str, name: str) -> MapSource:
    """Find a map that is in review, or else withdrawn, or refuse with 404. Only managers may see these."""
    if is_of_fires(group) and all(_FOLDER.fullmatch(part) for part in (group, name)):
        slot = Slot(portal.root, group, name)
        if product := replace(slot, root=portal.root / REVIEW).product() or slot.withdrawn():
            item = public_copy(product.item) | {"id": name, "collection": group}
            return MapSource.of(Store.open(product.url.rsplit("/", 3)[0]), item)
    raise not_found()


def find_product(portal: Portal, collection: str, name: str) -> Product:
    """Read a public product whole, with only the assets that the portal serves, or refuse with 404."""
    slot = Slot(portal.root, collection, name)
    if not (portal.index.item(collection, name) and (stored := slot.read())):
        raise not_found()
    return Product.of(without_unasked(stored) | {"assets": public_copy(stored)["assets"]}, slot.url)


def public_outline(root: Store, item: Document | None) -> bytes:
    """Read an Item's perimeter file, with only the columns that its `public_copy` has."""
    if not (item and (outline := root.read_json(asset_path(item, "perimeter")))):
        raise not_found()
    return json.dumps(with_columns(outline, item["properties"].get(own_key("attributes"), {}))).encode()


def find_upload(portal: Portal, product: str, name: str) -> Row:
    """Find the row of an uploaded GeoTIFF that has all its companions, or refuse with 404."""
    conditions = files.c.product == product, files.c.name == name, files.c.item_id.is_(None), files.c.is_whole
    with portal.database.connect() as db:
        if row := db.execute(select(files).where(*conditions)).first():
            return row
    raise not_found()


class Plot(NamedTuple):
    """A chart of a time series, as SVG with its title and key."""

    title: str
    svg: str
    key: list[tuple[str, str]]  # Each colour, and what it stands for.


def series_plots(source: MapSource) -> list[Plot]:
    """Take the charts of a time series out of an Item's report.

    A series is kept only as its report's drawing.
    """
    root, item = source.root, source.item
    if not item or "report" not in item["assets"] or item["properties"].get(own_key("classes")):
        return []
    if not root.exists(report := asset_path(item, "report")):
        return []
    pattern = r'<h2>([^<]*)</h2>\s*<svg class="plot"(.*?</svg>)\s*<figcaption>(.*?)</figcaption>'
    opening = '<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" font-size="12" fill="#5c5c66"'
    return [
        Plot(
            html.unescape(title),
            opening + drawing,
            [(c, html.unescape(text).strip()) for c, text in re.findall(r':#(\w+)"></i>([^<]*)', caption)],
        )
        for title, drawing, caption in re.findall(pattern, root.read(report).decode(), re.DOTALL)
    ]
