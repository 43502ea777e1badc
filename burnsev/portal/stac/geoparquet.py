"""The whole index as one stac-geoparquet file."""

import json
from collections.abc import Callable, Iterator

from sqlalchemy import Engine, select

from burnsev.core.extension import PREFIX
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.portal.db.tables import documents
from burnsev.portal.refusal import Refusal
from burnsev.products.product import Document
from burnsev.products.slot import Slot
from burnsev.products.stac import link

_BATCH = 1000


def as_geoparquet(database: Engine, placed: Callable[[Document], Document]) -> bytes:
    """Give every indexed Item in one stac-geoparquet file.

    `placed` gives an Item its links and its assets' addresses.
    """
    from stac_geoparquet.arrow import parse_stac_items_to_parquet

    if next(_items(database), None) is None:
        raise Refusal(404, "The catalog is empty.")
    with temporary.folder() as scratch:
        path, found = scratch / "items.parquet", map(placed, _items(database))
        parse_stac_items_to_parquet(
            found, chunk_size=_BATCH, schema="ChunksToDisk", output_path=path, tmpdir=scratch
        )
        return path.read_bytes()


def in_catalog(item: Document, root: Store) -> Document:
    """Copy an Item with its own link and its assets at their places in the catalog."""
    slot = Slot(root, item["collection"], item["id"])
    assets = {key: asset | {"href": slot.folder.url(asset["href"])} for key, asset in item["assets"].items()}
    return item | {
        "assets": assets,
        "links": [link("self", slot.url, "application/geo+json"), *item["links"]],
    }


def _items(database: Engine) -> Iterator[Document]:
    query, last = select(documents).order_by(documents.c.item_id).limit(_BATCH), -1
    while True:
        with database.connect() as db:
            rows = db.execute(query.where(documents.c.item_id > last)).all()
        if not rows:
            return
        last = rows[-1].item_id
        for row in rows:
            properties = {key: _typed(key, value) for key, value in row.document["properties"].items()}
            yield row.document | {"properties": properties}


def _typed(key: str, value: object) -> object:
    """Turn one of burnsev's nested properties into JSON text.

    A column has one type, and those properties differ by method.
    """
    return json.dumps(value) if isinstance(value, dict | list) and key.startswith(PREFIX) else value
