"""The fires of a catalog, whether they are public, in review or withdrawn.

_review/                 a catalog of its own, with the products that wait for approval
_withdrawn/FIRE.json     each fire that an operator withdrew, with the reason. Its products lie beside it
_rejected/FIRE.json      each fire whose only map was rejected
_flagged/FIRE.json       each fire that its source has dropped
"""

import re
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import shapely

from burnsev.core import dates, geo
from burnsev.core.names import SERIES_STARTS, safe_name
from burnsev.core.threads import in_threads
from burnsev.errors import InputError, StorageError
from burnsev.fires.fire import Fire
from burnsev.fires.identity import KnownFires
from burnsev.fires.stored import fire_facts, fire_from
from burnsev.io.storage import Store
from burnsev.notices import to_stored
from burnsev.products.catalog import fire_collections, list_entries, update_index
from burnsev.products.product import Document, Product
from burnsev.products.slot import WITHDRAWN, Slot

REVIEW, REJECTED, FLAGGED, SERVICES = "_review", "_rejected", "_flagged", "_service"
_AROUND_DEGREES = 0.05


def public_root(root: Store) -> Store:
    """Give the catalog that `root` holds the products in review of, or `root` itself."""
    return Store(root.fs, root.root.removesuffix(f"/{REVIEW}"))


def is_in_review(product: Product) -> bool:
    """Say whether a product lies among those that wait for approval."""
    return product.url.split("/")[-4:-3] == [REVIEW]


def mark_of(fire_id: str) -> str:
    """Name the file that marks a fire. The prefix keeps it from being the name of a device on Windows."""
    return f"fire-{safe_name(fire_id)}.json"


def withdrawal_of(root: Store, fire_id: str) -> Document | None:
    """Read why a fire was withdrawn, or give None if it was not."""
    mark = (public_root(root) / WITHDRAWN).read_json(mark_of(fire_id))
    return mark if mark and mark["id"] == fire_id else None


def read_marks(folder: Store) -> dict[str, Document]:
    """Read a folder of marks, by the fire's id."""
    files = [name for name in folder.listing() if name.endswith(".json")]
    return {mark["id"]: mark for mark in in_threads(folder.read_json, files, size=folder.connections) if mark}


def fire_of(product: Product) -> Fire:
    """Give the fire that a product was made from, as it was given: without an end that was only estimated."""
    own = product.properties
    facts = {"id": own.fire_id, "name": own.fire_name, "start": own.start, "prescribed": own.prescribed}
    end = None if own.end_estimated else own.end
    return fire_from(product.member("recipe") | facts | {"end": end, "attributes": own.attributes})


def withdrawal_mark(fire: Fire, reason: str) -> Document:
    """Make the mark of a withdrawal. It holds the fire, so that this is recognised under another id."""
    why = {"reason": reason, "notices": to_stored([reason]), "day": dates.today()}
    return fire_facts(fire) | {"outline": geo.packed(fire.geometry)} | why


def discard(slot: Slot) -> None:
    """Delete a product, such as one in review that is approved or outdated."""
    slot.remove()
    update_index(slot.root, slot.collection, [], [slot.item])


def post_to_outbox(root: Store, slots: Iterable[Slot]) -> None:
    """Ask each service of a catalog to tell its listeners how these products now stand."""
    if products := [(slot.collection, slot.item) for slot in slots if slot.root == root]:
        for name in (root / SERVICES).folders():
            (root / SERVICES / name).write_json(f"news/{uuid.uuid4().hex}.json", {"products": products})


class CatalogRegister:
    """Finds a catalog's fires by id or place. It reads the index, and then only the Items that it must."""

    def __init__(self, root: Store) -> None:
        self.root, self._fires = root, dict[Slot, Fire | None]()
        self._columns: dict[Slot, list[str]] = {}
        self.withdrawn = read_marks(root / WITHDRAWN)
        self._entries = [
            entry
            for store in (root, root / REVIEW)
            for name in fire_collections(store)
            for entry in list_entries(store, name, trust_index=True)
        ]
        self.in_review = {entry.slot for entry in self._entries if entry.slot.root != root}
        self._hidden = KnownFires([fire_from(mark) for mark in self.withdrawn.values()])
        self._tree = shapely.STRtree([geo.wrapped(geo.box(entry.bbox)) for entry in self._entries])

    @cached_property
    def _by_name(self) -> dict[str, list[Slot]]:
        """The slots, by the part of their name that comes from the fire's id."""
        slots = defaultdict(list)
        for slot in (entry.slot for entry in self._entries):
            starts = "|".join(map(re.escape, (*SERIES_STARTS, slot.collection.partition("-")[0])))
            slots[re.split(f"_(?:{starts})_", slot.item)[0].casefold()[:24].replace(".", "-")].append(slot)
        return slots

    def slots_of(self, fire_id: str) -> list[Slot]:
        """List at least the slots of a fire's products, public or in review, from their names alone."""
        name = safe_name(fire_id).casefold()
        return [
            slot
            for slot in self._by_name.get(name[:24].replace(".", "-"), ())
            if slot.item.casefold().startswith(f"{name}_") or re.search(r"-[0-9a-f]{10}_", slot.item)
        ]

    def columns_of(self, fire_id: str) -> list[tuple[Mapping[str, Any], list[str]]]:
        """Give the columns that each of a fire's maps holds, and the names of those that were asked for."""
        self._read(slots := self.slots_of(fire_id))
        return [(f.attributes, self._columns[s]) for s in slots if (f := self._fires[s]) and f.id == fire_id]

    def with_id(self, fire_id: str) -> list[Fire]:
        stored = [
            fire for fire in self._read(self.slots_of(fire_id)) if fire.id.casefold() == fire_id.casefold()
        ]
        return [*stored, *self._hidden.with_id(fire_id)]

    def near(self, fire: Fire) -> list[Fire]:
        slots = [self._entries[number].slot for number in sorted(self._tree.query(fire.geometry))]
        return [*self._read(slots), *self._hidden.near(fire)]

    def public_near(self, fires: Sequence[Fire]) -> list[Fire]:
        """List the public fires whose maps reach any of these, or their surroundings."""
        areas = [
            shapely.buffer(fire.geometry.envelope, _AROUND_DEGREES, join_style="mitre") for fire in fires
        ]
        found = sorted(set(self._tree.query(areas)[1].tolist())) if areas else ()
        slots = [slot for number in found if (slot := self._entries[number].slot).root == self.root]
        in_threads(lambda slot: self._read([slot]), slots, size=self.root.connections)
        return list({fire.id: fire for fire in self._read(slots)}.values())

    def prefetch(self, fires: Sequence[Fire]) -> None:
        """Read the Items near these fires all at once."""
        if fires:
            found = set(self._tree.query([fire.geometry for fire in fires])[1].tolist())
            slots = [self._entries[number].slot for number in found]
            in_threads(lambda slot: self._read([slot]), slots, size=self.root.connections)

    def _read(self, slots: Sequence[Slot]) -> list[Fire]:
        for slot in slots:
            if slot not in self._fires:
                self._fires[slot], product = None, slot.product()
                with suppress(InputError, KeyError, ValueError):  # A damaged Item is made again.
                    self._fires[slot] = fire_of(product) if product and not product.is_derived else None
                self._columns[slot] = product.properties.columns if product else []
        return [fire for slot in slots if (fire := self._fires[slot])]


def events_near(root: Store, fires: Sequence[Fire]) -> list[Fire]:
    """List the fires of a catalog that were found from detections, and that these may continue."""
    with suppress(StorageError):  # A dry run needs no access, and any other says so itself.
        register = CatalogRegister(root)
        near = {each.id: each for fire in fires if fire.is_event for each in register.near(fire)}
        return [each for each in near.values() if each.is_event]
    return []
