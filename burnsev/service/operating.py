"""What an operator does to a catalog's fires. Each step can be repeated, so one that was cut off is run
again. `by` names who does it, if not the user of this process.
"""

from burnsev.analysis.classify import carry_over
from burnsev.annual.run import refresh_mosaics
from burnsev.errors import BurnsevError, InputError, listed
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.jobs.job import commit
from burnsev.notices import Notice
from burnsev.pipeline.adjusting.following import follow
from burnsev.pipeline.adjusting.job import field_work_in
from burnsev.pipeline.deriving import derive
from burnsev.products import corrections, versions
from burnsev.products.amending import mark_behind
from burnsev.products.catalog import index_entry, update_index
from burnsev.products.decisions import Decisions, Hold, deciding
from burnsev.products.privacy import StoredMaps
from burnsev.products.product import Product
from burnsev.products.register import (
    FLAGGED,
    REJECTED,
    CatalogRegister,
    discard,
    fire_of,
    mark_of,
    post_to_outbox,
    withdrawal_mark,
)
from burnsev.products.slot import WITHDRAWN, Slot
from burnsev.service.fire_status import FireStatus, survey_of
from burnsev.service.ledger import Ledger


def approve(
    root: Store, standing: FireStatus, version: str | None = None, force: bool = False, by: str = ""
) -> list[BurnsevError]:
    """Publish a fire's maps that are in review, if they are the `version` that the reviewer saw.

    With none named, they must be the only ones that have waited. The errors are those of what follows.
    """
    fire = standing.fire
    _check_seen(root, standing, version, "approve")
    with deciding(root, fire.id) as decisions:  # This is the later word.
        pending = {product.version for product in standing.in_review.values()}
        decisions.rejected = [each for each in decisions.rejected if each not in pending]
        decisions.holds, proposed = [], dict(decisions.proposed)
    for product in sorted(standing.in_review.values(), key=lambda each: each.is_derived):
        _publish(root, product, force, by)
        with deciding(root, fire.id) as decisions:
            decisions.note("approved", by, product.version)
    with deciding(root, fire.id) as decisions:
        for key in (key for key, work in proposed.items() if decisions.proposed.get(key, key) == work):
            decisions.field_work.pop(key, None)
            decisions.field_work[key] = decisions.proposed.pop(key)
        decisions.offered = [standing.pending_version]
        replaced = list(decisions.replaces)
    errors = []
    for other in survey_of(root, replaced).values():
        errors += supersede(root, other, fire.id, by)
    (root / REJECTED).delete(mark_of(fire.id))
    return errors + _end_review(root, standing, by)


def reject(root: Store, standing: FireStatus, version: str | None = None, by: str = "") -> list[BurnsevError]:
    """Drop a fire's maps that are in review. The public ones stay, and no run offers these again."""
    fire = standing.fire
    _check_seen(root, standing, version or standing.pending_version, "reject")
    public = {product.version for product in standing.products.values()}
    dropped = {slot: each for slot, each in standing.in_review.items() if each.version not in public}
    for slot, product in dropped.items():
        versions.keep(slot, product)
    if not public:
        reason = Notice("rejected")
        (root / REJECTED).write_json(mark_of(fire.id), withdrawal_mark(fire, reason))
    with deciding(root, fire.id) as decisions:
        decisions.proposed, decisions.proposed_corrections = {}, {}
        decisions.offered = [standing.pending_version]
        for product in dropped.values():
            decisions.rejected.append(product.version)
            decisions.note("rejected", by, product.version)
    return _end_review(root, standing, by)


def _check_seen(root: Store, standing: FireStatus, version: str | None, verb: str) -> None:
    """Refuse a verdict unless the maps in review are surely those that were looked at."""
    label, pending = standing.fire.label, standing.pending_version
    if standing.state != "in review":
        raise InputError(
            f"{label} is not in review, but {standing.state}", "`burnsev status` lists the fires that are."
        )
    seen = [version.strip().lower()] if version else Decisions.of(root, standing.fire.id).offered
    if others := [each for each in seen if each != pending]:
        hectares = listed(
            sorted({f"{each.properties.total_ha:,.0f}" for each in standing.in_review.values()})
        )
        raise InputError(
            f"What waits for approval of {label} is now version {pending}, of {hectares} ha, and no longer "
            f"{others[-1]}",
            f"Look at it, and then {verb} it with `version={pending}`.",
        )


def _end_review(root: Store, standing: FireStatus, by: str) -> list[BurnsevError]:
    for slot, product in standing.in_review.items():
        # A newer one may have come meanwhile, which nobody has looked at.
        if (now := slot.product()) and now.version == product.version:
            discard(slot)
    followed = follow(root, standing.fire.id, [*standing.products, *standing.in_review], by)
    post_to_outbox(root, followed.changed)
    if not followed.in_review:
        with deciding(root, standing.fire.id) as decisions:
            decisions.offered, decisions.replaces = [], []
    return followed.errors


def _publish(root: Store, product: Product, force: bool, by: str) -> Slot:
    """Make a map that is in review, or a kept version, the public one of its series."""
    own = product.properties
    slot = Slot.of_fire(root, own.collection, own.fire_id, own.series)
    if not ((public := slot.product()) and public.version == product.version and slot.is_whole(public.item)):
        public = commit(derive(product, {}), slot, force, by)
    update_index(root, slot.collection, [index_entry(public.item)])
    post_to_outbox(root, [slot])
    return slot


def propose_correction(root: Store, before: Fire, after: Fire, by: str = "") -> None:
    """Note a correction of a fire. Once a public map has it, it holds while its source is wrong."""
    with deciding(root, before.id) as decisions:
        earlier = decisions.corrections | decisions.proposed_corrections
        if found := corrections.between(before, after, earlier):
            decisions.proposed_corrections |= found
            decisions.note("corrected", by)
            old, new = (
                corrections.facts_of(each) | {"outline": f"{each.area_ha:.1f}"} for each in (before, after)
            )
            decisions.log[-1].changes = {fact: (old[fact], new[fact]) for fact in found}


def drop_correction(root: Store, fire_id: str) -> None:
    """Forget a proposed correction whose run gave the fire no map."""
    with deciding(root, fire_id) as decisions:
        decisions.proposed_corrections = {}


def withdraw(root: Store, standing: FireStatus, reason: str, by: str = "") -> list[BurnsevError]:
    """Take a fire out of the catalog and its mosaics, and keep it from being mapped.

    Its files become private. The errors are those of the mosaics that could not be made again.
    """
    fire = standing.fire
    (root / WITHDRAWN).write_json(mark_of(fire.id), withdrawal_mark(fire, reason))
    (root / FLAGGED).delete(mark_of(fire.id))
    if not standing.withdrawal:
        with deciding(root, fire.id) as decisions:
            decisions.note("withdrawn", by)
    maps = StoredMaps(root)
    for other in {each.id for each in CatalogRegister(root).near(fire)} - {fire.id}:
        # Its windows may have been cut short for this one.
        for ledger in Ledger.all_in(root) if maps.forget(other, [fire.id]) else ():
            ledger.reopen(other)
    # From now on no run can add a product, but one may just have done so.
    return _set_public(root, survey_of(root, [fire.id])[fire.id], False)


def restore(
    root: Store, standing: FireStatus, version: str | None = None, by: str = ""
) -> list[BurnsevError]:
    """Undo a withdrawal or a merge, and bring back any `version`. The errors are as for `withdraw`."""
    fire, errors = standing.fire, []
    known = {
        p.version: p for p in (*versions.versions_of(root, fire.id).values(), *standing.products.values())
    }
    if version and (version := version.strip().lower()) not in known:
        raise InputError(
            f"{fire.label} has no version {version}", f"Choose from {listed(list(known), 10) or 'none'}."
        )
    if not (standing.withdrawal or version):
        raise InputError(
            f"{fire.label} is not withdrawn, but {standing.state}",
            "`burnsev status` lists the fires that are. For an earlier map, give `version`.",
        )
    if standing.withdrawal:
        errors += _set_public(root, standing, True)
        (root / WITHDRAWN).delete(mark_of(fire.id))
        with deciding(root, fire.id) as decisions:
            decisions.note("restored", by)
        for ledger in Ledger.all_in(root):  # Its source may have corrected it meanwhile.
            ledger.reopen(fire.id)
    if version:
        errors += _restore_version(root, fire.id, version, by)
    return errors


def _restore_version(root: Store, fire_id: str, version: str, by: str) -> list[BurnsevError]:
    """Make a version public again. An adjusted one comes back with its parent and its field work."""
    standing = survey_of(root, [fire_id])[fire_id]
    known = [*versions.versions_of(root, fire_id).values(), *standing.products.values()]
    wanted = parent = {each.version: each for each in known}[version]
    if origin := wanted.properties.classified_from:
        parents = [p for p in known if (p.id, p.properties.fingerprint) == (origin.item, origin.fingerprint)]
        if not parents:
            raise InputError(
                f"Version {version} adjusts a map that was not kept", "Classify the present one as it was."
            )
        parent = {each.version: each for each in parents}.get(origin.version, parents[-1])
    own = parent.properties
    displaced = Slot.of_fire(root, own.collection, fire_id, own.series).product()
    with deciding(root, fire_id) as decisions:
        decisions.rejected = [each for each in decisions.rejected if each != parent.version]
        if displaced and displaced.version != parent.version:
            earlier = [hold.displaced for hold in decisions.holds if hold.version == displaced.version]
            terms = {displaced.terms, *(each for each in earlier if each != parent.terms)}
            decisions.holds += [Hold(version=parent.version, displaced=each) for each in sorted(terms)]
        facts = corrections.facts_of(fire_of(parent))
        decisions.corrections = {
            fact: each
            for fact, each in decisions.corrections.items()
            if corrections.is_same(fact, facts[fact], each.now)
        }
        if origin:
            digest = wanted.member("recipe").get("field_work")
            logged = (e.field_work for e in decisions.log if e.field_work and e.field_work.digest == digest)
            key = f"{own.collection}/{wanted.properties.series}"
            decisions.field_work.pop(key, None)
            decisions.field_work[key] = next(logged, None) or field_work_in(wanted, own.series)
        decisions.note("restored", by, version)
    slot = _publish(root, parent, True, by)
    (root / REJECTED).delete(mark_of(fire_id))
    followed = follow(root, fire_id, [slot, *standing.products, *standing.in_review], by)
    post_to_outbox(root, followed.changed)
    return followed.errors


def merge(root: Store, keep: FireStatus, other: FireStatus, by: str = "") -> list[BurnsevError]:
    """Count two records of one fire once, by withdrawing `other`.

    Its field work goes to the one that is kept. The errors are as for `withdraw`.
    """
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
    carry_over(root, other.fire.id, other.products, keep.fire.id, keep.products, True, by)
    return withdraw(root, other, Notice("merged", fire=keep.fire.id), by)


def supersede(root: Store, old: FireStatus, fire_id: str, by: str = "") -> list[BurnsevError]:
    """Withdraw a fire that was corrected to other ground or dates, once the new one is public."""
    if old.withdrawal:
        return []
    new = survey_of(root, [fire_id])[fire_id]
    carry_over(root, old.fire.id, old.products, fire_id, new.products, False, by)
    errors = []
    if not new.products:  # What is public stands until the new one is approved.
        public = Decisions.of(root, old.fire.id).replaces + [old.fire.id] * bool(old.products)
        with deciding(root, fire_id) as decisions:
            decisions.replaces = sorted({*decisions.replaces, *public})
        errors += follow(root, fire_id, new.in_review, by).errors
    if new.products or not old.products:
        errors += withdraw(root, old, Notice("superseded", fire=fire_id), by)
    if old.in_review:  # The correction has taken in what waited, which must not be approved after it.
        errors += _end_review(root, old, by)
    return errors


def undo_move(root: Store, old: FireStatus, new: FireStatus, by: str = "") -> list[BurnsevError]:
    """Bring back a fire that was corrected to other ground, in place of the one that it became."""
    return restore(root, old, None, by) + withdraw(root, new, Notice("superseded", fire=old.fire.id), by)


def _set_public(root: Store, standing: FireStatus, is_public: bool) -> list[BurnsevError]:
    for slot, product in standing.products.items():
        mark_behind(root, product)
        slot.set_public(is_public)
        update_index(root, slot.collection, [], [slot.item])
    post_to_outbox(root, standing.products)
    years = {int(product.item["properties"]["datetime"][:4]) for product in standing.products.values()}
    # A mosaic's table also lists the fires that have no map.
    years |= {standing.fire.start.year} if standing.fire.start else set()
    return refresh_mosaics(root, years)
