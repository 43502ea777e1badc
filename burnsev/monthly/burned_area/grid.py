"""Publishing the grid product: an Item for each half-month."""

from collections.abc import Collection, Iterator
from datetime import date

from affine import Affine

from burnsev.core import geo
from burnsev.core.dates import Window
from burnsev.core.grid import Block, Grid
from burnsev.errors import BurnsevError
from burnsev.io.storage import Store
from burnsev.monthly.burned_area import netcdf, pixels
from burnsev.monthly.burned_area.half_months import halves, sum_month
from burnsev.monthly.burned_area.kernels.cells import DEGREES, HEIGHT, WIDTH
from burnsev.monthly.burned_area.pixels import PixelProduct
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import Document, Slot, index_entry, update_index
from burnsev.products.stac import asset_entry, digest, link, span_properties, stac_item

COLLECTION = f"{pixels.METHOD}-grid"
WORLD = Grid(geo.WGS84, Affine(DEGREES, 0, -180, 0, -DEGREES, 90), HEIGHT, WIDTH)


def slot_of(root: Store, days: Window) -> Slot:
    return Slot(root, COLLECTION, f"BA.{days.first:%Y%m%d}.grid")


def update_months(root: Store, months: Collection[date], force: bool = False) -> Iterator[BurnsevError]:
    """From all the tiles that the catalog has of each month. One bad month never costs the others."""
    entries: list[Document] = []
    for month, names in pixels.names_by_month(root).items():
        try:
            if month in months:
                entries += map(
                    index_entry, _month(root, [PixelProduct.at(root, name) for name in names], force)
                )
        except BurnsevError as error:
            yield error
    if entries:
        update_index(root, COLLECTION, entries)


def _month(root: Store, products: list[PixelProduct], force: bool) -> list[Document]:
    fingerprint = digest([(p.slot.item, p.item["assets"]["burn_date"]["href"]) for p in products])
    slots = [slot_of(root, days) for days in halves(products[0].month)]
    items = [item for slot in slots if (item := slot.current(fingerprint))]
    if len(items) == len(slots) and not force:
        return items

    items, statuses = [], {p.item["properties"]["burnsev:status"] for p in products}
    links = [
        link(
            "derived_from",
            f"../../{pixels.COLLECTION}/{p.slot.item}/{p.slot.item}.json",
            "application/geo+json",
        )
        for p in products
    ]
    for slot, half in zip(slots, sum_month(products), strict=True):
        rows, columns = half.box
        facts = {
            "method": pixels.METHOD,
            "sensor": "modis",
            "status": "final" if statuses == {"final"} else "provisional",
            "tiles": [p.item["properties"]["burnsev:tile"] for p in products],
            "total_ha": round(float(half.layers["burned_area"].sum(dtype=float)) / geo.M2_PER_HA, 3),
            "fingerprint": fingerprint,
        }
        with slot.drafting(fingerprint) as revision:
            slot.folder.write(f"{revision}/{ASSETS['netcdf'].file}", netcdf.to_netcdf(half))
            properties = span_properties(f"Burned area on the grid, {half.days}", half.days, facts)
            assets = {"netcdf": asset_entry("netcdf", None, revision)}
            mapped = WORLD[Block(rows.start, columns.start, rows.stop, columns.stop)].outline
            items.append(stac_item(slot.collection, slot.item, WORLD, properties, assets, links, mapped))
            slot.commit(items[-1])
    return items
