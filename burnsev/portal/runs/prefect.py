"""A client of Prefect's REST API, which hands a fire to a running service."""

import base64
import json
import os
from typing import Any

import requests

from burnsev.errors import ClusterError, reason, redact
from burnsev.io import net

_STATES = {"RUNNING": "running", "FAILED": "failed", "CRASHED": "failed", "CANCELLED": "failed"}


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


def progress(flow_run: str) -> tuple[str, str]:
    """Give the portal's name for a flow run's state, and the reason if it made no map."""
    if not (found := _call("GET", f"/flow_runs/{flow_run}")):
        return "failed", "Prefect no longer has this run."
    state = found["state"]
    ours = _STATES.get(state["type"], "queued")
    if state["type"] == "COMPLETED":
        if state["name"] == "InReview":
            return "waiting", "The map is made, and waits for approval."
        ours = "waiting" if state["name"] == "Waiting" else "done"
    if ours not in ("failed", "waiting"):
        return ours, ""
    artifacts = _call("POST", "/artifacts/filter", {"flow_runs": {"id": {"any_": [flow_run]}}})
    rows = [
        row for artifact in artifacts if artifact["type"] == "table" for row in json.loads(artifact["data"])
    ]
    return ours, next((row["detail"] for row in rows if row["result"] == ours), state["message"] or "")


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
