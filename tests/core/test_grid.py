"""Shapes laid on a grid."""

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import ndimage

from burnsev.core import geo
from burnsev.core.grid import Grid


@pytest.mark.parametrize("seed", range(6))
def test_an_outline_along_the_edges_of_blocks_gives_the_pixels_that_it_was_traced_from(seed):
    grid = Grid("EPSG:32629", Affine(20, 0, 560_000, 0, -20, 4_440_000), 60, 60)
    burned = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=grid.shape), 2) > 0
    # By way of longitude and latitude, its edges miss the pixels' by a billionth of a metre.
    outline = geo.project(geo.to_lonlat(grid.polygons(burned), grid.crs), grid.crs)
    assert shapely.area(outline) == pytest.approx(burned.sum() * 400)
    for block in grid.tiles(7).values():
        assert (grid[block].mask(outline) == burned[block.slices]).all()
