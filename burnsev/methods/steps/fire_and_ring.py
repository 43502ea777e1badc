"""The fire, its unburned ring and its surroundings, on the output grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Block, Grid

# Ground far from the fire is left out by the cell, not by the block, so that no result depends on
# the block size.
CELL = 256

# Up to this many cells there is little to save, and a whole rectangle makes a better picture.
_ALWAYS_WHOLE_CELLS = 16


@dataclass(frozen=True, eq=False)
class FireAndRing:
    """The shapes of a fire, its ring and other fires, in the CRS of the output grid."""

    grid: Grid
    fire: BaseGeometry
    with_ring: BaseGeometry
    other_fires: BaseGeometry
    near: np.ndarray  # For each cell, whether the fire or its margin touches it.

    @classmethod
    def around(
        cls, outline: BaseGeometry, others: Sequence[BaseGeometry], grid: Grid, ring_m: float, reach_m: float
    ) -> "FireAndRing":
        """Make the zones of a lon/lat outline, with a ring `ring_m` wide and pixels out to `reach_m`."""
        fire = geo.project(outline, grid.crs)
        across, down = (math.ceil(reach_m / size) + 1 for size in grid.pixel_size_m())
        rows, columns = np.mgrid[: grid.height : CELL, : grid.width : CELL]
        west, north = grid.transform @ (columns - across, rows - down)
        east, south = grid.transform @ (columns + CELL + across, rows + CELL + down)
        near = shapely.intersects(fire, shapely.box(west, south, east, north)) | (
            rows.size <= _ALWAYS_WHOLE_CELLS
        )
        other_fires = shapely.union_all([geo.project(other, grid.crs) for other in others])
        return cls(grid, fire, geo.grow(outline, ring_m, grid.crs), other_fires, near)

    def is_near(self, block: Block) -> bool:
        """Say whether a block touches any cell that is near the fire."""
        return any(self.near[index] for index in block.tiles(CELL, CELL))

    @property
    def near_count(self) -> int:
        """The rough number of pixels near the fire."""
        return min(int(self.near.sum()) * CELL**2, self.grid.height * self.grid.width)

    def near_pixels(self, block: Block) -> np.ndarray:
        """Flag a block's pixels that are near the fire. The block may reach beyond the grid."""
        near = np.zeros(block.shape, bool)
        if part := block.overlap(self.grid.whole):
            rows, columns = (np.arange(span.start, span.stop) // CELL for span in part.slices)
            near[part.within(block)] = self.near[rows][:, columns]
        return near

    @lru_cache(8)  # noqa: B019 (a small fire's steps all ask for the same block)
    def inside(self, block: Block) -> np.ndarray:
        """Flag a block's pixels that are inside the fire."""
        return self.grid[block].mask(self.fire)

    @lru_cache(8)  # noqa: B019 (the ring, the ground beyond it and the controls all ask for the same block)
    def in_other_fires(self, block: Block) -> np.ndarray:
        """Flag a block's pixels that are inside another fire."""
        return self.grid[block].mask(self.other_fires)

    def ring(self, block: Block, inside: np.ndarray) -> np.ndarray:
        """Flag a block's pixels that are in the ring, and neither `inside` this fire nor in another."""
        return self.grid[block].mask(self.with_ring) & ~inside & ~self.in_other_fires(block)
