"""The ring offset: how much an index changed around the fire, and whether that was the season or a burn."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from burnsev.methods.settings import MapSettings
from burnsev.notices import Notice

LEAST_RING_PIXELS = 10

# Size alone cannot tell that a ring burned: leaf fall reaches 0.5, and a rise in NBR is never a burn. Over
# this dNBR, it burned if this share of it is char, or if the change stops further out, as no season does.
_BURN_DNBR, _CHARRED_SHARE = 0.2, 0.25


class Ring(NamedTuple):
    """The change in the land around a fire."""

    dnbr: float  # Its typical raw value.
    pixels: int
    charred: float  # The share of it that shows char.
    beyond: float = np.nan  # The typical raw dNBR of the ground further out, if that was seen.

    @property
    def has_burned(self) -> bool:
        """Whether the ring's change looks like a burn, and not like the season's."""
        stops = self.beyond < min(self.dnbr - _BURN_DNBR, _BURN_DNBR / 2)
        return self.dnbr > _BURN_DNBR and (self.charred >= _CHARRED_SHARE or stops)

    @classmethod
    def of(cls, dnbr: np.ndarray, charred_pixels: int, beyond: np.ndarray | None = None) -> "Ring":
        """Sum a ring up from its pixels' raw dNBR, and that of the ground `beyond` it."""
        typical = float(np.median(dnbr)) if dnbr.size else np.nan
        outer = np.median(beyond) if beyond is not None and beyond.size >= LEAST_RING_PIXELS else np.nan
        return cls(typical, dnbr.size, charred_pixels / max(dnbr.size, 1), float(outer))

    @classmethod
    def among(cls, scalars: Mapping[str, np.ndarray]) -> "Ring":
        """Read the ring from a result's scalars. Those from an earlier burnsev lack the last two fields."""
        dnbr, pixels, charred, beyond = (float(scalars.get(f"ring_{name}", np.nan)) for name in cls._fields)
        return cls(dnbr, int(pixels), charred, beyond)


def ring_refusal(ring: Ring, settings: MapSettings) -> Literal["small", "over the limit", "burned"] | None:
    """Say why a ring's change cannot stand for that of unburned ground, or give None if it can."""
    if ring.pixels < LEAST_RING_PIXELS:
        return "small"
    if settings.max_offset:
        return "over the limit" if abs(ring.dnbr) > settings.max_offset else None
    return "burned" if ring.has_burned else None


def offset_from(change: float, ring: Ring, settings: MapSettings) -> float:
    """Give the one number to subtract. `change` is the ring's typical value of any index."""
    if settings.offset == "none":
        return 0.0
    if not isinstance(settings.offset, str):
        return settings.offset
    return change if np.isfinite(change) and not ring_refusal(ring, settings) else 0.0


def median_offset(changes: np.ndarray, ring: Ring, settings: MapSettings) -> float:
    """Give the one number to subtract, from the `changes` of any index at the ring's pixels."""
    return offset_from(float(np.median(changes)) if changes.size else np.nan, ring, settings)


def offset_warning(ring: Ring, settings: MapSettings, whose: str = "The offset") -> Notice | None:
    """Word the warning for a ring that could give no offset, or give None if none is needed."""
    if settings.offset not in ("ring", "matched") or not (refusal := ring_refusal(ring, settings)):
        return None
    if refusal == "small":
        why = f"has only {ring.pixels} usable pixels"
    elif refusal == "burned":
        is_char = ring.charred >= _CHARRED_SHARE
        sign = f"{ring.charred:.0%} of it is char" if is_char else "the ground beyond it hardly changed"
        why = f"has a dNBR of {ring.dnbr:.2f}, and {sign}, so it probably burned too"
    else:
        why = f"has a dNBR of {ring.dnbr:.2f}, beyond the max_offset of ±{settings.max_offset:g}"
        if ring.dnbr > 0:
            why += ", so it probably burned too"
    return Notice("no_offset", whose=whose, why=why)
