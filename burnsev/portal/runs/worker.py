"""A program that does one run in its own process, so that the portal keeps its memory and can stop it.

It reads the job from a JSON file, and writes the result in its place. The file `stage` beside it says how far
it is.
"""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import burnsev
from burnsev.api.mapping import MapRun, request_for
from burnsev.core import stages
from burnsev.fires.identity import identify
from burnsev.fires.stored import fire_from
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine, open_engine
from burnsev.jobs.outcome import Outcome, explained
from burnsev.notices import Notice, to_stored
from burnsev.portal.runs.result import Result
from burnsev.products.register import CatalogRegister
from burnsev.products.unmapped import Notes


def work(job: dict[str, Any]) -> Result:
    """Map the job's fire, or make its mosaics or its history."""
    try:
        if job.get("task") == "history":
            with suppress(burnsev.IncompleteError):  # Its page names the maps that it lacks.
                burnsev.history(job["out"])
            return Result("done")
        if job.get("task") == "mosaic":
            return _mosaics(job)
        with open_engine() as engine:
            return _fire(job, engine)
    except Exception as error:
        return Result("failed", explained(error).notices)


def _mosaics(job: dict[str, Any]) -> Result:
    outcomes: list[Outcome] = []
    try:
        burnsev.mosaic(job["out"], year=job["year"], progress=outcomes.append)
    except burnsev.IncompleteError as partly:
        return _result(outcomes)._replace(
            state="failed", notices=[each for error in partly.errors for each in error.notices]
        )
    return _result(outcomes)


def _fire(job: dict[str, Any], engine: Engine) -> Result:
    fire, root = fire_from(job["fire"]), Store.open(job["out"])
    result = _result(list(_mapped(job, engine)))
    if job.get("requests") and result.state == "failed" and not result.maps:
        # A correction that moves its fire is noted under a new id, which would look like one more fire.
        (moved,) = identify([fire], CatalogRegister(root))
        for notes in Notes.all_in(root) if moved.id != fire.id else ():
            notes.forget(moved.id, fire)
    return result


def _mapped(job: dict[str, Any], engine: Engine) -> Iterator[Outcome]:
    fires, root = [fire_from(job["fire"])], Store.open(job["out"])
    for each in job.get("requests") or [job]:
        request = request_for(
            each["settings"],
            method=each["method"],
            catalog=job["catalog"] or each["catalog"],
            sensor=each["sensor"],
            name=each.get("name"),
            columns=tuple(each.get("columns", ())) or None,
        )
        yield from MapRun(fires, fires, request, root).outcomes(engine, review=job.get("review", False))


def _result(outcomes: Sequence[Outcome]) -> Result:
    made = [outcome.product for outcome in outcomes if outcome.product]
    maps = {f"{each.collection}/{each.item}": each.properties.fingerprint for each in made}
    said = [notice for each in outcomes for notice in each.notices]
    states = {outcome.state for outcome in outcomes}
    if states & {"failed", "withdrawn"}:
        return Result("failed", said, maps)
    if "waiting" in states:
        return Result("waiting", said, maps)
    is_provisional = any(each.properties.fire_id and each.properties.status != "final" for each in made)
    return Result("done", [Notice("run_in_review")] if "in review" in states else said, maps, is_provisional)


if __name__ == "__main__":
    file = Path(sys.argv[1])
    with stages.told_to(file.with_name("stage").write_text):
        result = work(json.loads(file.read_text()))
    file.write_text(json.dumps([result.state, to_stored(result.notices), *result[2:]]))
