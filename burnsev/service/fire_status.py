"""How each fire of a catalog stands, from its products, its notes, its marks and the services' ledgers."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from burnsev.core.names import item_start
from burnsev.core.threads import in_threads
from burnsev.errors import InputError, listed
from burnsev.fires.choice import fires_called
from burnsev.fires.fire import Fire
from burnsev.fires.stored import fire_from
from burnsev.io.storage import Store
from burnsev.notices import Notice, as_sentence, from_stored
from burnsev.products.catalog import check_destination, fire_collections
from burnsev.products.product import Document, Product
from burnsev.products.register import FLAGGED, REJECTED, REVIEW, fire_of, read_marks
from burnsev.products.slot import WITHDRAWN, Slot
from burnsev.products.unmapped import Notes
from burnsev.products.versions import joint_version
from burnsev.service.ledger import Ledger

log = logging.getLogger(__name__)


@dataclass
class FireStatus:
    """All that a catalog holds about one fire."""

    fire: Fire
    products: dict[Slot, Product] = field(default_factory=dict)  # Public, or withdrawn.
    in_review: dict[Slot, Product] = field(default_factory=dict)
    notes: list[Document] = field(default_factory=list)  # Of the last tries that gave no new product.
    withdrawal: Document | None = None
    flag: Document | None = None
    rejection: Document | None = None

    @property
    def pending_version(self) -> str:
        """The version by which the maps in review are approved, or nothing if there are none."""
        return joint_version(self.in_review.values())

    @property
    def corrected_to(self) -> str | None:
        """The id of the fire that took its place, if it was withdrawn for a correction to other ground."""
        said = said_in(self.withdrawal) if self.withdrawal else []
        return next((each.values["fire"] for each in said if each.code == "superseded"), None)

    @property
    def edition(self) -> str:
        """A text that changes with any of its maps, and when it is withdrawn or restored."""
        return f"{joint_version(self.products.values())}-{self.pending_version}-{self.state}"

    @property
    def state(self) -> str:
        """One of withdrawn, in review, provisional, final, rejected, failed and waiting."""
        if self.withdrawal:
            return "withdrawn"
        if self.in_review:
            return "in review"
        if self.products:
            return (
                "final"
                if all(each.properties.status == "final" for each in self.products.values())
                else "provisional"
            )
        if self.rejection:
            return "rejected"
        return "failed" if any(note["status"] == "failed" for note in self.notes) else "waiting"

    @property
    def reasons(self) -> list[Notice]:
        """Why it is in that state, and anything else that an operator should know. There may be none."""
        if self.withdrawal:
            return said_in(self.withdrawal)
        found = [Notice("pending", item=each.url) for each in self.in_review.values()]
        found += [Notice("rejected")] * (self.state == "rejected")
        for own in (each.properties for each in self.products.values() if each.properties.status != "final"):
            if own.unreadable:
                found.append(Notice("not_read", scenes=listed(sorted(own.unreadable))))
            else:
                found.append(
                    Notice("takes_scenes", day=own.post_window.last)
                    if own.post_window
                    else Notice("more_scenes")
                )
        found += [each for note in self.notes for each in said_in(note)]
        found = found if found or self.products else [Notice("not_tried")]
        return list(dict.fromkeys([*found, *(said_in(self.flag) if self.flag else ())]))

    @property
    def reason(self) -> str:
        """The `reasons` as one text."""
        return self.withdrawal["reason"] if self.withdrawal else " ".join(map(as_sentence, self.reasons))


def said_in(mark: Document) -> list[Notice]:
    """Give the reasons that a mark or a note holds."""
    return from_stored(mark.get("notices") or [mark["reason"]])


def survey(root: Store) -> dict[str, FireStatus]:
    """Read how every fire stands, in order of id."""
    found = _survey(root, lambda _: True)
    if not (found or root.exists("catalog.json") or Ledger.all_in(root)):
        raise InputError(
            f"{root.url()} holds no burnsev products",
            "Give the folder or bucket that fires were mapped into.",
        )
    return found


def survey_of(root: Store, fire_ids: Collection[str]) -> dict[str, FireStatus]:
    """Read how some fires stand, without reading the other fires' public Items."""
    starts = {item_start(fire_id) for fire_id in fire_ids}
    found = _survey(root, lambda item: any(item.replace(".", "-")[:n] in starts for n in range(25)))
    return {fire_id: standing for fire_id, standing in found.items() if fire_id in fire_ids}


def survey_unpublished(root: Store) -> dict[str, FireStatus]:
    """Read the fires that have anything but public products, and leave those products out."""
    return _survey(root, None)


def _survey(root: Store, is_wanted: Callable[[str], bool] | None) -> dict[str, FireStatus]:
    """Read the fires' standings, with those of the public and withdrawn Items whose ids are wanted."""
    check_destination(root)
    found: dict[str, FireStatus] = {}

    def of(fire: Fire) -> FireStatus:
        return found.setdefault(fire.id, FireStatus(fire))

    for store in (root, root / REVIEW) if is_wanted else (root / REVIEW,):
        names = {
            (name, item)
            for folder in ((root, root / WITHDRAWN) if store == root else (store,))
            for name in fire_collections(folder)
            for item in (folder / name).folders()
            if store != root or (is_wanted and is_wanted(item))
        }
        slots = [Slot(store, *name) for name in sorted(names)]
        for slot, read in zip(slots, in_threads(_read, slots, size=root.connections), strict=True):
            if read:
                (of(read[0]).products if store == root else of(read[0]).in_review)[slot] = read[1]
    for notes in Notes.all_in(root):
        for feature in (feature for year in notes.folder.folders() for feature in notes.read(year)):
            fire = fire_from(feature["properties"] | {"geometry": feature["geometry"], "notes": ()})
            of(fire).notes.append(feature["properties"])
    for fire in (fire for ledger in Ledger.all_in(root) for fire in ledger.open_fires()):
        of(fire)
    for mark in read_marks(root / WITHDRAWN).values():
        of(fire_from(mark)).withdrawal = mark
    for mark in read_marks(root / REJECTED).values():
        of(fire_from(mark)).rejection = mark
    for fire_id, mark in read_marks(root / FLAGGED).items():
        if fire_id in found:
            found[fire_id].flag = mark
    return dict(sorted(found.items()))


def _read(slot: Slot) -> tuple[Fire, Product] | None:
    try:
        product = Product.of(item, slot.url) if (item := slot.read()) else slot.withdrawn()
        return (fire_of(product), product) if product else None
    except (InputError, KeyError, ValueError):
        log.warning("%s is damaged, and is left out. Map that fire again.", slot.url)
        return None


def standing_of(name: str, standings: dict[str, FireStatus]) -> FireStatus:
    """Find the one fire that has this id or name."""
    first, *others = fires_called(name, [each.fire for each in standings.values()])
    if others:
        raise InputError(
            f"Several fires are called {name!r}",
            f"Give one of the ids {listed([fire.id for fire in (first, *others)], 10)}.",
        )
    return standings[first.id]
