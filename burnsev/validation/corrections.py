"""The corrections that can make a product differ from what an earlier burnsev stored."""

from collections.abc import Callable
from typing import NamedTuple

from burnsev.products.properties import Properties


class Correction(NamedTuple):
    """A change to burnsev's results, with a test of which products it bears on."""

    revision: int  # The first that has it.
    applies: Callable[[Properties], bool]
    what: str


# An Item keeps its settings and scenes, so most new rules leave it as it was. These do not.
_CORRECTIONS = (
    Correction(
        2,
        lambda own: bool(own.settings.get("delineate")),
        "delineation now takes its thresholds from the scene's own unburned ground, so the perimeter, and "
        "all that follows it, may differ",
    ),
    Correction(
        2,
        lambda own: own.end_estimated,
        "the estimate of a fire's end now allows for a strong green-up around it",
    ),
    Correction(
        2,
        lambda own: any("dark pixels" in scene.calibration for scene in own.scenes),
        "Sentinel-2's clipped value of 1 no longer counts as a dark pixel when a scene's offset is tested",
    ),
    Correction(
        3,
        lambda own: own.sensor == "custom",
        "masks and fill in your own rasters are now left out, and their offset is checked",
    ),
    Correction(
        3,
        lambda own: own.method == "trajectory",
        "S95 is now the larger in size of the 5th and the 95th percentile",
    ),
    Correction(
        4,
        lambda own: bool(own.settings.get("delineate")),
        "delineation has new rules, so the perimeter, and all that follows it, may differ",
    ),
)


def corrections_since(properties: Properties) -> list[str]:
    """List the corrections that came after an Item was made, and that bear on it."""
    return [
        each.what for each in _CORRECTIONS if each.revision > properties.revision and each.applies(properties)
    ]
