"""The static catalog of a products folder.

An Item is the commit: its assets are written first, into a folder of their own, and the Item is swapped
in last. The catalog and collection files are only an index, rebuilt from the Items that exist.

    catalog.json
    COLLECTION/collection.json
    COLLECTION/ITEM/ITEM.json
    COLLECTION/ITEM/ASSETS/dnbr.tif ...
"""

import hashlib
import re
from collections.abc import Collection
from datetime import date
from pathlib import Path
from typing import NamedTuple

from burnsev.core.extension import own_key, prefixed
from burnsev.core.geo import Bounds
from burnsev.core.names import BURNED_AREA
from burnsev.core.threads import in_threads
from burnsev.errors import InputError
from burnsev.io.storage import Store
from burnsev.products.product import Document
from burnsev.products.properties import FORMAT_VERSION
from burnsev.products.slot import Slot
from burnsev.products.stac import STAC_VERSION, item_link, link

CATALOG_ID = "burnsev"
MOSAIC = "mosaic-"  # Begins the name of a Collection of yearly mosaics.
ALL_YEARS = "years"  # Begins the id of their cube.
HISTORY = "_history"
_INDEX_ATTEMPTS = 20


def check_destination(root: Store) -> None:
    """Refuse a folder whose catalog is someone else's, such as that of the imagery, or is damaged."""
    _read_catalog(root)


def _read_catalog(root: Store) -> Document:
    stored = root.read_json("catalog.json")
    if stored and own_key("format_version") in stored:
        return stored
    if stored is None and not root.exists("catalog.json"):
        return {}
    # Another writer may have made it between those two requests.
    if (stored := root.read_json("catalog.json")) and own_key("format_version") in stored:
        return stored
    what = (
        "is not a JSON object, so it is damaged or someone else's"
        if stored is None
        else "is not a catalog of burnsev products"
    )
    raise InputError(
        f"{root.url('catalog.json')} {what}", "Choose another `out`, or correct or remove that file."
    )


def update_index(root: Store, collection: str, written: list[Document], gone: Collection[str] = ()) -> None:
    """Bring a Collection's list of Items, and the catalog's list of Collections, up to date.

    `written` has the entries of the Items that need not be read back, and `gone` names any that may have
    left.
    Writers take no lock. Each checks after writing that the index matches the folder, so whoever writes last
    leaves it complete.
    """
    _update_collection(root, collection, written, gone)
    _update_catalog(root)


def repair_index(root: Store, fresh: Collection[str] = ()) -> None:
    """Make the index match the folders, in every Collection of ours but those that are known to be
    `fresh`.
    """
    for name in root.folders():
        if name not in fresh and "-" in name and not name.startswith(("_", ".")):
            _update_collection(root, name, [], ())
    _update_catalog(root)


def _update_collection(root: Store, collection: str, written: list[Document], gone: Collection[str]) -> None:
    known: dict[str, Document | None] = {entry["href"].split("/")[1]: entry for entry in written}
    folder = root / collection
    for _ in range(_INDEX_ATTEMPTS):
        stored = folder.read_json("collection.json") or {}
        was_ours = any(own_key("bbox") in entry for entry in stored.get("links", ()))
        if not (entries := _entries(root, collection, stored, known, gone)):
            if was_ours:
                folder.delete("collection.json")
                folder.prune()
            return
        if stored == (fresh := _collection(collection, entries)):
            return
        folder.write_json("collection.json", fresh)
        gone = ()


def _update_catalog(root: Store) -> None:
    for _ in range(_INDEX_ATTEMPTS):
        stored = _read_catalog(root)
        children = [name for name in root.folders() if root.exists(f"{name}/collection.json")]
        if not (children or stored) or stored == (fresh := _catalog(children, stored)):
            return
        root.write_json("catalog.json", fresh)


def index_entry(item: Document) -> Document:
    """Make a Collection's link to an Item. It carries what the Collection's extent is made from."""
    properties = item["properties"]
    span = [properties["datetime"], properties.get("end_datetime", properties["datetime"])]
    extent = prefixed({"bbox": item["bbox"], "interval": span})
    # So that the Collection changes with each replaced product, which is how the portal learns of it.
    state: tuple[object, ...] = (
        [properties.get(own_key(key)) for key in ("fingerprint", "status")],
        sorted(item["assets"]),
    )
    state += (properties["updated"],) if "updated" in properties else ()
    folder = min((asset["href"].rpartition("/")[0] for asset in item["assets"].values()), default="")
    extent[own_key("edition")] = f"{folder}/{hashlib.sha256(repr(state).encode()).hexdigest()[:8]}"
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
    bbox: Bounds
    first_day: date


def list_entries(root: Store, collection: str, trust_index: bool = False) -> list[Entry]:
    """List every Item of a Collection, even one that a killed run left out of the index.

    With `trust_index`, it takes one request however many there are, and may miss such an Item.
    """
    stored = (root / collection).read_json("collection.json") or {}
    listed = [entry for entry in stored.get("links", ()) if own_key("bbox") in entry]
    return [
        Entry(
            Slot(root, collection, entry["href"].split("/")[1]),
            tuple(entry[own_key("bbox")]),
            date.fromisoformat(entry[own_key("interval")][0][:10]),
        )
        for entry in (listed if trust_index and listed else _entries(root, collection, stored, {}))
    ]


def _entries(
    root: Store,
    collection: str,
    stored: Document,
    known: dict[str, Document | None],
    gone: Collection[str] = (),
) -> list[Document]:
    listed = {
        entry["href"].split("/")[1]: entry for entry in stored.get("links", ()) if own_key("bbox") in entry
    }
    folder = root / collection
    names = folder.folders()
    # On a disk it costs next to nothing to see that each Item is still there.
    missing = {
        name for name in names if root.is_local and not Path(f"{folder.root}/{name}/{name}.json").exists()
    }
    unlisted = [
        name for name in names if name in gone or name in missing or not (known.get(name) or name in listed)
    ]
    found = in_threads(lambda name: Slot(root, collection, name).read(), unlisted, size=root.connections)
    known |= {name: item and index_entry(item) for name, item in zip(unlisted, found, strict=True)}
    return [entry for name in names if (entry := known[name] if name in known else listed.get(name))]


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
    """Make the root catalog's JSON. An id, title, description or link that the owner has added stays."""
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
            *(each for each in stored.get("links", ()) if not _is_index_link(each)),
        ],
    }


def _is_index_link(entry: Document) -> bool:
    return entry.get("rel") == "root" or bool(
        re.fullmatch(r"(\./)?[^/:]+/collection\.json", str(entry.get("href")))
    )
