"""The offset: how much an index changed around the fire, where nothing burned."""

from typing import NamedTuple

import numpy as np

from burnsev.methods.settings import MapSettings

LEAST_RING_PIXELS = 10


class Offset(NamedTuple):
    value: float
    ring_dnbr: float
    ring_pixels: int


def offset_from(ring_change: float, ring_dnbr: float, pixels: int, settings: MapSettings) -> Offset:
    """`ring_change` is the ring's typical value of any index. Its dNBR tells whether to believe that."""
    if settings.offset == "ring":
        is_sound = pixels >= LEAST_RING_PIXELS and abs(ring_dnbr) <= settings.max_offset
        value = ring_change if is_sound and np.isfinite(ring_change) else 0.0
    else:
        value = 0.0 if settings.offset == "none" else settings.offset
    return Offset(value, ring_dnbr, pixels)


def median_offset(ring: np.ndarray, ring_dnbr: np.ndarray, settings: MapSettings) -> Offset:
    """Both hold raw differences on the ring's land."""
    change, dnbr = (float(np.median(values)) if values.size else np.nan for values in (ring, ring_dnbr))
    return offset_from(change, dnbr, ring_dnbr.size, settings)


def offset_warning(offset: Offset, settings: MapSettings, whose: str = "The offset") -> str | None:
    if settings.offset != "ring":
        return None
    remedy = "If you know the offset, give it with --offset."
    if offset.ring_pixels < LEAST_RING_PIXELS:
        return f"{whose} is 0: the ring around the fire has only {offset.ring_pixels} usable pixels. {remedy}"
    if abs(offset.ring_dnbr) > settings.max_offset:
        return (
            f"{whose} is 0: the ring around the fire has a dNBR of {offset.ring_dnbr:.2f}, beyond "
            f"±{settings.max_offset:g}, so it probably burned too. {remedy}"
        )
    return None
