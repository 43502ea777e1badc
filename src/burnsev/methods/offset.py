"""The ring offset: how much an index changed around the fire, and whether that was the season or a burn."""

from typing import Literal, NamedTuple

import numpy as np

from burnsev.methods.settings import MapSettings

LEAST_RING_PIXELS = 10

# A ring burned if its median dNBR is over the first, and the second share of it is char. Size alone cannot
# tell: leaf fall reaches 0.5, and a rise in NBR is never a burn.
BURN_DNBR, _CHARRED_SHARE = 0.2, 0.25


class Ring(NamedTuple):
    """The land around a fire."""

    dnbr: float  # Its typical raw value.
    pixels: int
    charred: float  # The share of it that shows char.

    @classmethod
    def of(cls, dnbr: np.ndarray, charred_pixels: int) -> "Ring":
        median = float(np.median(dnbr)) if dnbr.size else np.nan
        return cls(median, dnbr.size, charred_pixels / max(dnbr.size, 1))


def ring_refusal(ring: Ring, settings: MapSettings) -> Literal["small", "over the limit", "burned"] | None:
    """Say why a ring's change cannot stand for that of unburned ground."""
    if ring.pixels < LEAST_RING_PIXELS:
        return "small"
    if settings.max_offset:
        return "over the limit" if abs(ring.dnbr) > settings.max_offset else None
    return "burned" if ring.dnbr > BURN_DNBR and ring.charred >= _CHARRED_SHARE else None


def offset_from(change: float, ring: Ring, settings: MapSettings) -> float:
    """Give the one number to subtract. `change` is the ring's typical value of any index."""
    if settings.offset == "none":
        return 0.0
    if not isinstance(settings.offset, str):
        return settings.offset
    return change if np.isfinite(change) and not ring_refusal(ring, settings) else 0.0


def median_offset(changes: np.ndarray, ring: Ring, settings: MapSettings) -> float:
    return offset_from(float(np.median(changes)) if changes.size else np.nan, ring, settings)


def offset_warning(ring: Ring, settings: MapSettings, whose: str = "The offset") -> str | None:
    if settings.offset not in ("ring", "matched") or not (refusal := ring_refusal(ring, settings)):
        return None
    if refusal == "small":
        why = f"has only {ring.pixels} usable pixels"
    elif refusal == "burned":
        why = (
            f"has a dNBR of {ring.dnbr:.2f}, and {ring.charred:.0%} of it is char, so it probably burned too"
        )
    else:
        why = f"has a dNBR of {ring.dnbr:.2f}, beyond the max_offset of ±{settings.max_offset:g}"
        why += ", so it probably burned too" * (ring.dnbr > 0)
    return f"{whose} is 0: the ring around the fire {why}. If you know the offset, give it with --offset."
