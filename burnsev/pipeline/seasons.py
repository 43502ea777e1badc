"""The survey of the scenes before a fire, which narrows a plan's windows to growing seasons."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import TYPE_CHECKING, cast

import numpy as np

from burnsev.core import dates, geo
from burnsev.core.dates import DateRange
from burnsev.errors import NotYetError
from burnsev.imagery.scene import HAZE, NBR_BANDS, Scene
from burnsev.methods.base import Side
from burnsev.methods.steps import growing_season
from burnsev.methods.steps.growing_season import YEAR, Finding, Season
from burnsev.notices import Notice
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.search import no_observation_error

if TYPE_CHECKING:
    from burnsev.pipeline.inputs import OpenPlan

# One day is read for each of these parts of the year, and another only if clouds hid the ring on it.
_PARTS, _TRIES = 24, 3
# A season is under cloud if its scenes are this cloudy, and add up to fewer clear days than this.
_OVERCAST, _LEAST_CLEAR_DAYS = 0.7, 2
_MOST_ADDED_DAYS = 90


def in_found_seasons(plan: Plan, opener: Callable[[Plan], "OpenPlan"]) -> tuple[Plan, dict[str, str]]:
    """Narrow a plan to the last growing season before its fire, and the first whole one after it.

    Returns:
        The plan, and the unreadable scenes for want of which no season may have been found.

    Raises:
        NotYetError: The season after the fire has not opened.
    """
    settings, searched = (
        plan.settings,
        cast("tuple[DateRange, DateRange]", (plan.pre_window, plan.post_window)),
    )
    finding, unreadable = _survey(plan, opener)
    season = growing_season.first_after(finding.seasons, searched[1].first)
    post, after = (searched[1], []) if settings.post_window else _window(plan, "post", season, searched[1])
    pre, before = (searched[0], []) if settings.pre_window else _window(plan, "pre", season, searched[0])
    taken = [f"{pre} before the fire"] * (not settings.pre_window)
    taken += [f"{post} after the fire"] * (not settings.post_window)
    why = Notice("season", windows=" and ".join(taken), why=finding.why)
    return plan.in_seasons(pre, post, (why, *before, *after)), {} if finding.is_measured else unreadable


def _clear_shares(plan: Plan, scenes: Sequence[Scene]) -> dict[date, float]:
    """Give the share of each day's scenes that is free of cloud, as the catalog states it."""
    covers = defaultdict(list)
    for scene in scenes:
        covers[plan.day(scene)].append(scene.cloud_cover or 0)
    return {day: 1 - sum(cover) / len(cover) / 100 for day, cover in covers.items()}


def _survey(plan: Plan, opener: Callable[[Plan], "OpenPlan"]) -> tuple[Finding, dict[str, str]]:
    """Read the ring on the clearest day of each half-month, and find the seasons from that."""
    latitude, shares = geo.centre(plan.fire.geometry)[1], _clear_shares(plan, plan.pre)
    parts: dict[int, list[date]] = defaultdict(list)
    for day in sorted(shares, key=lambda day: (round(shares[day], 1), day), reverse=True):
        if not growing_season.has_low_sun(number := growing_season.day_of_year(day), latitude):
            parts[number * _PARTS // YEAR].append(day)

    clear: dict[date, np.ndarray] = {}
    snowy: set[date] = set()
    opened = None
    for attempt in range(_TRIES):
        unseen = (days for days in parts.values() if not any(day in clear or day in snowy for day in days))
        wanted = {day for days in unseen for day in days[attempt : attempt + 1]}
        scenes = tuple(_for_survey(scene) for scene in plan.pre if plan.day(scene) in wanted)
        if not scenes:
            break
        opened = opened or opener(replace(plan, pre=scenes, neighbours=None))
        if readable := opened.readable(scenes):
            more, white = growing_season.ring_nbr(opened.stack(readable, False), opened.zones())
            clear, snowy = clear | more, snowy | white
    return growing_season.find_seasons(clear, snowy, shares, latitude), opened.unreadable if opened else {}


def _for_survey(scene: Scene) -> Scene:
    return scene.using((*NBR_BANDS, HAZE))


def _window(plan: Plan, side: Side, season: Season, searched: DateRange) -> tuple[DateRange, list[Notice]]:
    """Choose the whole season nearest to the fire that has scenes, with warnings of what was not as usual."""
    scenes, today = getattr(plan, side), dates.today()
    candidates = season.within(searched)[:: -1 if side == "pre" else 1]
    for window in candidates:
        if side == "post" and window.first > today:
            raise NotYetError(
                f"The first whole growing season after the fire, {window}, has not begun",
                "Run this again once it has, or use `preset=initial` for a map now.",
            )
        if window.last >= today or any(plan.lies_in(scene, window) for scene in scenes):
            break
    else:
        window = candidates[0]
        raise no_observation_error(
            f"No scenes cover the fire in the {side}-fire season {window}", side, window
        )
    warnings = []
    if window != candidates[0]:
        warnings.append(Notice("season_empty", side=side, window=candidates[0]))
    longer = _past_clouds(window, _clear_shares(plan, scenes), searched.last)
    if longer != window:
        warnings.append(Notice("season_clouded", side=side, day=window.last))
    return longer, warnings


def _past_clouds(window: DateRange, shares: dict[date, float], limit: date) -> DateRange:
    """Lengthen a season that was overcast until it has some clear days, but not beyond `limit`."""
    own = [share for day, share in shares.items() if day in window]
    if window.last >= dates.today() or not own or sum(own) > (1 - _OVERCAST) * len(own):
        return window
    last, limit = window.last, min(limit, window.last + timedelta(_MOST_ADDED_DAYS))
    clear_days = sum(own)
    while clear_days < _LEAST_CLEAR_DAYS and last < limit:
        last += timedelta(1)
        clear_days += shares.get(last, 0)
    return DateRange(window.first, last)
