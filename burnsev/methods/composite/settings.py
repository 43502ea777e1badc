"""The settings of the composite method, and its presets."""

from datetime import date, timedelta
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from burnsev.core.dates import DateRange, on_date
from burnsev.core.indices import ALL, BaseIndex, index_for
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.imagery.scene import HAZE
from burnsev.imagery.sensors.registry import Sensor
from burnsev.methods.setting_groups import Offsets, OwnRasterSettings
from burnsev.methods.settings import SeveritySettings, Variant

Statistic = Literal["nearest", "median", "mean"]

PERIODS = (3, 6, 9, 12)
_MONTH_DAYS, _QUARTER_DAYS, _POST_DAYS = 30, 90, 60

# Two years hold a whole growing season, on whatever day they begin.
_SEASON_SEARCH_DAYS = 731
# dNBR takes three looks on each side, and one more screens the third.
_ENOUGH_LOOKS = 4
# Ground that cloud or snow hides is waited for until this long after the fire.
_WAITING_DAYS = 365
# With a narrower margin, the controls of a coarse sensor would be few, and half burned.
_LEAST_MARGIN_PIXELS = 8

# What each preset changes, and the settings that only it has.
_PRESETS: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "initial": ({}, ("pre_days", "post_days", "post_delay_days")),
    "extended": ({"statistic": "mean", "offset": "ring", "classes": "parks"}, ("season",)),
    "severuspt": (
        {"period": 3, "statistic": "median", "offset": "none", "harmonise": True, "broad_nir": True}
        | {"modis_product": "13Q1"},
        ("period",),
    ),
}


class CompositeSettings(SeveritySettings, OwnRasterSettings, frozen=True):
    """The settings of the composite method. A preset fills in those that the user leaves out."""

    revision: ClassVar = 4
    several: ClassVar = {"period": PERIODS, "index": ALL}

    preset: Literal["initial", "extended", "severuspt"] = Field(
        "initial", description="Which windows, statistic and offset to start from"
    )
    index: str = Field("nbr", description="The base index: a name, or NAME=FORMULA")
    pre_days: int = Field(
        60, ge=1, le=3660, description="The pre-fire window is this many days before the start"
    )
    post_days: int = Field(
        _POST_DAYS, ge=1, le=3660, description="The post-fire window runs this many days past the end"
    )
    post_delay_days: int = Field(
        0, ge=0, le=3660, description="Days to let pass after the end before the post-fire window opens"
    )
    season: str | None = Field(
        None, description="The fire season, as MM-DD/MM-DD. By default, the growing season is found"
    )
    period: int | None = Field(None, description="The quarter that ends this many months after ignition")
    statistic: Statistic = Field("nearest", description="How each pixel's days before and after are compared")
    both_sensors: bool = Field(
        True, description="With nearest, use Sentinel-2 and Landsat together. Naming a sensor turns it off"
    )
    looks: int | None = Field(
        None,
        ge=1,
        description="With nearest, reading stops once the ground has this many clear looks on each side. "
        "By default 4, or all that lie in windows or scenes that you name",
    )
    offset: Offsets | float = Field("matched", description="What is subtracted from dNBR")
    screen: bool | None = Field(
        None,
        description="Drop the cloud, haze and smoke that QA missed. On with nearest or matched",
    )

    @model_validator(mode="before")
    @classmethod
    def _preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        preset = str(values.get("preset", "initial")).strip().lower()
        defaults = dict(_PRESETS.get(preset, ({}, ()))[0])
        if values.get("calibration"):  # It has breaks of its own.
            defaults.pop("classes", None)
        return defaults | values | {"preset": preset}

    @field_validator("index", mode="before")
    @classmethod
    def _index(cls, value: Any) -> str:
        return index_for(str(value)).text

    @field_validator("period")
    @classmethod
    def _period(cls, value: int | None) -> int | None:
        if value not in (None, *PERIODS):
            raise ValueError("should be among 3, 6, 9 and 12")
        return value

    @field_validator("season")
    @classmethod
    def _season(cls, text: str | None) -> str | None:
        try:
            if text is None or len([date.fromisoformat(f"2000-{day}") for day in text.split("/")]) == 2:
                return text
        except ValueError:
            pass
        raise ValueError("should be its first and last day, such as 06-01/09-30")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for preset, (_, own) in _PRESETS.items():
            for key in own if preset != self.preset else ():
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise InputError(
                        f"The preset {self.preset} has no {key}", f"Leave it out, or use `preset={preset}`."
                    )
        if self.preset != "initial" and self.is_nearest:
            raise InputError(
                f"The preset {self.preset} compares whole seasons, and has no nearest days",
                "Use `statistic=median` or `statistic=mean`, or `preset=initial`.",
            )
        if self.looks and not self.is_nearest:
            raise InputError(f"A {self.statistic} takes every look", "Leave out `looks`.")
        if self.preset == "severuspt" and not self.period:
            raise InputError("The preset severuspt needs a period", "Choose from 3, 6, 9 and 12.")
        if self.index != "nbr" and not isinstance(self.offset, str):
            raise InputError(
                f"A fixed offset is in dNBR, and cannot serve {self.base.name}", "Use matched, ring or none."
            )
        return self

    @property
    def variant(self) -> Variant:
        return Variant(self.preset, self.period, self.base.name)

    @property
    def base(self) -> BaseIndex:
        return index_for(self.index)

    @property
    def screens(self) -> bool:
        """Whether cloud and haze that QA missed are dropped. By default, with nearest or a matched offset."""
        return (self.is_nearest or self.offset == "matched") if self.screen is None else self.screen

    @property
    def is_nearest(self) -> bool:
        return self.statistic == "nearest"

    @property
    def joins_sensors(self) -> bool:
        # The Tasseled Cap has other weights for each.
        return self.is_nearest and self.both_sensors and not self.base.name.startswith("tct")

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*super().outputs, *(("burn_date", "burn_date_days") if self.is_nearest else ()))

    def waits_until(self, fire: Fire) -> date | None:
        """Give the last day on which hidden ground is looked for, unless the user chose the days."""
        is_chosen = self.post_window or self.only_scene or self.post_days != _POST_DAYS
        last = fire.end or fire.start
        return last + timedelta(_WAITING_DAYS) if last and self.is_nearest and not is_chosen else None

    @property
    def optional_bands(self) -> tuple[str, ...]:
        return (HAZE,) if self.screens or self.finds_season else ()

    def resolved(self, fire: Fire, sensor: Sensor) -> Self:
        """Fill in the defaults that depend on the fire and the sensor, and those of `screen` and `looks`."""
        update: dict[str, Any] = {"screen": self.screens}
        if self.is_nearest and "margin_m" not in self.model_fields_set:
            update["margin_m"] = max(self.margin_m, _LEAST_MARGIN_PIXELS * sensor.pixel_m)
        if self.is_nearest and not (self.looks or self.pre_window or self.post_window or self.only_scene):
            update["looks"] = _ENOUGH_LOOKS
        if self.finds_season and not (self.assessment or self.post_window):
            update["assessment"] = "extended"  # No ash outlasts a growing season.
        return super().resolved(fire, sensor).model_copy(update=update)

    @property
    def finds_season(self) -> bool:
        return self.preset == "extended" and not (self.season or (self.pre_window and self.post_window))

    @property
    def follows_end(self) -> bool:
        return self.preset == "initial"

    @property
    def description(self) -> str:
        sides = {
            "initial": "before the fire, less that of the days after",
            "extended": "in a season before the fire, less that of a season after it",
            "severuspt": f"a year earlier, less that of the quarter up to {self.period} months after it",
        }
        index = f"{self.base.title} ({self.base.label})"
        if self.is_nearest:
            return (
                f"each pixel's {index} on its last clear days before it burned, less that of its first after"
            )
        return f"the {self.statistic} {index} of the clear days {sides[self.preset]}"

    def before(self, fire: Fire, start: date) -> DateRange:
        """Give the days before the start, last year's `season`, or the post-fire window a year earlier."""
        if self.preset == "severuspt":
            return (self.post_window or self.after(fire, start)).years_later(-1)
        if self.season:
            return _fire_season(self.season, start, -1)
        if self.preset == "extended":
            return DateRange.around(start, -_SEASON_SEARCH_DAYS, -1)
        return DateRange.around(start, -self.pre_days, -1)

    def after(self, fire: Fire, day: date) -> DateRange:
        """Give the days after the end, next year's `season`, or the quarter that `period` names."""
        if self.period:
            return DateRange.around(
                day, self.period * _MONTH_DAYS - _QUARTER_DAYS + 1, self.period * _MONTH_DAYS
            )
        if self.season:
            return _fire_season(self.season, day, 1)
        if self.preset == "extended":
            return DateRange.around(fire.end or day, 1, _SEASON_SEARCH_DAYS)
        window = DateRange.around(day, self.post_delay_days + 1, self.post_delay_days + self.post_days)
        if self.is_nearest and fire.start and not self.post_delay_days:  # It opens as each pixel burns.
            return DateRange(fire.start + timedelta(1), window.last)
        return window


def _fire_season(season: str, start: date, years_later: int) -> DateRange:
    """Give the fire season some years after the fire's.

    For a season that spans New Year, the fire's year runs from one off-season's middle to the next.
    """
    first, last = (date.fromisoformat(f"2000-{day}") for day in season.split("/"))
    spans_new_year, turn = last < first, last + (first - last) / 2
    year = start.year + years_later - (spans_new_year and (start.month, start.day) <= (turn.month, turn.day))
    return DateRange(
        on_date(year, first.month, first.day), on_date(year + spans_new_year, last.month, last.day)
    )
