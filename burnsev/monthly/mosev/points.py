"""A band's values at scattered pixels, reading only the tiles that hold them."""

import numpy as np

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.imagery.scene import Band
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader

# A striped file is read this many rows at a time.
_LEAST_ROWS = 64


def read_at(band: Band, access: Access, grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Read a band's stored numbers at pixels of `grid`, with NaN where the file has none."""
    file = File.at(band.href, access)
    header = reader.header(file, band.index)
    if offset := grid.offset_in(header.grid):
        rows, columns = rows + offset[0], columns + offset[1]
    else:
        centres = grid.transform @ (columns + 0.5, rows + 0.5)
        x, y = geo.transformer(grid.crs, header.grid.crs).transform(*centres)
        places = np.nan_to_num(~header.grid.transform @ (x, y), posinf=-1, neginf=-1)
        columns, rows = np.floor(places).astype(int)
    values = np.full(len(rows), np.nan, np.float32)
    held = np.flatnonzero(
        (rows >= 0) & (rows < header.grid.height) & (columns >= 0) & (columns < header.grid.width)
    )
    if not len(held):
        return values

    def around(pixels: np.ndarray) -> tuple[Block, tuple[np.ndarray, np.ndarray]]:
        down, across = rows[pixels], columns[pixels]
        block = Block(int(down.min()), int(across.min()), int(down.max()) + 1, int(across.max()) + 1)
        return block, (down - block.top, across - block.left)

    height, width = max(header.tile_shape[0], _LEAST_ROWS), header.tile_shape[1]
    numbers = rows[held] // height * header.grid.width + columns[held] // width
    order = np.argsort(numbers, kind="stable")
    groups = np.split(held[order], np.flatnonzero(np.diff(numbers[order])) + 1)
    blocks, places = zip(*map(around, groups), strict=True)
    for pixels, array, at in zip(groups, header.read(file, blocks, keep=False), places, strict=True):
        values[pixels] = array[at]
    values[np.isin(values, [value for value in (header.nodata, band.nodata) if value is not None])] = np.nan
    return values
