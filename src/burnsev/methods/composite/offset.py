"""The dNBR offset: how much NBR changed around the fire, where nothing burned."""

from typing import NamedTuple

import numpy as np

from burnsev.methods.composite.settings import CompositeSettings

LEAST_RING_PIXELS = 10


class Offset(NamedTuple):
    value: float
    ring_median: float
    ring_pixels: int


def ring_offset(ring: np.ndarray, settings: CompositeSettings) -> Offset:
    """`ring` holds raw dNBR of the ring's land pixels."""
    median = float(np.median(ring)) if ring.size else np.nan
    if settings.offset == "ring":
        value = median if ring.size >= LEAST_RING_PIXELS and abs(median) <= settings.max_offset else 0.0
    else:
        value = 0.0 if settings.offset == "none" else settings.offset
    return Offset(value, median, ring.size)


def offset_warning(offset: Offset, settings: CompositeSettings) -> str | None:
    if settings.offset != "ring":
        return None
    remedy = "If you know the offset, give it with --offset."
    if offset.ring_pixels < LEAST_RING_PIXELS:
        return (
            f"The offset is 0: the ring around the fire has only {offset.ring_pixels} usable pixels. {remedy}"
        )
    if abs(offset.ring_median) > settings.max_offset:
        return (
            f"The offset is 0: the ring around the fire has a dNBR of {offset.ring_median:.2f}, beyond "
            f"±{settings.max_offset:g}, so it probably burned too. {remedy}"
        )
    return None
