"""The bringing of a fire's adjusted maps into line with its present maps and what was decided."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from burnsev.errors import BurnsevError, WithdrawnError
from burnsev.io.storage import Store
from burnsev.jobs.job import commit
from burnsev.jobs.outcome import explained
from burnsev.pipeline.adjusting.job import AdjustJob, adjusted_series, field_work_in
from burnsev.products import versions
from burnsev.products.amending import mark_behind
from burnsev.products.catalog import index_entry, update_index
from burnsev.products.corrections import facts_of, is_same
from burnsev.products.decisions import Decisions, FieldWork, deciding
from burnsev.products.product import Product
from burnsev.products.register import REVIEW, discard, fire_of
from burnsev.products.slot import Slot

Maps = dict[str, Product]  # By `key_of`.


def key_of(product: Product) -> str:
    """Name a fire's map among its others, as its decisions do."""
    return f"{product.properties.collection}/{product.properties.series}"


def adjusted_key(parent: Product, name: str | None) -> str:
    """Give the key of the map that adjusts this one."""
    return f"{parent.properties.collection}/{adjusted_series(parent.properties, name)}"


@dataclass
class Followed:
    """A fire's maps once they follow its decisions, with the slots that this changed and what failed."""

    public: Maps
    in_review: Maps
    changed: list[Slot] = field(default_factory=list)
    errors: list[BurnsevError] = field(default_factory=list)

    @property
    def pending_version(self) -> str:
        """The version by which the maps in review are approved, or nothing if there are none."""
        return versions.joint_version(self.in_review.values())


def read_maps(root: Store, fire_id: str, slots: Iterable[Slot]) -> tuple[Maps, Maps]:
    """Read a fire's public maps and those in review. Only the names of the `slots` count."""
    names = sorted({(slot.collection, slot.item) for slot in slots})
    public, in_review = (
        {
            key_of(product): product
            for name in names
            if (product := Slot(store, *name).product()) and product.properties.fire_id == fire_id
        }
        for store in (root, root / REVIEW)
    )
    return public, in_review


def field_work_of(decisions: Decisions, public: Maps) -> dict[str, FieldWork | None]:
    """Give a fire's field work, with that which earlier releases kept only in its adjusted maps."""
    by_id = {(each.properties.collection, each.id): each for each in public.values()}
    stored: dict[str, FieldWork | None] = {}
    for key, product in public.items():
        own = product.properties
        if own.classified_from and "field_work" not in product.member("recipe"):
            parent = by_id.get((own.collection, own.classified_from.item))
            stored[key] = field_work_in(product, parent.properties.series if parent else "")
            older = [each for each in public.values() if each.created <= product.created]
            stored = left_alone(older, stored[key]) | stored
    return stored | decisions.field_work


def left_alone(maps: Iterable[Product], work: FieldWork | None) -> dict[str, FieldWork | None]:
    """Decide that field work is not for these other sensors' maps, which were there to be chosen instead."""
    return {
        adjusted_key(each, work.name): None for each in maps if work and each.properties.series == work.series
    }


def follow(root: Store, fire_id: str, slots: Iterable[Slot], by: str = "") -> Followed:
    """Make the adjusted maps that a fire's decisions call for, and take away those that they do not.

    Field work that is in force adjusts the public maps. With what is proposed, it adjusts those in review.

    Args:
        root: The public catalog.
        fire_id: The fire.
        slots: At least those of its maps that the imagery gave.
        by: Who asked for this, if not the user of this process.
    """
    slots, changed = list(slots), list[Slot]()
    while True:
        decisions = Decisions.of(root, fire_id)
        for key, work in (*decisions.field_work.items(), *decisions.proposed.items()):
            collection, *names = *key.split("/"), *([work.series] if work and work.series else [])
            slots += [Slot.of_fire(root, collection, fire_id, series) for series in names]
        found = Followed(*read_maps(root, fire_id, slots))
        if (in_force := _handed_on(field_work_of(decisions, found.public), found)) != decisions.field_work:
            with deciding(root, fire_id) as latest:
                latest.field_work = in_force | latest.field_work
            continue
        _follow_once(root, decisions, found, by)
        changed += found.changed
        if found.errors or not found.changed:  # Otherwise another writer may have come between.
            break
    if decisions.proposed_corrections:
        _confirm_corrections(root, fire_id, found.public.values())
    if found.in_review and found.pending_version not in decisions.offered:
        with deciding(root, fire_id) as latest:
            latest.offered.append(found.pending_version)
    return replace(found, changed=list(dict.fromkeys(changed)))


def _confirm_corrections(root: Store, fire_id: str, public: Iterable[Product]) -> None:
    """Put into force each proposed correction that a public map has."""
    with deciding(root, fire_id) as decisions:
        for facts in (facts_of(fire_of(each)) for each in public if not each.is_derived):
            for fact, correction in list(decisions.proposed_corrections.items()):
                if is_same(fact, facts[fact], correction.now):
                    decisions.corrections[fact] = decisions.proposed_corrections.pop(fact)


def _handed_on(known: Mapping[str, FieldWork | None], maps: Followed) -> dict[str, FieldWork | None]:
    """Add the field work that a new map of the same series takes on, as when another sensor gives it."""
    found = dict(known)
    for work in filter(None, reversed(list(known.values()))):  # The latest first.
        for product in (*maps.public.values(), *maps.in_review.values()):
            if product.properties.series == work.series:
                found.setdefault(adjusted_key(product, work.name), work)
    return found


def _follow_once(root: Store, decisions: Decisions, maps: Followed, by: str) -> None:
    for key, wanted in (decisions.field_work | decisions.proposed).items():
        (collection, series), in_force = key.split("/"), decisions.field_work.get(key)
        slot = Slot.of_fire(root, collection, decisions.id, series)
        origin = f"{collection}/{work.series}" if (work := wanted or in_force) else ""
        parent, pending = maps.public.get(origin), maps.in_review.get(origin)
        if parent or not in_force:  # Without its parent, an adjusted map was put here from another catalog.
            _settle(slot, parent, in_force, maps, maps.public, key, by)
        is_proposed = key in decisions.proposed
        source = pending or (parent if is_proposed else None)
        _settle(replace(slot, root=root / REVIEW), source, wanted, maps, maps.in_review, key, by)
        if is_proposed and not wanted and parent and not pending:
            from burnsev.pipeline.deriving import derive

            # A reset is reviewed as the map that would then stand.
            copy = commit(derive(parent, {}), place := Slot(root / REVIEW, collection, parent.id), True, by)
            update_index(place.root, collection, [index_entry(copy.item)])
            maps.changed.append(place)


def _settle(
    slot: Slot,
    parent: Product | None,
    work: FieldWork | None,
    maps: Followed,
    stored: Maps,
    key: str,
    by: str,
) -> None:
    """Give a slot the map that field work makes of a parent, or else none."""
    if parent and work:
        try:
            job, earlier = AdjustJob.of(parent, work, slot.root), stored.get(key)
            if not (earlier and job.is_met_by(earlier) and slot.is_whole(earlier.item)):
                stored[key] = commit(job.draft(), slot, True, by)
                update_index(slot.root, slot.collection, [index_entry(stored[key].item)])
                maps.changed.append(slot)
            return
        except WithdrawnError:
            return
        except Exception as error:
            cause = explained(error)
            maps.errors.append(
                type(cause)(
                    f"The adjusted classes could not follow {parent.id}. {cause.cause}",
                    f"{cause.remedy} What was decided is kept.",
                )
            )
            origin = (earlier := stored.get(key)) and earlier.properties.classified_from
            if origin and origin.fingerprint == parent.properties.fingerprint:
                return
    if outdated := stored.pop(key, None):
        if stored is maps.public:
            versions.keep(slot, outdated)
            mark_behind(slot.root, outdated)
        discard(slot)
        maps.changed.append(slot)
