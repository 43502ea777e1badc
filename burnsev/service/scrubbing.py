"""The clearing of what earlier releases published without being asked."""

from functools import partial
from typing import Any

from burnsev.annual.run import refresh_mosaics
from burnsev.errors import BurnsevError
from burnsev.fires.own_columns import Columns, only_columns
from burnsev.io.storage import Store
from burnsev.products.amending import amend, hide_folders
from burnsev.products.catalog import is_of_fires, list_entries
from burnsev.products.privacy import StoredMaps, has_unasked_columns
from burnsev.products.properties import Properties
from burnsev.products.register import post_to_outbox
from burnsev.service.fire_status import survey


def scrub_catalog(root: Store, columns: Columns, errors: list[BurnsevError]) -> int:
    """Clear every fire of a catalog, and count them. What goes wrong with one is added to `errors`."""
    standings, maps = survey(root), StoredMaps(root)
    withdrawn = [fire_id for fire_id, standing in standings.items() if standing.withdrawal]
    for fire_id, standing in standings.items():
        try:
            for slot in standing.products if standing.withdrawal else ():
                slot.set_public(False)
            maps.amend(fire_id, partial(_only, columns))
            maps.forget(fire_id, withdrawn)
            post_to_outbox(root, [slot for slot in maps.slots(fire_id) if hide_folders(slot)])
        except BurnsevError as error:
            errors.append(error)
    years = set()
    for name in (
        name for name in root.folders() if root.exists(f"{name}/collection.json") and not is_of_fires(name)
    ):
        for slot in (entry.slot for entry in list_entries(root, name)):
            hide_folders(slot)
            # Its table may hold the same in the reasons of unmapped fires, so it is made again.
            if (product := slot.product()) and product.properties.year:
                amend(slot, lambda _: {"is_behind": True})
                years.add(product.properties.year)
    errors += refresh_mosaics(root, years)
    return len(standings)


def _only(columns: Columns, own: Properties) -> dict[str, Any]:
    if not has_unasked_columns(own.attributes, own.columns):
        return {}
    return {"attributes": (kept := only_columns(own.attributes, columns)), "columns": list(kept)}
