"""A plan with its files opened and its grid chosen: the `Imagery` that a method reads."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from typing import cast

from burnsev.core import geo
from burnsev.core.dates import DateRange
from burnsev.errors import BurnsevError, InputError, UnreadableError
from burnsev.imagery.scene import Scene
from burnsev.imagery.sensors.harmonising import harmonised
from burnsev.imagery.stack import building as stacks
from burnsev.imagery.stack.building import Stack, build_stack
from burnsev.imagery.stack.exclusions import Exclusion
from burnsev.imagery.stack.preflight import OpenScene, choose_grid, in_own_zone, preflight
from burnsev.imagery.stack.qa_only import Flags
from burnsev.methods.base import Side
from burnsev.methods.steps import terrain
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.search import hidden_error, no_observation_error
from burnsev.pipeline.seasons import in_found_seasons

MAX_PIXELS = 4_000_000_000

_SERIES_BLOCK_BYTES = 96 << 20


class OpenPlan:
    """A plan with its grid, and the scenes that have been opened so far.

    The pre-fire scenes that decide the grid are opened at once, and the others as they are asked for.
    A plan that waits for its seasons is narrowed to them first.
    """

    def __init__(self, plan: Plan) -> None:
        plan, unreadable = in_found_seasons(plan, OpenPlan) if plan.needs_seasons else (plan, {})
        self.plan, self.access = plan, plan.access
        self.start, self.end, self.end_is_estimated = plan.fire.start, plan.fire.end, False
        self.is_burning, self.hotspots = plan.found_end == "burning", plan.fire.hotspots
        if isinstance(plan.found_end, date):
            self.end, self.end_is_estimated = plan.found_end, True
        self.passed_over: dict[date, str] = {}  # Days that were waited through, and are not read.
        self.spared: dict[Side, set[str]] = {}
        self._zones: FireAndRing | None = None
        self.windows: dict[Side, DateRange | None] = {"pre": plan.pre_window, "post": plan.post_window}
        self.unreadable: dict[str, str] = unreadable
        self.opened: dict[str, OpenScene] = {}
        self._first_corrected: Stack | None = None
        self.outline = plan.fire.geometry
        if plan.settings.delineate and plan.fire.precision_m:
            self.outline = geo.wrapped(geo.grow(self.outline, plan.fire.precision_m, geo.WGS84))
        self.grid = choose_grid(self._for_grid(), self.outline, plan.settings.reach_m)
        if self.grid.height * self.grid.width > MAX_PIXELS:
            raise InputError(
                f"The fire spans more than the limit of {MAX_PIXELS:,} pixels",
                "Split it, or use coarser imagery.",
            )

    def _for_grid(self) -> list[OpenScene]:
        for day in () if self.plan.settings.reads_all else reversed(self.days("pre")):
            if native := in_own_zone(self._on(day), self.outline):
                return native
        opened = self.required("pre")
        opened = [each for each in opened if each.scene.sensor == self.plan.sensor.name] or opened
        return [other for other in opened if other.scene.product == opened[0].scene.product]

    def zones(self) -> FireAndRing:
        """Lay out the fire and the ground around it on the grid."""
        settings = self.plan.settings
        self._zones = self._zones or FireAndRing.around(
            self.outline, self.plan.other_fires, self.grid, settings.ring_width_m, settings.reach_m
        )
        return self._zones

    def end_on(self, day: date) -> None:
        """Take `day` as the estimate of the fire's end, and move the post-fire window to suit."""
        self.end, self.end_is_estimated = day, True
        self.windows["post"] = self.plan.settings.after_estimate(self.plan.fire, day)

    def burns_on(self, day: date) -> None:
        """Take the fire to have no end yet, and count the post-fire window from `day`, when it last grew."""
        self.is_burning, self.windows["post"] = True, self.plan.settings.after(self.plan.fire, day)

    def run_on(self, window: DateRange, hidden: Collection[date]) -> None:
        """Take a longer post-fire window, without the days in it that are known to be `hidden`."""
        self.plan, self.windows["post"] = self.plan.until(window.last), window
        self._zones = None
        self.spared.pop("post", None)
        self.passed_over = dict.fromkeys(hidden, "cloud or snow hid the ground that was waited for")
        # More fires may lie in the longer window, and each open scene holds their exclusions.
        self.opened = {
            name: replace(each, exclusions=self._exclusions(each.scene))
            for name, each in self.opened.items()
            if self.plan.day(each.scene) not in hidden
        }

    def _exclusions(self, scene: Scene) -> tuple[Exclusion, ...]:
        return tuple(each for each in self.plan.exclusions if each.applies_on(self.plan.day(scene)))

    def readable(self, scenes: Sequence[Scene]) -> list[OpenScene]:
        """Open any of `scenes` that were not tried yet, and give all of them that can be read."""
        fresh = [scene for scene in scenes if scene.id not in self.opened and scene.id not in self.unreadable]
        checked = preflight(fresh, self.plan.access)
        self.unreadable |= checked.unreadable
        for opened in checked.scenes:
            settings = self.plan.settings
            self.opened[opened.scene.id] = replace(
                opened,
                scene=harmonised(opened.scene) if settings.harmonise else opened.scene,
                exclusions=self._exclusions(opened.scene),
                cloud_buffer_m=settings.cloud_buffer_m,
            )
        return [self.opened[scene.id] for scene in scenes if scene.id in self.opened]

    def of_side(self, side: Side) -> list[Scene]:
        """List the scenes of one side's window that are to be read."""
        window = None if self.plan.settings.is_time_series else self.windows[side]
        scenes = (scene for scene in getattr(self.plan, side) if self.plan.day(scene) not in self.passed_over)
        within = (scene for scene in scenes if not window or self.plan.lies_in(scene, window))
        return [scene for scene in within if scene.id not in self.spared.get(side, ())]

    def _on(self, day: date) -> list[OpenScene]:
        return self.readable(
            [scene for scene in (*self.plan.pre, *self.plan.post) if self.plan.day(scene) == day]
        )

    def required(self, side: Side) -> list[OpenScene]:
        """Give the readable scenes of one side of the fire, and raise if there are none."""
        if opened := self.readable(self.of_side(side)):
            return opened
        raise self.refusal(side)

    def scenes_to_read(self) -> list[OpenScene]:
        """Open the scenes that will be read, whenever the fire turns out to have ended."""
        scenes = (*self.plan.pre, *self.plan.post_to_read) if self.plan.settings.reads_all else ()
        spared = set().union(*self.spared.values())
        return self.readable([scene for scene in scenes if scene.id not in spared])

    def stack(self, scenes: Sequence[OpenScene], follow_tiles: bool = True) -> Stack:
        """Stack open scenes lazily on the grid, with no terrain correction."""
        return build_stack(
            [(self.plan.day(opened.scene), opened) for opened in scenes], self.grid, follow_tiles
        )

    def _terrain_corrected(self, scenes: Sequence[OpenScene], follow_tiles: bool) -> Stack:
        plan, stack = self.plan, self.stack(scenes, follow_tiles)
        if not plan.dem:
            return stack
        reach_m = max(plan.settings.terrain_margin_m, plan.settings.reach_m)
        wider = self.grid.covering(geo.grow(geo.unwrapped(self.outline).convex_hull, reach_m, self.grid.crs))
        zones = FireAndRing.around(self.outline, plan.other_fires, wider, plan.settings.ring_width_m, reach_m)
        surroundings = build_stack([(plan.day(opened.scene), opened) for opened in scenes], wider, False)
        stack = terrain.corrected(stack, surroundings, zones, plan.dem, self._first_corrected)
        self._first_corrected = self._first_corrected or stack
        return stack

    def days(self, side: Side) -> list[date]:
        """List the days that have a scene on one side of the fire, in order."""
        return sorted(set(map(self.plan.day, self.of_side(side))))

    def stack_all(self) -> tuple[Stack, int]:
        """Stack every readable scene, and count the days that come before the fire."""
        pre = self.required("pre")
        pre_days = {self.plan.day(opened.scene) for opened in pre}
        return self._terrain_corrected([*pre, *self.required("post")], True), len(pre_days)

    def time_stacks(self) -> list[Stack]:
        """Stack the readable scenes of each source product apart, all with the same small blocks."""
        by_product = defaultdict(list)
        for opened in (*self.required("pre"), *self.required("post")):
            by_product[opened.scene.product].append((self.plan.day(opened.scene), opened))
        layers = sum(len(opened.files) for observations in by_product.values() for _, opened in observations)
        size = next((size for size in (512, 256, 128) if 2 * layers * size**2 <= _SERIES_BLOCK_BYTES), 64)
        return [
            build_stack(observations, self.grid, False, min(size, stacks.BLOCK_SIZE))
            for observations in by_product.values()
        ]

    def spans(self) -> tuple[DateRange, DateRange]:
        """Give the windows before and after the fire, which scenes from a catalog always have."""
        return cast("tuple[DateRange, DateRange]", (self.windows["pre"], self.windows["post"]))

    def of_day(self, day: date) -> Stack | None:
        """Stack one day's scenes, or give None if none is readable."""
        return self._terrain_corrected(scenes, False) if (scenes := self._on(day)) else None

    def flags(self, day: date) -> tuple[Flags, ...]:
        """Give the QA flags of each of one day's readable scenes."""
        return tuple(map(Flags.of, self._on(day)))

    def refusal(self, side: Side, cause: str | None = None) -> BurnsevError:
        """Make the error that says why one side of the fire has no usable observation."""
        window, scenes = self.windows[side], self.of_side(side)
        if window and not scenes:
            return no_observation_error(
                f"No scenes cover the fire in the {side}-fire window {window}", side, window
            )
        lost = [self.unreadable[scene.id] for scene in scenes if scene.id in self.unreadable]
        if lost:
            share = "None" if len(lost) == len(scenes) else "No clear one"
            return UnreadableError(
                f"{share} of the {len(scenes)} {side}-fire scenes is readable. {lost[0]}",
                "Try again later, or use another `catalog`.",
            )
        return hidden_error(side, window, cause)

    def release(self) -> None:
        """Let go of any pixels that were read ahead."""
        for opened in self.opened.values():
            opened.crops.clear()
