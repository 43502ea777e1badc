"""The earlier maps of a fire that somebody may have relied on. They are private, and can be restored.

_versions/COLLECTION/ITEM/VERSION/VERSION.json
_versions/COLLECTION/ITEM/VERSION.made.json    who made a version, and when
"""

import hashlib
from collections.abc import Iterable

from burnsev.core.names import is_item_of
from burnsev.io.storage import Store
from burnsev.products.decisions import Decisions, Event
from burnsev.products.product import Product
from burnsev.products.register import public_root
from burnsev.products.slot import Slot

VERSIONS = "_versions"


def is_relied_on(product: Product, decisions: Decisions) -> bool:
    """Say whether a fire's map is final, was approved or restored, or has been worked on by hand."""
    return bool(
        product.properties.status == "final"
        or product.is_derived
        or any(decisions.last(verb, product.version) for verb in ("approved", "restored"))
        or any(work and work.series == product.properties.series for work in decisions.field_work.values())
    )


def keep(slot: Slot, product: Product) -> None:
    """Keep a copy of a slot's product among its fire's versions. On a disk the two share their files."""
    kept = Slot(public_root(slot.root) / VERSIONS / slot.collection, slot.item, product.version)
    if not kept.read():
        kept.copy_from(slot, product.item)


def note_maker(slot: Slot, product: Product, by: str) -> None:
    """Note who made a version, unless that is known. Its Item does not say, since that is public."""
    _folder(slot).create_json(f"{product.version}.made.json", Event.now("made", by, product.version))


def making_of(root: Store, product: Product) -> Event | None:
    """Read who made a version, and when. Earlier releases did not note it."""
    folder = _folder(Slot(root, product.properties.collection, product.id))
    stored = folder.read_json(f"{product.version}.made.json")
    return Event.model_validate(stored) if stored else None


def _folder(slot: Slot) -> Store:
    return public_root(slot.root) / VERSIONS / slot.collection / slot.item


def versions_in(slot: Slot) -> dict[Slot, Product]:
    """Read the versions that were kept of one slot, the oldest first."""
    store = public_root(slot.root) / VERSIONS / slot.collection
    slots = (Slot(store, slot.item, version) for version in _folder(slot).folders())
    found = {each: product for each in slots if (product := each.product())}
    return dict(sorted(found.items(), key=lambda pair: pair[1].created))


def versions_of(root: Store, fire_id: str) -> dict[Slot, Product]:
    """Read all the versions that were kept of a fire's maps."""
    return {
        slot: product
        for collection in (root / VERSIONS).folders()
        for item in (root / VERSIONS / collection).folders()
        if is_item_of(item, fire_id)
        for slot, product in versions_in(Slot(root, collection, item)).items()
        if product.properties.fire_id == fire_id
    }


def joint_version(products: Iterable[Product]) -> str:
    """Name the maps that wait for approval together. One map alone keeps its own version."""
    versions = sorted(product.version for product in products)
    return hashlib.sha256(" ".join(versions).encode()).hexdigest()[:8] if versions[1:] else "".join(versions)
