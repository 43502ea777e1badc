"""The plan of a fire's product, made from metadata alone. It can be printed, sent to a worker and hashed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Literal

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo, revisions
from burnsev.core.dates import DateRange
from burnsev.core.names import collection_id
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.editions import file_identities, scene_identities
from burnsev.imagery.scene import BROAD_NIR, FLAG_BANDS, HAZE, Scene
from burnsev.imagery.sensors.registry import Sensor
from burnsev.imagery.stack.exclusions import Exclusion
from burnsev.io.access import Access
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps import windows
from burnsev.notices import Notice
from burnsev.pipeline.reburns import find_reburns

# Several times the largest fires. Beyond it, an outline is a mistake and would run for days.
MAX_SPAN_KM = 1000

# The settings that act only on finished indices.
_AFTER_INDICES = dict.fromkeys(("calibration", "sparse_nbr", "zones", "zone_field", "slope")) | {
    "classes": "",
    "tree_loss": False,
}

# The most that a season takes of the scenes that are searched for it.
_SEASON_SHARE = 0.3

# Two MODIS pixels, since a ring can reach a little beyond the margin.
_NEIGHBOUR_DEGREES = 0.01


@dataclass(frozen=True)
class Plan:
    """All that decides a fire's product: the fire, the settings, the scenes and the ground to leave out."""

    fire: Fire
    method: str
    settings: MapSettings
    name: str | None
    sensor: Sensor
    access: Access
    pre: tuple[Scene, ...]
    post: tuple[Scene, ...]  # With no end date, all that could fall in the window.
    catalog: str | None = None
    pre_window: DateRange | None = None
    post_window: DateRange | None = None
    other_fires: tuple[BaseGeometry, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    dem: Dem | None = None
    exclusions: tuple[Exclusion, ...] = ()
    doubts: tuple[Notice, ...] = ()
    merged: tuple["Plan", ...] = ()  # The plans that this one reads for, if there are several.
    fallback_from: tuple[str, ...] = ()  # The catalogs that were down.
    # The known fires nearby, only while the imagery may yet change the windows.
    neighbours: tuple[Fire, ...] | None = None
    surveyed: tuple[Scene, ...] = ()  # The scenes that decided the seasons.
    later: tuple[Scene, ...] = ()  # Those after the post-fire window, which count only if it runs on.
    # Of a plan that is restored from its Item: the end that was estimated, or that there was none yet.
    found_end: date | Literal["burning"] | None = None

    @property
    def parts(self) -> tuple["Plan", ...]:
        """The plan of each product that this one makes, which is itself unless it was merged."""
        return self.merged or (self,)

    @property
    def series(self) -> str:
        return self.settings.variant.series(self.name)

    @property
    def collection(self) -> str:
        return collection_id(self.method, self.sensor.name)

    @property
    def needs_end(self) -> bool:
        """Whether the post-fire window waits for an estimate of the fire's end."""
        return (
            not self.found_end
            and self.post_window is not None
            and windows.needs_end(self.fire, self.settings)
        )

    @property
    def needs_seasons(self) -> bool:
        """Whether the windows wait for the growing season to be found."""
        return self.settings.finds_season and self.neighbours is not None

    def in_seasons(self, pre: DateRange, post: DateRange, warnings: Sequence[str] = ()) -> "Plan":
        """Narrow a plan that `needs_seasons` to two windows, and the scenes and fires that bear on them."""
        settings = self.settings
        # Blue was only for the survey, unless observations are screened.
        is_screened = (
            HAZE in settings.model_copy(update={"pre_window": pre, "post_window": post}).optional_bands
        )

        def within(scenes: Sequence[Scene], window: DateRange) -> tuple[Scene, ...]:
            return tuple(s if is_screened else s.without(HAZE) for s in scenes if self.lies_in(s, window))

        # The season a year earlier was passed over if it had no scenes, which may yet come.
        passed_over = within(self.post, post.years_later(-1))
        return replace(
            self.with_windows(pre, post, warnings),
            pre=within(self.pre, pre),
            post=within(self.post, post),
            merged=tuple(part.in_seasons(pre, post, warnings) for part in self.merged),
            surveyed=(*self.pre, *passed_over),
        )

    def until(self, last: date) -> "Plan":
        """Let the post-fire window run on to `last`, with the `later` scenes and the fires up to then."""
        if not (self.pre_window and self.post_window) or last <= self.post_window.last:
            return self
        post = DateRange(self.post_window.first, last)
        return replace(
            self.with_windows(self.pre_window, post),
            post=(*self.post, *(scene for scene in self.later if self.lies_in(scene, post))),
            later=(),
            merged=tuple(part.until(last) for part in self.merged),
        )

    def with_windows(self, pre: DateRange, post: DateRange, warnings: Sequence[str] = ()) -> "Plan":
        """Give the plan its final windows, and the other fires that bear on those."""
        fire, settings, nearby = self.fire, self.settings, self.neighbours or ()
        area, wider = (
            surroundings(fire, m + fire.precision_m) for m in (settings.reach_m, widest_m(settings))
        )
        is_cut = settings.reburns and (settings.ends_at_reburn or not settings.is_time_series)
        reburns = find_reburns(fire, nearby if is_cut else (), pre, post, area)
        masked = (each for each in self.exclusions if (each.first, each.last) == (date.min, date.max))
        return replace(
            self,
            pre_window=pre,
            post_window=post,
            other_fires=parts_near([other for other in nearby if windows.disturbs(other, pre, post)], wider),
            warnings=tuple(dict.fromkeys((*self.warnings, *warnings, *reburns.warnings))),
            exclusions=(*masked, *reburns.exclusions),
            doubts=tuple(reburns.doubts),
            neighbours=None,
        )

    @cached_property
    def _longitude(self) -> float:
        return geo.centre(self.fire.geometry)[0]

    def day(self, scene: Scene) -> date:
        """Give the local day of a scene at the fire."""
        return scene.day(self._longitude)

    def lies_in(self, scene: Scene, window: DateRange) -> bool:
        """Say whether a scene lies in a window, by the local days at the fire."""
        return scene.lies_in(window, self._longitude)

    @property
    def post_to_read(self) -> tuple[Scene, ...]:
        """The post-fire scenes that will be read, whenever the fire turns out to have ended."""
        if not (self.needs_end and self.fire.start):
            return self.post
        return tuple(
            scene for scene in self.post if (self.day(scene) - self.fire.start).days <= windows.STRETCH_DAYS
        )

    @cached_property
    def raw_bytes(self) -> float:
        """The rough size of the pixels to read. It is infinite for own rasters, which are not open yet."""
        if self.catalog is None:
            return math.inf
        reach = 2 * (self.settings.reach_m + self.fire.precision_m)
        across, down = _extent_m(self.fire)
        finer = {
            "nir" if name == BROAD_NIR and self.settings.broad_nir else name
            for name in self.sensor.fine_bands
        }
        names = (
            name
            for scene in (*self.pre, *self.post_to_read)
            for name in (*scene.used, *FLAG_BANDS)
            if name in scene.bands
        )
        stored = sum(8 if name in finer else 2 for name in names) * (
            _SEASON_SHARE if self.needs_seasons else 1
        )
        return (across + reach) * (down + reach) / self.sensor.pixel_m**2 * stored

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that decides the product."""
        fire, files = self.fire, (*self.settings.files, *(self.dem.hrefs if self.dem else ()))
        files += tuple(filter(None, (self.settings.zones, self.settings.slope)))
        return revisions.fingerprint(
            self.settings.revision,
            *(fire.id, fire.name, fire.start, fire.end, fire.precision_m),
            revisions.stated(self.settings),
            scene_identities((*self.pre, *self.post, *self.surveyed), self.access),
            file_identities(files, self.access),
            *self.settings.other_revisions,
            *(["prescribed"] if fire.prescribed else []),
            blobs=(
                *(shape.wkb for shape in (fire.geometry, *self.other_fires)),
                *(f"{each.first}/{each.last}".encode() + each.shape.wkb for each in self.exclusions),
                *([fire.hotspots.wkb] if fire.hotspots and self.settings.is_nearest else []),
                *(repr(doubt.identity).encode(errors="replace") for doubt in self.doubts),
            ),
        )

    @cached_property
    def indices_fingerprint(self) -> str:
        """A hash of all that decides the product's indices, from which its other layers follow."""
        return replace(self, settings=self.settings.model_copy(update=_AFTER_INDICES)).fingerprint


def merge_plans_by_scenes(plans: Iterable[Plan]) -> list[Plan]:
    """Merge one fire's plans that differ only in their index, so that their scenes are read once.

    A merged plan has the bands of all its parts.
    """
    alike: dict[Any, list[Plan]] = defaultdict(list)
    for plan in plans:
        ids = tuple(scene.id for scene in (*plan.pre, *plan.post, *plan.later))
        shared = plan.settings.shares_reads or plan.series
        alike[plan.pre_window, plan.post_window, shared, plan.settings.variant.period, ids].append(plan)
    return [_merge_plans(group) if len(group) > 1 else group[0] for group in alike.values()]


def _merge_plans(plans: Sequence[Plan]) -> Plan:
    pre = tuple(map(_merge_bands, *(plan.pre for plan in plans)))
    post = tuple(map(_merge_bands, *(plan.post for plan in plans)))
    later = tuple(map(_merge_bands, *(plan.later for plan in plans)))
    return replace(plans[0], pre=pre, post=post, later=later, merged=tuple(plans))


def _merge_bands(*scenes: Scene) -> Scene:
    bands = {name: band for scene in scenes for name, band in scene.bands.items()}
    used = tuple(dict.fromkeys(name for scene in scenes for name in scene.used))
    return replace(scenes[0], bands=bands, used=used)


def widest_m(settings: MapSettings) -> float:
    """Give the margin around a fire that its plan reads, in metres."""
    return settings.reach_m + (settings.terrain_margin_m if settings.terrain else 0)


def parts_near(fires: Sequence[Fire], area: BaseGeometry) -> tuple[BaseGeometry, ...]:
    """Cut other fires' outlines down to their parts near `area`.

    A large neighbour then neither swells the plan, nor makes it stale by growing far away.
    """
    beyond = shapely.buffer(area, _NEIGHBOUR_DEGREES, join_style="mitre")
    return tuple(shapely.MultiPolygon(geo.polygons(fire.geometry & beyond)) for fire in fires)


def _extent_m(fire: Fire) -> tuple[float, float]:
    west, south, east, north = geo.unwrapped(fire.geometry).bounds
    across, down = geo.metres_per_degree((south + north) / 2)
    return (east - west) * across, (north - south) * down


def surroundings(fire: Fire, reach_m: float) -> BaseGeometry:
    """Give the fire's box with a margin, in longitude and latitude. Refuse an outline that is too wide."""
    west, south, east, north = geo.unwrapped(fire.geometry).bounds
    across, down = geo.metres_per_degree((south + north) / 2)
    span_km = max(_extent_m(fire)) / 1000
    if span_km > MAX_SPAN_KM:
        raise InputError(
            f"The outline is {span_km:,.0f} km across, over the limit of {MAX_SPAN_KM:,} km",
            "Check it for stray points, or split it.",
        )
    dx, dy = min(reach_m / across, 10), reach_m / down
    return geo.wrapped(shapely.box(west - dx, max(south - dy, -90), east + dx, min(north + dy, 90)))
