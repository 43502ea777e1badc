"""The post-fire window as the imagery decides it: a fire's missing end, and the wait for hidden ground."""

import math
from collections.abc import Iterator
from datetime import date, timedelta
from typing import cast

import numpy as np

from burnsev.core import dates
from burnsev.core.dates import DateRange
from burnsev.core.grid import Block
from burnsev.imagery.scene import Scene
from burnsev.imagery.stack import qa_only
from burnsev.imagery.stack.building import Stack, corner_blocks
from burnsev.imagery.stack.qa_only import Flags
from burnsev.kernels.kinds import LAND, SHADOW
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.steps import end_date
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.windows import OUT_DAYS, QUIET_DAYS, STRETCH_DAYS
from burnsev.notices import Notice
from burnsev.pipeline.inputs import OpenPlan
from burnsev.products.quality import FULL_COVERAGE

# Once hidden ground is seen, the window runs on this long, for looks that can outvote a hazy or snowy first.
_MORE_DAYS = 20
_SAMPLE = 200_000


def settle_post_window(scenes: OpenPlan) -> list[Notice]:
    """Move the post-fire window to where the imagery says that it must lie, and give the warnings of that."""
    fire, warnings = scenes.plan.fire, []
    if scenes.plan.needs_end and fire.start:
        (_follow_fire if scenes.plan.settings.is_nearest else _estimate_end)(scenes, fire.start)
    if scenes.end_is_estimated:
        warnings.append(Notice("end_estimated", day=scenes.end))
    elif scenes.is_burning or (
        scenes.plan.settings.is_nearest and (fire.end or date.min) >= dates.today() - timedelta(1)
    ):
        warnings.append(Notice("still_burning"))
    return warnings + _wait_for_ground(scenes)


def _stretches(scenes: OpenPlan, start: date) -> Iterator[Stack]:
    """Stack ever more of the days since the start, so that a short fire does not pay for a long one's."""
    plan, most = scenes.plan, scenes.plan.settings.max_fire_days

    def within(days: int) -> list[Scene]:
        return [scene for scene in plan.post if plan.day(scene) <= start + timedelta(days)]

    for days in (*range(STRETCH_DAYS, most, STRETCH_DAYS), most):
        yield scenes.stack([*scenes.required("pre"), *scenes.readable(within(days))])
        if within(days) == within(most):
            return


def _estimate_end(scenes: OpenPlan, start: date) -> None:
    """Estimate the end of a fire for a method that opens one window for all of its pixels."""
    for stack in _stretches(scenes, start):
        end, last_seen = end_date.follow_growth(stack, scenes.zones(), start)
        if (last_seen - end).days >= QUIET_DAYS:
            break
    scenes.end_on(end)


def _follow_fire(scenes: OpenPlan, start: date) -> None:
    """Estimate a fire's end from the days on which its pixels burned, or find that it may still burn."""
    from burnsev.methods.composite.nearest.run import growth_in

    fire, settings = scenes.plan.fire, cast("CompositeSettings", scenes.plan.settings)
    for stack in _stretches(scenes, start):
        growth = growth_in(stack, scenes.zones(), start, settings)
        if growth.quiet_days >= QUIET_DAYS:
            break
    end = start + timedelta(growth.end)
    if growth.quiet_days < OUT_DAYS and settings.after(fire, end).last >= dates.today():
        scenes.burns_on(end)
    else:
        scenes.end_on(end)


def _wait_for_ground(scenes: OpenPlan) -> list[Notice]:
    """Let a closed window that cloud or snow has filled run on to the ground's first clear days.

    Only QA bands are read, in order of their days, and no more than it takes to see the fire.
    """
    plan, window, today = scenes.plan, scenes.windows["post"], dates.today()
    limit, end = plan.settings.waits_until(plan.fire), scenes.end
    if plan.neighbours is None or not (limit and end and window) or window.last >= min(today, limit):
        return []
    by_day: dict[date, list[Scene]] = {}
    for scene in (*plan.post, *plan.later):
        by_day.setdefault(plan.day(scene), []).append(scene)
    if limit < today and max(by_day, default=date.min) <= window.last:
        return []

    ground, last, hidden, missed = (
        _Ground(scenes.zones(), plan.settings.shadow_looks),
        window.last,
        set(),
        0.0,
    )
    for day in sorted(day for day in by_day if day > end):
        if day > window.last and not missed:
            missed = ground.hidden_share
        if ground.see(tuple(map(Flags.of, scenes.readable(by_day[day])))) and day > window.last:
            last = day + timedelta(_MORE_DAYS)
        elif day > window.last and not ground.last_showed:
            hidden.add(day)
        if ground.hidden_share <= 1 - FULL_COVERAGE:
            break
    else:
        last = limit if limit >= today else last
    if last == window.last:
        return []
    scenes.run_on(DateRange(window.first, min(last, limit)), hidden)
    return [Notice("waited", share=missed or ground.hidden_share, day=window.last)]


class _Ground:
    """A sample of the fire's pixels, and what the QA bands have shown of them so far."""

    def __init__(self, zones: FireAndRing, shadow_looks: int) -> None:
        self._zones, self._shadow_looks = zones, shadow_looks
        self._blocks = {i: block for i, block in corner_blocks(zones.grid).items() if zones.is_near(block)}
        self._step = math.ceil(math.sqrt(zones.near_count / _SAMPLE))
        self._covered, self._shown = np.zeros(1, bool), np.zeros(1, int)
        self.last_showed = False

    def see(self, flags: tuple[Flags, ...]) -> bool:
        """Read one day's QA, and say whether it showed a part of the fire that was hidden so far."""
        was = self.hidden_share
        parts = Blocks.of(_read_qa, self._zones, self._blocks, shared=(flags, self._step)).gather()
        covered, kinds = np.hstack(parts)
        self._covered = self._covered | (covered > 0)
        # Char is often flagged as shadow, and counts once that has lasted.
        self._shown = self._shown + np.where(kinds >= LAND, self._shadow_looks, kinds == SHADOW)
        self.last_showed = bool(kinds.any())
        return self.hidden_share < was - 0.01

    @property
    def hidden_share(self) -> float:
        """The share that is still unseen, of the ground that any scene reaches. It is 1 if none does."""
        return float(np.mean(self._shown[self._covered] < self._shadow_looks)) if self._covered.any() else 1.0


def _read_qa(block: Block, zones: FireAndRing, flags: tuple[Flags, ...], step: int) -> np.ndarray:
    """Give whether the scenes reach each sampled pixel of the fire, and the kind of observation there."""
    thin = block.every(step)
    if not (inside := zones.inside(block)[thin]).any():
        return np.empty((2, 0), np.uint8)
    return np.array([each[thin][inside] for each in qa_only.screen(flags, zones.grid[block])], np.uint8)
