"""The areas of a map's classes by zone, as rows for a spreadsheet."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Any

from burnsev.core.grid import Block
from burnsev.core.threads import cores, thread_pool
from burnsev.pipeline.zoning import Sources
from burnsev.products.class_maps import ClassMap
from burnsev.products.local_files import revealed
from burnsev.products.product import Product
from burnsev.products.zonal import Tally, ZoneAreas, Zoning

_MOST_THREADS = 4  # Each holds a block's layers.


def summarize(classes: ClassMap, sources: Sources, start: date | None = None) -> ZoneAreas:
    """Sum a map's classes in each zone, a block at a time."""
    zoning = Zoning(classes.grid, classes.categories, classes.in_four, *sources.on(classes.grid, start))

    def tally(block: Block) -> Tally:
        grid = classes.grid[block]
        return zoning.tally(block, classes.codes(grid), classes.dnbr and classes.dnbr(grid))

    with thread_pool(min(cores(), _MOST_THREADS)) as pool:
        found = zoning.summed(pool.map(tally, classes.blocks()))
    return replace(found, notes=[*classes.notes, *found.notes])


def summarize_product(product: Product, sources: Sources) -> ZoneAreas:
    """Sum a product's classes. Unless `sources` names a catalog, it is the one that the scenes came from."""
    own = revealed(product).properties
    return summarize(
        ClassMap.of(product), replace(sources, catalog=sources.catalog or own.catalog), own.start
    )


def flattened(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each class a column of its own, such as high_ha."""
    flat = []
    for row in rows:
        cells: dict[str, Any] = {}
        for key, value in row.items():
            unit = key.rpartition("_")[2]
            cells |= (
                {f"{name}_{unit}": area for name, area in value.items()}
                if isinstance(value, dict)
                else {key: value}
            )
        flat.append(cells)
    return flat
