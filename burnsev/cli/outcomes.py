"""The display of a run over fires: its progress, its plans and its summary."""

from collections import Counter
from collections.abc import Sequence

from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

from burnsev.api.mapping import MapRun
from burnsev.cli import terminal
from burnsev.core import stages
from burnsev.errors import BurnsevError
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.notices import Notice
from burnsev.pipeline.job import FireJob
from burnsev.pipeline.plan import Plan

_HEADINGS = ("Fire", "Result", "Sensor", "Scenes", "Area ha", "Coverage", "Mean change", "High ha", "Quality")


def show(run: MapRun, engine: Engine, force: bool = False, review: bool = False) -> list[Outcome]:
    """Map the fires with a progress bar, print a summary, and give the outcomes in the fires' order."""
    fires, root = run.fires, run.root
    terminal.note(f"Mapping {len(fires)} fire{'' if len(fires) == 1 else 's'} into {root.url()}")
    parts = (
        SpinnerColumn(),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
    )
    done, total = list[Outcome](), len(fires) * len(run.request.variants)
    with Progress(
        *parts, console=terminal.status, transient=True, disable=not terminal.status.is_terminal
    ) as bar:
        task = bar.add_task("", total=total)

        def name(stage: stages.Stage) -> None:
            # One fire's bar moves by its stages, and that of many by the fires.
            share = stages.STAGES.index(stage) / len(stages.STAGES) if total == 1 else len(done)
            bar.update(task, description=Notice(stage), completed=share)

        with stages.told_to(name):
            for outcome in run.outcomes(engine, force, review):
                done.append(outcome)
                bar.update(task, completed=len(done))
                terminal.progress(outcome, len(done), total)
    outcomes = run.in_order(done)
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
            terminal.result(f"- {terminal.with_flags(str(reason))}")
    terminal.result()
    for product in products:
        terminal.result(f"Report: {product.report_url}" if product.report_url else f"Item: {product.url}")
    if pending := {outcome.id: outcome.version for outcome in outcomes if outcome.state == "in review"}:
        terminal.result("Nothing in review is public until you run:")
        for fire_id, version in pending.items():
            command = "burnsev", "approve", root.url(), fire_id, "--version", version
            terminal.result(terminal.printable(f"  {terminal.typed(*command)}"))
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


def print_plans(run: MapRun) -> list[BurnsevError | None]:
    """Print the plan of each product of each fire, and give each plan's error or None."""
    errors: list[BurnsevError | None] = []
    for fire, plan in run.plans():
        errors.append(plan if isinstance(plan, BurnsevError) else None)
        if isinstance(plan, BurnsevError):
            terminal.error(str(plan))
        elif plan:
            _print_plan(plan, run.root)
        else:
            terminal.result(f"{fire.label}: withdrawn")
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
    lines += [f"  left out: {name}: {terminal.with_flags(str(why))}" for name, why in plan.left_out.items()]
    lines += [f"  warning: {terminal.with_flags(str(warning))}" for warning in (*fire.notes, *plan.warnings)]
    for line in lines:
        terminal.result(line)
