"""The deciding of a map's classes: its breaks, field points, overrides and least patch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from burnsev.core import classes, geo
from burnsev.core.classes import Scheme
from burnsev.core.extension import own_key
from burnsev.errors import InputError, listed, redact
from burnsev.io.storage import Store
from burnsev.jobs.job import commit, up_to_date
from burnsev.jobs.rules import check_not_withdrawn
from burnsev.pipeline.adjusting.following import (
    adjusted_key,
    field_work_of,
    follow,
    key_of,
    left_alone,
    read_maps,
)
from burnsev.pipeline.adjusting.job import AdjustJob, field_work_in, in_crs
from burnsev.products.catalog import check_destination, index_entry, update_index
from burnsev.products.class_maps import require_layers
from burnsev.products.decisions import Decisions, FieldPoint, FieldWork, ZoneBreaks, deciding
from burnsev.products.product import Product
from burnsev.products.register import CatalogRegister, post_to_outbox, public_root
from burnsev.products.slot import Slot


def catalog_of(product: Product) -> Store:
    """Give the catalog that holds a product."""
    parts = product.url.replace("\\", "/").rsplit("/", 3)
    if product.url.startswith("http") or parts[1:3] != [product.item["collection"], product.id]:
        raise InputError(f"{redact(product.url)} is in no catalog that can be written to", "Give `out`.")
    return public_root(Store.open(parts[0]))


def with_classes(work: FieldWork, earlier: Scheme, scheme: Scheme) -> FieldWork:
    """Give field work other breaks. Its overrides keep their meaning, and its zones their own breaks."""
    remedy = "Keep to the same classes, or begin again with `reset`."
    is_alike = (len(scheme.breaks), scheme.index) == (len(earlier.breaks), earlier.index)
    if not is_alike and (own := [zone.name for zone in work.zones if zone.breaks]):
        raise InputError(f"The breaks that were set in {listed(own)} do not suit the new classes", remedy)
    values = {each.value: each.value for each in earlier.categories}
    if work.overrides and scheme.categories != earlier.categories:
        if len(scheme.categories) != len(classes.FOUR):
            raise InputError("The overrides are in other classes", remedy)
        values = dict(enumerate(earlier.in_four, 1))
    overrides = tuple((shape, values[value]) for shape, value in work.overrides)
    return work.model_copy(
        update={"classes": scheme.text, "overrides": overrides, "basis": "", "is_fitted": False}
    )


def with_more(
    work: FieldWork,
    points: Sequence[FieldPoint] = (),
    zones: Iterable[ZoneBreaks] = (),
    overrides: Sequence[tuple[str, int]] = (),
) -> FieldWork:
    """Add to field work. A point, a zone or a polygon that it has already is replaced."""
    seen = {(round(each.longitude, 7), round(each.latitude, 7)) for each in points}
    earlier = (
        each for each in work.points if (round(each.longitude, 7), round(each.latitude, 7)) not in seen
    )
    drawn = {shape for shape, _ in overrides}
    more = {
        "points": (*earlier, *points),
        "zones": tuple({zone.name: zone for zone in (*work.zones, *zones)}.values()),
        "overrides": (*(each for each in work.overrides if each[0] not in drawn), *overrides),
    }
    return work.model_copy(update=more)


@dataclass(frozen=True)
class Adjusting:
    """A map whose classes are being decided, with what has been decided so far."""

    root: Store
    source: Product  # The map that the imagery gave, where that is at hand.
    name: str | None  # Of the adjusted map.
    decided: FieldWork | None
    adjusted: Product | None  # What that makes of it, in review or else in public.
    slots: list[Slot]  # Of all the fire's maps.
    is_reviewed: bool  # Whether something of the fire waits for approval, or this map had to.

    @classmethod
    def of(cls, product: Product, root: Store, name: str | None = None) -> "Adjusting":
        """Begin with a map, or with one that adjusts it, for the catalog at `root`."""
        require_layers(product, "dnbr", "severity", "mask", "count_pre", "count_post", "nbr_pre")
        if not product.item.get(own_key("recipe")) or not product.is_of_a_fire:
            raise InputError(f"{redact(product.url)} is not one fire's product", "Give the Item of a fire.")
        check_destination(root)
        check_not_withdrawn(product, root)
        own, source, name = product.properties, product, name or product.properties.name
        origin = own.classified_from.item if own.classified_from else product.id
        slots = [Slot(root, own.collection, item) for item in (product.id, origin)]
        slots += CatalogRegister(root).slots_of(own.fire_id)
        (public, in_review), decisions = read_maps(root, own.fire_id, slots), Decisions.of(root, own.fire_id)
        here = [
            p
            for p in (*public.values(), *in_review.values())
            if (p.properties.collection, p.id) == (own.collection, origin)
        ]
        if own.classified_from:
            source = next(
                (p for p in here if p.properties.fingerprint == own.classified_from.fingerprint),
                here[0] if here else product,
            )
        elif here and product.version not in (each.version for each in here):
            raise InputError(
                f"{root.url()} holds another version of {product.id}", "Give its own Item, or another `out`."
            )
        known = field_work_of(decisions, public) | decisions.proposed
        key = adjusted_key(source, name)
        # A copy under another name, or in another catalog, begins from the map that it was asked of.
        decided = known.get(key) or known.get(key_of(product))
        if own.classified_from and not decided and key not in known:
            decided = field_work_in(product, "")
        was_approved = any(decisions.last("approved", each.version) for each in here)
        return cls(
            root, source, name, decided, (public | in_review).get(key), slots, bool(in_review or was_approved)
        )

    @property
    def blank(self) -> FieldWork:
        """Field work that changes nothing."""
        own = self.source.properties
        series = "" if own.classified_from else own.series
        return FieldWork(classes="", series=series, name=self.name, crs=self.source.grid.crs)

    @property
    def so_far(self) -> FieldWork:
        """What has been decided, with its shapes in the CRS of this map."""
        if not (work := self.decided):
            return self.blank

        def moved(shape: str) -> str:
            return geo.packed(in_crs(shape, work.crs, self.blank.crs))

        zones = tuple(zone.model_copy(update={"shape": moved(zone.shape)}) for zone in work.zones)
        shapes = {
            "zones": zones,
            "overrides": tuple((moved(shape), value) for shape, value in work.overrides),
        }
        return work.model_copy(update=shapes | self.blank.model_dump(include={"series", "name", "crs"}))

    def scheme_of(self, work: FieldWork) -> Scheme:
        """Give the classes that field work has on this map."""
        own = self.source.properties
        return classes.scheme_for(
            work.classes or (own.classified_from.classes if own.classified_from else own.settings["classes"])
        )

    def decide(self, work: FieldWork | None, review: bool, by: str = "") -> Product:
        """Store field work, or with None discard it, and give the map that then stands or is in review."""
        root, fire_id, key = self.root, self.source.properties.fire_id, adjusted_key(self.source, self.name)
        public, in_review = read_maps(root, fire_id, self.slots)
        has_parent = key_of(self.source) in public | in_review and not self.source.properties.classified_from
        if work and (work.overrides or work.zones):  # They are in these classes, whatever a later map's are.
            work = work.model_copy(update={"classes": self.scheme_of(work).text})
        if not has_parent and (review or not work):
            raise InputError(
                f"{root.url()} lacks the map whose classes are adjusted, so it cannot reset or review",
                "Classify it in its own catalog.",
            )
        with deciding(root, fire_id) as decisions:
            known = field_work_of(decisions, public)
            if (now := (known | decisions.proposed).get(key)) and now != self.decided:
                raise InputError("Somebody else has just adjusted this map", "Look at it, and try again.")
            others = left_alone((*public.values(), *in_review.values()), work)
            decisions.field_work = others | known
            # The maps that took this field work on go with it.
            for each in [key, *(k for k, own in known.items() if own and own == known.get(key))]:
                decisions.proposed.pop(each, None)
                if not review:
                    decisions.field_work.pop(each, None)
                    decisions.field_work[each] = work
                elif work != known.get(each):
                    decisions.proposed[each] = work
            if work != now:
                decisions.note("classified" if work else "reset", by, field_work=work)
        if work and not has_parent:
            job = AdjustJob.of(self.source, work, root)
            product = up_to_date(job, root) or commit(job.draft(), job.slot(root), by=by)
            update_index(root, product.properties.collection, [index_entry(product.item)])
            return product
        followed = follow(root, fire_id, self.slots, by)
        post_to_outbox(root, followed.changed)
        for error in followed.errors:
            raise error
        maps = followed.public | followed.in_review if review else followed.in_review | followed.public
        return maps[key if work else key_of(self.source)]


def carry_over(
    root: Store,
    old_id: str,
    old_slots: Iterable[Slot],
    fire_id: str,
    slots: Iterable[Slot],
    may_wait: bool,
    by: str = "",
) -> None:
    """Give a fire the field work of another record of it. Where both have some, its own breaks win.

    With `may_wait`, a map that had to be approved waits for that again.
    """
    theirs = field_work_of(Decisions.of(root, old_id), read_maps(root, old_id, old_slots)[0])
    maps = read_maps(root, fire_id, slots := list(slots))[0]
    for key, work in theirs.items():
        parents = [each for each in maps.values() if work and each.properties.series == work.series]
        if work and not parents:  # It waits for a map of that series.
            with deciding(root, fire_id) as decisions:
                decisions.field_work.setdefault(key, work)
        for parent in parents if work else ():
            assert work
            adjusting = Adjusting.of(parent, root, work.name)
            given = replace(adjusting, decided=work).so_far
            if adjusting.decided:
                own = adjusting.so_far
                scheme = adjusting.scheme_of(own if own.classes else given)
                parts = with_classes(given, adjusting.scheme_of(given), scheme)
                joined = with_more(parts, own.points, own.zones, own.overrides)
                lead = own if own.classes else given
                kept = lead.model_dump(include={"classes", "basis", "is_fitted", "buffer_m"})
                given = joined.model_copy(
                    update=kept | {"min_patch_ha": own.min_patch_ha or given.min_patch_ha}
                )
            adjusting.decide(given, may_wait and adjusting.is_reviewed, by)
