"""A scene as burnsev sees it, whichever provider described it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from shapely.geometry.base import BaseGeometry

INDEX_BANDS = ("nir", "swir2")


@dataclass(frozen=True)
class Band:
    """One layer of one file. Reflectance is the stored number times `scale`, plus `offset`."""

    href: str
    scale: float = 1.0
    offset: float = 0.0
    index: int = 1


@dataclass(frozen=True)
class Scene:
    id: str
    sensor: str
    time: datetime
    bands: Mapping[str, Band]
    valid: tuple[float, float]
    href: str = ""
    platform: str = ""
    footprint: BaseGeometry | None = None
    cloud_cover: float | None = None
    qa_rule: str | None = None
    saturation_bits: int = 0
    # Why the bands have the offset that they have, and whether only the pixels can confirm it.
    calibration: str = ""
    offset_in_doubt: bool = False
    tier_2: bool = False
    simulated: bool = False
    # Together these tell a reprocessing from another part of the same overpass.
    tile: str = ""
    datastrip: str = ""
    processed: str = ""

    @property
    def missing_bands(self) -> list[str]:
        return [name for name in INDEX_BANDS if name not in self.bands]

    def with_offset(self, offset: float, calibration: str) -> "Scene":
        bands = {
            name: band if name in ("qa", "saturation") else replace(band, offset=offset)
            for name, band in self.bands.items()
        }
        return replace(self, bands=bands, calibration=calibration, offset_in_doubt=False)
