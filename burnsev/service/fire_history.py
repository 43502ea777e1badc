"""A fire's versions, with who made, adjusted and approved each, and when."""

from typing import Any

from burnsev.fires.stored import fire_from
from burnsev.io.storage import Store
from burnsev.products.decisions import Decisions, Event
from burnsev.products.product import Product
from burnsev.products.register import read_marks
from burnsev.products.slot import WITHDRAWN
from burnsev.products.standing import standing_maps
from burnsev.products.versions import making_of, versions_of
from burnsev.service.fire_status import FireStatus


def version_rows(root: Store, standing: FireStatus) -> list[dict[str, Any]]:
    """Describe each version of a fire's maps, the oldest first."""
    decisions = Decisions.of(root, standing.fire.id)
    stands = {each.version for each, _ in standing_maps(standing.products.values(), [])}
    found: dict[str, tuple[Product, str]] = {}
    for product in versions_of(root, standing.fire.id).values():
        found[product.version] = product, "rejected" if product.version in decisions.rejected else "replaced"
    for product in standing.in_review.values():
        found[product.version] = product, "in review"
    for product in standing.products.values():
        state = "stands" if product.version in stands else "public"
        found[product.version] = product, "withdrawn" if standing.withdrawal else state
    rows = [_row(root, *each, [e for e in decisions.log if e.version == key]) for key, each in found.items()]
    return sorted(rows, key=lambda row: row["time"])


def story_of(root: Store, standing: FireStatus, versions: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """List in order what was done to a fire and by whom, and to any fire that was corrected into it."""
    marks, ids = (
        [FireStatus(fire_from(m), withdrawal=m) for m in read_marks(root / WITHDRAWN).values()],
        [standing.fire.id],
    )
    for fire_id in ids:
        ids += [each.fire.id for each in marks if each.corrected_to == fire_id and each.fire.id not in ids]
    hectares = {row["version"]: row["total_ha"] for row in versions}
    events = [
        event.model_dump(exclude={"field_work"})
        for fire_id in ids
        for event in Decisions.of(root, fire_id).log
        if fire_id == standing.fire.id or event.verb != "withdrawn"
    ]
    events += [
        {"verb": "made", "changes": {}} | {key: row[key] for key in ("by", "time", "version")}
        for row in versions
    ]
    return sorted(
        (each | {"total_ha": hectares.get(each["version"])} for each in events), key=lambda each: each["time"]
    )


def _row(root: Store, product: Product, state: str, events: list[Event]) -> dict[str, Any]:
    own, made = product.properties, making_of(root, product)
    return {
        "version": product.version,
        "state": state,
        "product": f"{own.collection}/{product.id}",
        "status": own.status,
        "adjusted": bool(own.classified_from),
        "total_ha": own.total_ha,
        "area_ha": own.area_ha,
        "by": made.by if made else None,
        "time": made.time if made else product.created,
        "events": [event.model_dump(include={"verb", "by", "time"}) for event in events],
        "item": product.url,
    }
