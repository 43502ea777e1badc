"""Where water flows over a DEM."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from burnsev.analysis.basins.likelihood import FITTED_KM2
from burnsev.core.extras import require
from burnsev.core.grid import Grid
from burnsev.imagery.ancillary.dem import cell_size_m

_D8 = np.array([[32, 64, 128], [16, 0, 1], [8, 4, 2]], np.uint8)
_ROWS = 256
_STRAIGHT = 10  # Cells in a row.
_FLAT_M = 1e-3
_SHORE_M = 2
_VOID = -9999.0


@dataclass(frozen=True)
class Drainage:
    """The flow network of a DEM's cells. A cell is named by its flat index."""

    grid: Grid
    flow: Any  # pyflwdir's FlwdirRaster.
    is_open: np.ndarray  # The cells into which water may come from beyond the DEM, or from a void.

    @classmethod
    def of(cls, heights: np.ndarray, grid: Grid) -> "Drainage":
        """Fill the hollows of float32 heights in metres, and drain each cell down its steepest side."""
        require("terrain", "Finding streams and basins")
        import pyflwdir

        is_void = np.isnan(heights)
        filled, d8 = pyflwdir.dem.fill_depressions(
            np.where(is_void, np.float32(_VOID), heights), nodata=_VOID
        )
        filled[is_void] = np.nan
        d8 = _steepest(d8, filled, *cell_size_m(grid))
        at_edge = ndimage.binary_dilation(is_void, np.ones((3, 3), bool), border_value=1)
        is_open = at_edge & (np.abs(filled) > _SHORE_M) & (d8 != 0)  # Nothing flows in from the sea.
        return cls(grid, pyflwdir.from_array(d8, "d8", check_ftype=False, cache=False), is_open)

    @cached_property
    def km2(self) -> np.ndarray:
        """The area that drains through each cell, by the size of the middle cell."""
        cells = self.flow.accuflux(np.ones(self.grid.shape, np.int32))
        return cells.astype(np.float32) * np.float32(self.grid.pixel_area_ha() / 100)

    @cached_property
    def is_channel(self) -> np.ndarray:
        """The cells in which enough water has gathered. On an even slope it never does, however long."""
        return (self.km2 >= FITTED_KM2[0]) & (self.flow.stream_order() > 1)

    def last_of(self, cells: np.ndarray) -> np.ndarray:
        """Find the flagged cells that have no other downstream of them."""
        return np.flatnonzero(cells & (self.flow.accuflux(cells.astype(np.int32), direction="down") == 1))

    def nearest_channel(self, x: float, y: float, within_m: float) -> int | None:
        """Find the channel's cell that is nearest to a place in the grid's CRS, if one is near enough."""
        (column, row), (across, down) = ~self.grid.transform @ (x, y), cell_size_m(self.grid)
        reach = math.ceil(within_m / min(across, down))
        rows, columns = np.mgrid[-reach : reach + 1, -reach : reach + 1] + np.floor([[[row]], [[column]]])
        metres = np.hypot((rows + 0.5 - row) * down, (columns + 0.5 - column) * across)
        is_near = (metres <= within_m) & (rows >= 0) & (rows < self.grid.height)
        is_near &= (columns >= 0) & (columns < self.grid.width)
        cells = (rows * self.grid.width + columns)[is_near].astype(int)[np.argsort(metres[is_near])]
        return next(iter(cells[self.is_channel.flat[cells]].tolist()), None)

    def course(self, cell: int, metres: float) -> list[int]:
        """Follow the water from a cell for a distance, or until it leaves the DEM."""
        cells, (across, down) = [cell], cell_size_m(self.grid)
        while metres > 0 and (below := int(self.flow.idxs_ds[cell])) != cell:
            rows, columns = np.subtract(divmod(below, self.grid.width), divmod(cell, self.grid.width))
            metres -= math.hypot(rows * down, columns * across)
            cells.append(cell := below)
        return cells

    def places(self, cells: Any) -> np.ndarray:
        """Give the centres of cells in the grid's CRS, as (n, 2)."""
        rows, columns = np.unravel_index(cells, self.grid.shape)
        x, y = self.grid.centres()
        return np.column_stack([x[columns], y[rows]])


def _steepest(lowest: np.ndarray, filled: np.ndarray, across: float, down: float) -> np.ndarray:
    """Turn each cell from its `lowest` neighbour, which is pyflwdir's choice, to its steepest.

    The lowest favours the diagonals, and so moves the divides. It is kept on flat ground, and along straight
    valley floors, where the steepest would give several streams side by side.
    """
    padded, width = np.pad(filled, 1, constant_values=np.nan), filled.shape[1]
    d8, is_hollow = lowest.copy(), np.empty(filled.shape, bool)
    for top in range(0, len(filled), _ROWS):
        own = filled[top : top + _ROWS]
        steepest, drops = np.zeros((2, *own.shape), np.float32)
        for row, column in product(range(3), repeat=2):
            if metres := math.hypot((row - 1) * down, (column - 1) * across):
                drops += (drop := own - padded[top + row : top + row + len(own), column : column + width])
                is_steeper = (drop > _FLAT_M) & (drop > steepest * metres)
                np.copyto(steepest, drop / metres, where=is_steeper)
                np.copyto(d8[top : top + _ROWS], _D8[row, column], where=is_steeper)
        is_hollow[top : top + _ROWS] = drops < -8 * _FLAT_M
    for ways, line in ((_D8[::2, 1], (_STRAIGHT, 1)), (_D8[1, ::2], (1, _STRAIGHT))):
        is_along = is_hollow & ((d8 == ways[0]) | (d8 == ways[1]))
        np.copyto(d8, lowest, where=ndimage.binary_opening(is_along, np.ones(line, bool)))
    return d8
