"""The settings of the composite method."""

from typing import Any, Literal

from pydantic import Field, field_serializer, field_validator

from burnsev.classes import scheme_for
from burnsev.dates import Window
from burnsev.fires.fire import Fire
from burnsev.imagery.selection import SceneFilter
from burnsev.imagery.sensors import Sensor

MODIS_RING_M = 500.0


class CompositeSettings(SceneFilter, frozen=True, extra="forbid", allow_inf_nan=False):
    preset: Literal["initial"] = Field(
        "initial", description="Which windows, statistic and offset to start from"
    )
    pre_days: int = Field(
        60, ge=1, le=3660, description="The pre-fire window is this many days before the start"
    )
    post_days: int = Field(60, ge=1, le=3660, description="The post-fire window is this many days long")
    post_delay_days: int = Field(
        0, ge=0, le=3660, description="Days to let pass after the end before the post-fire window opens"
    )
    pre_window: Window | None = Field(None, description="Fixed dates in place of pre_days")
    post_window: Window | None = Field(None, description="Fixed dates in place of post_days")
    max_fire_days: int = Field(
        180, ge=1, le=730, description="How far to look for the end of a fire that has none"
    )
    statistic: Literal["median", "mean"] = Field("median", description="Taken over the daily NBR")
    shadow_looks: int = Field(
        3, ge=1, description="Cloud-free looks needed before a lasting shadow counts as a scar"
    )
    offset: Literal["ring", "none"] | float = Field("ring", description="What is subtracted from dNBR")
    ring_width_m: float = Field(180, gt=0, le=20_000, description="Width of the unburned ring")
    max_offset: float = Field(
        0.2, gt=0, description="A larger ring offset is refused, since the ring burned too"
    )
    margin_m: float = Field(500, ge=0, le=50_000, description="How far the layers reach beyond the fire")
    delineate: bool | None = Field(
        None, description="Find the burned area inside the outline. By default, if it is rough"
    )
    min_patch_ha: float = Field(
        1, gt=0, description="In delineation, the least clearly charred area that makes a patch"
    )
    classes: str = Field("usgs", description="A published scheme, or dNBR breaks")
    reflectance_scale: float | None = Field(
        None, gt=0, description="Of your own rasters: reflectance per number"
    )
    reflectance_offset: float | None = Field(None, description="Of your own rasters: added after the scale")

    @field_validator("pre_window", "post_window", mode="before")
    @classmethod
    def _window(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            value = "/".join(map(str, value))
        return Window.parse(value) if isinstance(value, str) else value

    @field_serializer("pre_window", "post_window")
    def _window_text(self, window: Window | None) -> str | None:
        return str(window) if window else None

    @field_validator("offset", mode="before")
    @classmethod
    def _offset(cls, value: Any) -> Any:
        text = str(value).strip().lower()
        if text in ("ring", "none"):
            return text
        try:
            if abs(float(text)) <= 2:
                return float(text)
        except ValueError:
            pass
        raise ValueError("should be ring, none or an unscaled number such as 0.008")

    @field_validator("classes", mode="before")
    @classmethod
    def _classes(cls, value: Any) -> str:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        scheme = scheme_for(text)
        return ",".join(map(str, scheme.breaks)) if scheme.name == "custom" else scheme.name

    def resolved(self, fire: Fire, sensor: Sensor) -> "CompositeSettings":
        """With the defaults that depend on the fire and the sensor filled in."""
        update: dict[str, Any] = {}
        if sensor.name == "modis" and "ring_width_m" not in self.model_fields_set:
            update["ring_width_m"] = MODIS_RING_M
        if self.delineate is None:
            # Imagery as coarse as the outline cannot improve on it.
            update["delineate"] = fire.rough and (
                not fire.precision_m or sensor.pixel_m < fire.precision_m / 2
            )
        return self.model_copy(update=update)

    @property
    def reach_m(self) -> float:
        """How far beyond the outline pixels are needed."""
        return max(self.margin_m, self.ring_width_m)
