"""Prefect's REST API, as another system would use it."""

import uuid
from datetime import UTC, datetime

from urllib3.util import Retry

from burnsev.io import net
from support.servers import eventually


class Prefect:
    def __init__(self, api, service):
        self.api, self.service = api, service

    def _call(self, method, path, body=None):
        # Prefect answers 503 while its SQLite is busy.
        with net.session(Retry(10, status_forcelist=[503], allowed_methods=None, backoff_factor=0.2)) as http:
            reply = http.request(method, self.api + path, json=body, timeout=60)
        reply.raise_for_status()
        return reply.content and reply.json()

    def runs(self, flow):
        """Those that have ended, oldest first."""
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}}
        query = {"flows": {"name": {"any_": [flow]}}, "flow_runs": ended, "sort": "EXPECTED_START_TIME_ASC"}
        return self._call("POST", "/flow_runs/filter", query)

    def ended(self, flow, number):
        return eventually(lambda: self.runs(flow)[number - 1 :], 180)[0]

    def start(self, flow, **parameters):
        deployment = self._call("GET", f"/deployments/name/{flow}/{self.service}")["id"]
        return self._call("POST", f"/deployments/{deployment}/create_flow_run", {"parameters": parameters})[
            "id"
        ]

    def state(self, run):
        return self._call("GET", f"/flow_runs/{run}")["state"]

    def run(self, flow, **parameters):
        run = self.start(flow, **parameters)
        return eventually(lambda: [found for found in self.runs(flow) if found["id"] == run], 180)[0]

    def under(self, run, kind):
        """A run's `artifacts` or `task_runs`."""
        return self._call("POST", f"/{kind}/filter", {"flow_runs": {"id": {"any_": [run["id"]]}}})

    def post_fire(self, payload):
        """The event of docs/how-to/service.md."""
        event = {
            "id": str(uuid.uuid4()),
            "occurred": datetime.now(UTC).isoformat(),
            "event": "burnsev.fire.detected",
            "resource": {
                "prefect.resource.id": f"burnsev.fire.{payload['id']}",
                "burnsev.service": self.service,
            },
            "payload": payload,
        }
        self._call("POST", "/events", [event])


def outcome(run):
    return run["state"]["name"], run["state"]["message"]
