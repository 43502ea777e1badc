"""The hectares that any class breaks would give a map, from one reading of its pixels."""

from collections.abc import Sequence

import numpy as np

from burnsev.products.class_maps import read_layer
from burnsev.products.product import Product

DECIMALS, REACH = 4, 3  # Breaks of so many decimals, within so much of 0, come out exactly.

_EDGES = (np.arange(-REACH * 10**DECIMALS, REACH * 10**DECIMALS + 1) / 10**DECIMALS).astype(np.float32)


def hectares_below(product: Product, index: str) -> bytes:
    """Sum the classed hectares whose `index` is at most each possible break. The last sum is of all."""
    sums = np.zeros(len(_EDGES) + 1)
    for grid in (product.grid[block] for block in product.grid.tiles(1024).values()):
        values = read_layer(product, index, grid)
        if (kept := (read_layer(product, "severity", grid) > 0) & np.isfinite(values)).any():
            sums += np.bincount(np.searchsorted(_EDGES, values[kept]), grid.pixel_areas_ha()[kept], len(sums))
    return sums.cumsum().tobytes()


def class_hectares(below: bytes, breaks: Sequence[float]) -> list[float]:
    """Give the hectares of each class, from what `hectares_below` gave."""
    sums = np.frombuffer(below)
    at = np.searchsorted(_EDGES, np.asarray(breaks, np.float32))
    return np.diff([0, *sums[at], sums[-1]]).tolist()
