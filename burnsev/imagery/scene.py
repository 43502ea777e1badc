"""A scene as burnsev sees it, whichever provider described it."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, replace
from datetime import date, datetime
from functools import cached_property
from typing import Literal

from shapely.geometry.base import BaseGeometry

from burnsev.core.dates import DateRange, solar_day
from burnsev.errors import redact

TOP_OF_ATMOSPHERE = "L1"
NBR_BANDS = ("nir", "swir2")
FLAG_BANDS = ("qa", "saturation")
BROAD_NIR = "nir_broad"  # Sentinel-2's B8. Its `nir` is B8A.
DESCRIBED = "as the catalog's description says"  # A calibration.

HAZE = "haze"  # The blue band, read coarsely, only to screen observations. A scene can do without it.

# MOD13's indices can be negative, unlike its reflectance.
_VALID = dict.fromkeys(("ndvi", "evi"), (-2000.0, 10_000.0))


@dataclass(frozen=True)
class Band:
    """One layer of one file. Reflectance is the stored number times `scale`, plus `offset`."""

    href: str
    scale: float = 1.0
    offset: float = 0.0
    index: int | str = 1  # The band's number, or the layer's name in an HDF granule.
    nodata: float | None = None  # For a file that states none.
    saturated: int = 0  # The bits of the saturation flags that spoil it.


@dataclass(frozen=True)
class Scene:
    """One acquisition or composite: its bands' files, their calibration, and what is known of it.

    `valid` is the range of stored numbers that count as data.
    """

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
    used: tuple[str, ...] = NBR_BANDS  # The bands to read, besides flags: NBR's first, or a stored index.
    sun: tuple[float, float] | None = None  # Zenith and azimuth, in degrees.
    is_harmonised: bool = False
    # Why the bands have the offset that they have, and whether only the pixels can confirm it.
    calibration: str = ""
    offset_in_doubt: bool = False
    # Whether the Item or its producer's name gives the scale, only its asset keys suggest it, or nothing
    # does.
    scale_is: Literal["known", "guessed", "unknown"] = "known"
    refusal: str = ""  # Why it cannot be used, with the remedy.
    is_terrain_corrected: bool = False
    crs: str = ""  # As its Item states it, for files that do not.
    tier_2: bool = False
    simulated: bool = False
    # Together these tell a reprocessing from another part of the same overpass.
    tile: str = ""
    datastrip: str = ""
    processed: str = ""
    # What its Item says of each remote file's edition, by href, and whether that spares asking their server.
    editions: Mapping[str, str] = field(default_factory=dict)
    is_vouched_for: bool = False

    def day(self, longitude: float) -> date:
        """Give the local solar day at a longitude, or the first day of a product dated by calendar days."""
        return self.time.date() if self.last_day else solar_day(self.time, longitude)

    def lies_in(self, window: DateRange, longitude: float) -> bool:
        """Tell whether the scene was taken within `window`.

        A composite must lie wholly inside, or a "pre-fire" one could hold days after the fire.
        """
        if self.refusal and self.last_day:  # It is found, so that its refusal is told.
            return self.day(longitude) <= window.last and window.first <= self.last_day
        return self.day(longitude) in window and (self.last_day is None or self.last_day in window)

    @cached_property
    def signature(self) -> str:
        """Text that holds whatever decides the scene's pixels. A renewed token does not change it."""
        bands = [replace(band, href=redact(band.href)) for band in self.bands.values()]
        described = (self.qa_rule, self.valid) if self.calibration == DESCRIBED else ()
        return repr((self.id, self.offset_in_doubt, self.used, self.sun, *map(astuple, bands), *described))

    @property
    def instrument(self) -> str:
        """The instrument whose band passes it has: its sensor's name, or "tm" for the Thematic Mapper."""
        is_early = self.platform in ("landsat-4", "landsat-5", "landsat-7") and not self.is_harmonised
        return "tm" if is_early else self.sensor

    def lacking(self, bands: Iterable[str] = NBR_BANDS) -> list[str]:
        """List those of `bands` that the scene does not have."""
        return [name for name in bands if name not in self.bands]

    def using(self, bands: tuple[str, ...], broad_nir: bool = False) -> "Scene":
        """Narrow the scene to those of `bands` that it has, and the flags that mask them.

        The other bands then cannot make a product stale. With `broad_nir`, Sentinel-2's B8 serves as NIR.
        """
        if (bands, broad_nir) not in self._narrowed:
            offered = {**({HAZE: self.bands["blue"]} if "blue" in self.bands else {}), **self.bands}
            used = tuple(name for name in dict.fromkeys(bands) if name in offered)
            # A doubtful offset is tested on the red band.
            names = (*used, *FLAG_BANDS, "red") if self.offset_in_doubt else (*used, *FLAG_BANDS)
            kept = {name: offered[name] for name in names if name in offered}
            kept |= {"nir": self.bands[BROAD_NIR]} if broad_nir else {}
            self._narrowed[bands, broad_nir] = replace(
                self, bands=kept, used=used, valid=_VALID.get(used[0], self.valid)
            )
        return self._narrowed[bands, broad_nir]

    @cached_property
    def _narrowed(self) -> dict[tuple[tuple[str, ...], bool], "Scene"]:
        """The results of `using`. Many fires share a scene, and with this its signature too."""
        return {}

    def without(self, band: str) -> "Scene":
        """Give a copy of the scene that lacks one band."""
        bands = {name: kept for name, kept in self.bands.items() if name != band}
        return replace(self, bands=bands, used=tuple(name for name in self.used if name != band))

    def with_scale(self, scale: float, offset: float, calibration: str) -> "Scene":
        """Give a copy whose reflectance is its numbers times `scale`, plus `offset`."""
        bands = {
            name: band if name in FLAG_BANDS else replace(band, scale=scale)
            for name, band in self.bands.items()
        }
        scaled = replace(
            self, bands=bands, valid=plausible_numbers(scale, offset), scale_is="known", refusal=""
        )
        return scaled.with_offset(offset, calibration)

    def with_offset(self, offset: float, calibration: str) -> "Scene":
        """Give a copy with this reflectance offset, which is not in doubt. `calibration` says why."""
        bands = {
            name: band if name in FLAG_BANDS else replace(band, offset=offset)
            for name, band in self.bands.items()
        }
        return replace(self, bands=bands, calibration=calibration, offset_in_doubt=False)


def plausible_numbers(scale: float, offset: float) -> tuple[float, float]:
    """Give the stored numbers that can be reflectance, which leaves out every usual no-data value."""
    return 1, min(round((1.6 - offset) / scale), 65534)
