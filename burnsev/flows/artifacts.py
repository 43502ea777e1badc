"""What a run shows in Prefect: a table, thumbnails and its final state."""

import base64
import re
from contextlib import suppress
from typing import cast

from prefect import get_run_logger
from prefect.artifacts import create_image_artifact, create_table_artifact
from prefect.states import Completed, Failed, State

from burnsev.errors import StorageError
from burnsev.jobs.outcome import Listing
from burnsev.products.slot import Slot
from burnsev.service.config import ServiceConfig
from burnsev.service.mapping import Tally

_MOST_THUMBNAILS, _MOST_LOGGED = 12, 50


def report(config: ServiceConfig, key: str, tally: Tally) -> State[None]:
    """Publish a run's table and its largest new products' thumbnails, and give its final state.

    The run fails if anything in it failed. It is named InReview if a map waits for approval, or else
    Waiting if
    fires wait and nothing was made.
    """
    rows, counts = tally.rows, tally.counts
    if rows:
        create_table_artifact(rows, key=f"{config.name}-{key}", description=str(tally))
    made = [(o.label, o.product) for _, o in tally.outcomes if o.product and o.state == "made"]
    for label, product in sorted(made, key=lambda pair: -pair[1].properties.total_ha)[:_MOST_THUMBNAILS]:
        if picture := _thumbnail(config, product):
            create_image_artifact(picture, description=re.sub(r"([^\w ])", r"\\\1", label))  # It is Markdown.
    for row in [row for row in rows if row["result"] == "failed"][:_MOST_LOGGED]:
        get_run_logger().error("%s", ": ".join(filter(None, (row["fire"], row["detail"]))))
    if counts["failed"]:
        return cast("State[None]", Failed(message=str(tally)))
    is_waiting = counts["waiting"] and not counts["made"]
    return Completed(
        name="InReview" if counts["in review"] else "Waiting" if is_waiting else "Completed",
        message=str(tally),
    )


def _thumbnail(config: ServiceConfig, product: Listing) -> str | None:
    """Give a product's thumbnail as a data URL, or None if it cannot be read.

    It is embedded, since the bucket may be private and a replaced product's files go.
    """
    slot = Slot(config.root, product.collection, product.item)
    with suppress(StorageError, KeyError):
        content = slot.folder.read((slot.read() or {})["assets"]["thumbnail"]["href"].removeprefix("./"))
        return f"data:image/png;base64,{base64.b64encode(content).decode()}"
    return None
