"""The events that start `map-fire`."""

from datetime import UTC, datetime

from prefect import get_client
from prefect.events import DeploymentEventTrigger, Event

from burnsev.core import geo
from burnsev.fires.fire import Fire
from burnsev.fires.stored import fire_facts

PREFIX = "burnsev.fire."


def emit(service: str, change: str, fire: Fire) -> None:
    """Tell Prefect that a fire was detected or updated.

    The outline stays in the ledger, because a large one exceeds Prefect's limit on parameters.
    """
    event = Event(
        event=PREFIX + change,
        occurred=datetime.now(UTC),
        resource={"prefect.resource.id": PREFIX + fire.id, "burnsev.service": service},
        payload=fire_facts(fire)
        | {"area_ha": round(fire.area_ha, 1), "bbox": geo.lonlat_bounds(fire.geometry)},
    )
    # `emit_event` sends in the background, and says nothing when that fails.
    with get_client(sync_client=True) as client:
        client.request("POST", "/events", json=[event.model_dump(mode="json")]).raise_for_status()


def trigger(service: str) -> DeploymentEventTrigger:
    """Make the trigger that starts `map-fire` for each of a service's events."""
    return DeploymentEventTrigger(
        name=f"{service}: map each new or changed fire",
        expect={PREFIX + "detected", PREFIX + "updated"},
        match={"prefect.resource.id": PREFIX + "*", "burnsev.service": service},
        for_each={"prefect.resource.id"},
        parameters={"fire": "{{ event.payload }}", "occurred": "{{ event.occurred.isoformat() }}"},
    )
