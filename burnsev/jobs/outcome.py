"""The outcome of one job in a run."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from burnsev.errors import BurnsevError, HeldError, NotYetError, WithdrawnError, WorseError, reason, redact
from burnsev.notices import Notice
from burnsev.products.catalog import index_entry
from burnsev.products.product import Document, Product
from burnsev.products.properties import Properties
from burnsev.products.register import public_root
from burnsev.products.slot import Slot

log = logging.getLogger(__name__)


State = Literal["made", "up to date", "kept", "held", "in review", "withdrawn", "waiting", "failed"]


class Subject(NamedTuple):
    """The names of what a job is about.

    They are known before the job is planned, so that a failure to plan has a name.
    """

    id: str
    label: str
    series: str


@dataclass(frozen=True)
class Listing:
    """The few details of a product that a run keeps, however many thousands it makes."""

    collection: str
    item: str
    url: str
    report_url: str | None
    entry: Document  # Its line in the Collection.
    properties: Properties  # Without the long ones.
    scenes: tuple[int, int]  # Before and after.

    @classmethod
    def of(cls, product: Product) -> "Listing":
        """Take the listing from a product."""
        sides, item = Counter(scene.side for scene in product.properties.scenes), product.item
        return cls(
            item["collection"],
            product.id,
            product.url,
            product.href("report") if "report" in item["assets"] else None,
            index_entry(item),
            product.properties.model_copy(update={"scenes": [], "left_out": {}, "settings": {}}),
            (sides["pre"], sides["post"]),
        )


@dataclass(frozen=True)
class Outcome:
    """A job's subject, and its product or its error."""

    id: str
    label: str
    series: str
    state: State
    product: Listing | None = None
    error: BurnsevError | None = None
    reason: str = ""  # Why a product was kept or held back, or a fire is withdrawn. Neither is an error.
    adjusted: Listing | None = None  # The map with adjusted classes that stands in the product's place.
    version: str = ""  # By which a product in review is approved.

    @property
    def notices(self) -> list[Notice]:
        """Its error or its reason, for a front end that words them itself."""
        return self.error.notices if self.error else [Notice.of(self.reason)] * bool(self.reason)

    @classmethod
    def failed(cls, subject: Subject, error: BaseException) -> "Outcome":
        """Give the outcome of a job that raised `error`. One that is only too early counts as waiting."""
        return cls(
            *subject, "waiting" if isinstance(error, NotYetError) else "failed", error=explained(error)
        )

    @classmethod
    def of(cls, subject: Subject, make: Callable[[], Product], slot: Slot) -> "Outcome":
        """Make the product of a slot, and catch whatever goes wrong."""
        try:
            try:
                return cls(*subject, "made", Listing.of(make()))
            except WorseError as error:
                return cls(
                    *subject,
                    "kept",
                    Listing.of(slot.product() or replace(slot, root=public_root(slot.root)).required()),
                    reason=str(error),
                )
        except WithdrawnError as error:
            return cls(*subject, "withdrawn", reason=str(error))
        except HeldError as error:
            return cls(*subject, "held", reason=str(error))
        except Exception as error:
            return cls.failed(subject, error)


def explained(error: BaseException) -> BurnsevError:
    """Turn any exception into a BurnsevError with no traceback, and log the original for debugging."""
    log.debug("A job failed", exc_info=error)
    if isinstance(error, BurnsevError):
        # A copy, since the original's traceback holds on to the fire's pixels.
        return type(error)(error.cause, error.remedy)
    cause = redact(f"Unexpected {type(error).__name__}: {reason(error)}")
    return BurnsevError(cause, "Run it again with `debug`, and report what that prints.")
