"""A plan with its files opened and its grid chosen."""

from collections.abc import Sequence

from burnsev import geo
from burnsev.dates import Window
from burnsev.errors import InputError, UnreadableError
from burnsev.imagery.preflight import OpenScene, choose_grid, preflight
from burnsev.imagery.scene import Scene
from burnsev.imagery.stack import Stack, build_stack
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.search import no_look

MAX_PIXELS = 4_000_000_000


class OpenPlan:
    """Opens the pre-fire scenes at once, and the others as they are needed."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.unreadable: dict[str, str] = {}
        self.opened: dict[str, OpenScene] = {}
        self.pre = self.required("pre", plan.pre_window)
        self.outline = plan.fire.geometry
        if plan.settings.delineate and plan.fire.precision_m:
            self.outline = geo.wrapped(geo.grow(self.outline, plan.fire.precision_m, geo.WGS84))
        self.grid = choose_grid(self.pre, self.outline, plan.settings.reach_m)
        if self.grid.height * self.grid.width > MAX_PIXELS:
            raise InputError(
                f"The fire spans more than the limit of {MAX_PIXELS:,} pixels",
                "Split it, or use coarser imagery.",
            )

    def readable(self, scenes: Sequence[Scene]) -> list[OpenScene]:
        fresh = [scene for scene in scenes if scene.id not in self.opened and scene.id not in self.unreadable]
        checked = preflight(fresh, self.plan.access)
        self.unreadable |= checked.unreadable
        self.opened |= {opened.scene.id: opened for opened in checked.scenes}
        return [self.opened[scene.id] for scene in scenes if scene.id in self.opened]

    def required(self, side: str, window: Window | None) -> list[OpenScene]:
        scenes = [
            scene for scene in getattr(self.plan, side) if not window or self.plan.lies_in(scene, window)
        ]
        if window and not scenes:
            raise no_look(f"No scenes cover the fire in the {side}-fire window {window}", side, window)
        if opened := self.readable(scenes):
            return opened
        raise UnreadableError(
            f"None of the {len(scenes)} {side}-fire scenes is readable. {self.unreadable[scenes[0].id]}",
            "Try again later, or use another --catalog.",
        )

    def certain(self) -> list[OpenScene]:
        """The scenes that will be read, whenever the fire turns out to have ended."""
        return [*self.pre, *self.readable(self.plan.certain_post)]

    def stack(self, post: Sequence[OpenScene]) -> Stack:
        return build_stack(
            [(self.plan.day(opened.scene), opened) for opened in (*self.pre, *post)], self.grid
        )

    def release(self) -> None:
        """Let go of any pixels that were read ahead."""
        for opened in self.opened.values():
            opened.crops.clear()
