"""The survey that estimates a whole fire's season, spread and healing from its samples."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from burnsev.core.grid import Grid
from burnsev.kernels.char import is_charred
from burnsev.kernels.nearest import Timing
from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE, NIR
from burnsev.methods.composite.nearest import season as seasons
from burnsev.methods.composite.nearest import spread
from burnsev.methods.composite.nearest.calendar import Calendar
from burnsev.methods.composite.nearest.samples import Pixels, Sampler, Samples
from burnsev.methods.composite.nearest.season import Season
from burnsev.methods.composite.nearest.spread import Burns, Growth, Spread
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps.offset import Ring, median_offset, ring_refusal
from burnsev.methods.steps.windows import OUT_DAYS

# Ground that comes out of snow darkens as a burn does. Char is then told by a NIR under this.
_CHAR_NIR = 0.14
# Ground is restless if the 95 % range of its change reaches the lowest class of burn.
_BURN, _RESTLESS_SHARE, _ENOUGH_TO_TELL = 0.1, 0.05, 100


class Survey(NamedTuple):
    """The fire's fitted season, timing and spread, with which each block is measured, and its scalars."""

    season: Season
    timing: Timing
    spread: Spread
    offsets: np.ndarray  # The one number that each index loses, where the season was not fitted.
    ring: Ring
    calendar: Calendar
    scalars: dict[str, float]


@dataclass(frozen=True)
class Surveyor:
    """The survey of one product's fire."""

    settings: MapSettings
    grid: Grid
    sampler: Sampler
    calendar: Calendar  # As the record has it.
    hotspots: np.ndarray  # As `Spread.of` takes them.
    is_rough: bool  # Whether the outline only says where to look.

    def survey(self, parts: list[Samples]) -> Survey:
        """Check the fire's dates, fit the season to the controls, and then follow the fire's own sample."""
        samples, calendar = self._dated(parts)
        season, offsets, ring = self._season(samples, calendar)
        grew_until = math.nan
        if calendar.end > self.calendar.end:
            growth = _growth(samples, season, calendar)
            grew_until = max(calendar.end, growth.end)
            calendar = calendar._replace(end=grew_until if growth.quiet_days >= OUT_DAYS else math.inf)
        timing = calendar.timing(season.apart)
        fire = Burns.of(samples.fire, season, timing)
        healing = spread.healing_of(fire, timing.days, fire.is_burned)
        timing = timing._replace(healing=float(np.nan_to_num(healing)))
        hotspots, end = self.hotspots - [[0], [0], [calendar.start]], min(timing.end, float(timing.days[-1]))
        field = Spread.of(fire, end, hotspots, self.grid, self.sampler.fire_step)
        described = season.describe(samples.fire.values, samples.fire.brightness)
        scalars = {
            "controls": season.controls,
            "unlike_share": float(np.mean(described.unlike > 0.5)) if described.unlike.size else 0.0,
            "burned_by": calendar.looks[calendar.pre] if calendar.start else math.nan,
            "grew_until": grew_until,
            **_lateness(fire, described.last[0], field, timing, math.isnan(healing)),
        }
        return Survey(season, timing, field, offsets, ring, calendar, scalars)

    def growth(self, parts: list[Samples]) -> Growth:
        """Find when the scar last grew."""
        samples, calendar = self._dated(parts)
        return _growth(samples, self._season(samples, calendar)[0], calendar)

    def needs_more_looks(self, parts: list[Samples]) -> bool:
        """Tell whether the ground is restless, as farmland is, or seems to have burned on other days."""
        samples = Samples.join(parts)
        changes = _raw_changes(samples.outer_controls, self.calendar, samples.is_snowy)[0][0]
        if changes.size < _ENOUGH_TO_TELL:
            return True
        is_restless = np.mean(np.abs(changes - np.median(changes)) > _BURN) > _RESTLESS_SHARE
        return bool(is_restless) or self.calendar.is_in_doubt(samples, self._point_ha)

    @property
    def _point_ha(self) -> float:
        return self.grid.pixel_area_ha() * self.sampler.fire_step**2

    def _dated(self, parts: list[Samples]) -> tuple[Samples, Calendar]:
        samples = Samples.join(parts)
        calendar = self.calendar.corrected(samples, self._point_ha, self.is_rough)
        return samples.seen_before(calendar.pre), calendar

    def _season(self, samples: Samples, calendar: Calendar) -> tuple[Season, np.ndarray, Ring]:
        settings, sampler, controls = self.settings, self.sampler, samples.controls
        changes, charred = _raw_changes(controls, calendar, samples.is_snowy)
        in_ring = controls.distance <= sampler.ring_width
        # Snow lies unevenly, so its going may well stop short of the ground beyond.
        beyond = None if samples.is_snowy else changes[0, ~in_ring]
        ring = Ring.of(changes[0, in_ring], int(charred[in_ring].sum()), beyond)
        refusal = ring_refusal(ring, settings)
        if settings.offset == "matched":
            usable = ~charred
            if refusal in ("burned", "over the limit"):  # The outline may only be too tight.
                outer = Ring.of(changes[0, ~in_ring], int(charred[~in_ring].sum()))
                usable &= ~in_ring & (not settings.max_offset and not ring_refusal(outer, settings))
            place = calendar.pre, calendar.course, self.grid, sampler.control_step
            if season := seasons.fit_season(controls.select(usable), samples.fire, *place):
                return season, np.zeros(len(changes)), ring
        offsets = [median_offset(each[in_ring & np.isfinite(each)], ring, settings) for each in changes]
        unburned = controls.select(in_ring & ~charred & (not refusal))
        return (
            seasons.unchanging(unburned, calendar.pre, calendar.course, offsets[0]),
            np.array(offsets),
            ring,
        )


def _raw_changes(controls: Pixels, calendar: Calendar, is_snowy: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give each index's fall from the last look before the fire to the first after it, and flag char."""
    pre, at = calendar.pre, np.arange(len(controls.rows))
    is_seen = np.isfinite(controls.values[0])
    is_after = is_seen[pre:] & (calendar.looks[pre:, None] > calendar.end)
    last = len(is_seen) - 1 - is_seen[::-1].argmax(axis=0)
    after = np.where(is_after.any(axis=0), pre + is_after.argmax(axis=0), last)
    before = pre - 1 - is_seen[:pre][::-1].argmax(axis=0)
    # Char is barer than the ground ever was before, which melting snow is not.
    barest = np.where(is_seen[:pre], controls.values[0, :pre], np.inf).argmin(axis=0)
    looks = np.array([barest, after])
    brightness = np.moveaxis(controls.brightness[looks, :, at], -1, 1)
    charred = is_charred(controls.values[0, looks, at], brightness)
    charred &= (brightness[1, NIR] < _CHAR_NIR * BRIGHTNESS_PER_REFLECTANCE) | (not is_snowy)
    return controls.values[:, before, at] - controls.values[:, after, at], charred


def _growth(samples: Samples, season: Season, calendar: Calendar) -> Growth:
    """Follow the scar's growth, in days from the record's start."""
    timing = calendar.timing(season.apart)._replace(end=math.inf)
    fire, controls = (Burns.of(each, season, timing) for each in (samples.fire, samples.outer_controls))
    growth = spread.follow_growth(fire, controls, timing.days)
    return growth._replace(end=max(growth.end + calendar.start, 0))


def _lateness(
    fire: Burns, cover: np.ndarray, field: Spread, timing: Timing, is_unfollowed: bool
) -> dict[str, float]:
    """Say how late the ground was first seen after it burned, and what healing may have hidden by then.

    Grass heals faster than forest, so the fire is split by its `cover`, which is NBR before it burned.
    """
    dated = spread.date_pixels(
        fire.falls, fire.looks, timing, field.at(fire.pixels.rows, fire.pixels.columns)
    )
    at = np.flatnonzero((dated.looks[1] >= 0) & ~dated.is_awaited)
    if not at.size:
        return {}
    before, after = dated.looks[:, at]
    lags, is_clear = timing.days[after] - dated.day[at], dated.is_clear[at]
    falls = (fire.falls[after, at] - fire.falls[before, at]) * is_clear
    thirds = np.searchsorted(np.quantile(cover, (1 / 3, 2 / 3)), cover)
    rates = np.array([spread.healing_of(fire, timing.days, thirds == third) for third in range(3)])
    healing = np.where(np.isnan(rates), timing.healing, rates)[thirds[at]]
    return {
        "first_look_days": float(np.quantile(lags, 0.75)),
        "healed": float(np.mean(np.minimum(falls * np.expm1(np.minimum(healing * lags, 9)), 1))),
        # Ground that shows no scar, or shows it once, cannot say how fast it heals.
        "unfollowed_share": 1.0 if is_unfollowed else float(np.mean(~is_clear)),
    }
