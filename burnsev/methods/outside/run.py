"""The composite kernel, with another package's NBR put in."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from burnsev.core.grid import Block, Grid
from burnsev.errors import BurnsevError, reason
from burnsev.imagery.stack.stackstac_array import through_stackstac
from burnsev.kernels.observations import Decoding, clear_reflectance
from burnsev.methods.composite.run import CompositeRun
from burnsev.methods.steps.blocks import Blocks, Kernel, Reading
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.products.record import coordinates


class OutsideRun(CompositeRun):
    """Another package's method at work on one fire, which computes from stackstac's array.

    The composite method finds the water, counts the observations and draws the pictures, in the same chunks.
    """

    def _run(self, kernel: Kernel, zones: FireAndRing, will_be_cropped: bool) -> Blocks:
        stack = through_stackstac(self._stack)
        axes = sorted(set(stack.days)), self._days.pre_days, stack.bands, zones.grid
        outside = partial(_replace_nbr, kernel, self._products[0], stack.decoding, *axes)
        return Blocks.run_kernel(outside, stack, zones, will_be_cropped)


def _replace_nbr(
    usual: Kernel,
    settings: Any,
    decoding: Decoding,
    days: Sequence[date],
    pre_days: int,
    bands: Sequence[str],
    grid: Grid,
    block: Block,
    raw: np.ndarray,
    inside: np.ndarray,
    normals: np.ndarray,
) -> Reading:
    reading = usual(block, raw, inside, normals)
    axes = {"time": np.array(days, "datetime64[ns]"), "band": list(bands), **coordinates(grid[block])}
    scenes = xr.DataArray(clear_reflectance(raw, decoding, normals), axes, ("time", "band", "y", "x"))
    own = {key: getattr(settings, key) for key in settings.given.settings}
    try:
        nbr = np.array(settings.given.composite(scenes[:pre_days], scenes[pre_days:], **own), np.float32)
        if nbr.shape != (2, *block.shape):
            raise ValueError(f"it returned the shape {nbr.shape}, and not two of {block.shape}")
        if np.count_nonzero(np.abs(nbr) > 2) > np.count_nonzero(np.abs(nbr) <= 2):
            raise ValueError("its NBR is not between -1 and 1")
    except Exception as error:  # Whatever another package's code raises.
        raise BurnsevError(
            f"The method {settings.method} failed: {reason(error)}", "Report it to that package's makers."
        ) from error
    is_missing = ~np.isfinite(nbr) | np.isnan(reading.arrays["nbr"])
    reading.arrays["nbr"] = np.where(is_missing, np.float32(np.nan), np.clip(nbr, -1, 1))
    reading.arrays["observations"][is_missing] = 0
    return reading
