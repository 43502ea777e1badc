"""The settings that methods share, and what the pipeline asks of each method's."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal, Self, get_args

from pydantic import Field, field_serializer, field_validator, model_validator

from burnsev.core import cbi
from burnsev.core.classes import calibrated, scheme_for
from burnsev.core.dates import DateRange
from burnsev.core.indices import NBR, BaseIndex
from burnsev.core.names import series_id
from burnsev.errors import redact
from burnsev.fires.fire import Fire
from burnsev.imagery.ancillary.copernicus import COPERNICUS
from burnsev.imagery.own_rasters import Given
from burnsev.imagery.scene import NBR_BANDS
from burnsev.imagery.search.selection import SceneFilter
from burnsev.imagery.sensors.registry import Sensor
from burnsev.io.net import absolute

Offsets = Literal["matched", "ring", "none"]

# By then, rain and wind have taken the ash.
_EXTENDED_DAYS = 180


def seldom(description: str) -> Any:
    """Make a setting that a product records only if it was given."""
    return Field(None, description=description, exclude_if=lambda value: value is None)


def assessment_after(days: int) -> cbi.Assessment:
    """Name the kind of assessment that imagery makes, so many days after a fire began."""
    return "extended" if days >= _EXTENDED_DAYS else "initial"


@dataclass(frozen=True)
class Variant:
    """The preset, period and index that tell a fire's products apart."""

    preset: str
    period: int | None
    index: str

    def series(self, name: str | None) -> str:
        """Give the id of this variant's series, under the user's `name` for it if there is one."""
        return series_id(self.preset, self.period, self.index, name)


class MapSettings(SceneFilter, frozen=True, extra="forbid", allow_inf_nan=False):
    """The settings that every method has, and the questions that the pipeline asks of them."""

    # Of the method's rules. It goes up with each correction that changes its results.
    revision: ClassVar[int] = 2
    other_revisions: ClassVar[tuple[int, ...]] = ()  # Of another package's rules.
    # The sensor to use unless the user names one. With none, the finest that has scenes.
    sensor: ClassVar[str | None] = None
    # The sensor to try before the others.
    first_sensor: ClassVar[str | None] = None
    # A series takes the composites that straddle the fire too, and has no classes.
    is_time_series: ClassVar[bool] = False
    # Whether another fire ends a series. It always cuts the windows of other methods.
    ends_at_reburn: ClassVar[bool] = False
    # Whether one run can serve several indices.
    shares_reads: ClassVar[bool] = True
    # Whether every scene in the windows is read, and so may be read ahead.
    reads_all: ClassVar[bool] = True
    # The settings that take a list, to make a product for each value, and what `all` stands for.
    several: ClassVar[Mapping[str, tuple[Any, ...]]] = {}
    # Whether undated `pre` and `post` will do.
    takes_own_rasters: ClassVar[bool] = False
    can_match: ClassVar[bool] = False
    extra_outputs: ClassVar[tuple[str, ...]] = ()
    optional_post_bands: ClassVar[tuple[str, ...]] = ()

    pre_window: DateRange | None = Field(None, description="Fixed dates before the fire")
    post_window: DateRange | None = Field(None, description="Fixed dates after the fire")
    max_fire_days: int = Field(
        180, ge=1, le=730, description="How far to look for the end of a fire that has none"
    )
    shadow_looks: int = Field(
        3, ge=1, description="Cloud-free observations needed before a lasting shadow counts as a scar"
    )
    cloud_buffer_m: float = Field(0, ge=0, le=2000, description="Also mask this far around clouds and snow")
    mask: str | None = Field(None, description="Polygons or a raster of the ground to leave out")
    reburns: bool = Field(True, description="Cut a window short where another known fire falls in it")
    offset: Offsets | float = Field("ring", description="What is subtracted from dNBR")
    ring_width_m: float = Field(180, gt=0, le=20_000, description="Width of the unburned ring")
    max_offset: float | None = Field(
        None, gt=0, description="A larger offset is refused. By default, only that of a charred ring is"
    )
    margin_m: float = Field(500, ge=0, le=50_000, description="How far the layers reach beyond the fire")
    delineate: bool | None = Field(
        None, description="Find the burned area inside the outline. By default, if it is rough"
    )
    min_patch_ha: float = Field(
        1, gt=0, description="In delineation, the least clearly charred area that makes a patch"
    )
    scar_deviations: float = Field(
        3, gt=0, le=100, description="In delineation, a burn is this many deviations from unburned ground"
    )
    closing_m: float = Field(
        90, ge=0, le=500, description="In delineation, gaps up to twice this wide are closed"
    )
    classes: str = Field("usgs", description="A published scheme, or dNBR breaks")
    calibration: cbi.Calibration | None = Field(
        None, description="A fit that `validate` saved, for `cbi` and the class breaks"
    )
    assessment: cbi.Assessment | None = Field(
        None, description="Whether the published equations allow for fresh ash. By default, from the dates"
    )
    tree_loss: bool = Field(False, description="Also write the loss of basal area and of canopy")
    sparse_nbr: float | None = seldom("Below this NBR before the fire, the published equations give no value")
    harmonise: bool = Field(False, description="Make Landsat 4, 5 and 7 look like Landsat 8")
    broad_nir: bool = Field(False, description="Take Sentinel-2's NIR from B8, and not from B8A")
    terrain: str | None = Field(None, description="Correct for slopes, with copernicus or your own DEM")
    dem_catalog: str | None = Field(None, description="Where the Copernicus DEM is, if not with the imagery")
    terrain_margin_m: float = Field(
        2000, ge=0, le=50_000, description="How far around the fire the correction is fitted"
    )
    reflectance_scale: float | None = Field(
        None, gt=0, description="Reflectance per number, of your own rasters or scenes that state none"
    )
    reflectance_offset: float | None = Field(None, description="Added after that scale")
    allow_regrowth: bool | None = seldom("Map your own rasters even if the fire reads as regrowth")
    zones: str | None = seldom("Polygons or a raster, for the report's table of areas")
    zone_field: str | None = seldom("The column that names the zones")
    slope: str | None = seldom("A DEM to rank the zones by. By default, the catalog's")

    @model_validator(mode="before")
    @classmethod
    def _local_classes(cls, values: dict[str, Any]) -> dict[str, Any]:
        curve = values.get("calibration")
        if isinstance(curve, cbi.Calibration) and not cls.is_time_series:
            return {"classes": calibrated(curve.index, curve.breaks)} | values
        return values

    @field_validator("pre_window", "post_window", mode="before")
    @classmethod
    def _window(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            value = "/".join(map(str, value))
        return DateRange.parse(value) if isinstance(value, str) else value

    @field_serializer("pre_window", "post_window")
    def _window_text(self, window: DateRange | None) -> str | None:
        return str(window) if window else None

    @field_validator("offset", mode="before")
    @classmethod
    def _offset(cls, value: Any) -> Any:
        text = str(value).strip().lower()
        if text == "matched" and not cls.can_match:
            raise ValueError("should be ring, none or a number, since only the composite method has matched")
        if text in get_args(Offsets):
            return text
        try:
            if abs(float(text)) <= 2:
                return float(text)
        except ValueError:
            pass
        raise ValueError("should be matched, ring, none or an unscaled number such as 0.008")

    @field_validator("classes", mode="before")
    @classmethod
    def _classes(cls, value: Any) -> str:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        return scheme_for(text).text

    @field_validator("terrain", mode="before")
    @classmethod
    def _terrain(cls, value: Any) -> str | None:
        text = str(value).strip()
        if text.lower() in ("", "none", "false"):
            return None
        if text.lower() in (COPERNICUS, "true"):
            return COPERNICUS
        return absolute(text)

    @field_validator("mask", "zones", mode="before")
    @classmethod
    def _mask(cls, value: Any) -> str | None:
        return absolute(str(value)) if value else None

    @field_validator("slope", mode="before")
    @classmethod
    def _slope(cls, value: Any) -> str | None:
        text = str(value or "").strip()
        return (text.lower() or None) if text.lower() in ("", "none", COPERNICUS) else absolute(text)

    @field_serializer("terrain", "dem_catalog", "mask", "zones", "slope", when_used="json-unless-none")
    def _without_tokens(self, location: str) -> str:
        return redact(location)

    @property
    @abstractmethod
    def variant(self) -> Variant:
        """The preset, period and index of the product that these settings make."""

    @property
    def base(self) -> BaseIndex:
        """The index whose change is mapped."""
        return NBR

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the assets that are the method's own. The first sums a product up."""
        offset = ("dnbr_offset",) if self.offset == "matched" else ()
        error = ("dnbr_se", *offset) if self.base is NBR else ()
        usual = ("severity", "mask", "count_pre", "count_post", *error, *self.field_outputs)
        return (*self.base.keys, *usual, *self.extra_outputs)

    @property
    def field_outputs(self) -> tuple[str, ...]:
        """The names of the layers that estimate what crews would find. The equations exist only for NBR."""
        return ("cbi", *(cbi.TREE_LOSS if self.tree_loss else ())) if self.base is NBR else ()

    @property
    def wanted(self) -> str:
        """The name of what is measured, for messages."""
        return self.base.label

    @property
    def files(self) -> tuple[str, ...]:
        """The user's files that the method reads, other than scenes and a DEM."""
        return ()

    @property
    def of_own_rasters(self) -> tuple[Given, Given]:
        """What the settings say of the user's rasters before the fire, and after it."""
        return Given(), Given()

    @property
    def optional_bands(self) -> tuple[str, ...]:
        """The bands that are read from any scene that has them."""
        return ()

    def band_choices(self, sensor: str) -> list[tuple[str, ...]]:
        """List the sets of bands that would do, best first."""
        return [tuple(dict.fromkeys((*NBR_BANDS, *self.base.bands(sensor))))]

    def source_products(self, sensor: Sensor) -> tuple[str, ...]:
        """Name the sensor's products that may be searched for scenes."""
        return (self.modis_product,) if self.modis_product in sensor.products else sensor.products

    def companion(self, sensor: str) -> tuple[str, str] | None:
        """Name a second product to read and its band, or give None if there is none."""
        return None

    @property
    def description(self) -> str:
        """A phrase for the report that says what is subtracted from what."""
        return ""

    @property
    def follows_end(self) -> bool:
        """Whether the post-fire window is counted from the fire's end, and not from its start."""
        return True

    @property
    def is_nearest(self) -> bool:
        """Whether each pixel is measured when it burned, so that scenes from during the fire serve too."""
        return False

    @property
    def joins_sensors(self) -> bool:
        """Whether Landsat's scenes are used together with Sentinel-2's."""
        return False

    def waits_until(self, fire: Fire) -> date | None:
        """Give the last day to which the post-fire window may run on for hidden ground, if it may."""
        return None

    @property
    def finds_season(self) -> bool:
        """Whether `before` and `after` only say where to search, and the imagery gives the seasons there."""
        return False

    @abstractmethod
    def before(self, fire: Fire, start: date) -> DateRange:
        """Give the window before a fire that began on `start`."""

    @abstractmethod
    def after(self, fire: Fire, day: date) -> DateRange:
        """Give the window after a fire. `day` is its end or its start, as `follows_end` says."""

    def after_estimate(self, fire: Fire, end: date) -> DateRange:
        """Give the window after a fire whose end was estimated.

        An estimated end is the eve of the first observation that shows the whole scar.
        """
        return self.after(fire, end)

    def follows(self, fire: Fire, day: date) -> bool:
        """Tell whether a series takes the scenes of a day that lies in its windows."""
        return True

    def preferred_landsats(self, fire: Fire) -> tuple[str, ...]:
        """Name the Landsat satellites to try first. Others serve only if these have no scenes."""
        return ()

    def resolved(self, fire: Fire, sensor: Sensor) -> Self:
        """Give a copy with the defaults that depend on the fire and the sensor filled in."""
        update: dict[str, Any] = {}
        if sensor.least_ring_m and "ring_width_m" not in self.model_fields_set:
            update["ring_width_m"] = max(self.ring_width_m, sensor.least_ring_m)
        if self.delineate is None:
            # Imagery as coarse as the outline cannot improve on it.
            update["delineate"] = fire.rough and (
                not fire.precision_m or sensor.pixel_m < fire.precision_m / 2
            )
        if not (self.assessment or self.is_time_series):
            start = fire.start
            days = ((self.post_window or self.after(fire, start)).first - start).days if start else 0
            update["assessment"] = assessment_after(days)
        # An Item from before this setting lacks it, and so is made again with a value everywhere.
        if self.sparse_nbr is None and self.field_outputs:
            update["sparse_nbr"] = cbi.SPARSE_NBR
        return self.model_copy(update=update)

    def revision_for(self, sensor: Sensor) -> int:
        """Give the latest revision that changed the method's products from this sensor."""
        return self.revision

    @property
    def reach_m(self) -> float:
        """The distance beyond the outline to which pixels are needed, in metres."""
        return max(self.margin_m, self.ring_width_m)
