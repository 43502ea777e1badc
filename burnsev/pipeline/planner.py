"""The maker of plans: it chooses each fire's windows, scenes, neighbours and DEM."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import product
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import dates, geo
from burnsev.core.dates import DateRange
from burnsev.errors import InputError, NotYetError
from burnsev.fires.fire import Fire
from burnsev.imagery.ancillary.copernicus import COPERNICUS
from burnsev.imagery.ancillary.zones import ZoneFile
from burnsev.imagery.own_rasters import OwnRasters, own_rasters, parse_bands
from burnsev.imagery.search import providers
from burnsev.imagery.search.catalog import Catalog
from burnsev.imagery.search.fallback import Catalogs
from burnsev.imagery.sensors.registry import OWN_RASTERS
from burnsev.imagery.stack.exclusions import Exclusion
from burnsev.io.access import Access
from burnsev.methods.settings import MapSettings, assessment_after
from burnsev.methods.steps import windows
from burnsev.notices import Notice
from burnsev.pipeline.elevation import Elevation
from burnsev.pipeline.masks import read_mask
from burnsev.pipeline.plan import Plan, parts_near, surroundings, widest_m
from burnsev.pipeline.request import Request
from burnsev.pipeline.search import find_scenes, usable_products
from burnsev.products.decisions import LeftOut

# No sensor widens the margin beyond this.
_COARSEST_MARGIN_M = 10_000


class Planner:
    """The maker of plans for one request, against one source of imagery.

    `known_fires` are kept out of one another's rings.
    """

    def __init__(self, request: Request, known_fires: Sequence[Fire] = ()) -> None:
        from burnsev.pipeline.zoning import own_dem

        self.request = request
        self._know(known_fires)
        self._left_out: Mapping[str, Mapping[str, LeftOut]] = {}
        self._is_of_one = False  # Whether the run is of one fire.
        self._access = Access(request.requester_pays)
        self._mask = read_mask(request.settings.mask, self._access) if request.settings.mask else None
        if zones := request.settings.zones:  # So that a wrong file is told at once.
            ZoneFile.at(zones, request.settings.zone_field)
        if (slope := request.settings.slope) and slope not in ("none", COPERNICUS):
            own_dem(slope)
        self._own: dict[MapSettings, OwnRasters] = {}
        if request.pre and request.post:
            bands = parse_bands(request.bands) if isinstance(request.bands, str) else request.bands or {}
            for settings in request.variants:
                needed = settings.base.bands(OWN_RASTERS.name)
                scaling = settings.reflectance_scale, settings.reflectance_offset
                self._own[settings] = own_rasters(
                    request.pre, request.post, bands, needed, self._access, *scaling, settings.of_own_rasters
                )
            return
        for settings in request.variants if request.sensor else ():
            usable_products([str(request.sensor)], settings)
        self._catalogs = Catalogs(request.catalog, request.settings.collection, request.sensor)
        if self._catalogs.is_single:
            catalog = self._catalogs.first
            if (
                request.sensor
                and providers.provider_for(catalog.name)
                and request.sensor not in catalog.sensors
            ):
                raise InputError(
                    f"{catalog.name} has no {request.sensor}",
                    f"It has {', '.join(catalog.sensors)}. Change `sensor` or `catalog`.",
                )
        self._elevation = Elevation(request.settings, self._access)

    def among(
        self,
        renamed: Mapping[str, str],
        withdrawn: Collection[str],
        corrected: Sequence[Fire],
        stored: Sequence[Fire],
    ) -> "Planner":
        """Copy the planner, with its known fires as a catalog has them, and that catalog's `stored` ones."""
        own = (replace(fire, id=renamed[fire.id]) if fire.id in renamed else fire for fire in self._known)
        by_id = {fire.id: fire for fire in (*stored, *own, *corrected)}
        return self.knowing([fire for fire in by_id.values() if fire.id not in withdrawn])

    def heeding(self, left_out: Mapping[str, Mapping[str, LeftOut]], is_of_one: bool) -> "Planner":
        """Copy the planner, with what was left out of each fire's maps, by its id and their series."""
        planner = copy(self)
        planner._left_out, planner._is_of_one = left_out, is_of_one
        return planner

    def knowing(self, fires: Sequence[Fire]) -> "Planner":
        """Copy the planner, with other known fires."""
        planner = copy(self)
        planner._know(fires)
        return planner

    def known_near(self, fires: Sequence[Fire]) -> list[Fire]:
        """List at least the known fires that the plans of these would heed."""
        reach_m, areas = max(*map(widest_m, self.request.variants), _COARSEST_MARGIN_M), []
        for fire in fires:
            with suppress(InputError):  # It is reported when that fire is planned.
                areas.append(surroundings(fire, reach_m + fire.precision_m))
        return [self._known[n] for n in (set(self._tree.query(areas)[1].tolist()) if areas else ())]

    @property
    def reads_own_files(self) -> bool:
        """Whether plans depend on files of the user's, which another machine may not have."""
        own = self.request.settings
        files = (*own.files, own.zones, own.slope, own.terrain)
        files += tuple(each.mask for series in self._left_out.values() for each in series.values())
        return bool(self._own) or any(file not in (None, COPERNICUS, "none") for file in files)

    def _know(self, fires: Sequence[Fire]) -> None:
        self._known = sorted(fires, key=lambda fire: fire.id)
        self._tree = shapely.STRtree([fire.geometry for fire in self._known])

    def expect(self, fires: Sequence[Fire]) -> None:
        """Say which fires come next, so that one search of the catalog can serve them all."""
        areas: list[BaseGeometry] = []
        spans: list[DateRange] = []
        for fire, settings in product(fires, self.request.variants) if not self._own else ():
            with suppress(InputError):  # It is reported when that fire is planned.
                area = surroundings(fire, settings.reach_m + fire.precision_m)
                pre, post = windows.search_windows(fire, settings)
                spans += filter(None, (pre, post, windows.waiting_window(fire, post, settings)))
                areas.append(area)
        if len(areas) > 1:
            for catalog in self._catalogs.opened():
                catalog.expect(shapely.total_bounds(areas).tolist(), spans)

    def plan(self, fire: Fire, settings: MapSettings) -> Plan:
        """Choose a fire's windows, scenes, neighbours and DEM, for one of the request's `products`."""
        request = self.request
        area = wider = surroundings(fire, settings.reach_m + fire.precision_m)
        if settings.terrain:
            wider = surroundings(fire, widest_m(settings) + fire.precision_m)
        nearby = self._others_in(wider, fire)
        own, decided = self._own.get(settings), self._left_out.get(fire.id, {})
        left_out = decided.get(settings.variant.series(request.name), LeftOut())
        masked, masking = self._mask_within(fire, wider, left_out.mask)
        settings = (
            settings.model_copy(update={"mask": settings.mask or left_out.mask})
            if left_out.mask
            else settings
        )
        if own:
            return self._plan_own(fire, settings, own, nearby, area, masked, masking)
        if left_out.skip_scene or left_out.only_scene:
            skipped = tuple(dict.fromkeys((*left_out.skip_scene, *settings.skip_scene)))
            settings = settings.model_copy(
                update={"skip_scene": skipped, "only_scene": settings.only_scene or left_out.only_scene}
            )

        pre, post = windows.search_windows(fire, settings)
        if post.first > dates.today():
            raise NotYetError(
                Notice("window_in_future", day=post.first),
                Notice("check_dates"),
            )

        def search(catalog: Catalog, down: Mapping[str, str]) -> tuple[Any, ...]:
            access = self._access.of_catalog(catalog.name)
            found = find_scenes(catalog, request.sensor, fire, area, pre, post, settings, access)
            if not self._catalogs.is_single:
                access.check(found.pre[0].bands[found.pre[0].used[0]].href)
            dem = self._elevation.around(fire.geometry, wider, catalog, access)
            return catalog.name, dict(down), access, found, dem

        catalog, down, access, found, dem = self._catalogs.use(search)
        if self._is_of_one and "skip_scene" in request.decides:
            for name in set(request.settings.skip_scene).intersection(found.unmatched):
                raise InputError(
                    f"`skip_scene` {name} names no scene in this fire's windows", "`dry_run` lists them."
                )
        fallen_back = [
            Notice("fallback", catalog=catalog, down=name, why=why.rstrip(".")) for name, why in down.items()
        ]
        settings = settings.resolved(fire, found.sensor)
        wider = surroundings(fire, widest_m(settings) + fire.precision_m)  # A coarse sensor widens it.
        nearby = self._others_in(wider, fire)
        plan = Plan(
            fire,
            request.method,
            settings,
            request.name,
            found.sensor,
            access,
            found.pre,
            found.post,
            catalog,
            pre,
            post,
            parts_near([other for other in nearby if windows.disturbs(other, pre, post)], wider),
            found.left_out,
            (*windows.window_warnings(fire, pre, post, settings), *fallen_back, *found.warnings, *masking),
            dem,
            masked,
            fallback_from=tuple(down),
            neighbours=tuple(nearby),
            later=found.later,
        )
        if plan.needs_seasons:
            return plan
        return replace(
            plan.with_windows(pre, post), neighbours=plan.neighbours if settings.waits_until(fire) else None
        )

    def _others_in(self, area: BaseGeometry, fire: Fire) -> list[Fire]:
        touching = (self._known[n] for n in sorted(self._tree.query(area, "intersects")))
        return [other for other in touching if other.id != fire.id]

    def _plan_own(
        self,
        fire: Fire,
        settings: MapSettings,
        own: OwnRasters,
        nearby: list[Fire],
        area: BaseGeometry,
        masked: tuple[Exclusion, ...],
        masking: tuple[str, ...],
    ) -> Plan:
        own.check_dates(fire.start)
        first, last = own.pre[0].last_day, own.post[0].last_day
        if fire.start:
            # Where the rasters have no dates, the fire's own stand in for them.
            during = DateRange(first, last) if first and last else DateRange.around(fire.start, 0, 365)
            nearby = [other for other in nearby if windows.disturbs(other, during, during)]
        if last and fire.start and not settings.assessment:
            settings = settings.model_copy(update={"assessment": assessment_after((last - fire.start).days)})
        settings = settings.resolved(fire, OWN_RASTERS)
        own = own.with_visible() if settings.delineate else own
        return Plan(
            fire,
            self.request.method,
            settings,
            self.request.name,
            OWN_RASTERS,
            self._access,
            own.pre,
            own.post,
            other_fires=parts_near(nearby, area),
            warnings=(*own.warnings, *masking),
            exclusions=masked,
            doubts=tuple(Notice("impossible_reflectance", "grave", why=text) for text in own.doubts),
        )

    def _mask_within(
        self, fire: Fire, area: BaseGeometry, decided: str | None
    ) -> tuple[tuple[Exclusion, ...], tuple[str, ...]]:
        """Give what lies in `area` of the run's mask and the fire's `decided` one, with a warning."""
        mask = self._mask
        if decided and decided != self.request.settings.mask:
            own = read_mask(decided, self._access)
            mask = own if mask is None else mask | own
        if mask is None:
            return (), ()
        if not (parts := geo.polygons(mask & area)):
            return (), (Notice("mask_misses"),)
        shape = shapely.MultiPolygon(parts)
        if shape.covers(fire.geometry):
            raise InputError("The mask covers the whole fire", "Give `mask` only the ground to leave out.")
        hectares = geo.area_ha(shape & fire.geometry)
        warning = Notice("masked", hectares=hectares)
        return (Exclusion(shape),), (warning,)
