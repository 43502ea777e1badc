"""The display of a run over fires: its progress, its plans and its summary."""

import itertools
import shlex
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

from burnsev.cli import terminal
from burnsev.errors import BurnsevError, StorageError
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.pipeline.deciding import in_catalog
from burnsev.pipeline.job import FireJob
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.run import map_fires
from burnsev.products.register import CatalogRegister

_HEADINGS = ("Fire", "Result", "Sensor", "Scenes", "Area ha", "Coverage", "Mean change", "High ha", "Quality")


def run(
    fires: Sequence[Fire], planner: Planner, root: Store, engine: Engine, force: bool, review: bool = False
) -> list[Outcome]:
    """Map the fires with a progress bar, print a summary, and give the outcomes in the fires' order."""
    terminal.note(f"Mapping {len(fires)} fire{'' if len(fires) == 1 else 's'} into {root.url()}")
    parts = SpinnerColumn(), TextColumn("Fires"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    done, total = [], len(fires) * len(planner.request.products)
    with Progress(
        *parts, console=terminal.status, transient=True, disable=not terminal.status.is_terminal
    ) as bar:
        task = bar.add_task("", total=total)
        for outcome in map_fires(fires, planner, root, engine, force, review):
            done.append(outcome)
            bar.advance(task)
            terminal.progress(outcome, len(done), total)
    order = {fire.id: number for number, fire in enumerate(fires)}
    outcomes = sorted(done, key=lambda outcome: (order[outcome.id], outcome.series))
    _print_summary(outcomes, root)
    return outcomes


def _print_summary(outcomes: Sequence[Outcome], root: Store) -> None:
    products = [outcome.adjusted or outcome.product for outcome in outcomes if outcome.product]
    if not products:
        return
    terminal.table(_HEADINGS, map(_row, outcomes), numbers=_HEADINGS[3:-1])
    if len(outcomes) > 1:
        terminal.result(", ".join(f"{n} {state}" for state, n in Counter(o.state for o in outcomes).items()))
    if len(products) == 1 and products[0].properties.area_ha:
        terminal.result()
        areas = reversed(products[0].properties.area_ha.items())
        terminal.table(("Class", "ha"), ((name, f"{ha:,.1f}") for name, ha in areas), numbers=["ha"])
    if len(products) == 1 and (reasons := products[0].properties.quality_reasons):
        terminal.result()
        terminal.result(f"The map's quality is {products[0].properties.quality}.")
        for reason in reasons:
            terminal.result(f"- {terminal.with_flags(reason)}")
    terminal.result()
    for product in products:
        terminal.result(f"Report: {product.report_url}" if product.report_url else f"Item: {product.url}")
    if pending := {outcome.id: outcome.version for outcome in outcomes if outcome.state == "in review"}:
        terminal.result("Nothing in review is public until you run:")
        for fire_id, version in pending.items():
            command = "burnsev", "approve", root.url(), fire_id, "--version", version
            terminal.result(terminal.printable(f"  {shlex.join(command)}"))
    else:
        terminal.result(f"Catalog: {root.url('catalog.json')}")


def _row(outcome: Outcome) -> list[str]:
    if outcome.product is None:
        return [outcome.label, outcome.state]
    properties = (outcome.adjusted or outcome.product).properties
    high = [properties.area_ha[name] for name in ("high", "very_high") if name in properties.area_ha]
    return [
        outcome.label,
        outcome.state
        + (", provisional" if properties.status == "provisional" else "")
        + ", adjusted" * bool(outcome.adjusted),
        "+".join(properties.sensors or [properties.sensor]),
        "+".join(map(str, outcome.product.scenes)),
        f"{properties.total_ha:,.0f}",
        f"{properties.coverage:.1%}",
        terminal.decimal(properties.mean_change),
        f"{sum(high):,.0f}" if high else "",
        properties.quality or "",
    ]


def print_plans(fires: Sequence[Fire], planner: Planner, root: Store) -> list[BurnsevError | None]:
    """Print the plan of each product of each fire, and give each plan's error or None."""
    errors: list[BurnsevError | None] = []
    withdrawn = {}
    with suppress(StorageError):  # A plan is of use even without access to the bucket.
        register = CatalogRegister(root)
        (fires, planner), withdrawn = in_catalog(fires, planner, register), register.withdrawn
    for fire, settings in itertools.product(fires, planner.request.products):
        try:
            if fire.id in withdrawn:
                terminal.result(f"{fire.label}: withdrawn")
            else:
                _print_plan(planner.plan(fire, settings), root)
            errors.append(None)
        except BurnsevError as error:
            terminal.error(f"{fire.label}: {error}")
            errors.append(error)
    return errors


def _print_plan(plan: Plan, root: Store) -> None:
    fire = plan.fire
    end = fire.end or ("to be estimated" if plan.needs_end else "unknown")
    sensors = dict.fromkeys((plan.sensor.name, *(scene.sensor for scene in (*plan.pre, *plan.post))))
    lines = [
        f"{fire.label}: {fire.area_ha:,.0f} ha, start {fire.start or 'unknown'}, end {end}",
        f"  product: {FireJob(plan).slot(root).folder.url()}",
        f"  imagery: {', '.join(sensors)}" + (f" from {plan.catalog}" if plan.catalog else ""),
        "  settings: "
        + " ".join(f"{key}={value}" for key, value in plan.settings.model_dump(exclude_none=True).items()),
    ]
    if plan.needs_seasons:
        lines.append("  seasons: to be found from the imagery, within these windows")
    for side, window, scenes in (("pre", plan.pre_window, plan.pre), ("post", plan.post_window, plan.post)):
        lines.append(f"  {side}-fire{f' window {window}' if window else ''}: {len(scenes)} scenes")
        for scene in scenes:
            band = scene.bands[scene.used[0]]
            offset = "to be tested" if scene.offset_in_doubt else f"{band.offset:g}"
            lines.append(
                f"    {plan.day(scene) if window else ''} {scene.id} scale {band.scale:g} offset {offset}"
            )
    lines += [f"  left out: {name}: {terminal.with_flags(why)}" for name, why in plan.left_out.items()]
    lines += [f"  warning: {terminal.with_flags(warning)}" for warning in (*fire.notes, *plan.warnings)]
    for line in lines:
        terminal.result(line)
