"""The job that finds and publishes the burned area of a tile-month."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import date, timedelta

import numpy as np

from burnsev.core import dates, revisions
from burnsev.core.dates import DateRange, month_of
from burnsev.errors import BurnsevError, listed, redact
from burnsev.fires.feeds import Query
from burnsev.fires.sources import read_hotspot_sources
from burnsev.imagery.ancillary import cci_classes
from burnsev.imagery.ancillary.cci_land_cover import CciLandCover
from burnsev.imagery.editions import file_identities, scene_identities
from burnsev.imagery.sensors import modis
from burnsev.imagery.stored import restored_scene, stored_scene
from burnsev.io.access import Access
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.job import Draft, Job
from burnsev.jobs.outcome import Outcome
from burnsev.jobs.runner import run_jobs
from burnsev.kernels.kinds import UNBURNABLE, UNOBSERVED
from burnsev.monthly.burned_area import cube, grid, pixels
from burnsev.monthly.burned_area.compositing import Detections, composite_months
from burnsev.monthly.burned_area.daily import DailyScenes
from burnsev.monthly.burned_area.detection import BurnedArea, detect
from burnsev.monthly.burned_area.search import DUE_DAYS, BurnedAreaPlanner, DailyPlan
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.monthly.tile_months import each_month, month_properties
from burnsev.notices import Notice
from burnsev.products.product import Product
from burnsev.products.properties import Properties
from burnsev.products.slot import Slot
from burnsev.products.stac import Contents, source_link

# A whole tile takes gigabytes, so each process maps one at a time.
_one_at_a_time = threading.Lock()


def map_tiles(
    tiles: Sequence[str],
    months: Sequence[date],
    planner: BurnedAreaPlanner,
    root: Store,
    engine: Engine,
    force: bool = False,
) -> Iterator[Outcome]:
    """Find the burned area of the tile-months that are missing or stale."""
    plans = each_month(
        pixels.METHOD, pixels.item_name, lambda *at: BurnedAreaJob(planner.plan(*at)), tiles, months
    )
    return run_jobs(plans, root, force, engine)


def update_grid(
    root: Store, months: Sequence[date], force: bool = False
) -> tuple[str | None, list[BurnsevError]]:
    """Bring the months' NetCDF files and the cube up to date, and give the cube's URL and any errors."""
    errors = [outcome.error for outcome in grid.update_months(root, months, force) if outcome.error]
    try:
        return cube.update_cube(root), errors
    except BurnsevError as error:
        return None, [*errors, error]


@dataclass(frozen=True)
class BurnedAreaJob(Job):
    """A tile-month of the pixel product."""

    plan: DailyPlan

    @classmethod
    def restored(cls, stored: Product, requester_pays: bool) -> "BurnedAreaJob":
        """Rebuild the job that made a stored tile-month, from its recipe and its file of hotspots."""
        own, recipe = stored.properties, stored.member("recipe")
        scenes, cover = list(map(restored_scene, recipe["scenes"])), recipe["land_cover"]
        plan = DailyPlan(
            own.tile,
            own.start or date.min,
            BurnedAreaSettings.model_validate(own.settings),
            {pair[0].time.date(): pair for pair in zip(scenes[::2], scenes[1::2], strict=True)},
            read_hotspot_sources([stored.href("hotspots")], Query())[0],
            cover and CciLandCover(tuple(cover["hrefs"]), cover["catalog"]),
            str(own.catalog),
            Access(requester_pays),
        )
        return cls(plan)

    def slot(self, root: Store) -> Slot:
        """Give the tile-month's place in the catalog at `root`."""
        return Slot(root, pixels.COLLECTION, self.plan.name)

    @property
    def fingerprint(self) -> str:
        plan, cover = self.plan, self.plan.land_cover
        hotspots = np.array([plan.hotspots.longitude, plan.hotspots.latitude, plan.hotspots.day]).tobytes()
        return revisions.fingerprint(
            pixels.REVISION,
            revisions.stated(plan.settings) | {"block_size": None},
            scene_identities(plan.scenes, plan.access),
            cover and file_identities(cover.hrefs, plan.access),
            hashlib.sha256(hotspots).hexdigest(),
            _is_open(plan),
        )

    def draft(self) -> Draft:
        """Draft the tile-month. Its burned area is found as it is written."""
        return Draft(self.fingerprint, self._write)

    def _write(self, folder: Store) -> Contents:
        plan, cover = self.plan, self.plan.land_cover
        daily = DailyScenes(plan.tile, plan.days, plan.access)
        with _one_at_a_time:
            found = _find(plan, daily)
            properties = _properties(plan, daily, found)
            assets = pixels.write_assets(folder, found.layers, daily.grid, plan.month, plan.hotspots)
        recipe = {
            "scenes": [stored_scene(scene) for scene in plan.scenes],
            "land_cover": cover and {"hrefs": list(map(redact, cover.hrefs)), "catalog": cover.catalog},
        }
        links = [source_link(redact(scene.href), scene.id) for scene in plan.scenes]
        span = plan.month, month_of(plan.month).last
        return Contents(plan.name, *span, daily.grid, properties, assets, links, members={"recipe": recipe})


def _is_open(plan: DailyPlan) -> bool:
    """Say whether the last days that a plan needs may yet come."""
    last = plan.settings.days_needed(plan.month).last
    return max(plan.days) < last and dates.today() < last + timedelta(DUE_DAYS)


def _find(plan: DailyPlan, daily: DailyScenes) -> BurnedArea:
    aligned = daily.grid
    cover = plan.land_cover.codes(aligned, plan.access) if plan.land_cover else daily.land_and_water()
    cover[modis.off_globe(aligned)] = cci_classes.WATER
    places = ~aligned.transform @ modis.project(plan.hotspots.longitude, plan.hotspots.latitude)
    columns, rows = np.floor(places).astype(np.int64)
    hotspots = Detections(rows, columns, plan.hotspots.day.astype(np.int64))
    months = composite_months(plan.month, aligned.shape, hotspots, list(plan.days), daily.read, plan.settings)
    daily.let_go()
    for span in (month_of(plan.month), month_of(plan.month - timedelta(1))):
        lost = (
            any(scene.id in daily.unreadable for scene in plan.days[day]) for day in plan.days if day in span
        )
        if all(lost):
            raise daily.nothing_readable(f" of {span.first:%Y-%m}")
    found = detect(months, cover, plan.settings)
    if unknown := np.count_nonzero(cover == cci_classes.NO_DATA):
        found.warnings.append(Notice("cover_gaps", count=unknown))
    return found


def _properties(plan: DailyPlan, daily: DailyScenes, found: BurnedArea) -> Properties:
    burn_date, hectares = found.layers["burn_date"], daily.grid.pixel_area_ha()
    burned, burnable = int(np.count_nonzero(burn_date > 0)), int(np.count_nonzero(burn_date != UNBURNABLE))
    coverage = 1 - np.count_nonzero(burn_date == UNOBSERVED) / burnable if burnable else 1.0
    by_class = np.bincount(found.layers["land_cover"][burn_date > 0], minlength=256)
    needed = plan.settings.days_needed(plan.month)
    warnings = [*plan.notes, *found.warnings]
    if missing := DateRange.merged((DateRange(day, day) for day in needed.days() if day not in plan.days), 1):
        spans = [span.first if span.first == span.last else span for span in missing]
        warnings.append(Notice("missing_days", days=listed(spans)))
    if daily.unreadable:
        warnings.append(Notice("unreadable_days", scenes=listed(sorted(daily.unreadable))))
    if not plan.land_cover:
        warnings.append(Notice("no_land_cover"))
    if found.counts["hotspots"] and not burned:
        warnings.append(Notice("nothing_darkened"))
    if _is_open(plan):
        warnings.append(Notice("awaits_days", day=needed.last))
    if any(scene.simulated for scene in plan.scenes):
        warnings.append(Notice("simulated_many"))
    own = {
        "status": "provisional" if _is_open(plan) else "final",
        "settings": plan.settings.model_dump(),
        "catalog": plan.catalog,
        "burned_pixels": burned,
        "total_ha": round(burned * hectares, 3),
        "land_cover_ha": {
            str(code): round(by_class[code] * hectares, 3)
            for code in cci_classes.VEGETATION
            if by_class[code]
        },
        "coverage": round(coverage, 6),
        "thresholds": found.thresholds and {name: v / 10_000 for name, v in asdict(found.thresholds).items()},
        "counts": found.counts,
        "scenes": [
            {"id": s.id, "side": "pre" if s.time.date() < plan.month else "post"} for s in plan.scenes
        ],
        "unreadable": daily.unreadable,
        "warnings": warnings,
    }
    return month_properties(pixels.METHOD, plan.name, plan.tile, plan.month, **own)
