"""The fires of a catalog, whether they are public, in review or withdrawn.

_review/                 a catalog of its own, with the products that wait for approval
_withdrawn/FIRE.json     each fire that an operator withdrew, with the reason
_flagged/FIRE.json       each fire that its source has dropped
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property

import shapely

from burnsev.core import dates, geo
from burnsev.core.names import SERIES_STARTS, safe_name
from burnsev.core.threads import in_threads
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.fires.identity import KnownFires
from burnsev.io.storage import Store
from burnsev.products.catalog import fire_collections, list_entries, update_index
from burnsev.products.product import Document, Product
from burnsev.products.slot import Slot

REVIEW, WITHDRAWN, FLAGGED = "_review", "_withdrawn", "_flagged"


def public_root(root: Store) -> Store:
    """Give the catalog that `root` holds the products in review of, or `root` itself."""
    return Store(root.fs, root.root.removesuffix(f"/{REVIEW}"))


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
    """Give the fire that a product was made from, with the outline that it was given."""
    own, recipe = product.properties, product.member("recipe")
    return Fire(
        own.fire_id,
        geo.unpacked(recipe["outline"]),
        own.start,
        own.end,
        own.fire_name,
        rough=recipe.get("rough", False),
        prescribed=own.prescribed,
        attributes=own.attributes,
    )


def withdrawal_mark(fire: Fire, reason: str) -> Document:
    """Make the mark of a withdrawal. It holds the fire, so that this is recognised under another id."""
    about = {key: getattr(fire, key) for key in ("id", "name", "start", "end", "rough")}
    return about | {"outline": geo.packed(fire.geometry), "reason": reason, "day": dates.today()}


def marked_fire(mark: Document) -> Fire:
    """Give the fire that a mark of withdrawal is about."""
    start, end = (mark[key] and date.fromisoformat(mark[key]) for key in ("start", "end"))
    return Fire(mark["id"], geo.unpacked(mark["outline"]), start, end, mark["name"], rough=mark["rough"])


def discard(slot: Slot) -> None:
    """Delete a product, such as one in review that is approved or outdated."""
    with slot.swapping():
        slot.replace(slot.read(), None)
    slot.tidy()
    update_index(slot.root, slot.collection, [], [slot.item])


class CatalogRegister:
    """Finds a catalog's fires by id or place. It reads the index, and then only the Items that it must."""

    def __init__(self, root: Store) -> None:
        self.root, self._fires = root, dict[Slot, Fire | None]()
        self.withdrawn = read_marks(root / WITHDRAWN)
        self._entries = [
            entry
            for store in (root, root / REVIEW)
            for name in fire_collections(store)
            for entry in list_entries(store, name, trust_index=True)
        ]
        self.in_review = {entry.slot for entry in self._entries if entry.slot.root != root}
        self._hidden = KnownFires([marked_fire(mark) for mark in self.withdrawn.values()])
        self._tree = shapely.STRtree([geo.wrapped(geo.box(entry.bbox)) for entry in self._entries])

    @cached_property
    def _by_name(self) -> dict[str, list[Slot]]:
        """The slots, by the part of their name that comes from the fire's id."""
        slots = defaultdict(list)
        for slot in (entry.slot for entry in self._entries):
            starts = "|".join(map(re.escape, (*SERIES_STARTS, slot.collection.partition("-")[0])))
            slots[re.split(f"_(?:{starts})_", slot.item)[0].casefold()[:24].replace(".", "-")].append(slot)
        return slots

    def with_id(self, fire_id: str) -> list[Fire]:
        name = safe_name(fire_id).casefold()
        slots = [
            slot
            for slot in self._by_name.get(name[:24].replace(".", "-"), ())
            if slot.item.casefold().startswith(f"{name}_") or re.search(r"-[0-9a-f]{10}_", slot.item)
        ]
        stored = [fire for fire in self._read(slots) if fire.id.casefold() == fire_id.casefold()]
        return [*stored, *self._hidden.with_id(fire_id)]

    def near(self, fire: Fire) -> list[Fire]:
        slots = [self._entries[number].slot for number in sorted(self._tree.query(fire.geometry))]
        return [*self._read(slots), *self._hidden.near(fire)]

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
        return [fire for slot in slots if (fire := self._fires[slot])]
