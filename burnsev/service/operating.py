"""What an operator does to a catalog's fires. Each step can be repeated, so one that was cut off is run
again.
"""

from collections.abc import Collection

from burnsev.annual.run import refresh_mosaic
from burnsev.annual.seasons import Mapped
from burnsev.errors import BurnsevError, InputError
from burnsev.io.storage import Store
from burnsev.jobs.job import commit
from burnsev.pipeline.stored import draft_copy
from burnsev.products.catalog import index_entry, update_index
from burnsev.products.register import FLAGGED, WITHDRAWN, discard, mark_of, withdrawal_mark
from burnsev.products.slot import Slot
from burnsev.service.ledger import Ledger
from burnsev.service.news import leave_news
from burnsev.service.standing import Standing, survey_of


def approve(root: Store, standing: Standing, force: bool = False) -> list[Slot]:
    """Publish a fire's products that are in review, and give their public places."""
    if standing.state != "in review":
        raise InputError(
            f"{standing.fire.label} is not in review, but {standing.state}",
            "`burnsev status` lists the fires that are.",
        )
    published = []
    for unapproved, product in standing.in_review.items():
        slot = Slot.of_fire(root, unapproved.collection, standing.fire.id, Mapped.of(product).series)
        public = commit(draft_copy(product, ()), slot, force)
        update_index(root, slot.collection, [index_entry(public.item)])
        _tell_services(root, [slot])
        # A newer one may have come meanwhile, which nobody has looked at.
        if unapproved.read() == product.item:
            discard(unapproved)
        published.append(slot)
    return published


def withdraw(root: Store, standing: Standing, reason: str) -> list[BurnsevError]:
    """Take a fire out of the catalog and its mosaics, and keep it from being mapped. Its files stay.

    The errors are those of the mosaics that could not be made again.
    """
    fire = standing.fire
    (root / WITHDRAWN).write_json(mark_of(fire.id), withdrawal_mark(fire, reason))
    (root / FLAGGED).delete(mark_of(fire.id))
    # From now on no run can add a product, but one may just have done so.
    return _set_public(root, survey_of(root, [fire.id])[fire.id], False)


def restore(root: Store, standing: Standing) -> list[BurnsevError]:
    """Undo a withdrawal or a merge. The errors are as for `withdraw`."""
    if not standing.withdrawal:
        raise InputError(
            f"{standing.fire.label} is not withdrawn, but {standing.state}",
            "`burnsev status` lists the fires that are.",
        )
    errors = _set_public(root, standing, True)
    (root / WITHDRAWN).delete(mark_of(standing.fire.id))
    for ledger in Ledger.all_in(root):  # Its source may have corrected it meanwhile.
        ledger.reopen(standing.fire.id)
    return errors


def merge(root: Store, keep: Standing, other: Standing) -> list[BurnsevError]:
    """Count two records of one fire once, by withdrawing `other`. The errors are as for `withdraw`."""
    if keep is other:
        raise InputError(
            f"{keep.fire.label} is given twice", "Give the fire to keep, and then its duplicate."
        )
    if keep.withdrawal or (other.products and not other.withdrawal and not keep.products):
        raise InputError(
            f"{keep.fire.label} is {keep.state}, so the merge would leave no map",
            "Swap the two, or bring that one into the catalog first.",
        )
    if not keep.fire.geometry.intersects(other.fire.geometry):
        raise InputError(
            f"{keep.fire.label} and {other.fire.label} do not touch, so they are two fires",
            "Check the ids, or use `burnsev withdraw`.",
        )
    return withdraw(root, other, f"It was merged into {keep.fire.id}.")


def _set_public(root: Store, standing: Standing, is_public: bool) -> list[BurnsevError]:
    for slot in standing.products:
        slot.set_public(is_public)
        update_index(root, slot.collection, [], [slot.item])
    _tell_services(root, standing.products)
    years = {
        (slot.collection, (fire := Mapped.of(product)).series, fire.year)
        for slot, product in standing.products.items()
    }
    return [error for year in sorted(years) for error in refresh_mosaic(root, *year)]


def _tell_services(root: Store, slots: Collection[Slot]) -> None:
    for ledger in Ledger.all_in(root):
        leave_news(ledger, slots)
