"""What became of one fire in a run."""

import logging
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from burnsev.errors import BurnsevError, NotYetError, reason, redact
from burnsev.fires.fire import Fire
from burnsev.products.catalog import Document, Slot, index_entry

log = logging.getLogger(__name__)

_FACTS = (
    "status",
    "post_window",
    "mean_change",
    "unreadable",
    "sensor",
    "total_ha",
    "area_ha",
    "coverage",
    "mean_dnbr",
    "warnings",
    "quality",
    "quality_reasons",
)


@dataclass(frozen=True)
class Product:
    """The little of an Item that a run needs to keep, however many thousands it makes."""

    collection: str
    item: str
    url: str
    report_url: str | None
    entry: Document  # Its line in the Collection.
    facts: Document
    scenes: tuple[int, int]  # Before and after.

    @classmethod
    def of(cls, slot: Slot, item: Document) -> "Product":
        properties, report = item["properties"], item["assets"].get("report")
        sides = Counter(scene["side"] for scene in properties["burnsev:scenes"])
        facts = {name: properties.get(f"burnsev:{name}") for name in _FACTS}
        return cls(
            slot.collection,
            slot.item,
            slot.url,
            report and slot.folder.url(report["href"]),
            index_entry(item),
            facts,
            (sides["pre"], sides["post"]),
        )


@dataclass(frozen=True)
class Outcome:
    fire_id: str
    label: str
    series: str
    state: Literal["made", "up to date", "waiting", "failed"]
    product: Product | None = None
    error: BurnsevError | None = None

    @classmethod
    def made(cls, fire: Fire, series: str, slot: Slot, item: Document) -> "Outcome":
        return cls(fire.id, fire.label, series, "made", Product.of(slot, item))

    @classmethod
    def failed(cls, fire: Fire, series: str, error: BaseException) -> "Outcome":
        return cls.of_error(fire.id, fire.label, series, error)

    @classmethod
    def of_error(cls, name: str, label: str, series: str, error: BaseException) -> "Outcome":
        state: Literal["waiting", "failed"] = "waiting" if isinstance(error, NotYetError) else "failed"
        return cls(name, label, series, state, error=explained(error))


def explained(error: BaseException) -> BurnsevError:
    log.debug("A fire failed", exc_info=error)
    if isinstance(error, BurnsevError):
        # A copy, since the original's traceback holds on to the fire's pixels.
        return type(error)(error.cause, error.remedy)
    cause = redact(f"Unexpected {type(error).__name__}: {reason(error)}")
    return BurnsevError(cause, "Run it again with --debug, and report what that prints.")
