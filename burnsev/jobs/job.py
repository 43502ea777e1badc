"""A product that is to be made, and the one function that puts a product into a catalog."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from burnsev.core import stages
from burnsev.io.storage import Store
from burnsev.jobs import rules, stopping
from burnsev.products import versions
from burnsev.products.amending import mark_behind
from burnsev.products.decisions import Decisions
from burnsev.products.product import Product
from burnsev.products.register import public_root
from burnsev.products.slot import Slot
from burnsev.products.stac import Contents, stac_item


class Draft(NamedTuple):
    """A product that is ready to be written."""

    fingerprint: str
    write: Callable[[Store], Contents]  # It writes the files into a folder, and says what they hold.
    folder: str | None = None  # The stored product's own, for a cube that grows in place.
    offered: Collection[str] = ()  # The ids of the scenes that it could have used, if it did not use all.


class Job(ABC):
    """A fire, a tile-month or a year that is to become a product.

    A job that is made from scenes also has the class method `restored`, which rebuilds it from its Item.
    """

    @abstractmethod
    def slot(self, root: Store) -> Slot:
        """Give the product's place in the catalog at `root`."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A hash of all that decides the product, from `revisions.fingerprint`."""

    @abstractmethod
    def draft(self) -> Draft:
        """Do the work that comes before any file is written.

        Returns:
            The product's fingerprint, and the function that writes its files.
        """

    def is_met_by(self, stored: Product) -> bool:
        """Say whether a stored product was made from the same inputs, and time has not changed it."""
        return stored.properties.fingerprint == self.fingerprint


def up_to_date(job: Job, root: Store) -> Product | None:
    """Give the stored product, unless it is to be made again."""
    slot = job.slot(root)
    stored = slot.product()
    # What could not be read last time deserves another try.
    if (
        not stored
        or stored.properties.unreadable
        or stored.properties.is_behind
        or not (job.is_met_by(stored) and slot.is_whole(stored.item))
    ):
        return None
    slot.tidy()
    return stored


def commit(draft: Draft, slot: Slot, force: bool = False, by: str = "") -> Product:
    """Write a draft's files into a new folder, and then swap in its Item, unless a rule forbids that.

    Whatever goes wrong, an earlier product in the same place stays whole. With `force`, even a better one is
    replaced, or one that somebody restored. `by` names who asked for it, if not the user of this process.
    """
    with nullcontext(draft.folder) if draft.folder else slot.drafting(draft.fingerprint) as folder:
        contents = draft.write(slot.folder / folder)
        stages.begin("stage_publish")
        if contents.properties.unreadable:  # Another try may still add to it.
            contents.properties.status = "provisional"
        item = stac_item(slot, folder, draft.fingerprint, contents)
        product = Product.of(item, slot.url)
        with slot.swapping():
            stopping.check()
            rules.check_not_withdrawn(product, slot.root)
            # A product in review must be no worse than the public one either.
            for rival in dict.fromkeys((slot, replace(slot, root=public_root(slot.root)))):
                if (stored := rival.product()) and rival.is_whole(stored.item):
                    rules.check_same_fire(product, stored)
                    if not force:
                        rules.check_not_worse(product.properties, stored.properties, draft.offered)
                        if rival == slot and not draft.folder and rules.is_fruitless_retry(product, stored):
                            return stored
            if product.is_of_a_fire:
                _make_way(product, slot, force, by)
            slot.replace(slot.read(), item)
    return product


def _make_way(new: Product, slot: Slot, force: bool, by: str) -> None:
    """Heed what was decided about a fire, and keep the map that a new one is about to replace."""
    root, fire_id, old = public_root(slot.root), new.properties.fire_id, slot.product()
    decisions, is_public = Decisions.of(root, fire_id), slot.root == root
    if not (force or new.properties.classified_from):
        rules.check_decisions(new, old if is_public else replace(slot, root=root).product(), decisions)
    if old and old.version == new.version:
        return
    versions.note_maker(slot, new, by)
    if is_public and old and versions.is_relied_on(old, decisions):
        versions.keep(slot, old)
    for changed in filter(None, (old, new) if is_public else ()):
        mark_behind(root, changed)
