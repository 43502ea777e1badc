"""A landscape through the whole year, in which each cover has its own season."""

from dataclasses import dataclass
from datetime import date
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

    def unburned(self, day: date) -> np.ndarray:
        """Give blue, NIR and SWIR2 on a first axis, as they would be with no fire."""
        kinds, now = self.kinds, day.timetuple().tm_yday
        since, until = now - _GREENS[kinds] - self._delay_days, _FADES[kinds] - self._delay_days - now
        leaf = 1 / (1 + np.exp(-np.minimum(since, until) / _PACE_DAYS[kinds]))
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
