"""The days before and after a fire whose scenes are used."""

from datetime import date, timedelta

from burnsev.core.dates import DateRange
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.methods.settings import MapSettings
from burnsev.notices import Notice

# A fire may still be burning until it has been seen not to grow for the first number of days. After the
# second, any new burn is another fire.
OUT_DAYS, QUIET_DAYS = 10, 30

# The imagery is searched for the end this many days at a time.
STRETCH_DAYS = 2 * QUIET_DAYS

# A record's start may be this many days late, since a fire is dated when it is found.
EARLY_DAYS = 15


def search_windows(fire: Fire, settings: MapSettings) -> tuple[DateRange, DateRange]:
    """Give the windows before and after a fire in which to look for scenes.

    With no end date, the second window holds every possible one.
    """
    last = fire.end if settings.follows_end else fire.start
    if fire.start is None and not (settings.pre_window and (settings.post_window or last)):
        raise InputError(
            "The fire has no start date", "Give it with `start=YYYY-MM-DD`, or let `hotspots` supply it."
        )
    if fire.start and fire.end and fire.end < fire.start:
        raise InputError(
            f"The fire's end, {fire.end}, is before its start, {fire.start}",
            "Correct the dates, or override them with `start` and `end`.",
        )
    start = fire.start or date.max
    pre = settings.pre_window or settings.before(fire, start)
    if needs_end(fire, settings):
        burning = DateRange.around(start, 1, settings.max_fire_days)
        post = DateRange(burning.first, settings.after(fire, burning.last).last)
    else:
        post = settings.post_window or settings.after(fire, last or start)
    if post.first <= pre.last:
        raise InputError(
            f"The post-fire window {post} does not come after the pre-fire window {pre}",
            "Correct `pre_window` or `post_window`.",
        )
    return pre, post


def waiting_window(fire: Fire, post: DateRange, settings: MapSettings) -> DateRange | None:
    """Give the days after the post-fire window in which hidden ground may be looked for, if there are any."""
    last = settings.waits_until(fire)
    return DateRange(post.last + timedelta(1), last) if last and last > post.last else None


def needs_end(fire: Fire, settings: MapSettings) -> bool:
    """Say whether the fire's end must be estimated before the post-fire window can be placed."""
    return settings.follows_end and fire.end is None and settings.post_window is None


def window_warnings(fire: Fire, pre: DateRange, post: DateRange, settings: MapSettings) -> list[Notice]:
    """Warn of each window that reaches into the days on which the fire burned."""
    warnings, uses_burning_days = (
        [],
        settings.is_time_series or (settings.is_nearest and post.last > (fire.end or post.first)),
    )
    if fire.start and pre.last >= fire.start:
        warnings.append(Notice("pre_in_fire", window=pre, day=fire.start))
    if (last := fire.end or fire.start) and post.first < last and not uses_burning_days:
        warnings.append(Notice("post_in_fire", window=post, day=last))
    return warnings


def disturbs(other: Fire, pre: DateRange, post: DateRange) -> bool:
    """Say whether another fire can have changed NBR between the windows, by burning or by early regrowth."""
    if other.start is None:
        return True
    return other.start <= post.last and (other.end or other.start) >= pre.first - timedelta(365)
