"""A product that is to be made, and the one function that puts a product into a catalog."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from burnsev.io.storage import Store
from burnsev.jobs import rules, stopping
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
        or not (job.is_met_by(stored) and slot.is_whole(stored.item))
    ):
        return None
    slot.tidy()
    return stored


def commit(draft: Draft, slot: Slot, force: bool = False) -> Product:
    """Write a draft's files into a new folder, and then swap in its Item, unless a rule forbids that.

    Whatever goes wrong, an earlier product in the same place stays whole. With `force`, even a better one is
    replaced.
    """
    with nullcontext(draft.folder) if draft.folder else slot.drafting(draft.fingerprint) as folder:
        contents = draft.write(slot.folder / folder)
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
            slot.replace(slot.read(), item)
    return product
