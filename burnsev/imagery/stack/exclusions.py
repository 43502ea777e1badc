"""Ground that is taken out of a scene as it is read: a mask, another fire, or the fringe of a cloud."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.imagery.sensors import qa_flags
from burnsev.io.caches import READ_CACHES
from burnsev.kernels.kinds import MASKED


@dataclass(frozen=True, eq=False)
class Exclusion:
    """A shape in longitude and latitude that the scenes from `first` to `last` may not show."""

    shape: BaseGeometry
    first: date = date.min
    last: date = date.max

    def applies_on(self, day: date) -> bool:
        """Tell whether the shape is taken out of the scenes of this day."""
        return self.first <= day <= self.last


@READ_CACHES.memoize("masks", lambda mask: mask.nbytes)
def excluded_pixels(exclusion: Exclusion, grid: Grid) -> np.ndarray:
    """Rasterise an exclusion. Every scene of a block asks for the same, so it is cached."""
    return grid.mask(geo.project(exclusion.shape, grid.crs))


@dataclass(frozen=True)
class CloudBuffer:
    """A distance around what QA masks. It is in pixels, so that it is the same in every block."""

    rows: float
    columns: float

    @classmethod
    def of(cls, metres: float, grid: Grid) -> "CloudBuffer":
        """Convert a distance in metres to rows and columns of a grid."""
        across, down = grid.pixel_size_m()
        # Rounding keeps 60 m at three pixels of 20 m, whatever the projection's scale.
        return cls(*(max(round(metres / size, 1), 0.1) for size in (down, across)))

    def around(self, grid: Grid) -> Grid:
        """Extend a grid by the border in which a cloud still reaches it."""
        rows, columns = math.ceil(self.rows), math.ceil(self.columns)
        return grid[Block(-rows, -columns, grid.height + rows, grid.width + columns)]

    def near_cloud(self, qa: np.ndarray, rule: str) -> np.ndarray:
        """Find the pixels near a cloud, from the QA on `around`. The result has no border.

        Shadow is not buffered, since char is often labelled as that.
        """
        from scipy import ndimage

        codes = qa.astype(np.int32) & 0xFFFF
        near = (qa_flags.table(rule)[codes] == MASKED) & ~qa_flags.is_fill(rule, codes) & (qa != -1)
        if near.any():
            near = ndimage.distance_transform_edt(~near, (1 / self.rows, 1 / self.columns)) <= 1 + 1e-9
        rows, columns = math.ceil(self.rows), math.ceil(self.columns)
        return near[rows:-rows, columns:-columns]
