"""What was decided about a run's fires: it corrects them before they are planned, and adjusts their maps."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from burnsev.core.names import CLASSIFIED
from burnsev.core.threads import in_threads
from burnsev.errors import BurnsevError, StorageError, listed, redact
from burnsev.fires.fire import Fire
from burnsev.fires.identity import identify
from burnsev.fires.own_columns import Columns, with_only
from burnsev.io.storage import Store
from burnsev.jobs.outcome import Listing, Outcome
from burnsev.pipeline.adjusting.following import Followed, follow
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.products.amending import without_fires
from burnsev.products.corrections import corrected
from burnsev.products.decisions import DECISIONS, Decisions, LeftOut, deciding
from burnsev.products.privacy import StoredMaps, has_unasked_columns
from burnsev.products.register import REVIEW, CatalogRegister, discard, mark_of, post_to_outbox
from burnsev.products.slot import Slot
from burnsev.products.standing import standing_maps

log = logging.getLogger(__name__)


def in_catalog(
    fires: Sequence[Fire], planner: Planner, register: CatalogRegister, review: bool = False
) -> tuple[list[Fire], Planner]:
    """Give the fires as a catalog has them, with its ids and corrections, and a planner that knows it."""
    request, root = planner.request, register.root
    register.prefetch(fires)
    kept = identify([with_only(fire, request.columns) for fire in fires], register)
    renamed = {fire.id: new.id for fire, new in zip(fires, kept, strict=True) if fire.id != new.id}
    files, found = (root / DECISIONS).listing(), {}

    def read(fire_id: str) -> None:
        with suppress(StorageError):  # It is reported when that fire's map is committed.
            found[fire_id] = Decisions.of(root, fire_id)

    in_threads(read, [fire.id for fire in kept if mark_of(fire.id) in files], size=root.connections)
    left_out, changed = {}, []
    for number, fire in enumerate(kept):
        # A service remembers a fire's notes from before its duplicate was withdrawn.
        notes = tuple(filter(None, (without_fires(note, register.withdrawn) for note in fire.notes)))
        kept[number] = fire = fire if notes == fire.notes else replace(fire, notes=notes)
        if decisions := found.get(fire.id):
            kept[number] = corrected(fire, decisions.corrections, decisions.proposed_corrections, review)
            if kept[number] is not fire:
                log.warning("%s is mapped as it was corrected, and not as its source has it.", fire.label)
                changed.append(kept[number])
            left_out[fire.id] = _left_out(
                fire, decisions, request, request.decides if len(fires) == 1 else ()
            )
    # A rough outline says only where to look, so it would take unburned ground from the controls.
    stored = [fire for fire in register.public_near(kept) if not fire.rough]
    return kept, planner.among(renamed, register.withdrawn, changed, stored).heeding(
        left_out, len(fires) == 1
    )


def _left_out(fire: Fire, decisions: Decisions, request: Request, anew: Sequence[str]) -> dict[str, LeftOut]:
    """Give what stays left out of a fire's maps by series, but for the settings that are decided `anew`."""
    wanted = {settings.variant.series(request.name) for settings in request.variants}
    found = {
        series: LeftOut(**own.model_dump(exclude=set(anew)))
        for series, own in decisions.left_out.items()
        if series in wanted
    }
    for key, value in {pair for own in found.values() for pair in own if pair[1]}:
        shown = redact(value) if isinstance(value, str) else listed(value)
        log.warning(
            "%s keeps its earlier `%s`: %s. To undo that, give `%s=none`.", fire.label, key, shown, key
        )
    return found


def note_left_out(root: Store, fire_id: str, series: str, request: Request) -> None:
    """Store the scenes and ground that a run of one fire left out, so that its later runs do so too."""
    if given := {key: getattr(request.settings, key) for key in request.decides}:
        with deciding(root, fire_id) as decisions:
            decisions.left_out[series] = decisions.left_out.get(series, LeftOut()).model_copy(update=given)


def update_columns(fire: Fire, register: CatalogRegister, stored: StoredMaps, columns: Columns) -> None:
    """Give a fire's stored maps its present columns, if they have others."""
    is_stale = any(
        (values, asked) != (fire.attributes, list(fire.attributes))
        and not (columns is None and has_unasked_columns(values, asked))
        for values, asked in register.columns_of(fire.id)
    )
    if is_stale or fire.id in register.withdrawn:
        stored.set_columns(fire.id, fire.attributes, spare_unasked=columns is None)


def with_adjusted(outcomes: Iterable[Outcome], register: CatalogRegister, count: int) -> Iterator[Outcome]:
    """Once all `count` outcomes of a fire have come, have its adjusted maps follow, and pass them on."""
    root, waiting = register.root, defaultdict[str, list[Outcome]](list)
    decided = (root / DECISIONS).listing()
    for outcome in outcomes:
        if (product := outcome.product) and outcome.state != "kept":
            unapproved = Slot(root / REVIEW, product.collection, product.item)
            if product.url == unapproved.url:
                outcome = replace(outcome, state="in review")
            elif unapproved in register.in_review:
                discard(unapproved)
        waiting[outcome.id].append(outcome)
        if len(done := waiting[outcome.id]) == count:
            del waiting[outcome.id]
            states, slots = {each.state for each in done}, register.slots_of(outcome.id)
            may_follow = "withdrawn" not in states and (
                "in review" in states
                or mark_of(outcome.id) in decided
                or any(f"-{CLASSIFIED[:5]}" in slot.item for slot in slots)  # A long id is cut short.
                or ("made" in states and (root / DECISIONS).exists(mark_of(outcome.id)))
            )
            yield from _followed(done, root, slots) if may_follow else done


def _followed(done: list[Outcome], root: Store, slots: list[Slot]) -> Iterator[Outcome]:
    """Have a fire's adjusted maps follow its products, and add them to their parents' outcomes."""
    slots = slots + [Slot(root, each.product.collection, each.product.item) for each in done if each.product]
    try:
        found = follow(root, done[0].id, slots)
        post_to_outbox(root, found.changed)
    except BurnsevError as error:
        found = Followed({}, {}, errors=[error])
    for outcome in done:
        maps = found.in_review if outcome.state == "in review" else found.public
        for adjusted, parent in standing_maps(maps.values(), []):
            is_ours = outcome.product and (parent.item["collection"], parent.id) == (
                outcome.product.collection,
                outcome.product.item,
            )
            outcome = (
                replace(outcome, adjusted=Listing.of(adjusted))
                if is_ours and adjusted is not parent
                else outcome
            )
        if outcome.state == "in review":
            outcome = replace(outcome, version=found.pending_version)
        if found.errors and not outcome.error:
            outcome = replace(outcome, state="failed", error=found.errors.pop())
        yield outcome
