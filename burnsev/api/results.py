"""How the functions give their results, their warnings and the failures of some of their parts."""

import logging
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from burnsev.errors import BurnsevError, listed

if TYPE_CHECKING:
    import pystac

    from burnsev.jobs.outcome import Outcome
    from burnsev.products.product import Product

log = logging.getLogger("burnsev.api")

R = TypeVar("R")


class IncompleteError(BurnsevError):
    """Some parts of a call failed, such as some of its fires. All the others were finished.

    Args:
        result: What the function would have returned, without the parts that failed.
        errors: The error of each of those, which names it.
    """

    def __init__(self, result: Any, errors: Sequence[BurnsevError]) -> None:
        causes = listed([str(error).rstrip(".") for error in errors], 3)
        super().__init__(f"{len(errors)} failed: {causes}", "See this error's `errors` and `result`.")
        self.result, self.errors = result, list(errors)
        self.args = result, self.errors  # For pickling.


def complete(result: R, errors: Sequence[BurnsevError]) -> R:
    """Give a result, or raise it within an `IncompleteError` if there are errors."""
    if errors:
        raise IncompleteError(result, errors)
    return result


def about(name: str, error: BurnsevError) -> BurnsevError:
    """Copy an error, with the name of the part that failed before its cause."""
    return type(error)(f"{name}: {error.cause}", error.remedy)


def warn(messages: Iterable[object]) -> None:
    """Log each message as a warning."""
    for message in messages:
        log.warning("%s", message)


def outcome_warnings(outcome: "Outcome") -> Sequence[object]:
    """Give the reason why a job made no new product, or else the warnings of the one that it made."""
    if outcome.reason:
        return [outcome.reason]
    is_new = outcome.state in ("made", "in review")
    return outcome.product.properties.warnings if outcome.product and is_new else []


def as_item(product: "Product") -> "pystac.Item":
    """Give a product's STAC Item, with the full address of each asset."""
    import pystac

    item = pystac.Item.from_dict(product.item, href=product.url)
    for key, asset in item.assets.items():
        asset.href = product.href(key)
    return item
