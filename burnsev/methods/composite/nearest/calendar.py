"""The days of a fire and of its looks, and the correction of its recorded dates from the imagery."""

from typing import NamedTuple

import numpy as np

from burnsev.kernels import char
from burnsev.kernels.nearest import Timing
from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE
from burnsev.methods.composite.nearest.samples import Pixels, Samples
from burnsev.methods.steps.windows import EARLY_DAYS

_REVISIT_DAYS = 5
# Less char than this, or less darkened grass, may be a tilled field, unless it is half of the fire.
_PROOF_HA = np.array([5, 30])
_TIMES_CONTROLS, _ROUGH_SHARE = 3, 0.05
_LEAST_FALL = 0.1
_SNOWLESS_NBR = -0.15


class Calendar(NamedTuple):
    """When a fire burned and was looked at. Days are counted from the start that its record gives."""

    looks: np.ndarray  # The day of every look.
    is_coarse: np.ndarray
    pre: int  # How many of the looks come before the fire.
    end: float  # It is infinite while the fire burns.
    is_end_known: bool
    start: int = 0

    def timing(self, apart: np.ndarray) -> Timing:
        """Make the `Timing` that the kernels take, with days counted from `start`."""
        is_coarse = np.append(False, self.is_coarse[self.pre :])
        return Timing(self.course, is_coarse, apart, float(self.end - self.start), 0.0)

    @property
    def course(self) -> np.ndarray:
        """The day of each look of a course, counted from `start`."""
        return np.append(0, self.looks[self.pre :] - self.start).clip(0).astype(np.float32)

    def corrected(self, samples: Samples, point_ha: float, is_rough: bool) -> "Calendar":
        """Widen the fire's days to take in plain burning before its start, or after its end.

        Each point of the fire's sample stands for `point_ha`. An outline that `is_rough` needs more proof,
        since it may hold any number of fields.
        """
        fire, outer = (_scorchings(each, self.looks) for each in (samples.fire, samples.outer_controls))

        def is_proven(inside: np.ndarray, around: np.ndarray) -> bool:
            """Tell whether the fire has clearly more flags (char and darkening, pixel) than the controls."""
            count, usual = inside.sum(axis=1), around.sum(axis=1) / max(around.shape[1], 1)
            least = np.minimum(_PROOF_HA / point_ha, inside.shape[1] / 2).clip(
                _ROUGH_SHARE * is_rough * inside.shape[1]
            )
            return bool((count > np.maximum(least, _TIMES_CONTROLS * usual * inside.shape[1])).any())

        calendar = self
        for look in np.flatnonzero(self.looks[: self.pre] >= -EARLY_DAYS):
            inside = fire.flags[:, look]
            if samples.is_snowy:  # Melting snow darkens the ground too, but leaves it less bare than char.
                inside = inside & (samples.fire.values[0, look] < _SNOWLESS_NBR)
            if is_proven(inside, outer.flags[:, look]):
                start = max(self.looks[look - 1], self.looks[look] - _REVISIT_DAYS)
                calendar = calendar._replace(pre=int(look), start=int(start))
                break
        late, usual = (each.after(self.end) for each in (fire, outer))
        if is_proven(late.max(axis=1), usual.max(axis=1)):
            days = np.broadcast_to(fire.days, fire.since.shape)[late.any(axis=0)]
            calendar = calendar._replace(end=float(np.quantile(days, 0.95)) - 1, is_end_known=False)
        return calendar

    def is_in_doubt(self, samples: Samples, point_ha: float) -> bool:
        """Tell whether ground seems to have burned outside the record's days, if only in the last look."""

        def repeated(pixels: Pixels) -> Pixels:
            looks = np.append(np.arange(len(self.looks)), -1)
            return pixels._replace(values=pixels.values[:1, looks], brightness=pixels.brightness[looks])

        longer = self._replace(looks=np.append(self.looks, self.looks[-1]))
        again = samples._replace(controls=repeated(samples.controls), fire=repeated(samples.fire))
        found = longer.corrected(again, point_ha, False)
        return (found.pre, found.end) != (self.pre, self.end)


class _Scorchings(NamedTuple):
    flags: np.ndarray  # (char and darkening, look, pixel)
    days: np.ndarray  # (look, 1)
    since: np.ndarray  # (look, pixel): the day of the pixel's look before

    def after(self, end: float) -> np.ndarray:
        """Keep the flags that lie wholly after a day, on ground that had not burned by then."""
        is_late = self.since > end
        return self.flags & is_late & ~(self.flags & ~is_late & (self.days >= -EARLY_DAYS)).any(axis=(0, 1))


def _scorchings(pixels: Pixels, days: np.ndarray) -> _Scorchings:
    """Find where pixels turned to char, or darkened as grass does, from one look to the next.

    The fall must be from both of the two looks before, and the next must bear it out, or weather would count.
    """
    nbr = pixels.values[0]
    is_seen, looks = np.isfinite(nbr), np.arange(len(nbr))[:, None]
    latest = np.maximum.accumulate(np.where(is_seen, looks, 0))
    soonest = np.minimum.accumulate(np.where(is_seen, looks, len(nbr) - 1)[::-1])[::-1]
    before, after = np.vstack([latest[:1], latest[:-1]]), np.vstack([soonest[1:], soonest[-1:]])
    level = np.take_along_axis(nbr, before, 0)
    level = np.fmin(level, np.take_along_axis(level, before, 0))
    fall, lasts = level - nbr, level - np.take_along_axis(nbr, after, 0) > _LEAST_FALL / 2
    at = np.nonzero((fall > _LEAST_FALL) & lasts & (after > looks))
    nir, swir = (
        np.array([band[before[at], at[1]], band[at]]) / BRIGHTNESS_PER_REFLECTANCE
        for band in np.moveaxis(pixels.brightness, 1, 0)
    )
    flags = np.zeros((2, *nbr.shape), bool)
    for kind, test in zip(flags, (char.resembles_char, char.is_darkened), strict=True):
        kind[at] = test(fall[at], char.fall(*nir), nir, swir)
    return _Scorchings(flags, days[:, None], days[before])
