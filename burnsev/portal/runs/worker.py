"""A program that does one run in its own process, so that the portal keeps its memory and can stop it.

It reads the job from a JSON file, and writes the result in its place.
"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from burnsev.errors import BurnsevError
from burnsev.fires.identity import identify
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine, open_engine
from burnsev.jobs.outcome import Outcome, explained
from burnsev.methods.registry import method_settings
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.pipeline.run import map_fires
from burnsev.portal.runs.result import IN_REVIEW, Result
from burnsev.products.register import CatalogRegister
from burnsev.products.unmapped import Notes
from burnsev.service.ledger import fire_from


def work(job: dict[str, Any]) -> Result:
    """Map the job's fire, or make its mosaics or its history."""
    try:
        with open_engine() as engine:
            if job.get("task") == "history":
                from burnsev.analysis.history.run import make_history

                make_history([job["out"]], None, (), None, None, None, 1)
                return Result("done")
            if job.get("task") == "mosaic":
                from burnsev.annual.run import mosaics

                return _result(
                    mosaics(Store.open(job["out"]), [job["year"]], (), None, None, "latest", False)
                )
            return _fire(job, engine)
    except Exception as error:
        return Result("failed", str(explained(error)))


def _fire(job: dict[str, Any], engine: Engine) -> Result:
    fire, root = fire_from(job["fire"]), Store.open(job["out"])
    result = _result(_mapped(job, engine))
    if job.get("requests") and result.state == "failed" and not result.maps:
        # A correction that moves its fire is noted under a new id, which would look like one more fire.
        (moved,) = identify([fire], CatalogRegister(root))
        for notes in Notes.all_in(root) if moved.id != fire.id else ():
            notes.forget(moved.id, fire)
    return result


def _mapped(job: dict[str, Any], engine: Engine) -> Iterator[Outcome]:
    fires, root = [fire_from(job["fire"])], Store.open(job["out"])
    for each in job.get("requests") or [job]:
        settings, catalog = (
            method_settings(each["method"], each["settings"]),
            job["catalog"] or each["catalog"],
        )
        request = Request(
            settings,
            each["method"],
            catalog,
            each["sensor"],
            name=each.get("name"),
            columns=tuple(each.get("columns", ())) or None,
        )
        yield from map_fires(fires, Planner(request, fires), root, engine, review=job.get("review", False))


def _result(found: Iterable[Outcome | BurnsevError]) -> Result:
    outcomes = [Outcome("", "", "", "failed", error=o) if isinstance(o, BurnsevError) else o for o in found]
    made = [outcome.product for outcome in outcomes if outcome.product]
    maps = {f"{each.collection}/{each.item}": each.properties.fingerprint for each in made}
    said = " ".join(dict.fromkeys(filter(None, (str(each.error or each.reason) for each in outcomes))))
    states = {outcome.state for outcome in outcomes}
    if states & {"failed", "withdrawn"}:
        return Result("failed", said, maps)
    if "waiting" in states:
        return Result("waiting", said, maps)
    is_provisional = any(each.properties.fire_id and each.properties.status != "final" for each in made)
    return Result("done", IN_REVIEW if "in review" in states else said, maps, is_provisional)


if __name__ == "__main__":
    file = Path(sys.argv[1])
    file.write_text(json.dumps(work(json.loads(file.read_text()))))
