"""The S3 requests of an idle `watch`, one event and an idle portal, with 100 and with 10,000 known fires.

PYTHONPATH=tests python -m benchmarks.idle
"""

import json
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import s3fs
import shapely
from aiobotocore.client import AioBaseClient
from support import servers
from support.planted import END, START, World

from burnsev import read_fires
from burnsev.core import geo
from burnsev.core.threads import in_threads
from burnsev.fires.fire import Fire
from burnsev.fires.stored import fire_payload
from burnsev.jobs.cluster import open_engine
from burnsev.portal.settings import portal_settings
from burnsev.portal.state import Portal
from burnsev.products.catalog import index_entry, update_index
from burnsev.products.slot import Slot
from burnsev.service import mapping, watching
from burnsev.service.config import ServiceConfig
from burnsev.service.ledger import Ledger, digest

COLLECTION = "composite-sentinel-2"
ROUNDS_A_MINUTE = 12


def cost(work: Callable[[], object]) -> str:
    """Count the requests that `work` makes, and time its use of the processor."""
    calls, original = [], AioBaseClient._make_api_call

    def counted(*arguments: Any) -> Any:
        calls.append(arguments[1])
        return original(*arguments)

    AioBaseClient._make_api_call, began = counted, time.process_time()
    work()
    AioBaseClient._make_api_call = original
    return f"{len(calls)} requests, {time.process_time() - began:.2f} s"


def measure(world: World, size: int) -> dict[str, str]:
    """Fill a bucket with small fires over Portugal and copies of one Item, and measure each case."""
    s3fs.S3FileSystem().mkdir(bucket := f"fires-{size}")
    places = np.random.default_rng(0).uniform((-9, 37), (-6.5, 42), (size, 2))
    fires = [
        Fire(f"f{n}", shapely.Point(place).buffer(0.003, 2), START.replace(year=1990 + n % 30))
        for n, place in enumerate(places)
    ]
    (feed := world.folder / f"{size}.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [fire.__geo_interface__ for fire in fires]})
    )
    config = ServiceConfig(out=f"s3://{bucket}", catalog=str(world.catalog()), watch={"sources": str(feed)})

    def event(name: str, east: int) -> None:
        with open_engine() as engine:
            payload = fire_payload(Fire(name, world.box(east - 500, -600, east, 600), START, END))
            assert mapping.map_event(config, payload, datetime.now(UTC), engine).counts["made"] == 1

    def copy(fire: Fire) -> dict[str, Any]:
        item = model | {
            "id": f"{fire.id}_initial_nbr",
            "geometry": fire.geometry.__geo_interface__,
            "bbox": fire.geometry.bounds,
        }
        item["properties"] = model["properties"] | {"burnsev:fire_id": fire.id}
        item["burnsev:recipe"] = {"outline": geo.packed(fire.geometry)}
        config.root.write_json(f"{COLLECTION}/{item['id']}/{item['id']}.json", item)
        return index_entry(item)

    event("first", -100)
    # As a long life leaves it, which is quicker than an event for each fire.
    ledger = Ledger(config.root, config.name)
    in_threads(lambda fire: ledger.record(fire, datetime.now(UTC), is_open=False), fires, size=16)
    ledger.store.write_json(
        "watch.json", {"fires": {fire.id: {str(feed): digest(fire)} for fire in read_fires(feed)}}
    )
    assert not watching.watch(config, print).changes
    model = Slot(config.root, COLLECTION, "first_initial_nbr").required().item
    update_index(config.root, COLLECTION, in_threads(copy, fires, size=16))
    costs = {
        "An idle `watch`": cost(lambda: watching.watch(config, print)),
        "One event": cost(lambda: event("second", 600)),
    }
    with closing(
        Portal(config.out, portal_settings({"database": str(world.folder / f"{size}.db")}))
    ) as portal:
        portal.index.follow()
        assert portal.index.size() == size + 2
        costs["An idle portal, in a minute"] = cost(
            lambda: [portal.index.follow() for _ in range(ROUNDS_A_MINUTE)]
        )
    return costs


if __name__ == "__main__":
    # The local server takes its credentials from these too.
    os.environ.update(
        AWS_ACCESS_KEY_ID="testing", AWS_SECRET_ACCESS_KEY="testing123", AWS_EC2_METADATA_DISABLED="true"
    )
    with tempfile.TemporaryDirectory() as scratch, servers.seaweedfs(Path(scratch)) as url:
        os.environ["AWS_ENDPOINT_URL"] = url
        (world := World(Path(scratch) / "world")).season()
        for size in (100, 10_000):
            print(f"{size:,} fires:", measure(world, size), flush=True)
