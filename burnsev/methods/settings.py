"""The base classes of methods' settings, and what the pipeline asks of them."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import BaseModel, Field

from burnsev.core import cbi
from burnsev.core.dates import DateRange
from burnsev.core.indices import NBR, BaseIndex
from burnsev.core.names import series_id
from burnsev.fires.fire import Fire
from burnsev.imagery.scene import NBR_BANDS
from burnsev.imagery.search.selection import SceneFilter
from burnsev.imagery.sensors.registry import Sensor
from burnsev.methods import setting_groups as groups

# By then, rain and wind have taken the ash.
_EXTENDED_DAYS = 180


def assessment_after(days: int) -> cbi.Assessment:
    """Say whether imagery from this many days after a fire's start is an initial or extended assessment."""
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


if TYPE_CHECKING:
    _Defaults = groups.OptionalGroups
else:

    class _Defaults(BaseModel, frozen=True):
        """Reads a setting of a group that a method lacks as its default, so any method can be asked."""

        def __getattr__(self, name: str) -> Any:
            field = groups.OptionalGroups.model_fields.get(name)
            return field.default if field else super().__getattr__(name)


class MapSettings(
    SceneFilter,
    groups.MaskSettings,
    groups.ReflectanceSettings,
    _Defaults,
    frozen=True,
    extra="forbid",
    allow_inf_nan=False,
):
    """The settings that every method has, and the questions that the pipeline asks of them.

    A method adds the other groups that it uses as base classes.
    """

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
    # The bands that are read from any post-fire scene that has them.
    optional_post_bands: ClassVar[tuple[str, ...]] = ()

    ring_width_m: float = Field(180, gt=0, le=20_000, description="Width of the unburned ring")
    margin_m: float = Field(500, ge=0, le=50_000, description="How far the layers reach beyond the fire")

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
        return ()

    @property
    def field_outputs(self) -> tuple[str, ...]:
        """The names of the layers that estimate what field crews would find."""
        return ()

    @property
    def wanted(self) -> str:
        """The name of what is measured, for messages."""
        return self.base.label

    @property
    def files(self) -> tuple[str, ...]:
        """The user's files that the method reads, other than scenes and a DEM."""
        return ()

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
        return self

    @property
    def reach_m(self) -> float:
        """The distance beyond the outline to which pixels are needed, in metres."""
        return max(self.margin_m, self.ring_width_m)


class SeveritySettings(
    MapSettings,
    groups.WindowSettings,
    groups.OffsetSettings,
    groups.DelineationSettings,
    groups.ClassSettings,
    groups.TerrainSettings,
    groups.ZoneSettings,
    frozen=True,
):
    """The settings of any method that subtracts an index after the fire from one before, and classes it."""

    @property
    def outputs(self) -> tuple[str, ...]:
        offset = ("dnbr_offset",) if self.offset == "matched" else ()
        error = ("dnbr_se", *offset) if self.base is NBR else ()
        usual = ("severity", "mask", "count_pre", "count_post", *error, *self.field_outputs)
        return (*self.base.keys, *usual)

    @property
    def field_outputs(self) -> tuple[str, ...]:
        # The equations exist only for NBR.
        return ("cbi", *(cbi.TREE_LOSS if self.tree_loss else ())) if self.base is NBR else ()

    def resolved(self, fire: Fire, sensor: Sensor) -> Self:
        """Fill in the defaults of `ring_width_m`, `delineate`, `assessment` and `sparse_nbr`."""
        update: dict[str, Any] = {}
        if sensor.least_ring_m and "ring_width_m" not in self.model_fields_set:
            update["ring_width_m"] = max(self.ring_width_m, sensor.least_ring_m)
        if self.delineate is None:
            # Imagery as coarse as the outline cannot improve on it.
            update["delineate"] = fire.rough and (
                not fire.precision_m or sensor.pixel_m < fire.precision_m / 2
            )
        if not self.assessment:
            start = fire.start
            days = ((self.post_window or self.after(fire, start)).first - start).days if start else 0
            update["assessment"] = assessment_after(days)
        # An Item from before this setting lacks it, and so is made again with a value everywhere.
        if self.sparse_nbr is None and self.field_outputs:
            update["sparse_nbr"] = cbi.SPARSE_NBR
        return self.model_copy(update=update)
