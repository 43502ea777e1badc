"""A scene as burnsev sees it, whichever provider described it."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from datetime import date, datetime
from functools import cached_property

from shapely.geometry.base import BaseGeometry

from burnsev import net
from burnsev.dates import Window, solar_day

TOP_OF_ATMOSPHERE = "L1"
INDEX_BANDS = ("nir", "swir2")


@dataclass(frozen=True)
class Band:
    """One layer of one file. Reflectance is the stored number times `scale`, plus `offset`."""

    href: str
    scale: float = 1.0
    offset: float = 0.0
    index: int | str = 1  # The band's number, or the layer's name in an HDF granule.
    nodata: float | None = None  # For a file that states none.


@dataclass(frozen=True)
class Scene:
    id: str
    sensor: str
    time: datetime
    bands: Mapping[str, Band]
    valid: tuple[float, float]
    # Products of one sensor are never mixed. "" is its surface reflectance.
    product: str = ""
    last_day: date | None = None  # Of a product that is dated by calendar days, as MODIS's are.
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

    def day(self, longitude: float) -> date:
        return self.time.date() if self.last_day else solar_day(self.time, longitude)

    def lies_in(self, window: Window, longitude: float) -> bool:
        """A composite must lie wholly inside, or a "pre-fire" one could hold days after the fire."""
        return self.day(longitude) in window and (self.last_day is None or self.last_day in window)

    @cached_property
    def signature(self) -> str:
        """What decides the scene's pixels. A renewed token does not change it."""
        bands = [replace(band, href=net.redact(band.href)) for band in self.bands.values()]
        return repr((self.id, self.offset_in_doubt, *map(astuple, bands)))

    @property
    def missing_bands(self) -> list[str]:
        return [name for name in INDEX_BANDS if name not in self.bands]

    def with_offset(self, offset: float, calibration: str) -> "Scene":
        bands = {
            name: band if name in ("qa", "saturation") else replace(band, offset=offset)
            for name, band in self.bands.items()
        }
        return replace(self, bands=bands, calibration=calibration, offset_in_doubt=False)
