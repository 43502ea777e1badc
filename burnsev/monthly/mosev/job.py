"""The job that makes and publishes a MOSEV scene. One bad tile or month never costs the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from burnsev.core import dates, revisions
from burnsev.core.dates import DateRange, month_of
from burnsev.errors import NoImageryError, UnreadableError, listed, redact
from burnsev.imagery.editions import scene_identities
from burnsev.imagery.scene import Scene
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.imagery.stored import restored_scene, stored_scene
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.job import Draft, Job
from burnsev.jobs.outcome import Outcome
from burnsev.jobs.runner import run_jobs
from burnsev.monthly.mosev import assets
from burnsev.monthly.mosev.kernels import NO_DATA, WATER
from burnsev.monthly.mosev.method import REFLECTANCE, REVISION, MosevSettings, TileMonth, map_month
from burnsev.monthly.mosev.points import read_at
from burnsev.monthly.mosev.search import MosevPlan, MosevPlanner, scene_name
from burnsev.monthly.tile_months import each_month, month_properties
from burnsev.notices import Notice
from burnsev.products.assets import ASSETS
from burnsev.products.product import Product
from burnsev.products.slot import Slot
from burnsev.products.stac import Contents, asset_entry, source_link


def map_tiles(
    tiles: Sequence[str],
    months: Sequence[date],
    planner: MosevPlanner,
    root: Store,
    engine: Engine,
    force: bool = False,
) -> Iterator[Outcome]:
    """Make the MOSEV scenes that are missing or stale."""
    plans = each_month("mosev", scene_name, lambda *where: MosevJob(planner.plan(*where)), tiles, months)
    return run_jobs(plans, root, force, engine)


def _within(plan: MosevPlan, span: DateRange | None) -> list[Scene]:
    return [scene for scene in plan.composites if span and scene.time.date() in span]


@dataclass(frozen=True)
class MosevJob(Job):
    """A tile-month of MOSEV."""

    plan: MosevPlan
    # The composites that count, once it is known which were sought, so that a later one changes nothing.
    span: DateRange | None = None

    @classmethod
    def restored(cls, stored: Product, requester_pays: bool) -> "MosevJob":
        """Rebuild the job that made a stored scene, from the recipe in its Item."""
        own = stored.properties
        burn_dates, *composites = map(restored_scene, stored.member("recipe")["scenes"])
        settings, access = MosevSettings.model_validate(own.settings), Access.to(own.catalog, requester_pays)
        month, catalog = own.start or date.min, str(own.catalog)
        return cls(MosevPlan(own.tile, month, settings, burn_dates, tuple(composites), catalog, access))

    def slot(self, root: Store) -> Slot:
        """Give the scene's place in the catalog at `root`."""
        return Slot(root, assets.COLLECTION, self.plan.name)

    @property
    def fingerprint(self) -> str:
        plan = self.plan
        scenes = scene_identities((plan.burn_dates, *_within(plan, self.span)), plan.access)
        return revisions.fingerprint(REVISION, revisions.stated(plan.settings), scenes)

    def draft(self) -> Draft:
        """Map the month at once, since the fingerprint depends on which composites were sought."""
        found, contents = _map(self.plan)

        def write(folder: Store) -> Contents:
            folder.write(ASSETS["mosev"].file, assets.as_cog(found.bands, contents.grid))
            folder.write(ASSETS["thumbnail"].file, assets.thumbnail(found.bands))
            return contents

        return Draft(
            replace(self, span=found.span).fingerprint,
            write,
            offered=[scene.id for scene in self.plan.composites],
        )

    def is_met_by(self, stored: Product) -> bool:
        """Say whether a stored scene has the same inputs over its own span, and is not due to turn final."""
        own = stored.properties
        has_closed = own.open_until and own.open_until < dates.today()
        return own.fingerprint == replace(self, span=own.composites).fingerprint and not has_closed


def _map(plan: MosevPlan) -> tuple[TileMonth, Contents]:
    warnings: list[str] = []
    bands = plan.burn_dates.bands
    band = bands["burn_date"]
    file = File.at(band.href, plan.access)
    header = reader.header(file, band.index)
    grid = header.grid
    used: dict[str, Scene] = {}
    unreadable: dict[str, str] = {}

    def read(scene: Scene, name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        try:
            values = read_at(scene.bands[name], plan.access, grid, rows, columns)
        except UnreadableError as error:
            unreadable[scene.id] = error.cause
            return np.full(len(rows), np.nan)
        used[scene.id] = scene
        return values

    def uncertainty(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if layer := bands.get("burn_date_uncertainty") or bands.get("detection_lag"):
            return read_at(layer, plan.access, grid, rows, columns)
        warnings.append(Notice("no_uncertainty"))
        return np.zeros(len(rows))

    by_day = defaultdict(list)
    for scene in plan.composites:
        by_day[scene.time.date()].append(scene)
    # Some exports tag 0 as no data, but here it means unburned.
    burn_day = reader.read(file, band.index, grid, np.dtype("int16"), 0 if header.nodata == 0 else -1)
    found = map_month(
        plan.month, burn_day, uncertainty, by_day, read, plan.settings, "detection_lag" in bands
    )
    if found.span and not used:
        if unreadable:
            raise UnreadableError(
                f"No composite is readable. {next(iter(unreadable.values()))}", "Try again later."
            )
        raise NoImageryError(
            f"{plan.catalog} has no {'VNP' if plan.sensor == 'viirs' else 'MOD'}09A1 of {plan.tile} in "
            f"{found.span}",
            "Add it, or try another `catalog`.",
        )

    status, open_until = _status(plan, found, warnings)
    if plan.sensor == "viirs":
        warnings.append(Notice("viirs_composites"))
    if unreadable:
        warnings.append(Notice("unreadable_composites", scenes=listed(sorted(unreadable))))
    if any(scene.simulated for scene in (plan.burn_dates, *used.values())):
        warnings.append(Notice("simulated_many"))
    if bare := sorted(name for name, scene in used.items() if "qa" not in scene.bands):
        warnings.append(Notice("no_state_layer", scenes=listed(bare)))
    burned = (found.bands[-1] > 0) & (found.bands[-1] != WATER)
    dnbr = found.bands[0][burned]
    mapped = dnbr[dnbr != NO_DATA]
    mean = round(float(mapped.mean()) / 1000, 4) if len(mapped) else None
    scenes = sorted(used.values(), key=lambda scene: (scene.time, scene.id))
    properties = month_properties(
        *("mosev", plan.name, plan.tile, plan.month),
        status=status,
        open_until=open_until,
        composites=found.span,
        settings=plan.settings.model_dump(exclude_none=True),
        sensor=plan.sensor,
        credit=SENSORS[plan.sensor].credit,
        catalog=plan.catalog,
        burned_pixels=len(dnbr),
        total_ha=round(len(dnbr) * grid.pixel_area_ha(), 3),
        coverage=round(len(mapped) / len(dnbr), 6) if len(dnbr) else 1.0,
        mean_dnbr=mean,
        mean_change=mean,
        scenes=[{"id": s.id, "side": found.sides[s.time.date()]} for s in scenes],
        unreadable=unreadable,
        warnings=warnings,
    )
    entries = {key: asset_entry(ASSETS[key]) for key in ("mosev", "thumbnail")}
    entries["mosev"]["raster:bands"] = [
        {"name": name, "data_type": "int16", "nodata": NO_DATA} for name in assets.names(found.bands)
    ]
    links = [source_link(redact(scene.href), scene.id) for scene in (plan.burn_dates, *scenes)]
    # The next composite shows that the catalog did not end here.
    later = [scene for scene in plan.composites if found.span and scene.time.date() > found.span.last][:1]
    recipe = {"scenes": list(map(stored_scene, (plan.burn_dates, *_within(plan, found.span), *later)))}
    span = plan.month, month_of(plan.month).last
    return found, Contents(plan.name, *span, grid, properties, entries, links, members={"recipe": recipe})


def _status(plan: MosevPlan, found: TileMonth, warnings: list[str]) -> tuple[str, date | None]:
    """Give a scene's status, and any day after which it turns final by itself. This adds to `warnings`."""
    have = {scene.time.date() for scene in plan.composites}
    if not (found.span and found.last_first_choice):
        return "final", None
    sought = DateRange(found.span.first, REFLECTANCE.last_day(found.span.last))
    if holes := [
        day for day in REFLECTANCE.periods(sought) if min(have) < day < max(have) and day not in have
    ]:
        warnings.append(Notice("missing_composites", days=listed(holes)))
    if found.span.first < min(have):
        warnings.append(Notice("composites_begin", day=min(have)))
    if found.span.last > max(have):
        warnings += filter(None, (Notice("composites_end", day=max(have)), plan.shortfall))
    if found.last_first_choice > max(have):
        warnings.append(Notice("awaits_composites"))
        return "provisional", None
    if found.unfilled_until and (last := REFLECTANCE.last_day(found.unfilled_until)) >= dates.today():
        warnings.append(Notice("awaits_clear"))
        return "provisional", last
    return "final", None
