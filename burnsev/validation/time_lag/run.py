"""The time-lag study over many fires, and its files."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

from burnsev.core import graphs
from burnsev.core.threads import thread_pool
from burnsev.errors import BurnsevError, InputError, NoImageryError
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.jobs.outcome import explained
from burnsev.methods.base import SIDES
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.run import neighbourhoods
from burnsev.products import tables
from burnsev.validation.time_lag import drift
from burnsev.validation.time_lag.drift import Advice, Drift, Fit, TimeLagSettings
from burnsev.validation.time_lag.report import render_time_lag


@dataclass(frozen=True)
class FireDrifts:
    """One fire's drifts, or the error that kept them from being measured."""

    fire: Fire
    drifts: list[Drift]
    is_simulated: bool = False
    error: BurnsevError | None = None

    @property
    def is_unsuited(self) -> bool:
        """Whether the fire was skipped for its own dates or imagery.

        Most fires have no reference pair, and that is no fault.
        """
        return isinstance(self.error, InputError | NoImageryError)


def measure(fires: Sequence[Fire], planner: Planner, settings: TimeLagSettings) -> Iterator[FireDrifts]:
    """Measure each fire's drifts, taking neighbouring fires together."""

    def one(fire: Fire) -> FireDrifts:
        try:
            if not (fire.start and fire.end):
                raise InputError("The fire lacks a start or an end date", "Let `hotspots` supply it.")
            plan = planner.plan(replace(fire, rough=False), settings)
            scenes = OpenPlan(plan)
            with graphs.in_this_thread():
                drifts = drift.drifts(fire.id, fire.start, fire.end, scenes, scenes.zones(), settings)
            return FireDrifts(fire, drifts, any(scene.simulated for scene in plan.pre))
        except Exception as error:
            return FireDrifts(fire, [], error=explained(error))

    with thread_pool() as pool:
        for group in neighbourhoods(fires):
            planner.expect(group)
            yield from pool.map(one, group)


def write_study(
    measured: Sequence[FireDrifts], settings: TimeLagSettings, out: Store
) -> tuple[dict[str, Fit], Advice]:
    """Fit the drifts of all fires, write the tables and the report, and give the fits and the advice."""
    drifts = [drift for fire in measured for drift in fire.drifts]
    fits: dict[str, Fit] = {side: line for side in SIDES if (line := drift.fit(drifts, side))}
    skipped = {fire.fire.label: str(fire.error) for fire in measured if fire.error}
    if not fits:
        example = "".join(f". {label}: {why}".rstrip(".") for label, why in list(skipped.items())[:1])
        raise NoImageryError(
            f"Too few days to fit: {len(measured) - len(skipped)} of {len(measured)} fires have a "
            f"reference pair{example}",
            "Give more fires, or loosen reference_days or min_clear.",
        )
    advice = drift.advice(list(fits.values()), settings)
    summary = {
        **asdict(advice),
        "fits": {side: asdict(line) for side, line in fits.items()},
        "fires": len(measured) - len(skipped),
        "skipped": skipped,
        "simulated": any(fire.is_simulated for fire in measured),
        "settings": settings.model_dump(mode="json"),
    }
    rows = list(map(asdict, drifts))
    out.write("time-lag.csv", tables.to_csv(rows))
    out.write_json("time-lag.json", summary)
    out.write("report.html", render_time_lag(summary, rows))
    return fits, advice
