"""A landscape through the whole year, in which each cover has its own season."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from burnsev.simulate.landscape import Landscape, fractal

CONIFER, BROADLEAF, GRASS, CROP = range(4)

# For each cover, in the northern hemisphere: blue, NIR and SWIR2 out of leaf and in leaf, and the days of
# the year on which it greens and fades.
_DORMANT = np.array(
    [(0.02, 0.17, 0.045), (0.04, 0.19, 0.13), (0.07, 0.27, 0.2), (0.08, 0.25, 0.24)], np.float32
)
_GREEN = np.array(
    [(0.02, 0.22, 0.05), (0.025, 0.4, 0.07), (0.04, 0.35, 0.11), (0.03, 0.46, 0.08)], np.float32
)
_GREENS, _FADES = np.array([130, 115, 85, 125]), np.array([300, 298, 190, 215])
_PACE_DAYS = np.array([20, 7, 14, 6])
_WATER = 0.03, 0.018, 0.008

# The days of the year on which each growing season of a climate opens and closes.
CLIMATES = {
    "southern savanna": ((305, 120),),
    "northern spring": ((100, 270),),
    "mediterranean": ((320, 140),),
    "two rains": ((80, 150), (285, 350)),
    "evergreen": (),
}
_CLIMATE_PACE_DAYS = 8


@dataclass
class SeasonalLandscape(Landscape):
    """A landscape whose covers green and fade with the seasons.

    High ground greens later and fades sooner, and each stand is a few days out of step.
    """

    @cached_property
    def kinds(self) -> np.ndarray:
        """The cover of each pixel: CONIFER, BROADLEAF, GRASS or CROP."""
        needles = fractal(self.random, self.grid.shape, 2.4, 40) > 0
        woods = np.where(needles, CONIFER, BROADLEAF)
        return np.select([self.cover > 0.6, self.cover > 0.2], [woods, GRASS], CROP)

    @cached_property
    def _delay_days(self) -> np.ndarray:
        return 3 * self.height + 2 * fractal(self.random, self.grid.shape, 2.0, 20)

    def _leaf(self, now: int) -> np.ndarray:
        """Give how far each pixel is in leaf on a day of the year, from 0 to 1."""
        kinds = self.kinds
        since, until = now - _GREENS[kinds] - self._delay_days, _FADES[kinds] - self._delay_days - now
        return 1 / (1 + np.exp(-np.minimum(since, until) / _PACE_DAYS[kinds]))

    def unburned(self, day: date) -> np.ndarray:
        """Give blue, NIR and SWIR2 on a first axis, as they would be with no fire."""
        kinds, leaf = self.kinds, self._leaf(day.timetuple().tm_yday)
        bands = _DORMANT[kinds] + leaf[..., None] * (_GREEN - _DORMANT)[kinds]
        return np.moveaxis(np.where(self.water[..., None], _WATER, bands * self.light[..., None]), -1, 0)

    def reflectance(self, day: date) -> tuple[np.ndarray, np.ndarray]:
        """Give NIR and SWIR2 under a clear sky. A burn lowers NBR by its severity, whatever the season."""
        _, nir, swir = self.unburned(day).astype(np.float32)
        scar = self.scar(day)
        nbr, total = np.maximum((nir - swir) / (nir + swir) - scar, -1), (nir + swir) * (1 - 0.35 * scar)
        return total * (1 + nbr) / 2, total * (1 - nbr) / 2

    def blue(self, day: date) -> np.ndarray | None:
        """Give reflectance in blue, which a burn does not change."""
        return self.unburned(day)[0].astype(np.float32)


@dataclass
class RegrowingLandscape(SeasonalLandscape):
    """A landscape whose covers all follow one of the `CLIMATES`, and whose scars heal while plants grow."""

    climate: str = "southern savanna"
    kept_share: float = 0.4  # Of a scar, after a year's growth.

    def _growth(self, now: np.ndarray) -> np.ndarray:
        """Give how fast plants grow on days of the year, from 0 to 1."""
        spells = [
            (last - first) % 365 / 2 - np.abs((now - first - (last - first) % 365 / 2 + 182.5) % 365 - 182.5)
            for first, last in CLIMATES[self.climate]
        ]
        return (
            1 / (1 + np.exp(-np.max(spells, axis=0) / _CLIMATE_PACE_DAYS)) if spells else np.ones(now.shape)
        )

    def _leaf(self, now: int) -> np.ndarray:
        return self._growth(now - self._delay_days)

    def scar(self, day: date) -> np.ndarray:
        """Give what is left of the planted dNBR on the morning of `day`."""
        days = [self.first_day + timedelta(n) for n in range(max((day - self.first_day).days, 1))]
        growth = self._growth(np.array([each.timetuple().tm_yday for each in days]))
        years_since = np.cumsum(growth[::-1])[::-1] / self._growth(np.arange(365)).sum()
        burned_on = np.clip(self.burn_day, 0, len(days) - 1).astype(int)
        return (super().scar(day) * self.kept_share ** years_since[burned_on]).astype(np.float32)
