"""MOSEV (Alonso-González and Fernández-García 2021): each burned pixel's nearest clear composites."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from burnsev.core.dates import DateRange
from burnsev.core.threads import in_threads
from burnsev.imagery.scene import Scene
from burnsev.imagery.sensors import modis, qa_flags
from burnsev.kernels.kinds import LAND
from burnsev.monthly.mosev import kernels

REFLECTANCE, BURN_DATES = modis.PRODUCTS["09A1"], modis.PRODUCTS["64A1"]
REVISION = 1  # It goes up with each correction that changes results.
FIRST_MONTH = date(2000, 11, 1)

_MOST_UNCERTAINTY_DAYS = 100
_UNBURNED, _WATER = 0, -2

# A scene's stored numbers in one band, at rows and columns of the burn dates' grid. NaN is no data.
Reader = Callable[[Scene, str, np.ndarray, np.ndarray], np.ndarray]


class MosevSettings(BaseModel, frozen=True, extra="forbid"):
    """The settings that choose each pixel's composites."""

    composite_date: Literal["last", "first"] = Field(
        "last", description="Which of its days dates a composite"
    )
    max_steps: int = Field(46, ge=0, le=92, description="How many composites to step past")
    sensor: Literal["modis", "viirs"] | None = Field(
        None, description="Whose composites to use. By default MODIS's, and VIIRS's once those end"
    )

    def reach(self, month: date) -> DateRange:
        """Give the days whose composites the month's pixels might need."""
        days = _MOST_UNCERTAINTY_DAYS + REFLECTANCE.days * (self.max_steps + 4)
        return DateRange(month - timedelta(days), BURN_DATES.last_day(month) + timedelta(days))


@dataclass(frozen=True)
class TileMonth:
    """A month's MOSEV layers, with the composites that were sought for them."""

    bands: np.ndarray  # (layer, y, x) int16. Where nothing burned, only the burn date.
    span: DateRange | None  # The first days of the composites that were looked for.
    last_first_choice: date | None
    unfilled_until: date | None  # The last composite that a pixel with no post-fire NBR could still take.
    sides: Mapping[date, str] = field(default_factory=dict)  # The side for which most pixels sought each.


def map_month(
    month: date,
    burn_day: np.ndarray,
    uncertainty: Callable[[np.ndarray, np.ndarray], np.ndarray],
    composites: Mapping[date, Sequence[Scene]],
    read: Reader,
    settings: MosevSettings,
    is_latest: bool = False,
) -> TileMonth:
    """Map each burned pixel's severity from its nearest clear composites.

    Args:
        month: The month's first day.
        burn_day: The day of the year as (y, x), with 0 for unburned and -2 for water.
        uncertainty: Takes rows and columns, and gives the uncertainty of their burn dates in days.
        composites: The scenes by their first day, Terra's before Aqua's.
        read: Reads a scene's band at rows and columns.
        settings: The settings that choose the composites.
        is_latest: As for `kernels.first_choices`.
    """
    background = np.full(burn_day.shape, kernels.NO_DATA, np.int16)
    background[burn_day == _UNBURNED] = kernels.UNBURNED
    background[burn_day == _WATER] = kernels.WATER
    rows, columns = np.nonzero((burn_day >= 1) & (burn_day <= 366))
    if not len(rows):
        return TileMonth(background[None], None, None, None)

    day = burn_day[rows, columns].astype(np.int64)
    # A day of the year belongs to the year that puts it nearest to the granule's month.
    years = month.year + np.rint((month.timetuple().tm_yday + 15 - day) / 365).astype(int)
    year_eves = np.array([date(month.year + n, 1, 1).toordinal() - 1 for n in (-1, 0, 1)])
    burned = year_eves[years - month.year + 1] + day
    reach = settings.reach(month)
    periods = REFLECTANCE.periods(DateRange(reach.first - timedelta(200), reach.last + timedelta(200)))
    dated = np.array([first.toordinal() for first in periods]) + 7 * (settings.composite_date == "last")
    doubt = np.clip(np.nan_to_num(uncertainty(rows, columns)), 0, _MOST_UNCERTAINTY_DAYS).astype(int)
    before, after = kernels.first_choices(dated, burned, doubt, is_latest)
    asked: dict[int, Counter[int]] = {-1: Counter(), 1: Counter()}

    def nbr_at(direction: int, position: int, pixels: np.ndarray) -> np.ndarray:
        asked[direction][position] += len(pixels)
        nbr = np.full(len(pixels), np.nan)
        for scene in composites.get(periods[position], ()):
            if len(gaps := np.flatnonzero(np.isnan(nbr))):
                nbr[gaps] = _nbr(scene, rows[pixels[gaps]], columns[pixels[gaps]], read)
        return nbr

    (pre, pre_steps), (post, post_steps) = in_threads(
        lambda first, direction: kernels.step_until_valid(
            first, direction, settings.max_steps, partial(nbr_at, direction)
        ),
        (before, after),
        (-1, 1),
    )
    bands = np.repeat(background[None], len(kernels.LAYERS), axis=0)
    bands[:, rows, columns] = kernels.layers(pre, post, pre_steps, post_steps, day)
    unfilled, sought = after[np.isnan(post)], {*asked[-1], *asked[1]}
    return TileMonth(
        bands,
        DateRange(periods[min(sought)], periods[max(sought)]),
        periods[after.max()],
        periods[unfilled.max() + settings.max_steps] if len(unfilled) else None,
        {periods[at]: "pre" if asked[-1][at] >= asked[1][at] else "post" for at in sought},
    )


def _nbr(scene: Scene, rows: np.ndarray, columns: np.ndarray, read: Reader) -> np.ndarray:
    """Give NBR times 1000 at some pixels. Reflectance is read only where the state flags show clear land."""
    nbr, clear = np.full(len(rows), np.nan), np.arange(len(rows))
    if "qa" in scene.bands:
        state = np.nan_to_num(read(scene, "qa", rows, columns), nan=65535).astype(int) & 0xFFFF
        clear = np.flatnonzero(
            qa_flags.table("viirs_state" if scene.sensor == "viirs" else "mosev_state")[state] == LAND
        )
    if len(clear):
        numbers = [read(scene, name, rows[clear], columns[clear]).astype(float) for name in ("nir", "swir2")]
        (nir, swir), (low, high) = numbers, scene.valid
        is_valid = (np.minimum(nir, swir) >= low) & (np.maximum(nir, swir) <= high) & (nir + swir > 0)
        nbr[clear[is_valid]] = 1000 * (nir - swir)[is_valid] / (nir + swir)[is_valid]
    return nbr
