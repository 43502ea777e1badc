"""A tiny made-up fire, whose measuring compiles the later kernels while a first run reads its scenes."""

import logging
import multiprocessing
import subprocess
import sys
import threading
from functools import cache

import numpy as np
import shapely
from affine import Affine

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.core.threads import cores
from burnsev.kernels import nearest
from burnsev.kernels.clear_looks import NBR_STEPS
from burnsev.kernels.compiling import awaits_compiling
from burnsev.methods.composite.nearest import measuring
from burnsev.methods.composite.nearest.calendar import Calendar
from burnsev.methods.composite.nearest.samples import Sampler
from burnsev.methods.composite.nearest.survey import Surveyor
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.steps.blocks import BlockResult, Sample, spill
from burnsev.methods.steps.fire_and_ring import FireAndRing

log = logging.getLogger("burnsev.api")

_DAYS, _PRE, _SIDE = np.array([-9, -4, 3, 8]), 2, 64


@cache
def start() -> None:
    """After an install, say so and rehearse in another process, since each compiles on one core."""
    if multiprocessing.parent_process() or not awaits_compiling(nearest.compare):
        return
    log.info("burnsev is preparing its code for this computer, which only the first map has to wait for.")
    if cores() > 1:
        command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
        process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        threading.Thread(target=process.wait, daemon=True).start()


def rehearse() -> None:
    """Survey and measure the fire."""
    grid, settings = Grid("EPSG:32629", Affine(20, 0, 5e5, 0, -20, 44e5), _SIDE, _SIDE), CompositeSettings()
    outline = geo.to_lonlat(shapely.buffer(grid.outline.centroid, 200), grid.crs)
    zones, block = FireAndRing.around(outline, (), grid, settings.ring_width_m, settings.reach_m), grid.whole
    counts, shape = np.zeros(len(_DAYS), np.int64), (len(_DAYS), *grid.shape)
    nbr = np.random.default_rng(0).normal(0.5, 0.02, shape)
    nbr[_PRE:, zones.inside(block)] -= 0.5
    arrays = {
        "nbr": (nbr * NBR_STEPS).astype(np.int16),
        "brightness": np.full((len(_DAYS), 2, *grid.shape), 80, np.uint8),
        "water": np.zeros(grid.shape, bool),
        "clouded": np.zeros((2, *grid.shape), bool),
    } | dict.fromkeys(("thin_snow", "screened"), counts)
    pictures = {"pictures": Sample(_SIDE, 0, 0, np.zeros((len(_DAYS), 3, 1, 1), np.uint8))}
    part = BlockResult(spill(arrays, zones), 0, counts, counts > 0, spill(pictures, zones))
    sampler, calendar = (
        Sampler.of(zones, settings, None, _PRE, _PRE),
        Calendar(_DAYS, counts > 0, _PRE, 0, True),
    )
    surveyor = Surveyor(settings, grid, sampler, calendar, np.empty((3, 0)), False)
    measuring.for_layers(block, zones, part, surveyor.survey([sampler.take(block, zones, [part])]), None)


if __name__ == "__main__":
    rehearse()
