"""The choice of the pairs of days that map a fire. Sets of its pixels are the bits of integers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import NamedTuple

from burnsev.errors import BurnsevError
from burnsev.methods.atlas.settings import AtlasSettings
from burnsev.methods.base import SIDES, Side


class View(NamedTuple):
    """The sets of a fire's pixels that one day shows."""

    covered: int
    clear: int  # Whatever has an NBR, land or water.
    water: int
    shadow: int


# From its side, a day's view: by QA alone, or by reflectance too if the last argument is true.
Viewer = Callable[[Side, date, bool], View]


@dataclass
class Choice:
    """The pairs of days that were chosen, best first, and the days that were passed over."""

    pairs: list[tuple[date, date]]
    passed_over: dict[date, str]  # Days that did not qualify, and why.


def choose_pairs(
    lags: Mapping[Side, Mapping[date, int]],
    view: Viewer,
    fire: int,
    pixel_ha: float,
    settings: AtlasSettings,
    refusal: Callable[[Side, str], BurnsevError],
) -> Choice:
    """Choose the nearest usable pair of days, and then further pairs to fill its gaps.

    A day's QA is asked for only when its turn comes, and its reflectance only if its QA will do.

    Args:
        lags: For each side, each day's distance from the fire in days.
        view: It gives what a day shows.
        fire: The set of the fire's pixels.
        pixel_ha: The area of a pixel in hectares.
        settings: The limits on cover, gaps and pairs.
        refusal: It gives the error for a side on which no day will do.
    """
    choice, size = Choice([], {}), fire.bit_count()

    def qualifies(side: Side, day: date, in_full: bool) -> bool:
        seen = view(side, day, in_full)
        covered = (seen.covered & fire).bit_count()
        masked = covered - ((seen.clear | seen.water) & fire).bit_count()
        if covered <= settings.min_cover * size:
            choice.passed_over[day] = f"its day covers only {covered / size:.0%} of the fire"
        elif masked >= settings.max_masked * covered:
            choice.passed_over[day] = f"{masked / covered:.0%} of the fire is masked on its day"
        return day not in choice.passed_over

    def nearest(side: Side) -> date:
        for day in sorted(lags[side], key=lags[side].__getitem__):
            if qualifies(side, day, False) and qualifies(side, day, True):
                return day
        raise refusal(
            side,
            f"no day covers over {settings.min_cover:.0%} of it with under {settings.max_masked:.0%} masked",
        )

    is_small = size * pixel_ha < settings.small_fire_ha
    most_gap = min(settings.min_gap_ha / pixel_ha, settings.small_fire_gap * size if is_small else size)
    least_fill = max(0 if is_small else min(settings.min_fill_ha, settings.min_gap_ha) / pixel_ha, 1)

    def helps(pre: date, post: date, in_full: bool) -> bool:
        open_land = gap
        for side, day in zip(SIDES, (pre, post), strict=True):
            if not qualifies(side, day, in_full):
                return False
            seen = view(side, day, in_full)
            open_land &= seen.clear & ~seen.water if side == "pre" else seen.clear
            if open_land.bit_count() < least_fill:
                return False
        return True

    def take(pre: date, post: date) -> int:
        choice.pairs.append((pre, post))
        before = view("pre", pre, True)
        return before.water | (before.clear & view("post", post, True).clear)

    gap = fire & ~take(nearest("pre"), nearest("post"))
    # The gap only shrinks, so a pair that does not help now never will. Of two as suitable, the
    # one with the earlier observation of the scar comes first.
    ranked = sorted(
        product(lags["pre"], lags["post"]), key=lambda p: (lags["pre"][p[0]] + lags["post"][p[1]], p[1])
    )
    for pre, post in ranked:
        if gap.bit_count() <= most_gap or len(choice.pairs) >= settings.max_pairs:
            break
        if helps(pre, post, False) and helps(pre, post, True):
            gap &= ~take(pre, post)
    return choice
