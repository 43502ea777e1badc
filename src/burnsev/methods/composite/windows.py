"""The days before and after a fire whose scenes are used."""

from datetime import date, timedelta

from burnsev.dates import Window
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.methods.composite.settings import CompositeSettings


def search_windows(fire: Fire, settings: CompositeSettings) -> tuple[Window, Window]:
    """Where to look for scenes. With no end date, the second window holds every possible one."""
    if fire.start is None and not (settings.pre_window and (settings.post_window or fire.end)):
        raise InputError(
            "The fire has no start date", "Give it with --start YYYY-MM-DD, or let --hotspots supply it."
        )
    if fire.start and fire.end and fire.end < fire.start:
        raise InputError(
            f"The fire's end, {fire.end}, is before its start, {fire.start}",
            "Correct the dates, or override them with --start and --end.",
        )
    start = fire.start or date.max
    pre = settings.pre_window or Window.around(start, -settings.pre_days, -1)
    if settings.post_window or fire.end:
        post = post_window(fire.end or start, settings)
    else:
        post = Window.around(start, 1, settings.max_fire_days + settings.post_delay_days + settings.post_days)
    if post.first <= pre.last:
        raise InputError(
            f"The post-fire window {post} does not come after the pre-fire window {pre}",
            "Correct --pre-window or --post-window.",
        )
    return pre, post


def post_window(end: date, settings: CompositeSettings) -> Window:
    delay = settings.post_delay_days
    return settings.post_window or Window.around(end, delay + 1, delay + settings.post_days)


def needs_end(fire: Fire, settings: CompositeSettings) -> bool:
    return fire.end is None and settings.post_window is None


def window_warnings(fire: Fire, pre: Window, post: Window) -> list[str]:
    warnings = []
    if fire.start and pre.last >= fire.start:
        warnings.append(f"The pre-fire window {pre} reaches into the fire, which began on {fire.start}.")
    if (last := fire.end or fire.start) and post.first < last:
        warnings.append(f"The post-fire window {post} opens before {last}, so it may show unburned ground.")
    return warnings


def disturbs(other: Fire, pre: Window, post: Window) -> bool:
    """Whether another fire can have changed NBR between the windows, by burning or by its first regrowth."""
    if other.start is None:
        return True
    return other.start <= post.last and (other.end or other.start) >= pre.first - timedelta(365)
