"""Every half-month of the grid product as one Zarr.

A later half-month is appended in place, chunks first and the metadata last. Only one that comes before
the last makes a new cube, since it renames the chunks after it.
"""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial

import numpy as np
import shapely

from burnsev.core import revisions
from burnsev.core.dates import DateRange
from burnsev.io.locks import lock
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft, Job
from burnsev.jobs.outcome import Subject
from burnsev.jobs.runner import run_jobs
from burnsev.monthly.burned_area import netcdf, pixels
from burnsev.monthly.burned_area.grid import COLLECTION, WORLD, grid_properties
from burnsev.monthly.burned_area.half_months import BY_CLASS, CLASSES
from burnsev.monthly.burned_area.kernels.cells import HEIGHT, WIDTH
from burnsev.products import zarr
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import list_entries
from burnsev.products.product import Product
from burnsev.products.slot import Slot
from burnsev.products.stac import Contents, asset_entry

NAME = "cube"

# The time axis is one chunk of a fixed size, so a reader with older metadata can still decode it.
_MOST_PERIODS = 4096


def update_cube(root: Store) -> str | None:
    """Bring the cube up to date under its lock, and give its URL, or None if there is no half-month."""
    slot = Slot(root, COLLECTION, NAME)
    with lock(slot.folder, "writer"):
        return _update(slot)


def _update(slot: Slot) -> str | None:
    slots = (entry.slot for entry in list_entries(slot.root, COLLECTION) if entry.slot != slot)
    if not (periods := {each: half for each in slots if (half := each.product())}):
        return None
    stored = slot.product()
    job = GridCubeJob(periods, stored if stored and slot.is_whole(stored.item) else None)
    (outcome,) = run_jobs([(Subject(NAME, NAME, COLLECTION), lambda: job)], slot.root, False)
    if outcome.error:
        raise outcome.error
    return slot.required().href("zarr")


@dataclass(frozen=True)
class GridCubeJob(Job):
    """All the half-months, in order, and the cube that may have some of them already."""

    periods: dict[Slot, Product]
    stored: Product | None

    @cached_property
    def _files(self) -> dict[str, str]:
        return {half.id: half.item["assets"]["netcdf"]["href"] for half in self.periods.values()}

    def slot(self, root: Store) -> Slot:
        """Give the cube's place, beside its half-months."""
        return Slot(root, COLLECTION, NAME)

    @property
    def fingerprint(self) -> str:
        return revisions.fingerprint(pixels.REVISION, self._files)

    def is_met_by(self, stored: Product) -> bool:
        """Say whether a stored cube was made from the same NetCDF files."""
        return stored.member("periods") == self._files  # The first cubes have no fingerprint.

    def draft(self) -> Draft:
        """Draft the cube, by appending if the new half-months all follow the stored ones, or else anew."""
        held = self.stored.member("periods") if self.stored else {}
        if not (self.stored and held and list(held) == list(self._files)[: len(held)]):
            return Draft(self.fingerprint, partial(self._write, {}))
        folder = self.stored.item["assets"]["zarr"]["href"].split("/")[1]
        return Draft(self.fingerprint, partial(self._write, held), folder)

    def _write(self, held: dict[str, str], folder: Store) -> Contents:
        store, spans, wanted = folder / ASSETS["zarr"].file, [], self._files
        for position, (half, product) in enumerate(self.periods.items()):
            spans.append(DateRange(product.properties.start or date.min, product.properties.end or date.max))
            if held.get(half.item) != wanted[half.item]:
                values = netcdf.from_netcdf(
                    half.folder, wanted[half.item].removeprefix("./"), spans[-1].first
                )
                for (down, across), block in WORLD.whole.tiles(*netcdf.CHUNK).items():
                    is_empty = np.isnan(values.dense("burned_area", *block.slices)).all()
                    for name in netcdf.LAYERS:
                        index = (position, 0, down, across) if name == BY_CLASS else (position, down, across)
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
            classes = [len(CLASSES)] if name == BY_CLASS else []
            shape, chunk = (len(spans), *classes, HEIGHT, WIDTH), (1, *classes, *netcdf.CHUNK)
            arrays[name] = zarr.array_metadata(
                np.dtype("float32"), netcdf.dimensions_of(name), shape, chunk, about
            )
        zarr.write_group(store, arrays, netcdf.ATTRIBUTES)

        halves, span = list(self.periods.values()), (spans[0].first, spans[-1].last)
        mapped = shapely.union_all(
            [shapely.geometry.shape(half.item["geometry"]) for half in halves]
        ).envelope
        title, assets = "Burned area on the grid, all half-months", {"zarr": asset_entry(ASSETS["zarr"])}
        return Contents(
            title, *span, WORLD, grid_properties(halves, *span), assets, (), mapped, {"periods": wanted}
        )
