"""The draft of a fire's product, which computes a result and writes its files."""

import math
from collections.abc import Sequence
from datetime import timedelta

import xarray as xr

from burnsev.errors import InputError, NoImageryError, UnreadableError, listed
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.imagery.stack.scene_reader import PARTLY_READ
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft
from burnsev.methods.registry import METHODS
from burnsev.methods.steps.offset import Ring, offset_warning
from burnsev.notices import Notice
from burnsev.pipeline.search import hidden_error
from burnsev.pipeline.zoning import zoning_of
from burnsev.products import quality
from burnsev.products.assets import IMAGES, assets_to_write
from burnsev.products.documents import write_documents
from burnsev.products.item import fire_contents
from burnsev.products.rasters import Summary, write_rasters
from burnsev.products.record import Record, grid_of
from burnsev.products.stac import Contents

# The scalars that hold a day on which the imagery belies the fire's record. Each is its notice's code too.
_MISDATED = ("burned_by", "grew_until")


def draft_of(result: xr.Dataset, chosen: Sequence[str]) -> Draft:
    """Draft a result with the `chosen` assets, or all. It is computed as it is written."""
    record = Record.of(result)
    has_images = all(band in result for bands in IMAGES.values() for band in bands)
    assets = tuple(key for key in assets_to_write(record.outputs, chosen) if has_images or key not in IMAGES)

    def write(folder: Store) -> Contents:
        zoning = zoning_of(record, grid_of(result)) if "report" in assets else None
        summary = write_rasters(result, record, folder, assets, zoning)
        if record.edited_from and not summary.statistics.mapped_ha:
            raise InputError("The edit leaves no pixel of the fire with a value", "Keep some of them.")
        if "scene_failed" in summary.scalars:  # A product that was opened has its findings already.
            _add_scene_findings(record, summary)
        _refuse_blank(record, summary)
        if record.scheme:  # A series method has no offset, and gives its own reasons for gaps.
            add_quality(record, summary)
        if controls := summary.scalars.get("controls"):  # For a report that is made from the stored layers.
            record.recipe["controls"] = int(controls)
        write_documents(record, summary, folder, assets)
        return fire_contents(record, summary, assets)

    return Draft(record.fingerprint, write)


def _add_scene_findings(record: Record, summary: Summary) -> None:
    """Add what only the pixels could tell of each scene."""
    scalars = summary.scalars
    if record.settings.get("screen"):
        for scene, share in zip(record.scenes, scalars["scene_screened"], strict=True):
            scene.screened = round(float(share), 4)
    for scene, clear, failed in zip(
        record.scenes, scalars["scene_clear"], scalars["scene_failed"], strict=True
    ):
        scene.clear = round(float(clear), 4)
        if failed:
            record.unreadable[scene.id] = PARTLY_READ
    seen = {scene.sensor for scene in record.scenes if scene.clear}
    record.sensors = sorted(seen, key=lambda name: (name != record.sensor, name))
    if seen - {record.sensor}:
        record.credit = record.credit and ". ".join(SENSORS[name].credit for name in record.sensors)
    for name in _MISDATED:
        if record.start and math.isfinite(days := float(scalars.get(name, math.nan))):
            record.warnings.append(Notice(name, day=record.start + timedelta(days)))
    if record.unreadable:
        record.status = "provisional"
        record.warnings.append(Notice("unreadable", scenes=listed(list(record.unreadable), 20)))


def add_quality(record: Record, summary: Summary) -> None:
    """Grade a map, and warn of its gaps."""
    scalars, statistics = summary.scalars, summary.statistics
    if "ring_dnbr" in scalars:
        ring = Ring.among(scalars)
        settings = METHODS[record.method].settings.model_validate(record.settings)
        # Controls beyond the ring make up for one that is small, or burned.
        refusal = None if scalars.get("controls") else offset_warning(ring, settings)
        record.warnings += [refusal] if refusal else []
        season = 0.0 if ring.has_burned else ring.dnbr
        record.quality_reasons = quality.doubts_about(record, statistics, scalars, season, bool(refusal))
    else:  # It was opened and edited, which can change only what is counted from its pixels.
        record.quality_reasons = quality.recount_doubts(record.quality_reasons, statistics)
        record.warnings = [text for text in record.warnings if not text.code.startswith("coverage")]
    record.quality = quality.grade(record.quality_reasons)
    code = "coverage_edited" if record.edited_from else "coverage"
    if statistics.coverage < quality.FULL_COVERAGE:
        record.warnings.append(Notice(code, share=statistics.coverage, hectares=statistics.unseen_ha))


def _refuse_blank(record: Record, summary: Summary) -> None:
    statistics = summary.statistics
    if statistics.mapped_ha > 0:
        return
    if statistics.pixels == 0:
        raise InputError(
            "The outline is too small: no pixel has its centre inside it", "Check it, or use finer imagery."
        )
    if statistics.unseen_ha == 0:
        raise NoImageryError(
            "The outline holds only water", "Check it, and that longitude comes before latitude."
        )
    side = "pre" if statistics.seen[0] == 0 else "post"
    window = record.pre_window if side == "pre" else record.post_window
    scenes = [scene.id for scene in record.scenes if scene.side == side]
    if set(scenes) <= record.unreadable.keys():
        raise UnreadableError(
            f"The {side}-fire scenes are unreadable: {listed(scenes)}", "Check the files, or try again later."
        )
    has_exclusions = bool(record.recipe.get("exclusions"))
    why = "cloud, snow, the mask or another fire's burn hides it in every scene" if has_exclusions else None
    raise hidden_error(side, window, why)
