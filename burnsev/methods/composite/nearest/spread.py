"""How a fire spread and how its scar heals, from a sample of its pixels and from any hotspots.

All days are counted from the fire's start.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from burnsev.core.grid import Block, Grid
from burnsev.kernels import nearest
from burnsev.kernels.char import is_charred
from burnsev.kernels.nearest import FASTEST_HEALING_DAYS, Timing
from burnsev.methods.composite.nearest.samples import Pixels
from burnsev.methods.composite.nearest.season import Season
from burnsev.methods.steps.windows import OUT_DAYS, QUIET_DAYS

# The scar grew on a day if this share of it, and this many points, were last seen unburned then, beyond a few
# times what the controls did.
_LEAST_GROWTH, _LEAST_POINTS, _TIMES_CONTROLS = 0.005, 3, 3
# Healing is measured over at least these days, on at least this share of the fire.
_HEALING_DAYS, _HEALING_SHARE = 5, 0.05
_NEIGHBOURS_M = 100
# Each wider neighbourhood counts this much of the last.
_WIDER = 0.05
# The ground this near a hotspot is taken to have burned within this many days of it.
_HOTSPOT_M, _HOTSPOT_DAYS = 750, 2


class Burns(NamedTuple):
    """The falls of a sample, and the looks between which each of its pixels clearly burned."""

    pixels: Pixels
    falls: np.ndarray  # (look, pixel)
    looks: np.ndarray  # (2, pixel), or -1
    days: np.ndarray  # (2, pixel): of those looks

    @classmethod
    def of(cls, pixels: Pixels, season: Season, timing: Timing) -> "Burns":
        """Date the burns of a sample by each pixel's own looks."""
        observed, expected = season.courses(pixels.values, season.describe(pixels.values, pixels.brightness))
        falls = (expected - observed)[0]
        looks = nearest.find_burns(falls, timing)
        return cls(pixels, falls, looks, timing.days[looks])

    @property
    def is_burned(self) -> np.ndarray:
        return self.looks[1] >= 0


def left_char(values: np.ndarray, brightness: np.ndarray, looks: np.ndarray, pre: int) -> np.ndarray:
    """Flag the pixels that turned to char between two `looks` of their course.

    `values` and `brightness` are as in `Pixels`, and `pre` of their looks come before the fire.
    """
    last_before = pre - 1 - np.isfinite(values[0, :pre])[::-1].argmax(axis=0)
    which, at = np.where(looks > 0, pre - 1 + looks, last_before), np.arange(looks.shape[1])
    return (looks[1] >= 0) & is_charred(values[0, which, at], np.moveaxis(brightness[which, :, at], -1, 1))


class Growth(NamedTuple):
    """When a scar was last seen to grow."""

    end: int  # The eve of the look that showed that, or 0 if the first look showed the whole scar.
    quiet_days: int  # For how long most of the fire was seen since.


def follow_growth(fire: Burns, controls: Burns, days: np.ndarray) -> Growth:
    """Follow a scar's growth through the looks' `days`."""
    if not fire.falls.size:
        return Growth(0, 0)
    is_seen = np.isfinite(fire.falls)
    first_seen, last_seen = days[1 + is_seen[1:].argmax(axis=0)], days[-1 - is_seen[::-1].argmax(axis=0)]
    least, end = max(_LEAST_GROWTH * fire.is_burned.sum(), _LEAST_POINTS), 0
    for day in np.unique(fire.days[0, fire.looks[0] > 0]):
        fresh, earlier = fire.is_burned & (fire.days[0] == day), fire.is_burned & (fire.days[0] < day)
        usual = np.sum(controls.is_burned & (controls.days[0] == day)) / max(len(controls.is_burned), 1)
        if fresh.sum() < least + _TIMES_CONTROLS * usual * np.sum(~earlier):
            continue
        # A smaller burn after a quiet spell is another fire, or a harvest.
        if earlier.sum() > fresh.sum() and day - max(end, np.median(fire.days[1, earlier])) > QUIET_DAYS:
            break
        end = max(end, int(day), int(np.median(fire.days[1, fresh])) - 1)
    return Growth(end, int(np.median(last_seen) - max(end + 1, np.median(first_seen))))


def healing_of(fire: Burns, days: np.ndarray, where: np.ndarray) -> float:
    """Measure the share by which the scar fades in a day `where`, or NaN if too little was seen twice."""
    at = np.flatnonzero(fire.is_burned & where)
    falls, (before, after) = fire.falls[:, at], fire.looks[:, at]
    is_later = np.isfinite(falls) & (days[:, None] >= days[after] + _HEALING_DAYS)
    has_later, later, each = is_later.any(axis=0), is_later.argmax(axis=0), np.arange(len(at))
    if has_later.sum() < max(_HEALING_SHARE * len(fire.is_burned), _LEAST_POINTS):
        return math.nan
    first, then = ((falls[look, each] - falls[before, each])[has_later].sum() for look in (after, later))
    rate = math.log(first / max(then, first / 100)) / float((days[later] - days[after])[has_later].mean())
    return min(max(rate, 0), 1 / FASTEST_HEALING_DAYS)


@dataclass(frozen=True)
class Spread:
    """When the ground around each point of a lattice burned."""

    step: int  # Between the points, in pixels.
    # (4, y, x): the last day unburned, the first day burned, the likeliest day, and the share that has burned
    fields: np.ndarray

    @classmethod
    def of(cls, fire: Burns, end: float, hotspots: np.ndarray, grid: Grid, step: int) -> "Spread":
        """Spread the days of the clearly burned pixels, and of the hotspots, over their neighbours.

        `hotspots` has each one's row, column and day, as (3, hotspot).
        """
        pixels, is_dated = fire.pixels, fire.is_burned
        first, last = fire.days[0].copy(), np.minimum(fire.days[1], end + 1)
        likeliest, span = (first + last - 1) / 2, np.maximum(last - first, 1)
        pixel_m = max(grid.pixel_size_m())
        if hotspots.size and is_dated.size:
            places = np.column_stack([pixels.rows, pixels.columns])
            distance, which = spatial.KDTree(hotspots[:2].T).query(places)
            day, is_near = hotspots[2, which], distance <= max(_HOTSPOT_M / pixel_m, 1)
            is_lent = is_near & ~is_dated
            first[is_lent], last[is_lent] = day[is_lent] - _HOTSPOT_DAYS, day[is_lent] + _HOTSPOT_DAYS
            fits = is_near & (first <= day) & (day <= last) & (last - first > _HOTSPOT_DAYS)
            likeliest[fits], span[fits], is_dated = day[fits], _HOTSPOT_DAYS, is_dated | is_lent

        shape = [-(-size // step) for size in grid.shape]
        at, weights = (..., pixels.rows // step, pixels.columns // step), is_dated / span**2
        sums, burned = np.zeros((6, *shape)), np.zeros((2, *shape))
        sums[at] = np.array([span**0, first, last, likeliest, first**2, last**2]) * weights
        burned[at] = fire.is_burned, span**0
        sigma = max(_NEIGHBOURS_M / pixel_m / step, 1)
        sums, burned = _fill(sums, sigma), ndimage.gaussian_filter(burned, (0, sigma, sigma))
        days, squares = np.split(sums[1:] / np.maximum(sums[0], 1e-300), [3])
        # Where the neighbours burned on different days, the span takes in nearly all of those.
        days[:2] += np.reshape([-2, 2], (2, 1, 1)) * np.sqrt(np.maximum(squares - days[:2] ** 2, 0))
        if not weights.any():  # With nothing to go by, the ground may have burned on any of the fire's days.
            days[:] = np.reshape([0, end + 1, end / 2], (3, 1, 1))
        fields = np.concatenate([days.clip(0, end + 1), [burned[0] / np.maximum(burned[1], 1e-9)]])
        return cls(step, fields.astype(np.float32))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Give the fields at the lattice's nearest point to each pixel."""
        i, j = (
            ((n + self.step // 2) // self.step).clip(0, size - 1)
            for n, size in zip((rows, columns), self.fields.shape[1:], strict=True)
        )
        return self.fields[:, i, j]

    def over(self, block: Block) -> np.ndarray:
        """Give the fields at each pixel of a block, as (4, pixel)."""
        rows, columns = np.arange(block.top, block.bottom), np.arange(block.left, block.right)
        return np.ascontiguousarray(self.at(rows[:, None], columns).reshape(4, -1))


def _fill(sums: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth weighted sums (quantity, y, x), and fill the gaps from ever wider neighbourhoods."""
    smooth = ndimage.gaussian_filter(sums, (0, sigma, sigma))
    height, width = sums.shape[1:]
    if max(height, width) > 2:
        wider = _fill(np.ascontiguousarray(smooth[:, ::2, ::2]), 1.5)
        smooth += _WIDER * wider.repeat(2, axis=1).repeat(2, axis=2)[:, :height, :width]
    return smooth


class Dated(NamedTuple):
    """Each pixel's nearest looks and the day of its burn."""

    looks: np.ndarray  # (2, pixel), or -1 where it was not seen on both sides of the start
    day: np.ndarray
    span: np.ndarray  # The days within which that is known.
    is_clear: np.ndarray  # Whether its own looks show the burn.
    is_awaited: np.ndarray  # Whether the fire may have reached it since its last look.


def date_pixels(falls: np.ndarray, looks: np.ndarray, timing: Timing, around: np.ndarray) -> Dated:
    """Date pixels by the `looks` of their own burns or, if they show none, by a `Spread`'s fields there."""
    days, looks = timing.days, looks.copy()
    is_clear, spans = looks[1] >= 0, np.rint(around[:2])
    nearest.looks_around(falls, days, spans, looks)
    first, last = np.where(is_clear, days[looks], spans)
    last = np.where(first > timing.end, last, np.minimum(last, timing.end + 1))
    day = np.rint(around[2]).clip(first, np.maximum(last - 1, first))
    last_seen = days[-1 - np.isfinite(falls)[::-1].argmax(axis=0)]
    # Before the fire's end, only ground that it burned around and then left alone is known to be spared.
    is_spared = (last_seen > timing.end) | ((around[3] >= 0.5) & (last_seen >= spans[1] + OUT_DAYS))
    return Dated(looks, day, np.maximum(last - first, 1), is_clear, ~is_clear & ~is_spared)
