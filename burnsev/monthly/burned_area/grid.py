"""The grid product, which has an Item for each half-month."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import Any

from affine import Affine

from burnsev.core import geo, revisions
from burnsev.core.dates import DateRange
from burnsev.core.grid import Block, Grid
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft, Job
from burnsev.jobs.outcome import Outcome, Subject
from burnsev.jobs.runner import run_jobs
from burnsev.monthly.burned_area import netcdf, pixels
from burnsev.monthly.burned_area.half_months import HalfMonth, halves, sum_month
from burnsev.monthly.burned_area.kernels.cells import DEGREES, HEIGHT, WIDTH
from burnsev.products.assets import ASSETS
from burnsev.products.product import Product
from burnsev.products.properties import Properties, Status
from burnsev.products.slot import Slot
from burnsev.products.stac import Contents, asset_entry, item_link

COLLECTION = f"{pixels.METHOD}-grid"
WORLD = Grid(geo.WGS84, Affine(DEGREES, 0, -180, 0, -DEGREES, 90), HEIGHT, WIDTH)


def slot_of(root: Store, days: DateRange) -> Slot:
    """Give the place of a half-month in the catalog at `root`."""
    return Slot(root, COLLECTION, f"BA.{days.first:%Y%m%d}.grid")


def update_months(root: Store, months: Collection[date], force: bool = False) -> Iterator[Outcome]:
    """Bring each month's two halves up to date, from all the tiles that the catalog has of it."""

    def plans(month: date, slots: list[Slot]) -> Iterator[tuple[Subject, Callable[[], Job]]]:
        tiles = cache(lambda: [slot.required() for slot in slots])
        summed = cache(lambda: {half.days: half for half in sum_month(month, tiles())})
        for days in halves(month):
            name = slot_of(root, days).item
            yield (
                Subject(name, name, COLLECTION),
                partial(lambda days: HalfMonthJob(days, tiles(), summed), days),
            )

    stored = pixels.slots_by_month(root)
    return run_jobs(
        (each for month in stored if month in months for each in plans(month, stored[month])), root, force
    )


@dataclass(frozen=True)
class HalfMonthJob(Job):
    """A half-month of the grid. The two of a month share one reading of its `tiles`, in `summed`."""

    days: DateRange
    tiles: list[Product]
    summed: Callable[[], dict[DateRange, HalfMonth]]

    def slot(self, root: Store) -> Slot:
        """Give the half-month's place in the catalog at `root`."""
        return slot_of(root, self.days)

    @property
    def fingerprint(self) -> str:
        inputs = [(tile.id, tile.item["assets"]["burn_date"]["href"]) for tile in self.tiles]
        return revisions.fingerprint(pixels.REVISION, inputs)

    def draft(self) -> Draft:
        """Draft the half-month. The tiles are summed as it is written."""
        return Draft(self.fingerprint, self._write)

    def _write(self, folder: Store) -> Contents:
        half = self.summed()[self.days]
        folder.write(ASSETS["netcdf"].file, netcdf.to_netcdf(half))
        (rows, columns), span = half.box, (self.days.first, self.days.last)
        properties = grid_properties(
            self.tiles,
            *span,
            tiles=[tile.properties.tile for tile in self.tiles],
            total_ha=round(float(half.layers["burned_area"].sum(dtype=float)) / geo.M2_PER_HA, 3),
        )
        links = [item_link("derived_from", f"../../{pixels.COLLECTION}", tile.id) for tile in self.tiles]
        mapped = WORLD[Block(rows.start, columns.start, rows.stop, columns.stop)].outline
        title, assets = f"Burned area on the grid, {self.days}", {"netcdf": asset_entry(ASSETS["netcdf"])}
        return Contents(title, *span, WORLD, properties, assets, links, mapped)


def grid_properties(inputs: list[Product], start: date, end: date, **own: Any) -> Properties:
    """Give the properties of a product of the grid, which is final only if all of its inputs are."""
    status: Status = "final" if all(each.properties.status == "final" for each in inputs) else "provisional"
    return Properties(method=pixels.METHOD, sensor="modis", status=status, start=start, end=end, **own)
