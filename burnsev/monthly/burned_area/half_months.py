"""The 23 layers of the grid product, from a month's pixel products."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

import numpy as np

from burnsev.core import geo
from burnsev.core.dates import DateRange, month_of
from burnsev.imagery.ancillary import cci_classes
from burnsev.imagery.ancillary.burn_rasters import days_since
from burnsev.imagery.sensors import modis
from burnsev.io.access import Access
from burnsev.kernels.linking import PATCH_GAP_DAYS, link_pixels
from burnsev.monthly.burned_area.kernels import cells
from burnsev.monthly.burned_area.kernels.cells import DEGREES, HEIGHT, WIDTH
from burnsev.monthly.burned_area.pixels import read_layer
from burnsev.products.product import Product

BY_CLASS = "burned_area_in_vegetation_class"
CLASSES = tuple(cci_classes.VEGETATION)

_FIRST_HALF_DAYS = 15


@dataclass(frozen=True)
class HalfMonth:
    """A half-month's values in the cells that some tile reaches.

    The other cells were not mapped, which is not the same as unburned.
    """

    days: DateRange
    cells: np.ndarray  # Their numbers, row by row from the north-west.
    layers: dict[str, np.ndarray]  # Cells are on the last axis.

    def dense(self, name: str, rows: slice, columns: slice) -> np.ndarray:
        """Give a rectangle of one layer as (..., row, column), with NaN in the cells that were not mapped."""
        values, (down, across) = self.layers[name], np.divmod(self.cells, WIDTH)
        held = (down >= rows.start) & (down < rows.stop) & (across >= columns.start) & (across < columns.stop)
        shape = *values.shape[:-1], rows.stop - rows.start, columns.stop - columns.start
        part = np.full(shape, np.nan, np.float32)
        part[..., down[held] - rows.start, across[held] - columns.start] = values[..., held]
        return part

    @property
    def box(self) -> tuple[slice, slice]:
        """The rows and columns of the smallest rectangle that holds its cells."""
        rows, columns = (slice(int(at.min()), int(at.max()) + 1) for at in np.divmod(self.cells, WIDTH))
        return rows, columns


def halves(month: date) -> tuple[DateRange, DateRange]:
    """Split a month into its first 15 days and the rest."""
    middle = month + timedelta(_FIRST_HALF_DAYS)
    return DateRange(month, middle - timedelta(1)), DateRange(middle, month_of(month).last)


def cell_areas(numbers: np.ndarray) -> np.ndarray:
    """Give the area of each numbered cell in m², on MODIS's sphere, as the pixels' areas are."""
    north = np.radians(90 - numbers // WIDTH * DEGREES)
    return geo.MODIS_RADIUS**2 * np.radians(DEGREES) * (np.sin(north) - np.sin(north - np.radians(DEGREES)))


def sum_month(month: date, products: Sequence[Product]) -> list[HalfMonth]:
    """Sum a month's pixel products into the grid's cells, for each of its two halves.

    A cell that lies in several tiles takes the pixels of all, and a patch across their edge is one.
    """
    aligned, access = products[0].grid, Access()
    counts, burned = np.zeros((HEIGHT * WIDTH, cells.LEVELS), np.int32), []
    is_reached = np.zeros(HEIGHT * WIDTH, bool)
    for product in products:
        burn_date, grid = read_layer(product, "burn_date", access), product.grid
        x, y = grid.centres()
        numbers = cells.cell_of(x / geo.MODIS_RADIUS, y / geo.MODIS_RADIUS)
        is_reached[numbers[~modis.off_globe(grid)]] = True
        first, stop = int(numbers.min()), int(numbers.max()) + 1
        confidence = read_layer(product, "confidence", access)
        counts[first:stop] += cells.count_confidences(numbers - first, burn_date, confidence, stop - first)
        at = np.nonzero(burn_date > 0)
        left, top = np.rint(~aligned.transform @ (grid.transform.c, grid.transform.f))
        columns = numbers[at], at[0] + top, at[1] + left, days_since(month, burn_date[at])
        burned.append(np.array([*columns, read_layer(product, "land_cover", access)[at]], np.int32))

    reached, area = np.flatnonzero(is_reached), aligned.pixel_area_ha() * geo.M2_PER_HA
    counts, pixels = counts[reached], np.concatenate(burned, axis=1)
    burnable = counts.sum(axis=1)
    per_cell = partial(np.bincount, minlength=len(reached))
    results = []
    # A late fire that was first seen in the next month's extra days counts in this month's second half.
    for is_second, days in enumerate(halves(month)):
        cell, rows, columns, day, cover = pixels[:, (pixels[3] >= _FIRST_HALF_DAYS) == is_second]
        place = np.searchsorted(reached, cell)
        total = per_cell(place)
        patches = link_pixels(rows, columns, day, PATCH_GAP_DAYS, groups=cell)
        layers = {
            "burned_area": total * area,
            "standard_error": cells.standard_error(counts, total) * area,
            # Whole pixels go to the cell of their centre, which can overfill it a little.
            "fraction_of_burnable_area": np.minimum(burnable * area / cell_areas(reached), 1),
            "fraction_of_observed_area": (burnable - counts[:, 0]) / np.maximum(burnable, 1),
            "number_of_patches": per_cell(place[np.unique(patches, return_index=True)[1]]),
            BY_CLASS: np.array([per_cell(place[cover == code]) for code in CLASSES]) * area,
        }
        results.append(HalfMonth(days, reached, {k: v.astype(np.float32) for k, v in layers.items()}))
    return results
