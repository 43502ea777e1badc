"""The settings of the two series methods."""

from datetime import date, timedelta
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from burnsev.core.dates import DateRange
from burnsev.core.indices import ALL, INDICES, LST, BaseIndex, check_names, index_for, indices_among, label
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.imagery.scene import NBR_BANDS
from burnsev.imagery.sensors.registry import Sensor
from burnsev.methods.setting_groups import File
from burnsev.methods.settings import MapSettings, Variant

FUNCTIONS = ("tctb", "tctg", "tctw", LST)
LST_PRODUCT = "11A2"

_CONTROL_PIXELS = 10


class TimeSettings(MapSettings, frozen=True):
    """The settings of any method that follows a fire through time."""

    is_time_series: ClassVar = True

    @property
    def follows_end(self) -> bool:
        return False


class SeriesSettings(TimeSettings, frozen=True):
    """The settings that the two methods with regular samples share."""

    first_sensor: ClassVar = "modis"

    harmonise: bool = Field(True, description="Make Landsat 4, 5 and 7 look like Landsat 8")
    step_days: int | None = Field(
        None, description="8 or 16. By default 8 for MOD09 and MOD11, and 16 for the rest"
    )
    fill_samples: int = Field(4, ge=1, le=23, description="How far each way the gap-filling filter reaches")
    min_clear_share: float = Field(
        0.25, gt=0, le=1, description="The share of samples that must be clear on each side"
    )

    @field_validator("step_days")
    @classmethod
    def _step(cls, value: int | None) -> int | None:
        if value not in (None, 8, 16):
            raise ValueError("should be 8 or 16")
        return value

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the indices, and of temperature, that are followed through time."""
        raise NotImplementedError

    @property
    def indices(self) -> dict[str, BaseIndex]:
        """The measures that are indices of reflectance, by name."""
        return indices_among(getattr(self, "index", ()))

    @property
    def wanted(self) -> str:
        return ", ".join(map(label, self.measures))

    def band_choices(self, sensor: str) -> list[tuple[str, ...]]:
        """List the sets of bands that would do. MODIS's own NDVI or EVI comes before one from its bands."""
        if not (indices := self.indices):
            return [(LST,)] if sensor == "modis" else []
        needed = (band for index in indices.values() for band in index.bands(sensor))
        bands = tuple(dict.fromkeys((*NBR_BANDS, *needed)))
        is_stored = sensor == "modis" and set(indices) <= {"ndvi", "evi"}
        return [tuple(indices), bands] if is_stored else [bands]

    def source_products(self, sensor: Sensor) -> tuple[str, ...]:
        """Name the products to search: that of temperature if it is the only measure, or else the usual."""
        return (LST_PRODUCT,) if self.measures == (LST,) else super().source_products(sensor)

    def companion(self, sensor: str) -> tuple[str, str] | None:
        """Name MODIS's temperature product and its band, if that is followed beside an index."""
        needs_both = sensor == "modis" and LST in self.measures and len(self.measures) > 1
        return (LST_PRODUCT, LST) if needs_both else None


class MultitemporalSettings(SeriesSettings, frozen=True):
    """The settings of the multi-temporal method."""

    several: ClassVar = {"index": ALL}
    shares_reads: ClassVar = False

    index: str = Field("nbr", description="The base index")
    pre_days: int = Field(365, ge=96, le=3660, description="The days over which control pixels must be alike")
    post_days: int = Field(365, ge=32, le=7320, description="The days over which the difference is averaged")
    ring_width_m: float = Field(
        3000, gt=0, le=20_000, description="How far from the fire control pixels may lie"
    )
    candidates: int = Field(
        8, ge=1, le=200, description="How many of the nearest unburned pixels are compared"
    )
    controls: int = Field(4, ge=1, description="How many of those, the most alike, are averaged")
    land_cover: File = Field(None, description="A raster of class codes, for statistics by class")

    @field_validator("index", mode="before")
    @classmethod
    def _index(cls, value: Any) -> str:
        return index_for(str(value)).text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.controls > self.candidates:
            raise InputError("There are more controls than candidates", "Lower the one, or raise the other.")
        return self

    @property
    def variant(self) -> Variant:
        return Variant("multitemporal", None, self.measures[0])

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.indices)

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("dnbr_mt", "mask", "count_pre", "count_post")

    @property
    def files(self) -> tuple[str, ...]:
        return (self.land_cover,) if self.land_cover else ()

    @property
    def description(self) -> str:
        return (
            f"the {self.wanted} of like, unburned pixels nearby, less the burned pixel's, averaged over "
            f"{self.post_days} days after the fire"
        )

    def before(self, fire: Fire, start: date) -> DateRange:
        """Give the `pre_days` days before the start."""
        return DateRange.around(start, -self.pre_days, -1)

    def after(self, fire: Fire, day: date) -> DateRange:
        """Give the days from the start until `post_days` after the end, or the start if there is none."""
        return DateRange(day, DateRange.around(fire.end or day, 0, self.post_days).last)

    def resolved(self, fire: Fire, sensor: Sensor) -> Self:
        """Narrow the default ring to ten of the sensor's pixels, if it is wider."""
        if "ring_width_m" in self.model_fields_set:
            return self
        return self.model_copy(
            update={"ring_width_m": float(min(self.ring_width_m, _CONTROL_PIXELS * sensor.pixel_m))}
        )


class TrajectorySettings(SeriesSettings, frozen=True):
    """The settings of the trajectory method."""

    revision: ClassVar = 3

    index: tuple[str, ...] = Field(FUNCTIONS, description="The measures: any base indices, and lst")
    reference_years: int = Field(
        3, ge=1, le=20, description="The years before the fire that give the reference"
    )
    post_days: int = Field(730, ge=365, le=7320, description="How long the trend is followed after the fire")
    percentile: float = Field(
        95, ge=50, le=100, description="Of the first year's departures: 95, 99, or 100 for the most"
    )
    hampel_samples: int = Field(3, ge=0, le=23, description="How far each way the Hampel filter reaches")
    hampel_mads: float = Field(3, gt=0, description="Beyond this many scaled MADs, a value is replaced")
    seasonal_window: int = Field(999, ge=3, le=99_999, description="STL's, in years")
    trend: Literal["loess", "stl"] = Field(
        "loess", description="A loess of the adjusted series, or STL's own"
    )
    trend_window: int | None = Field(
        None, ge=3, le=9999, description="The loess's, in samples. By default, half a year"
    )

    @field_validator("index", mode="before")
    @classmethod
    def _index(cls, value: Any) -> tuple[str, ...]:
        if value == "all":
            value = (*ALL, LST)
        parts = value if isinstance(value, list | tuple) else str(value).split(",")
        texts = {
            LST if str(part).strip().lower() == LST else index_for(str(part)).text for part in parts or [""]
        }
        check_names(texts)
        return tuple(text for text in (*INDICES, *sorted(texts - {*INDICES, LST}), LST) if text in texts)

    @field_validator("seasonal_window", "trend_window")
    @classmethod
    def _odd(cls, value: int | None) -> int | None:
        if value and value % 2 == 0:
            raise ValueError("should be odd")
        return value

    @property
    def variant(self) -> Variant:
        return Variant(
            "trajectory", None, "functions" if self.index == FUNCTIONS else "-".join(self.measures)
        )

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(text.partition("=")[0] for text in self.index)

    @property
    def own_layers(self) -> tuple[str, ...]:
        """The names of each measure's layers: its peak departure, and the time at which it turns back."""
        return tuple(f"{kind}_{name}" for kind in ("s95", "t_inf") for name in self.measures)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self.own_layers, "mask", "count_pre", "count_post")

    @property
    def description(self) -> str:
        return (
            f"how far {self.wanted} departed in the year after the fire from the {self.reference_years} "
            f"years before, with the seasons removed (percentile {self.percentile:g}), and when the trend "
            "turned back"
        )

    def before(self, fire: Fire, start: date) -> DateRange:
        """Give the `reference_years` years before the start."""
        return DateRange(
            DateRange(start, start).years_later(-self.reference_years).first, start - timedelta(1)
        )

    def after(self, fire: Fire, day: date) -> DateRange:
        """Give the days from the start until `post_days` after it."""
        return DateRange.around(day, 0, self.post_days)
