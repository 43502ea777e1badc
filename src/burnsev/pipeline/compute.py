"""From a plan to the lazy result."""

import json
from datetime import date, timedelta

import xarray as xr

from burnsev import classes, dates, geo, net
from burnsev.errors import NoBurnError, listed
from burnsev.imagery.scene import TOP_OF_ATMOSPHERE, Scene
from burnsev.imagery.sensors import product_title
from burnsev.imagery.stack import Stack
from burnsev.methods.composite import end_date, windows
from burnsev.methods.composite.blocks import composite_blocks
from burnsev.methods.composite.delineation import delineate
from burnsev.methods.composite.layers import severity_layers
from burnsev.methods.composite.zones import Zones
from burnsev.pipeline.opening import OpenPlan
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.recipe import Recipe
from burnsev.pipeline.search import hidden, no_look
from burnsev.record import ATTRIBUTE, Record, SceneUse


def compute(scenes: OpenPlan) -> xr.Dataset:
    """Reads pixels now only to estimate the fire's end or to find its outline."""
    plan, pre, outline, grid = scenes.plan, scenes.pre, scenes.outline, scenes.grid
    fire, settings = plan.fire, plan.settings
    zones = Zones.around(outline, plan.other_fires, grid, settings.ring_width_m, settings.reach_m)

    end, post_window, warnings = fire.end, plan.post_window, [*fire.notes, *plan.warnings]
    if plan.needs_end and fire.start:
        end = _estimate_end(scenes, zones, fire.start)
        post_window = windows.post_window(end, settings)
        warnings.append(
            f"The fire has no end date, so {end} was estimated from the imagery. --end overrides it."
        )
    is_open = post_window is not None and post_window.last >= dates.today()
    stack = scenes.stack(scenes.required("post", post_window))

    pre_ids = {opened.scene.id for opened in pre}
    pre_days = len({plan.day(opened.scene) for opened in pre})
    composites = composite_blocks(stack, pre_days, zones, settings, end_is_known=not plan.needs_end)
    if settings.delineate:
        composites = composites.computed()
        try:
            found = delineate(
                composites,
                zones,
                settings,
                fire.precision_m > 0,
                lambda side: hidden(side, plan.pre_window if side == "pre" else post_window),
            )
        except NoBurnError as error:
            if post_window and is_open:  # A clearer look may yet show it.
                raise no_look(error.cause, "post", post_window) from None
            raise
        outline = found.outline
        grid = grid.covering(geo.grow(geo.unwrapped(outline).convex_hull, settings.reach_m, grid.crs))
        composites = composites.on(grid, zones.grid)
        zones = Zones.around(outline, plan.other_fires, grid, settings.ring_width_m, settings.reach_m)
        warnings += found.warnings
    result = severity_layers(composites, zones, settings, len(stack.scenes))

    if is_open:
        warnings.append(
            f"Provisional: the post-fire window {post_window} is still open. Run this again to add scenes."
        )
    record = Record(
        fire_id=fire.id,
        fire_name=fire.name,
        start=fire.start,
        end=end,
        end_estimated=plan.needs_end,
        perimeter_wkb=outline.wkb_hex,
        method=plan.method,
        preset=settings.preset,
        name=plan.name,
        sensor=plan.sensor.name,
        sensor_title=product_title(plan.sensor, stack.scenes[0].product),
        credit="" if any(scene.simulated for scene in stack.scenes) else plan.sensor.credit,
        catalog=plan.catalog,
        pre_window=plan.pre_window,
        post_window=post_window,
        status="provisional" if is_open else "final",
        settings=settings.model_dump(mode="json"),
        scheme=classes.scheme_for(settings.classes),
        scenes=[
            _use(scene, day if plan.catalog else None, scene.id in pre_ids)
            for scene, day in zip(stack.scenes, stack.days, strict=True)
        ],
        left_out=plan.left_out,
        unreadable=scenes.unreadable,
        warnings=warnings + _scene_warnings(plan, stack),
        fingerprint=plan.fingerprint,
        recipe=json.loads(Recipe.of(plan, scenes.opened).model_dump_json(exclude_defaults=True)),
    )
    result.attrs = {
        "fire_id": fire.id,
        "sensor": plan.sensor.name,
        "crs": grid.crs,
        ATTRIBUTE: record.model_dump_json(),
    }
    return result


def _estimate_end(scenes: OpenPlan, zones: Zones, start: date) -> date:
    """Look a stretch further each time, so that a short fire does not pay for a long one's scenes."""
    plan, days = scenes.plan, 0
    while True:
        days = min(days + end_date.STRETCH_DAYS, plan.settings.max_fire_days)
        horizon = start + timedelta(days)
        after = scenes.readable([scene for scene in plan.post if plan.day(scene) <= horizon])
        end = end_date.estimate_end(scenes.stack(after), zones, start)
        if (horizon - end).days >= end_date.QUIET_DAYS or days == plan.settings.max_fire_days:
            return end


def _use(scene: Scene, day: date | None, is_pre: bool) -> SceneUse:
    band = scene.bands["nir"]
    return SceneUse(
        id=scene.id,
        href=net.redact(scene.href) if net.is_remote(scene.href) else scene.href,
        side="pre" if is_pre else "post",
        day=day,
        platform=scene.platform,
        scale=band.scale,
        offset=band.offset,
        calibration=scene.calibration,
    )


def _scene_warnings(plan: Plan, stack: Stack) -> list[str]:
    warnings = []
    if any(scene.simulated for scene in stack.scenes):
        warnings.append("The scenes are simulated. This is not a real fire.")
    if stack.scenes[0].product == TOP_OF_ATMOSPHERE:
        warnings.append("The scenes are Level-1, with no correction for the atmosphere.")
    if lacking := [f"{name} ({why})" for name, why in plan.left_out.items() if "band" in why]:
        warnings.append(f"Scenes with a missing band were skipped: {listed(lacking)}.")
    if unmasked := [scene.id for scene in stack.scenes if scene.qa_rule is None]:
        which = f" in {listed(unmasked)}" if plan.catalog else ""
        warnings.append(
            f"There is no QA band{which}, so clouds and shadows are not masked. Water is found by its "
            "darkness."
        )
    doubted = {scene.id for scene in (*plan.pre, *plan.post) if scene.offset_in_doubt}
    if tested := [
        f"{scene.id} ({scene.bands['nir'].offset:g})" for scene in stack.scenes if scene.id in doubted
    ]:
        warnings.append(
            "The catalog leaves the Sentinel-2 offset in doubt, so it was tested on dark pixels: "
            f"{listed(tested)}."
        )
    if stack.resampled:
        warnings.append(
            f"Scenes on another grid were resampled to the nearest pixel: {listed(stack.resampled)}."
        )
    return warnings
