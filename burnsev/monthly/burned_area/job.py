"""Making and publishing the burned area of tiles and months."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any

import numpy as np

from burnsev.core import dates
from burnsev.core.dates import Window, month_of
from burnsev.errors import BurnsevError, listed, redact
from burnsev.fires.feeds import Query
from burnsev.fires.sources import read_hotspot_sources
from burnsev.imagery.ancillary import cci_classes
from burnsev.imagery.ancillary.cci_land_cover import CciLandCover
from burnsev.imagery.sensors import modis
from burnsev.imagery.stored import identity, restored_scene, stored_scene
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome, Product
from burnsev.jobs.runner import TileMethod, tile_properties
from burnsev.kernels.kinds import UNBURNABLE, UNOBSERVED
from burnsev.monthly.burned_area import cube, grid, pixels
from burnsev.monthly.burned_area.compositing import Detections, composite_months
from burnsev.monthly.burned_area.daily import DailyScenes
from burnsev.monthly.burned_area.detection import BurnedArea, detect
from burnsev.monthly.burned_area.search import DUE_DAYS, BurnedAreaPlanner, DailyJob
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.products.catalog import Document, Slot
from burnsev.products.stac import digest, own_facts, source_link, stac_item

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
    method = TileMethod(pixels.METHOD, pixels.COLLECTION, pixels.item_name, _current, write_month)
    return method.run(tiles, months, planner.plan, root, engine, force)


def update_grid(
    root: Store, months: Sequence[date], force: bool = False
) -> tuple[str | None, list[BurnsevError]]:
    """Brings the months' NetCDF files and the cube up to date. Gives the cube's URL, and what failed."""
    errors = list(grid.update_months(root, months, force))
    try:
        return cube.update_cube(root), errors
    except BurnsevError as error:
        return None, [*errors, error]


def _fingerprint(job: DailyJob) -> str:
    cover = (
        [(redact(href), File.at(href, job.access).stamp) for href in job.land_cover.hrefs]
        if job.land_cover
        else None
    )
    scenes = [identity(scene, job.access) for scene in job.scenes]
    settings = job.settings.model_dump(exclude={"block_size"})
    hotspots = np.array([job.hotspots.longitude, job.hotspots.latitude, job.hotspots.day]).tobytes()
    return digest(settings, scenes, cover, hashlib.sha256(hotspots).hexdigest(), _is_open(job))


def _is_open(job: DailyJob) -> bool:
    """Whether the last days that it needs may yet come."""
    last = job.settings.days_needed(job.month).last
    return max(job.days) < last and dates.today() < last + timedelta(DUE_DAYS)


def _current(job: DailyJob, root: Store) -> Product | None:
    slot = Slot(root, pixels.COLLECTION, job.name)
    item = slot.current(_fingerprint(job))
    return Product.of(slot, item) if item and not item["properties"]["burnsev:unreadable"] else None


def write_month(job: DailyJob, root: Store) -> tuple[Slot, Document]:
    daily = DailyScenes(job.tile, job.days, job.access)
    slot, fingerprint = Slot(root, pixels.COLLECTION, job.name), _fingerprint(job)
    with _one_at_a_time:
        found = _find(job, daily)
        facts = _facts(job, daily, found) | {"fingerprint": fingerprint}
        with slot.drafting(fingerprint) as revision:
            assets = pixels.write_assets(slot, revision, found.layers, daily.grid, job.month, job.hotspots)
            properties = tile_properties(pixels.METHOD, job.name, job.tile, job.month, facts)
            links = [source_link(redact(scene.href), scene.id) for scene in job.scenes]
            item = stac_item(slot.collection, slot.item, daily.grid, properties, assets, links)
            cover = job.land_cover
            item["burnsev:recipe"] = {
                "scenes": [stored_scene(scene) for scene in job.scenes],
                "land_cover": cover and {"hrefs": list(map(redact, cover.hrefs)), "catalog": cover.catalog},
            }
            slot.commit(item)
    return slot, item


def _find(job: DailyJob, daily: DailyScenes) -> BurnedArea:
    lattice = daily.grid
    cover = job.land_cover.codes(lattice, job.access) if job.land_cover else daily.land_and_water()
    cover[modis.off_globe(lattice)] = cci_classes.WATER
    places = ~lattice.transform @ modis.project(job.hotspots.longitude, job.hotspots.latitude)
    columns, rows = np.floor(places).astype(np.int64)
    hotspots = Detections(rows, columns, job.hotspots.day.astype(np.int64))
    months = composite_months(job.month, lattice.shape, hotspots, list(job.days), daily.read, job.settings)
    for span in (month_of(job.month), month_of(job.month - timedelta(1))):
        lost = (
            any(scene.id in daily.unreadable for scene in job.days[day]) for day in job.days if day in span
        )
        if all(lost):
            raise daily.nothing_readable(f" of {span.first:%Y-%m}")
    found = detect(months, cover, job.settings)
    if unknown := np.count_nonzero(cover == cci_classes.NO_DATA):
        found.warnings.append(f"{unknown:,} pixels have no land cover, and count as unobserved.")
    return found


def _facts(job: DailyJob, daily: DailyScenes, found: BurnedArea) -> dict[str, Any]:
    burn_date, hectares = found.layers["burn_date"], daily.grid.pixel_area_ha()
    burned, burnable = int(np.count_nonzero(burn_date > 0)), int(np.count_nonzero(burn_date != UNBURNABLE))
    coverage = 1 - np.count_nonzero(burn_date == UNOBSERVED) / burnable if burnable else 1.0
    by_class = np.bincount(found.layers["land_cover"][burn_date > 0], minlength=256)
    needed = job.settings.days_needed(job.month)
    warnings = [*job.notes, *found.warnings]
    if missing := Window.merged((Window(day, day) for day in needed.days() if day not in job.days), 1):
        spans = [span.first if span.first == span.last else span for span in missing]
        warnings.append(f"The catalog lacks the days {listed(spans)}.")
    if daily.unreadable:
        warnings.append(f"Unreadable days are left out: {listed(sorted(daily.unreadable))}.")
    if not job.land_cover:
        warnings.append(
            "There is no land cover, so all land counts as burnable and has no class. Give --land-cover."
        )
    if found.counts["hotspots"] and not burned:
        warnings.append("There are hotspots, but no patch around them darkened enough to count as burned.")
    if _is_open(job):
        warnings.append(f"Provisional: run this again when the days up to {needed.last} are there.")
    if any(scene.simulated for scene in job.scenes):
        warnings.append("The scenes are simulated. These are not real fires.")
    return {
        "status": "provisional" if _is_open(job) else "final",
        "settings": job.settings.model_dump(),
        "catalog": job.catalog,
        "burned_pixels": burned,
        "total_ha": round(burned * hectares, 3),
        "area_ha": {},
        "land_cover_ha": {
            str(code): round(by_class[code] * hectares, 3)
            for code in cci_classes.VEGETATION
            if by_class[code]
        },
        "coverage": round(coverage, 6),
        "thresholds": found.thresholds and {name: v / 10_000 for name, v in asdict(found.thresholds).items()},
        "counts": found.counts,
        "scenes": [{"id": s.id, "side": "pre" if s.time.date() < job.month else "post"} for s in job.scenes],
        "unreadable": daily.unreadable,
        "warnings": warnings,
    }


def job_of(item: Document, hotspots: str, access: Access) -> DailyJob:
    """From a published tile-month alone. `hotspots` is where its asset of that name lies."""
    facts, recipe = own_facts(item["properties"]), item["burnsev:recipe"]
    scenes, cover = list(map(restored_scene, recipe["scenes"])), recipe["land_cover"]
    return DailyJob(
        facts["tile"],
        date.fromisoformat(facts["start"]),
        BurnedAreaSettings.model_validate(facts["settings"]),
        {pair[0].time.date(): pair for pair in zip(scenes[::2], scenes[1::2], strict=True)},
        read_hotspot_sources([hotspots], Query())[0],
        cover and CciLandCover(tuple(cover["hrefs"]), cover["catalog"]),
        facts["catalog"],
        access,
    )
