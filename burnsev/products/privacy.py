"""The taking of what is private out of maps that are already stored: columns, and withdrawn fires' names."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from burnsev.core.extension import own_key
from burnsev.core.names import is_item_of, item_start
from burnsev.io.storage import Store
from burnsev.products.amending import amend, without_fires
from burnsev.products.catalog import fire_collections
from burnsev.products.product import Document
from burnsev.products.properties import Properties
from burnsev.products.register import REVIEW, post_to_outbox
from burnsev.products.slot import WITHDRAWN, Slot
from burnsev.products.versions import VERSIONS, versions_in


def has_unasked_columns(attributes: Mapping[str, Any], columns: Collection[str]) -> bool:
    """Say whether a map holds columns that an earlier release stored without being asked."""
    return bool(attributes) and not columns


class StoredMaps:
    """Every map of a catalog's fires: public, in review, withdrawn or kept as a version.

    The catalog's folders are listed once, when they are first needed.
    """

    def __init__(self, root: Store) -> None:
        self.root = root

    @cached_property
    def _names(self) -> list[tuple[str, str, str]]:
        stores = self.root, *(self.root / name for name in (REVIEW, WITHDRAWN, VERSIONS))
        found = {
            (item.replace(".", "-"), name, item)
            for store in stores
            for name in fire_collections(store)
            for item in (store / name).folders()
        }
        return sorted(found)

    def slots(self, fire_id: str) -> Iterator[Slot]:
        """Yield the slots that may hold a map of a fire. Those that a run looks at come last."""
        first = bisect_left(self._names, (item_start(fire_id),))
        last = bisect_left(self._names, (f"{item_start(fire_id)}~",))
        names = [each for each in self._names[first:last] if is_item_of(each[2], fire_id)]
        # An adjusted map's id is longer than its parent's.
        slots = [Slot(self.root, *name[1:]) for name in sorted(names, key=lambda each: -len(each[0]))]
        yield from (kept for slot in slots for kept in versions_in(slot))
        for store in (self.root / WITHDRAWN, self.root / REVIEW, self.root):
            yield from (replace(slot, root=store) for slot in slots)

    def amend(self, fire_id: str, change: Callable[[Properties], Mapping[str, Any]]) -> bool:
        """Amend every map of a fire, and say whether any changed."""
        changed = [
            slot
            for slot in self.slots(fire_id)
            if amend(slot, lambda own: change(own) if own.fire_id == fire_id else {})
        ]
        post_to_outbox(self.root, changed)
        return bool(changed)

    def set_columns(self, fire_id: str, values: Mapping[str, Any], spare_unasked: bool) -> None:
        """Give every map of a fire these columns and no others."""
        wanted = {"attributes": dict(values), "columns": list(values)}
        self.amend(
            fire_id,
            lambda own: {} if spare_unasked and has_unasked_columns(own.attributes, own.columns) else wanted,
        )

    def forget(self, fire_id: str, withdrawn: Collection[str]) -> bool:
        """Take withdrawn fires' names out of every map of a neighbour, and say whether any had one."""
        return self.amend(fire_id, partial(_without, withdrawn))


def _without(withdrawn: Collection[str], own: Properties) -> dict[str, Any]:
    others = [each for each in withdrawn if each != own.fire_id]
    return {
        key: [without_fires(text, others) for text in getattr(own, key)]
        for key in ("warnings", "quality_reasons")
    }


def without_unasked(item: Document) -> Document:
    """Copy an Item without any columns that an earlier release stored unasked."""
    properties, key = item["properties"], own_key("attributes")
    if not has_unasked_columns(properties.get(key, {}), properties.get(own_key("columns"), ())):
        return item
    return item | {"properties": {name: value for name, value in properties.items() if name != key}}
