"""The static catalog of a products folder.

An Item is the commit: its assets are written first, into a folder of their own, and the Item is swapped
in last. The catalog and collection files are only an index, rebuilt from the Items that exist.

    catalog.json
    COLLECTION/collection.json
    COLLECTION/ITEM/ITEM.json
    COLLECTION/ITEM/REVISION/dnbr.tif ...
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from itertools import count
from typing import NamedTuple

from burnsev.core.extension import own_key, prefixed
from burnsev.core.names import BURNED_AREA
from burnsev.core.threads import in_threads
from burnsev.errors import InputError, StorageError, UnreadableError
from burnsev.io.locks import SUFFIX, try_lock
from burnsev.io.storage import Store
from burnsev.products.product import Document, Product, check_format
from burnsev.products.properties import FORMAT_VERSION
from burnsev.products.stac import STAC_VERSION, item_link, link

CATALOG_ID = "burnsev"
MOSAIC = "mosaic-"  # Begins the name of a Collection of yearly mosaics.
_REVISION = re.compile(r"[0-9a-f]{8}(-\d+)?")
_INDEX_ATTEMPTS = 20


@dataclass(frozen=True)
class Slot:
    """The place of one product, whether or not it exists yet."""

    root: Store
    collection: str
    item: str

    @property
    def folder(self) -> Store:
        """The folder that holds the Item and the folders of its assets."""
        return self.root / self.collection / self.item

    @property
    def url(self) -> str:
        """The address of the Item."""
        return self.folder.url(f"{self.item}.json")

    def read(self) -> Document | None:
        """Read the Item's JSON, or give None if there is no Item of burnsev's here."""
        item = self.folder.read_json(f"{self.item}.json")
        return item if item and own_key("format_version") in item.get("properties", {}) else None

    def product(self) -> Product | None:
        """Give the product that is here, or None if there is none or its Item is damaged."""
        with suppress(InputError):
            return Product.of(item, self.url) if (item := self.read()) else None
        return None

    def required(self) -> Product:
        """Give the product that is here, or raise UnreadableError."""
        if product := self.product():
            return product
        raise UnreadableError(f"{self.url} is missing or damaged", "Make it again.")

    def is_whole(self, item: Document) -> bool:
        """Say whether every asset of the Item is in the store."""
        present = {
            f"{folder}/{name}" for folder in _revisions(item) for name in (self.folder / folder).listing()
        }
        return all(asset["href"].removeprefix("./") in present for asset in item["assets"].values())

    @contextmanager
    def drafting(self, fingerprint: str) -> Iterator[str]:
        """Lock an empty folder for a new revision, and yield its name.

        Unless the revision is committed, the folder is removed afterwards.
        """
        try:
            for number in count(1):
                revision = fingerprint[:8] + (f"-{number}" if number > 1 else "")
                with try_lock(self.folder, revision) as is_ours:
                    if is_ours and revision not in self._in_use():
                        self.folder.remove(revision)  # What a killed run left.
                        yield revision
                        return
        finally:
            self.tidy()

    def tidy(self) -> None:
        """Remove the folders that the Item does not use and that no live writer has locked."""
        with suppress(StorageError):
            names = self.folder.listing().keys() - {f"{self.item}.json"}
            if len(names) == 1 and names == self._in_use():
                return
            for revision in filter(_REVISION.fullmatch, {name.removesuffix(SUFFIX) for name in names}):
                with try_lock(self.folder, revision) as is_ours:
                    if is_ours and revision not in self._in_use():
                        self.folder.remove(revision)
            self.folder.prune()
            (self.root / self.collection).prune()

    def _in_use(self) -> set[str]:
        current = self.read()
        if current:
            check_format(current, self.url)
        return _revisions(current)


def _revisions(item: Document | None) -> set[str]:
    assets = item["assets"].values() if item else ()
    folders = {asset["href"].removeprefix("./").partition("/")[0] for asset in assets}
    return {folder for folder in folders if _REVISION.fullmatch(folder)}


def check_destination(root: Store) -> None:
    """Refuse a folder whose catalog is someone else's, such as that of the imagery."""
    existing = root.read_json("catalog.json")
    if existing and own_key("format_version") not in existing:
        raise InputError(
            f"{root.url('catalog.json')} is not a catalog of burnsev products", "Choose another `out`."
        )


def update_index(root: Store, collection: str, written: list[Document]) -> None:
    """Bring a Collection's list of Items, and the catalog's list of Collections, up to date.

    `written` has the entries of the Items that need not be read back.

    Writers take no lock. Each checks after writing that the index matches the folder, so whoever writes last
    leaves it complete.
    """
    known = {entry["href"].split("/")[1]: entry for entry in written}
    folder = root / collection
    for _ in range(_INDEX_ATTEMPTS):
        stored = folder.read_json("collection.json") or {}
        entries = _entries(root, collection, stored, known)
        if not entries or stored == (fresh := _collection(collection, entries)):
            break
        folder.write_json("collection.json", fresh)
    for _ in range(_INDEX_ATTEMPTS):
        stored = root.read_json("catalog.json") or {}
        children = [name for name in root.folders() if root.exists(f"{name}/collection.json")]
        if not children or stored == (fresh := _catalog(children, stored)):
            break
        root.write_json("catalog.json", fresh)


def index_entry(item: Document) -> Document:
    """Make a Collection's link to an Item. It carries what the Collection's extent is made from."""
    properties = item["properties"]
    span = [properties["datetime"], properties.get("end_datetime", properties["datetime"])]
    extent = prefixed({"bbox": item["bbox"], "interval": span})
    return item_link("item", ".", item["id"], title=properties["title"], **extent)


def is_of_fires(collection: str) -> bool:
    """Say whether a Collection's Items are fires, and not tiles or mosaics."""
    return "-" in collection and not collection.startswith(("_", MOSAIC, BURNED_AREA, "mosev-"))


def fire_collections(root: Store) -> list[str]:
    """List the names of a catalog's Collections of fires."""
    return list(filter(is_of_fires, root.folders()))


class Entry(NamedTuple):
    """An Item's place, bounds and first day, as its Collection's index gives them."""

    slot: Slot
    bbox: list[float]
    first_day: date


def list_entries(root: Store, collection: str) -> list[Entry]:
    """List every Item of a Collection, even one that a killed run left out of the index."""
    return [
        Entry(
            Slot(root, collection, entry["href"].split("/")[1]),
            entry[own_key("bbox")],
            date.fromisoformat(entry[own_key("interval")][0][:10]),
        )
        for entry in _entries(root, collection, (root / collection).read_json("collection.json") or {}, {})
    ]


def _entries(root: Store, collection: str, stored: Document, known: dict[str, Document]) -> list[Document]:
    listed = {
        entry["href"].split("/")[1]: entry for entry in stored.get("links", ()) if own_key("bbox") in entry
    }
    names = (root / collection).folders()
    unlisted = [name for name in names if name not in known and name not in listed]
    found = in_threads(lambda name: Slot(root, collection, name).read(), unlisted, size=root.connections)
    known |= {name: index_entry(item) for name, item in zip(unlisted, found, strict=True) if item}
    return [entry for name in names if (entry := known.get(name) or listed.get(name))]


def _collection(name: str, entries: list[Document]) -> Document:
    west, south, east, north = zip(*(entry[own_key("bbox")] for entry in entries), strict=True)
    crosses = any(w > e for w, e in zip(west, east, strict=True))
    bbox = [-180 if crosses else min(west), min(south), 180 if crosses else max(east), max(north)]
    first, last = zip(*(entry[own_key("interval")] for entry in entries), strict=True)
    method, _, sensor = name.removeprefix(MOSAIC).partition("-")
    kind = "Yearly mosaics" if name.startswith(MOSAIC) else "Burn severity"
    title = f"{kind}: {method}, {sensor}"
    description = f"{kind}, mapped by the {method} method from {sensor} imagery."
    if name.startswith(BURNED_AREA):
        title = f"Burned area: {name.removeprefix(BURNED_AREA)}"
        description = "Burned area, found by the Fire_cci v5.0 method in daily MODIS imagery."
    return {
        "type": "Collection",
        "stac_version": STAC_VERSION,
        "id": name,
        "title": title,
        "description": description,
        "license": "other",
        "extent": {
            "spatial": {"bbox": [bbox]},
            "temporal": {"interval": [[min(first), max(last)]]},
        },
        "links": [link("root", "../catalog.json"), link("parent", "../catalog.json"), *entries],
    }


def _catalog(children: list[str], stored: Document) -> Document:
    """Make the root catalog's JSON. An id, title or description that the owner has edited stays."""
    return {
        "type": "Catalog",
        "stac_version": STAC_VERSION,
        "id": CATALOG_ID,
        "title": "Burn severity",
        "description": "Burn severity maps made with burnsev.",
        own_key("format_version"): FORMAT_VERSION,
        **stored,
        "links": [
            link("root", "./catalog.json"),
            *(link("child", f"./{name}/collection.json") for name in children),
        ],
    }
