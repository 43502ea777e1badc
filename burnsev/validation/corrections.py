"""The corrections that can make a product differ from what an earlier burnsev stored."""

from collections.abc import Callable
from typing import Any, NamedTuple

from burnsev.products.catalog import Document


class Correction(NamedTuple):
    revision: int  # The first that has it.
    applies: Callable[[dict[str, Any]], bool]  # To an Item's properties.
    what: str


# An Item keeps its settings and scenes, so most new rules leave it as it was. These do not.
_CORRECTIONS = (
    Correction(
        2,
        lambda facts: bool(facts.get("burnsev:settings", {}).get("delineate")),
        "delineation now takes its thresholds from the scene's own unburned ground, so the perimeter, and "
        "all that follows it, may differ",
    ),
    Correction(
        2,
        lambda facts: bool(facts.get("burnsev:end_estimated")),
        "the estimate of a fire's end now allows for a strong green-up around it",
    ),
    Correction(
        2,
        lambda facts: any(
            "dark pixels" in str(s.get("calibration")) for s in facts.get("burnsev:scenes", ())
        ),
        "Sentinel-2's clipped value of 1 no longer counts as a dark pixel when a scene's offset is tested",
    ),
)


def corrections_since(item: Document) -> list[str]:
    """List the corrections that came after an Item was made, and that bear on it."""
    facts = item["properties"]
    made_at = facts.get("burnsev:revision", 1)
    return [each.what for each in _CORRECTIONS if each.revision > made_at and each.applies(facts)]
