"""Every half-month of the grid product as one Zarr.

A later half-month is appended in place, chunks first and the metadata last. Only one that comes before
the last makes a new cube, since it renames the chunks after it.
"""

import time
from collections.abc import Sequence
from datetime import date

import numpy as np
import shapely

from burnsev.core.dates import Window
from burnsev.errors import StorageError
from burnsev.io.locks import claim
from burnsev.io.storage import Store
from burnsev.monthly.burned_area import netcdf, pixels
from burnsev.monthly.burned_area.grid import COLLECTION, WORLD
from burnsev.monthly.burned_area.half_months import BY_CLASS, CLASSES
from burnsev.monthly.burned_area.kernels.cells import HEIGHT, WIDTH
from burnsev.products import zarr
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import Document, Slot, index_entry, list_entries, update_index
from burnsev.products.stac import asset_entry, digest, span_properties, stac_item

NAME = "cube"

# The time axis is one chunk of a fixed size, so a reader with older metadata can still decode it.
_MOST_PERIODS = 4096
_WAIT_S = 60

Period = tuple[Slot, Document]


def update_cube(root: Store) -> str | None:
    """Gives the cube's URL."""
    slot = Slot(root, COLLECTION, NAME)
    for _ in range(_WAIT_S):
        with claim(slot.folder, "writer") as is_ours:
            if is_ours:
                return _update(slot)
        time.sleep(1)
    raise StorageError(f"Another run is writing {slot.url}", "The next run adds these months to it.")


def _update(slot: Slot) -> str | None:
    names = (entry["href"].split("/")[1] for entry in list_entries(slot.root, COLLECTION))
    slots = (Slot(slot.root, COLLECTION, name) for name in names if name != NAME)
    if not (periods := [(half, item) for half in slots if (item := half.read())]):
        return None
    wanted = {half.item: item["assets"]["netcdf"]["href"] for half, item in periods}
    item = slot.read()
    held = item["burnsev:periods"] if item and slot.is_whole(item) else {}
    if not item or not held or list(held) != list(wanted)[: len(held)]:
        with slot.drafting(digest(wanted)) as revision:
            item = _write(slot, revision, periods, wanted, {})
    elif held != wanted:
        item = _write(slot, item["assets"]["zarr"]["href"].split("/")[1], periods, wanted, held)
    update_index(slot.root, COLLECTION, [index_entry(item)])
    return slot.folder.url(item["assets"]["zarr"]["href"])


def _write(
    slot: Slot, revision: str, periods: Sequence[Period], wanted: dict[str, str], held: dict[str, str]
) -> Document:
    store, spans = slot.folder / revision / ASSETS["zarr"].file, []
    for position, (half, item) in enumerate(periods):
        facts = item["properties"]
        spans.append(Window(*(date.fromisoformat(facts[f"burnsev:{end}"]) for end in ("start", "end"))))
        if held.get(half.item) != wanted[half.item]:
            values = netcdf.from_netcdf(half.folder, wanted[half.item].removeprefix("./"), spans[-1].first)
            for (down, across), block in WORLD.whole.tiles(*netcdf.CHUNK).items():
                is_empty = np.isnan(values.dense("burned_area", *block.slices)).all()
                for name in netcdf.LAYERS:
                    index = (position, *[0] * (name == BY_CLASS), down, across)
                    if not is_empty:
                        part = values.dense(name, *block.slices)
                        zarr.write_chunk(store, name, index, part.shape, part)
                    elif half.item in held:
                        store.delete(zarr.chunk_path(name, index))

    arrays = {}
    for name, (dimensions, data, about) in netcdf.coordinates(spans).items():
        chunk = (_MOST_PERIODS, *data.shape[1:]) if dimensions[0] == "time" else data.shape
        zarr.write_chunk(store, name, (0,) * data.ndim, chunk, data)
        arrays[name] = zarr.array_metadata(data.dtype, dimensions, data.shape, chunk, about)
    for name, about in netcdf.LAYERS.items():
        classes = [len(CLASSES)] * (name == BY_CLASS)
        shape, chunk = (len(spans), *classes, HEIGHT, WIDTH), (1, *classes, *netcdf.CHUNK)
        arrays[name] = zarr.array_metadata(
            np.dtype("float32"), netcdf.dimensions_of(name), shape, chunk, about
        )
    zarr.write_group(store, arrays, netcdf.ATTRIBUTES)

    is_final = all(item["properties"]["burnsev:status"] == "final" for _, item in periods)
    own = {"method": pixels.METHOD, "sensor": "modis", "status": "final" if is_final else "provisional"}
    properties = span_properties(
        "Burned area on the grid, all half-months", Window(spans[0].first, spans[-1].last), own
    )
    mapped = shapely.union_all([shapely.geometry.shape(item["geometry"]) for _, item in periods]).envelope
    assets = {"zarr": asset_entry("zarr", None, revision)}
    cube = stac_item(slot.collection, slot.item, WORLD, properties, assets, (), mapped) | {
        "burnsev:periods": wanted
    }
    slot.commit(cube)
    return cube
