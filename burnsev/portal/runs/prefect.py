"""A client of Prefect's REST API, which hands a fire to a running service."""

import base64
import json
import os
from typing import Any

import requests

from burnsev.errors import ClusterError, reason, redact
from burnsev.io import net
from burnsev.notices import Notice
from burnsev.portal.runs.result import Result

_STATES = {"RUNNING": "running", "COMPLETED": "done"} | dict.fromkeys(
    ("FAILED", "CRASHED", "CANCELLED"), "failed"
)


def start(service: str, fire: dict[str, Any], key: str) -> str:
    """Start the service's `map-fire` flow for a fire, and give the flow run's id.

    The same `key` gives the same run.
    """
    if not (deployment := _call("GET", f"/deployments/name/map-fire/{service}")):
        raise ClusterError(
            f"Prefect has no service named {service}", "Start burnsev service, or correct the name."
        )
    body = {"parameters": {"fire": fire}, "idempotency_key": key}
    return _call("POST", f"/deployments/{deployment['id']}/create_flow_run", body)["id"]


def cancel(flow_run: str) -> None:
    """Ask for a flow run to be stopped. One that has ended stays as it is."""
    _call("POST", f"/flow_runs/{flow_run}/set_state", {"state": {"type": "CANCELLING"}})


def progress(flow_run: str) -> Result:
    """Say how a flow run stands, with its maps, or the reason why it has none."""
    if not (found := _call("GET", f"/flow_runs/{flow_run}")):
        return Result("failed", [Notice("run_lost")])
    state = found["state"]
    if state["name"] == "InReview":
        return Result("waiting", [Notice("run_in_review")])
    ours = "waiting" if state["name"] == "Waiting" else _STATES.get(state["type"], "queued")
    if ours in ("queued", "running"):
        return Result(ours)
    artifacts = _call("POST", "/artifacts/filter", {"flow_runs": {"id": {"any_": [flow_run]}}})
    rows = [
        row for artifact in artifacts if artifact["type"] == "table" for row in json.loads(artifact["data"])
    ]
    urls = (row["detail"] for row in rows if row["result"] in ("made", "up to date"))
    maps = dict.fromkeys(("/".join(url.split("/")[-3:-1]) for url in urls), "")
    said = (row["detail"] for row in rows if row["result"] in (ours, "kept", "withdrawn"))
    return Result(ours, [next(said, "" if ours == "done" else state["message"] or "")], maps)


def _call(method: str, path: str, body: object = None) -> Any:
    """Call Prefect's API, and give its JSON reply or None if there is no such thing."""
    headers, api = {}, os.environ["PREFECT_API_URL"].rstrip("/")
    if secret := os.environ.get("PREFECT_API_AUTH_STRING"):
        headers["Authorization"] = f"Basic {base64.b64encode(secret.encode()).decode()}"
    elif secret := os.environ.get("PREFECT_API_KEY"):
        headers["Authorization"] = f"Bearer {secret}"
    try:
        with net.session() as http:
            reply = http.request(method, api + path, json=body, headers=headers, timeout=net.TIMEOUT)
        if reply.status_code == 404:
            return None
        if 400 <= reply.status_code < 500 and reply.status_code not in net.TRANSIENT:
            raise ClusterError(
                f"Prefect refused the request (HTTP {reply.status_code})",
                "Check PREFECT_API_AUTH_STRING or PREFECT_API_KEY, and that its CSRF protection is off.",
            )
        reply.raise_for_status()
        return reply.json()
    except requests.RequestException as error:
        raise ClusterError(
            redact(f"Prefect did not answer: {reason(error)}"), "The portal will ask again."
        ) from error
