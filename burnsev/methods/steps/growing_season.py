"""The step that finds the growing season from a year of the NBR of the land around a fire."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from burnsev.core.dates import DateRange
from burnsev.imagery.scene import HAZE
from burnsev.imagery.stack.building import Stack
from burnsev.kernels.kinds import LAND, MASKED
from burnsev.kernels.observations import daily, daily_nbr
from burnsev.methods.steps import scene_pictures
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.sampling import sample

YEAR = 365
_COMMON_YEAR = 2001

_LEAST_RING_PIXELS = 20
# Shares of the ring: to be seen for a day to count, and to be white for it to be a day of snow.
_LEAST_SEEN, _SNOWY = 0.3, 0.1
# Brighter than any plants in blue and in NIR, and as dark in SWIR2 as snow is and cloud is not.
_WHITE_BLUE, _WHITE_NIR, _SNOW_SWIR2 = 0.15, 0.6, 0.15
# Under a lower sun at noon little grows, and long shadows raise NBR.
_LEAST_SUN_DEGREES = 30
_TILT_DEGREES = 23.44

# With fewer clear days, or a longer part of the year that has no scenes, the year's course is unknown.
_LEAST_DAYS, _LONGEST_GAP_DAYS = 5, 200
# Haze and the sun's height alone move NBR by nearly this much.
_LEAST_RANGE = 0.08
# Shares of NBR's range: a dip below the first parts two seasons, and a second one must reach the other.
_DIP, _SECOND_PEAK = 0.4, 0.6
# A shorter dip is a harvest or a missed cloud, and no dry season.
_LEAST_DIP_DAYS = 45
# A season is the days on which NBR has made this share of its rise.
_GREEN = 2 / 3
_SHORTEST_DAYS, _LONGEST_DAYS = 60, 210
# Other months stand in for the summer if they were seen this many times as often.
_CLEARER = 1.5


class Season(NamedTuple):
    """The same days of every year. `first` counts from 0 on 1 January of a common year."""

    first: int
    days: int

    def holds(self, day: date) -> bool:
        """Say whether a day of any year lies in the season."""
        return (day_of_year(day) - self.first) % YEAR < self.days

    def within(self, span: DateRange) -> list[DateRange]:
        """List the whole seasons that lie in `span`, in order."""
        first = date(_COMMON_YEAR, 1, 1) + timedelta(self.first % YEAR)
        once = DateRange.around(first, 0, self.days - 1)
        each = (once.years_later(year - _COMMON_YEAR) for year in range(span.first.year, span.last.year + 1))
        return [window for window in each if window.first in span and window.last in span]


_NORTHERN_SUMMER, _SOUTHERN_SUMMER = Season(151, 122), Season(334, 121)


class Finding(NamedTuple):
    """The seasons of a place, and a clause that says why they are those."""

    seasons: list[Season]
    why: str
    is_measured: bool = False


def day_of_year(day: date) -> int:
    """Count the days since 1 January, up to 364."""
    return min(day.timetuple().tm_yday, YEAR) - 1


def has_low_sun(day: int, latitude: float) -> bool:
    """Say whether the sun stays too low for a growing season on a day of the year."""
    declination = -_TILT_DEGREES * math.cos(2 * math.pi * (day + 10) / YEAR)
    return 90 - abs(latitude - declination) < _LEAST_SUN_DEGREES


def ring_nbr(stack: Stack, zones: FireAndRing) -> tuple[dict[date, np.ndarray], set[date]]:
    """Read a sample of the ring, or of the fire too if it has hardly any.

    Returns:
        Each clear day's NBR as (pixel), which is NaN off clear land, and the days of snow.
    """
    raw, inside = sample(stack, zones)
    if np.count_nonzero(~inside) >= _LEAST_RING_PIXELS:
        raw, inside = raw[..., ~inside], inside[~inside]
    if not inside.size:
        return {}, set()
    bands, observations, _ = daily(raw, stack.decoding, inside)
    is_white = bands[:, 0] > _WHITE_NIR
    if HAZE in stack.bands:
        blue = bands[:, stack.bands.index(HAZE)]
        is_white |= (blue > _WHITE_BLUE) & (blue > bands[:, 1])
    is_snow = is_white & (bands[:, 1] < _SNOW_SWIR2) & (observations == LAND)
    rules = [scene.qa_rule for scene in stack.scenes]
    flagged = scene_pictures.draw(raw[:, :, None], stack.decoding, rules)[:, 2, 0] > 0
    for day, flags in zip(stack.decoding.day, flagged, strict=True):
        is_snow[day] |= flags
    nbr = np.where((observations == LAND) & ~is_white, daily_nbr(bands, observations), np.nan)
    is_seen = (observations != MASKED).mean(axis=1) >= _LEAST_SEEN
    clear, snowy = {}, set()
    for number, day in enumerate(sorted(set(stack.days))):
        # Where some snow shows, more lies thinly or under trees, and raises NBR.
        if is_snow[number].mean() >= _SNOWY:
            snowy.add(day)
        elif is_seen[number] and np.isfinite(nbr[number]).any():
            clear[day] = nbr[number]
    return clear, snowy


def find_seasons(
    clear: Mapping[date, np.ndarray], snowy: Collection[date], offered: Collection[date], latitude: float
) -> Finding:
    """Find the part of the year in which the land is greenest. The tropics may have two.

    Args:
        clear: Each clear day's NBR, as `ring_nbr` gives it. Days of several years are laid over one another.
        snowy: The days of snow.
        offered: The days that have a scene, whether or not it was read.
        latitude: In degrees.
    """
    days = sorted(clear, key=day_of_year)
    if len(days) < _LEAST_DAYS or _longest_gap(offered) > _LONGEST_GAP_DAYS:
        return _stand_in(days or offered, latitude, "the scenes before the fire show too little of the year")
    levels = _levels(np.array([clear[day] for day in days]))
    # A median of three outvotes a missed cloud, and keeps the edges of a season.
    levels = np.median([np.roll(levels, shift) for shift in (-1, 0, 1)], axis=0)
    low, high = float(levels.min()), float(levels.max())
    if high - low < _LEAST_RANGE:
        return _stand_in(days, latitude, "the land around the fire has no clear growing season")

    known = dict.fromkeys(map(day_of_year, snowy), 0.0)
    known |= dict(zip(map(day_of_year, days), (levels - low) / (high - low), strict=True))
    green = np.interp(np.arange(YEAR), list(known), list(known.values()), period=YEAR)
    green[[has_low_sun(day, latitude) for day in range(YEAR)]] = 0
    spells = sorted(_spells(green), key=lambda spell: -green[spell % YEAR].sum())
    # Outside the tropics, a second spell is a flush after a drought or a harvest, and no season of its own.
    seconds = spells[1:2] if abs(latitude) < _TILT_DEGREES else []
    chosen = [spells[0], *(spell for spell in seconds if green[spell % YEAR].max() >= _SECOND_PEAK)]
    why = (
        f"the land around the fire is greenest then: its NBR runs from {low:.2f} to {high:.2f} through the "
        f"year, on {len(days)} clear days"
    )
    if len(chosen) > 1:
        why += ". It has two growing seasons a year, and this one comes first after the fire"
    return Finding([_greenest(spell, green) for spell in chosen], why, True)


def _levels(nbr: np.ndarray) -> np.ndarray:
    """Give each day's mean of `nbr` (day, pixel), as if clouds had hidden none of its pixels."""
    nbr = nbr[:, np.isfinite(nbr).any(axis=0)]
    usual = np.nanmean(nbr, axis=0)
    return np.nanmean(nbr - usual, axis=1) + usual.mean()


def _longest_gap(days: Collection[date]) -> int:
    numbers = sorted(map(day_of_year, days))
    return int(np.diff([*numbers, numbers[0] + YEAR]).max())


def _spells(green: np.ndarray) -> list[np.ndarray]:
    """List the runs of days between the year's dips. One that spans New Year counts on past 364."""
    days = np.arange(YEAR) + green.argmin()
    days = days[green[days % YEAR] >= _DIP * green.max()]
    return np.split(days, np.flatnonzero(np.diff(days) > _LEAST_DIP_DAYS) + 1)


def _greenest(spell: np.ndarray, green: np.ndarray) -> Season:
    levels = green[spell % YEAR]
    first, last = spell[levels >= _GREEN * levels.max()][[0, -1]].tolist()
    days = min(max(last - first + 1, _SHORTEST_DAYS), _LONGEST_DAYS)
    return Season((first + last + 1 - days) // 2 % YEAR, days)


def _stand_in(days: Collection[date], latitude: float, cause: str) -> Finding:
    """Take the summer for the season, or other months if many more of `days` lie in those."""
    summer = _NORTHERN_SUMMER if latitude >= 0 else _SOUTHERN_SUMMER

    def seen(season: Season) -> int:
        return sum(map(season.holds, days))

    shifts = sorted(range(-YEAR // 2, YEAR // 2), key=abs)
    best = max((Season((summer.first + shift) % YEAR, summer.days) for shift in shifts), key=seen)
    if seen(best) > _CLEARER * seen(summer):
        return Finding([best], f"{cause}, and these months are seen best")
    return Finding([summer], f"{cause}, so the summer stands in for one")


def first_after(seasons: Sequence[Season], day: date) -> Season:
    """Choose the season that next opens on or after a day."""
    return min(seasons, key=lambda season: (season.first - day_of_year(day)) % YEAR)
