"""What a new product must satisfy to take the place of a stored one. `commit` applies these to every line."""

from collections import Counter
from collections.abc import Collection

from burnsev.errors import HeldError, StorageError, WithdrawnError, WorseError, listed
from burnsev.fires.identity import continues
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.io.storage import Store
from burnsev.products.decisions import Decisions, Hold
from burnsev.products.local_files import comparable
from burnsev.products.product import Document, Product
from burnsev.products.properties import Properties, SceneEntry
from burnsev.products.register import fire_of, withdrawal_of

# Coverage that differs by less than this is the same.
_COVERAGE_STEP = 0.005
# Settings that are worked out from the fire, and so are no choice of the user's.
_BY_FIRE = ("assessment",)


def withdrawn_error(mark: Document) -> WithdrawnError:
    """Say why a fire is not mapped, from the mark of its withdrawal."""
    return WithdrawnError(f"It is withdrawn: {mark['reason']}", "`burnsev restore` brings it back.")


def check_not_withdrawn(new: Product, root: Store) -> None:
    """Refuse a product of a fire that was withdrawn, even while it was being mapped."""
    if new.is_of_a_fire and (mark := withdrawal_of(root, new.properties.fire_id)):
        raise withdrawn_error(mark)


def check_decisions(new: Product, public: Product | None, decisions: Decisions) -> None:
    """Refuse a map that somebody rejected, and one that would undo the restoring of the public one."""
    remedy = "Correct the fire or its settings. `force` maps it anyway."
    if new.version in decisions.rejected and (event := decisions.last("rejected", new.version)):
        raise HeldError(f"This is version {new.version}, which was rejected on {event.time[:10]}", remedy)
    if (
        public
        and public.version != new.version
        and Hold(version=public.version, displaced=new.terms) in decisions.holds
    ):
        raise HeldError(
            f"Version {public.version} was restored in place of a map like this, and stays", remedy
        )


def check_same_fire(new: Product, stored: Product) -> None:
    """Refuse to replace another fire, which a rival writer has just stored under the same id."""
    if new.is_of_a_fire and not new.is_derived:
        fire, earlier = fire_of(new), fire_of(stored)
        if not continues(fire, earlier):
            raise StorageError(
                f"{stored.url} is of another fire with the id {earlier.id}",
                "Run this again, and both are kept.",
            )


def check_not_worse(new: Properties, stored: Properties, offered: Collection[str]) -> None:
    """Refuse a product that has lost some of the stored one's inputs, and is the poorer for it.

    `offered` has the ids of the scenes that the catalog listed, whether or not the method chose them. Other
    settings make another product, which is no worse for having other scenes.
    """
    stored = comparable(stored)
    stands_in = stored.catalog in new.fallback_from
    if (
        new.edited_from
        or new.classified_from
        or (new.catalog != stored.catalog and not stands_in)
        or any(
            new.settings.get(key, value) != value
            for key, value in stored.settings.items()
            if key not in _BY_FIRE
        )
    ):
        return
    if stands_in:
        _check_better(new, stored)
        return
    if new.sensor != stored.sensor:  # Of a tile-month. It passes to a successor only if it is unfinished.
        has_lost = stored.status == "final" and SENSORS[stored.sensor].successor == new.sensor
        if not has_lost or new.settings.get("sensor"):
            return
    failed = sorted(new.unreadable.keys() - stored.unreadable.keys())
    remedy = "Run this again when they are back. `force` replaces it anyway."
    if new.mosaic_of and failed:
        raise WorseError(f"The stored mosaic is kept, because {listed(failed)} cannot be read", remedy)
    had = [scene for scene in _usable(stored) if _would_count(scene, new)]
    present = {*offered, *new.left_out, *(scene.id for scene in new.scenes)}
    if not (lost := [scene.id for scene in had if scene.id in failed or scene.id not in present]):
        return
    fewer = Counter(scene.side for scene in had) - Counter(scene.side for scene in _usable(new))
    if fewer or new.coverage < stored.coverage - _COVERAGE_STEP:
        how = (
            "cannot be read"
            if set(lost) <= set(failed)
            else "are no longer in the catalog, or cannot be read"
        )
        raise WorseError(
            f"The stored product is kept, because its scenes {listed(lost)} {how}. A new one would have "
            f"{len(_usable(new))} scenes and {new.coverage:.0%} coverage, where it has "
            f"{len(_usable(stored))} "
            f"and {stored.coverage:.0%}",
            remedy,
        )


def _check_better(new: Properties, stored: Properties) -> None:
    """Refuse a stand-in catalog's product unless it adds something. Its scenes have other ids."""
    days, had = ({scene.day for scene in _usable(own) if _would_count(scene, new)} for own in (new, stored))
    if not days > had or new.coverage < stored.coverage - _COVERAGE_STEP:
        raise WorseError(
            f"The stored product is kept, because {stored.catalog} is down and {new.catalog} has no more "
            "to offer",
            "Run this again when it is back. `force` replaces it anyway.",
        )


def is_fruitless_retry(new: Product, stored: Product) -> bool:
    """Say whether another try could read no more than the last, so that there is nothing new to announce."""
    a, b = new.properties, stored.properties
    is_same = (a.fingerprint, a.status, a.unreadable.keys()) == (b.fingerprint, b.status, b.unreadable.keys())
    return (
        is_same
        and bool(a.unreadable)
        and a.coverage == b.coverage
        and new.item["assets"].keys() <= stored.item["assets"].keys()
    )


def _usable(properties: Properties) -> list[SceneEntry]:
    return [
        scene for scene in properties.scenes if scene.clear != 0 and scene.id not in properties.unreadable
    ]


def _would_count(scene: SceneEntry, new: Properties) -> bool:
    """Say whether a stored product's scene still lies in a window, which the fire's dates may have moved."""
    window = new.pre_window if scene.side == "pre" else new.post_window
    if new.preset and not new.catalog:  # The user's own rasters are the user's choice.
        return False
    return not window or bool(scene.day and scene.day in window)
