"""Making and publishing MOSEV scenes. One bad tile or month never costs the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from burnsev.core import dates
from burnsev.core.dates import Window
from burnsev.errors import NoImageryError, UnreadableError, listed, redact
from burnsev.imagery.scene import Scene
from burnsev.imagery.stored import identity, restored_scene, stored_scene
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome, Product
from burnsev.jobs.runner import TileMethod, tile_properties
from burnsev.monthly.mosev import assets
from burnsev.monthly.mosev.kernels import NO_DATA, WATER
from burnsev.monthly.mosev.method import REFLECTANCE, MosevSettings, TileMonth, map_month
from burnsev.monthly.mosev.points import read_at
from burnsev.monthly.mosev.search import Job, MosevPlanner, scene_name
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import Document, Slot
from burnsev.products.stac import asset_entry, digest, own_facts, source_link, stac_item


def map_tiles(
    tiles: Sequence[str],
    months: Sequence[date],
    planner: MosevPlanner,
    root: Store,
    engine: Engine,
    force: bool = False,
) -> Iterator[Outcome]:
    method = TileMethod("mosev", assets.COLLECTION, scene_name, _current, write_scene)
    return method.run(tiles, months, planner.plan, root, engine, force)


def _within(job: Job, span: Window | None) -> list[Scene]:
    return [scene for scene in job.composites if span and scene.time.date() in span]


def _fingerprint(job: Job, span: Window | None) -> str:
    """Of the composites that were looked for, so that a later one leaves a finished month alone."""
    scenes = [identity(scene, job.access) for scene in (job.burn_dates, *_within(job, span))]
    return digest(job.settings.model_dump(), scenes)


def _current(job: Job, root: Store) -> Product | None:
    slot = Slot(root, assets.COLLECTION, job.name)
    if not (item := slot.read()):
        return None
    facts = own_facts(item["properties"])
    span = Window.parse(facts["composites"]) if facts["composites"] else None
    has_closed = facts["open_until"] and date.fromisoformat(facts["open_until"]) < dates.today()
    is_current = (
        facts["fingerprint"] == _fingerprint(job, span) and not facts["unreadable"] and not has_closed
    )
    return Product.of(slot, item) if is_current and slot.is_whole(item) else None


def write_scene(job: Job, root: Store) -> tuple[Slot, Document]:
    warnings: list[str] = []
    band = job.burn_dates.bands["burn_date"]
    file = File.at(band.href, job.access)
    header = reader.header(file, band.index)
    grid = header.grid
    used: dict[str, Scene] = {}
    unreadable: dict[str, str] = {}

    def read(scene: Scene, name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        try:
            values = read_at(scene.bands[name], job.access, grid, rows, columns)
        except UnreadableError as error:
            unreadable[scene.id] = error.cause
            return np.full(len(rows), np.nan)
        used[scene.id] = scene
        return values

    def uncertainty(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if layer := job.burn_dates.bands.get("burn_date_uncertainty") or job.burn_dates.bands.get(
            "detection_lag"
        ):
            return read_at(layer, job.access, grid, rows, columns)
        warnings.append("The burn dates come without their uncertainty, which is taken as 0 days.")
        return np.zeros(len(rows))

    by_day = defaultdict(list)
    for scene in job.composites:
        by_day[scene.time.date()].append(scene)
    # Some exports tag 0 as no data, but here it means unburned.
    burn_day = reader.read(file, band.index, grid, np.dtype("int16"), 0 if header.nodata == 0 else -1)
    found = map_month(
        job.month, burn_day, uncertainty, by_day, read, job.settings, "detection_lag" in job.burn_dates.bands
    )
    if found.span and not used:
        if unreadable:
            raise UnreadableError(
                f"No composite is readable. {next(iter(unreadable.values()))}", "Try again later."
            )
        raise NoImageryError(
            f"{job.catalog} has no MOD09A1 of {job.tile} in {found.span}", "Add it, or try another --catalog."
        )

    status, open_until = _status(job, found, warnings)
    if unreadable:
        warnings.append(f"Unreadable composites were stepped past: {listed(sorted(unreadable))}.")
    if any(scene.simulated for scene in (job.burn_dates, *used.values())):
        warnings.append("The scenes are simulated. These are not real severities.")
    if bare := sorted(name for name, scene in used.items() if "qa" not in scene.bands):
        warnings.append(f"There is no state layer in {listed(bare)}, so clouds are not masked there.")
    burned = (found.bands[-1] > 0) & (found.bands[-1] != WATER)
    dnbr = found.bands[0][burned]
    mapped = dnbr[dnbr != NO_DATA]
    mean = round(float(mapped.mean()) / 1000, 4) if len(mapped) else None
    scenes = sorted(used.values(), key=lambda scene: (scene.time, scene.id))
    own = {
        "status": status,
        "open_until": open_until and str(open_until),
        "composites": found.span and str(found.span),
        "settings": job.settings.model_dump(),
        "catalog": job.catalog,
        "burned_pixels": len(dnbr),
        "total_ha": round(len(dnbr) * grid.pixel_area_ha(), 3),
        "area_ha": {},
        "coverage": round(len(mapped) / len(dnbr), 6) if len(dnbr) else 1.0,
        "mean_dnbr": mean,
        "mean_change": mean,
        "scenes": [{"id": s.id, "side": found.sides[s.time.date()]} for s in scenes],
        "unreadable": unreadable,
        "warnings": warnings,
        "fingerprint": (fingerprint := _fingerprint(job, found.span)),
    }
    properties = tile_properties("mosev", job.name, job.tile, job.month, own)
    slot = Slot(root, assets.COLLECTION, job.name)
    with slot.drafting(fingerprint) as revision:
        contents = {
            "mosev": assets.as_cog(found.bands, grid),
            "thumbnail": assets.thumbnail(found.bands),
        }
        for key, content in contents.items():
            slot.folder.write(f"{revision}/{ASSETS[key].file}", content)
        entries = {key: asset_entry(key, None, revision) for key in contents}
        entries["mosev"]["raster:bands"] = [
            {"name": name, "data_type": "int16", "nodata": NO_DATA} for name in assets.names(found.bands)
        ]
        links = [source_link(redact(scene.href), scene.id) for scene in (job.burn_dates, *scenes)]
        item = stac_item(slot.collection, slot.item, grid, properties, entries, links)
        # The next composite shows that the catalog did not end here.
        later = [scene for scene in job.composites if found.span and scene.time.date() > found.span.last][:1]
        item["burnsev:recipe"] = {
            "scenes": [stored_scene(scene) for scene in (job.burn_dates, *_within(job, found.span), *later)]
        }
        slot.commit(item)
    return slot, item


def _status(job: Job, found: TileMonth, warnings: list[str]) -> tuple[str, date | None]:
    """Also gives the day after which a provisional scene turns final by itself, if there is one."""
    have = {scene.time.date() for scene in job.composites}
    if not (found.span and found.last_first_choice):
        return "final", None
    sought = Window(found.span.first, REFLECTANCE.last_day(found.span.last))
    if holes := [
        day for day in REFLECTANCE.periods(sought) if min(have) < day < max(have) and day not in have
    ]:
        warnings.append(f"The catalog lacks the composites from {listed(holes)}, which count as steps.")
    if found.span.first < min(have):
        warnings.append(
            f"Some pixels have no pre-fire value, and the catalog's composites begin on {min(have)}."
        )
    if found.span.last > max(have):
        ends = f"Some pixels have no post-fire value, and the catalog's composites end on {max(have)}."
        warnings.append(" ".join(filter(None, (ends, job.shortfall))))
    if found.last_first_choice > max(have):
        warnings.append("Provisional: run this again when the later composites are there.")
        return "provisional", None
    if found.unfilled_until and (last := REFLECTANCE.last_day(found.unfilled_until)) >= dates.today():
        warnings.append("Provisional: some pixels have had no clear composite since they burned.")
        return "provisional", last
    return "final", None


def job_of(item: Document, access: Access) -> Job:
    """From a published scene alone."""
    facts = own_facts(item["properties"])
    burn_dates, *composites = map(restored_scene, item["burnsev:recipe"]["scenes"])
    access = replace(access, sign_azure=Access.to(facts["catalog"]).sign_azure)
    settings = MosevSettings.model_validate(facts["settings"])
    return Job(
        facts["tile"],
        date.fromisoformat(facts["start"]),
        settings,
        burn_dates,
        tuple(composites),
        facts["catalog"],
        access,
    )
