"""The step from an open plan to the lazy result of each of its products."""

import json
import math
from datetime import date

import xarray as xr
from shapely.geometry.base import BaseGeometry

from burnsev.core import classes, dates, geo
from burnsev.core.graphs import Graph, chunk_of
from burnsev.errors import InputError, NoBurnError, listed, redact
from burnsev.fires.own_columns import plain_values
from burnsev.fires.points import LEAST_REACH_M
from burnsev.imagery.scene import TOP_OF_ATMOSPHERE, Scene
from burnsev.imagery.sensors.registry import OWN_RASTERS, product_title
from burnsev.imagery.stack.building import Stack
from burnsev.io import net
from burnsev.methods.base import Result
from burnsev.methods.registry import METHODS
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.notices import Notice
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.recipe import Recipe
from burnsev.pipeline.search import no_observation_error
from burnsev.pipeline.settling import settle_post_window
from burnsev.pipeline.sparing import spare_scenes
from burnsev.products.record import ATTRIBUTE, Record, SceneUse, grid_of

# A fire whose mean dNBR is below the first reads as regrowth. So does one below the second before the
# offset, as when its ring burned too, unless the rasters' days are known and the offset leaves it above the
# third, as after a green-up.
_REGROWTH, _RAW_REGROWTH, _BURNED = -0.03, -0.2, 0.1
_HELD_PIXELS = 10_000_000


def compute(scenes: OpenPlan) -> list[xr.Dataset]:
    """Run a plan's method, and give a lazy result with its record for each of the plan's products.

    Pixels are read at once only where they decide what comes next, or serve several products.
    """
    from burnsev.methods.steps.delineation import delineate, scars_from

    spare_scenes(scenes, ["pre"])
    warnings = settle_post_window(scenes)
    spare_scenes(scenes, ["post"])
    plan, outline, grid, zones = scenes.plan, scenes.outline, scenes.grid, scenes.zones()
    fire, settings, doubts = plan.fire, plan.settings, list[Notice]()
    post_window = scenes.windows["post"]
    is_open = post_window is not None and post_window.last >= dates.today()

    run = METHODS[plan.method].run(settings)(scenes, zones, [product.settings for product in plan.parts])
    composites = run.composites
    may_be_swapped = plan.sensor == OWN_RASTERS and not settings.allow_regrowth
    is_dated = bool(plan.pre[0].last_day)
    # The check of a pair reads it, and only a large one is better read twice than held.
    if settings.delineate or (may_be_swapped and math.prod(grid.shape) <= _HELD_PIXELS):
        composites = composites.computed()
    if settings.delineate:
        try:
            found = delineate(composites, zones, settings, not fire.is_bare_box, scenes.refusal)
        except NoBurnError as error:
            if post_window and is_open:  # A clearer observation may yet show it.
                raise no_observation_error(error.cause, "post", post_window) from None
            if plan.sensor == OWN_RASTERS:
                raise NoBurnError(error.cause, f"{error.remedy} `pre` and `post` may be swapped.") from None
            raise
        if may_be_swapped and not is_dated:  # In a swapped pair, whatever greened passes for a scar.
            _refuse_regrowth(run.results(composites, zones)[0], is_dated)
        outline = found.outline
        if fire.precision_m >= LEAST_REACH_M:  # So wide a search can hold other fires' scars.
            outline = scars_from(fire.geometry, outline)
        grid = grid.covering(geo.grow(geo.unwrapped(outline).convex_hull, settings.reach_m, grid.crs))
        composites = composites.on(grid, zones.grid)
        zones = FireAndRing.around(outline, plan.other_fires, grid, settings.ring_width_m, settings.reach_m)
        warnings, doubts = warnings + found.warnings, found.doubts
    if is_open:
        warnings.append(Notice("provisional", window=post_window))
    results = run.results(composites, zones)
    if may_be_swapped:
        _refuse_regrowth(results[0], is_dated)
    return [
        _attach_record(result, product, scenes, outline, is_open, warnings, doubts)
        for result, product in zip(results, plan.parts, strict=True)
    ]


def _refuse_regrowth(result: Result, is_dated: bool) -> None:
    """Raise if the fire reads as regrowth, as it does when the user's own rasters are swapped."""
    layers = result.layers
    dnbr = layers["dnbr"].where(layers["mask"] == classes.VALID.value)
    arrays = dnbr.sum().data, dnbr.count().data, layers["offset"].data
    total, count, offset = map(float, Graph(*arrays).compute(map(chunk_of, arrays)))
    change = total / count if count else math.nan
    raw = change + offset
    if change < _REGROWTH or (raw < _RAW_REGROWTH and not (is_dated and change > _BURNED)):
        raise InputError(
            f"The fire reads as regrowth: its mean dNBR is {min(change, raw):.2f}, where a burn's is above 0",
            "`pre` and `post` may be swapped, or nir and swir2 in `bands`. If they are right, and so are "
            "the outline and any `offset`, give `allow_regrowth=true`.",
        )


def _attach_record(
    result: Result,
    plan: Plan,
    scenes: OpenPlan,
    outline: BaseGeometry,
    is_open: bool,
    warnings: list[Notice],
    doubts: list[Notice],
) -> xr.Dataset:
    fire, settings = plan.fire, plan.settings
    used = [use for stack in result.stacks for use in zip(stack.scenes, stack.days, strict=True)]
    pre_ids = {scene.id for scene in plan.pre}
    unused = result.passed_over | scenes.passed_over
    passed_over = {scene.id: why for scene in (*plan.pre, *plan.post) if (why := unused.get(plan.day(scene)))}
    spared = dict.fromkeys(sorted(set().union(*scenes.spared.values())), Notice("spared"))
    recipe = Recipe.of(plan, scenes.opened, outline if settings.delineate else None)
    record = Record(
        fire_id=fire.id,
        fire_name=fire.name,
        start=fire.start,
        end=scenes.end,
        end_estimated=scenes.end_is_estimated,
        perimeter_wkb=outline.wkb_hex,
        method=plan.method,
        **vars(settings.variant),
        description=settings.description,
        outputs=list(settings.outputs),
        name=plan.name,
        sensor=plan.sensor.name,
        sensor_title=product_title(plan.sensor, used[0][0].product),
        credit="" if any(scene.simulated for scene, _ in used) else plan.sensor.credit,
        catalog=plan.catalog,
        fallback_from=list(plan.fallback_from),
        prescribed=fire.prescribed,
        attributes=plain_values(fire.attributes),
        columns=list(fire.attributes),
        pre_window=plan.pre_window,
        post_window=scenes.windows["post"],
        status="provisional" if is_open else "final",
        settings=settings.model_dump(mode="json"),
        scheme=None if settings.is_time_series else classes.scheme_for(settings.classes),
        scenes=[
            _scene_use(scene, day if plan.catalog or scene.last_day else None, scene.id in pre_ids)
            for scene, day in used
        ],
        pairs=result.pairs,
        charts=result.charts,
        land_cover=result.land_cover,
        left_out=plan.left_out | passed_over | spared,
        unreadable=scenes.unreadable,
        warnings=[
            *([Notice("prescribed")] if fire.prescribed else []),
            *fire.notes,
            *plan.warnings,
            *warnings,
            *result.warnings,
            *_scene_warnings(plan, result.stacks),
        ],
        revision=plan.settings.revision,
        quality_reasons=[*plan.doubts, *doubts],
        fingerprint=plan.fingerprint,
        recipe=json.loads(recipe.model_dump_json(exclude_defaults=True)),
    )
    result.layers.attrs = {
        "fire_id": fire.id,
        "sensor": plan.sensor.name,
        "crs": grid_of(result.layers).crs,
        ATTRIBUTE: record.model_dump_json(),
    }
    return result.layers


def _scene_use(scene: Scene, day: date | None, is_pre: bool) -> SceneUse:
    band = scene.bands[scene.used[0]]
    return SceneUse(
        id=scene.id,
        href=redact(scene.href) if net.is_remote(scene.href) else scene.href,
        side="pre" if is_pre else "post",
        day=day,
        sensor=scene.sensor,
        platform=scene.platform,
        scale=band.scale,
        offset=band.offset,
        calibration=scene.calibration,
        has_qa=scene.qa_rule is not None,
    )


def _scene_warnings(plan: Plan, stacks: list[Stack]) -> list[Notice]:
    warnings, scenes = [], [scene for stack in stacks for scene in stack.scenes]
    if any(scene.simulated for scene in scenes):
        warnings.append(Notice("simulated"))
    if scenes[0].product == TOP_OF_ATMOSPHERE:
        warnings.append(Notice("level_1"))
    if lacking := [
        f"{name} ({why})"
        for name, why in plan.left_out.items()
        if Notice.of(why).code in ("lacks_band", "lacks_qa")
    ]:
        warnings.append(Notice("bands_missing", scenes=listed(lacking)))
    if unmasked := [scene.id for scene in scenes if scene.qa_rule is None]:
        warnings.append(Notice("no_qa_in", scenes=listed(unmasked)) if plan.catalog else Notice("no_qa"))
        warnings += [Notice("water_by_darkness")] * (scenes[0].used[0] == "nir")
    doubted = {scene.id for scene in (*plan.pre, *plan.post) if scene.offset_in_doubt}
    if tested := [f"{scene.id} ({scene.bands['nir'].offset:g})" for scene in scenes if scene.id in doubted]:
        warnings.append(Notice("offset_tested", scenes=listed(tested)))
    # A second sensor is always on another grid.
    own = {scene.id for scene in scenes if scene.sensor == plan.sensor.name}
    if resampled := [name for stack in stacks for name in stack.resampled if name in own]:
        warnings.append(Notice("resampled", scenes=listed(resampled)))
    fits = (fit for stack in stacks for fit in zip(stack.scenes, stack.decoding.direct, strict=True))
    if plan.dem and (uncorrected := [scene.id for scene, direct in fits if not direct.any()]):
        warnings.append(Notice("terrain_uncorrected", scenes=listed(uncorrected)))
    return warnings
