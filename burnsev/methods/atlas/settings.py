"""The settings of the atlas method."""

from datetime import date
from typing import ClassVar, Self

from pydantic import Field, model_validator

from burnsev.core.dates import DateRange
from burnsev.core.indices import INDICES
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.methods.setting_groups import WindowSettings
from burnsev.methods.settings import MapSettings, SeveritySettings, Variant


class LagSettings(MapSettings, WindowSettings, frozen=True):
    """The atlas method's windows and satellites, which the time-lag study shares."""

    sensor: ClassVar = "landsat"

    max_lag_days: int = Field(110, ge=1, le=1000, description="How far from the fire a scene may be")
    min_post_lag_days: int = Field(
        3, ge=0, le=1000, description="Days after the end before smoke has cleared"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_post_lag_days > self.max_lag_days:
            raise InputError("min_post_lag_days is over max_lag_days", "Lower the one, or raise the other.")
        return self

    def before(self, fire: Fire, start: date) -> DateRange:
        """Give the `max_lag_days` days before the start."""
        return DateRange.around(start, -self.max_lag_days, -1)

    def after(self, fire: Fire, day: date) -> DateRange:
        """Give the days from `min_post_lag_days` to `max_lag_days` after the end."""
        return DateRange.around(day, self.min_post_lag_days, self.max_lag_days)

    def preferred_landsats(self, fire: Fire) -> tuple[str, ...]:
        """Name the satellites of the fire's year by the paper's Table 1, which came before Landsat 9."""
        if not fire.start or self.landsats:
            return ()
        if fire.start.year in (2002, 2012):
            return ("landsat-7",)
        return ("landsat-5",) if fire.start.year < 2012 else ("landsat-8", "landsat-9")

    def after_estimate(self, fire: Fire, end: date) -> DateRange:
        """Give the days after an estimated end, with no wait for the smoke to clear."""
        return DateRange.around(end, 1, self.max_lag_days)


class AtlasSettings(LagSettings, SeveritySettings, frozen=True):
    """The settings of the atlas method, with its rules for choosing pairs of days."""

    revision: ClassVar = 4
    reads_all: ClassVar = False
    optional_post_bands: ClassVar = INDICES["evi"].bands("")

    classes: str = Field("effis", description="A published scheme, or dNBR breaks")
    suitability_slope: float = Field(
        0.009, ge=0, le=1, description="The share of suitability lost with each day of lag"
    )
    min_cover: float = Field(0.8, ge=0, lt=1, description="A day must cover more than this share of the fire")
    max_masked: float = Field(
        0.9, gt=0, le=1, description="Less than this share of what it covers may be masked"
    )
    min_gap_ha: float = Field(70, ge=0, description="Pairs are added while more than this lacks a value")
    min_fill_ha: float = Field(5, ge=0, description="The least that another pair must fill")
    max_pairs: int = Field(4, ge=1, le=255, description="The most pairs for one fire")
    small_fire_ha: float = Field(100, ge=0, description="A smaller fire takes any pair that helps")
    small_fire_gap: float = Field(
        0.1, ge=0, le=1, description="The share of a small fire that may lack a value"
    )

    @property
    def variant(self) -> Variant:
        return Variant("atlas", None, "nbr")

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*super().outputs, "dnbr_evi", "confidence", "iteration", "pairs")

    @property
    def description(self) -> str:
        return (
            "the Normalized Burn Ratio (NBR) of the nearest usable day before the fire, less that of the "
            "nearest after, with gaps filled from further pairs"
        )

    def suitability(self, lag_days: float) -> float:
        """Rate a scene by its lag from the fire, in per cent. It is 100 with no lag."""
        return 100 * (1 - self.suitability_slope * lag_days)
