"""The settings of the burned area.

The paper gives the windows, the ten days and `dark_quantile`. The other defaults are this project's.
"""

from datetime import date, timedelta
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field

from burnsev.core.dates import DateRange, month_of


def _odd(value: int) -> int:
    if value % 2 == 0:
        raise ValueError("should be odd")
    return value


def _four_or_eight(value: int) -> int:
    if value not in (4, 8):
        raise ValueError("should be 4 or 8")
    return value


def _share(default: float, description: str) -> Any:
    return Field(default, ge=0, le=1, description=description)


Odd = Annotated[int, Field(ge=1, le=15), AfterValidator(_odd)]


class BurnedAreaSettings(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """The settings of the composites, the seeds, their growth and the filter."""

    satellite: Literal["terra", "aqua"] = Field("terra", description="Whose daily scenes are used")
    extra_days: int = Field(10, ge=0, le=20, description="Of the next month, for fires in as many last days")
    unseen_days: int = Field(10, ge=0, le=31, description="Unseen for longer at the end is unobserved")
    shadow_ratio: float = _share(
        0.75, "Of the next observation's NIR, below which an observation is a shadow"
    )
    hotspot_window: Odd = Field(5, description="Pixels a side in which a hotspot moves to the darkest")
    timing_looks: int = Field(3, ge=0, le=10, description="Within which a hotspot's pixel must turn dark")
    seed_window: Odd = Field(3, description="Pixels a side in which a hotspot seeds")
    unburned_distance: int = Field(20, ge=4, le=200, description="Pixels from a hotspot to unburned ground")
    dark_quantile: float = _share(0.1, "Of unburned NIR, below which a hotspot is a potential burn")
    min_nir_drop: float = _share(0.02, "The least fall in NIR since the previous month")
    seed_quantile: float = _share(1.0, "Of the potential burns' NIR, up to which a pixel seeds")
    growth_nir: float = _share(1.0, "The NIR limit, from potential burns' 9th decile to the unburned median")
    growth_gemi: float = _share(
        0.25, "The GEMI limit, from the unburned median to potential burns' 1st decile"
    )
    growth_distance: int = Field(40, ge=4, le=200, description="Pixels from a hotspot that a burn can grow")
    connectivity: Annotated[int, AfterValidator(_four_or_eight)] = Field(
        4, description="The neighbours into which a burn grows, 4 or 8"
    )
    filter_size: int = Field(2, ge=1, le=9, description="The filter's pixels a side. 1 filters nothing")
    hotspots_complete: bool = Field(False, description="The hotspots cover every tile and month asked for")
    block_size: int = Field(4800, ge=4, description="Pixels a side that are composited at once")

    def days_needed(self, month: date) -> DateRange:
        """Give the span of the previous month, this one, and the extra days."""
        return DateRange(
            month_of(month - timedelta(1)).first, month_of(month).last + timedelta(self.extra_days)
        )
