"""A program that maps one fire in its own process, so that the portal keeps its memory and can stop it.

It reads the job from a JSON file, and writes the state and the message in its place.
"""

import json
import sys
from pathlib import Path
from typing import Any

from burnsev.io.storage import Store
from burnsev.jobs.cluster import open_engine
from burnsev.jobs.outcome import explained
from burnsev.methods.registry import method_settings
from burnsev.pipeline.plan import Planner
from burnsev.pipeline.request import Request
from burnsev.pipeline.run import map_fires
from burnsev.service.ledger import fire_from


def work(job: dict[str, Any]) -> tuple[str, str]:
    """Map the job's fire, and give the run's state and its message."""
    try:
        fires, method = [fire_from(job["fire"])], job["method"]
        request = Request(method_settings(method, job["settings"]), method, job["catalog"], job["sensor"])
        with open_engine() as engine:
            outcomes = list(map_fires(fires, Planner(request, fires), Store.open(job["out"]), engine))
    except Exception as error:
        return "failed", str(explained(error))
    if mapped := [outcome for outcome in outcomes if outcome.product]:
        return "done", mapped[0].reason
    return "waiting" if outcomes[0].state == "waiting" else "failed", str(
        outcomes[0].error or outcomes[0].reason
    )


if __name__ == "__main__":
    file = Path(sys.argv[1])
    file.write_text(json.dumps(work(json.loads(file.read_text()))))
