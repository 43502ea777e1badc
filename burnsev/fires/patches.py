"""Burn patches of any burn-date rasters, and the distribution of their sizes."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from burnsev.errors import InputError
from burnsev.fires.burn_dates import Patch, find_patches
from burnsev.fires.feeds import Query
from burnsev.fires.fire import FireList
from burnsev.fires.sources import read_burn_dates
from burnsev.kernels.patches import size_slope

LEAST_PATCHES = 10
# Areas are on the ellipsoid, where five such pixels near the equator are 106.85 ha.
_TRUE_AREA_SHARE = 0.995


class SizeFit(NamedTuple):
    """A power law fitted to patch sizes: dN/dA ∝ A^-β, for the `patches` from `least_ha` up."""

    beta: float
    standard_error: float
    patches: int
    least_ha: float


def read_patches(
    sources: Sequence[str], connectivity: int, gap_days: int, year: int | None
) -> tuple[list[Patch], FireList]:
    """Find the patches of burn-date rasters, largest first.

    The list that comes with them has what could not be read, and the holes in the record.
    """
    if connectivity not in (4, 8):
        raise InputError(f"`connectivity` cannot be {connectivity}", "Choose 4 or 8.")
    found = FireList()
    burned_by_grid = read_burn_dates(sources, Query(), None, found, year, undated_ok=True)
    if found.rejected and not burned_by_grid:
        raise InputError(found.rejected[0].cause, found.rejected[0].remedy)
    if len(burned_by_grid) > 1:
        found.notes.append("The rasters lie on different pixels, so no patch continues from one to another.")
    patches = find_patches(burned_by_grid, gap_days, connectivity == 8)
    return sorted(patches, key=lambda patch: (-patch.fire.area_ha, patch.fire.id)), found


def fit_sizes(patches: Sequence[Patch], threshold_ha: float) -> SizeFit | None:
    """Fit a power law to the patches from `threshold_ha` up. Give None for fewer than `LEAST_PATCHES`."""
    least = threshold_ha * _TRUE_AREA_SHARE
    sizes = np.array([patch.fire.area_ha for patch in patches if patch.fire.area_ha >= least])
    if len(sizes) < LEAST_PATCHES:
        return None
    # Sizes are whole pixels, so the smallest that counts stands for all from half a pixel below it.
    pixel = median(patch.fire.area_ha / patch.pixels for patch in patches)
    smallest = min(max(math.ceil(least / pixel), 1) * pixel, sizes.min())
    return SizeFit(
        *size_slope(sizes, smallest - pixel / 2, sizes.max() + pixel / 2), len(sizes), smallest - pixel / 2
    )
