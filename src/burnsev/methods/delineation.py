"""Finding the burned area inside a rough outline."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from affine import Affine
from scipy import ndimage
from shapely.geometry.base import BaseGeometry

from burnsev import geo
from burnsev.errors import BurnsevError, NoBurnError
from burnsev.imagery.grid import Block, Grid
from burnsev.kernels.looks import BRIGHTNESS_PER_REFLECTANCE
from burnsev.kernels.scars import find_scars
from burnsev.methods.base import SIDES, Side
from burnsev.methods.blocks import Blocks, Part
from burnsev.methods.offset import median_offset
from burnsev.methods.settings import MapSettings
from burnsev.methods.zones import Zones

# A larger area is outlined from every second pixel, or every third, so that memory stays bounded.
MAX_PIXELS = 4_000_000

# Warn if more than this share of the scar's edge lies on the rough outline's, or of the area is unseen.
_CUT_OFF_SHARE = 0.1
_UNSEEN_SHARE = 0.05


@dataclass(frozen=True)
class Delineation:
    outline: BaseGeometry
    warnings: list[str]


def delineate(
    composites: Blocks,
    zones: Zones,
    settings: MapSettings,
    fire_was_seen: bool,
    hidden: Callable[[Side], BurnsevError],
) -> Delineation:
    """`hidden` gives the error for a side, "pre" or "post", that has no look at the area."""
    step = math.ceil(math.sqrt(zones.grid.height * zones.grid.width / MAX_PIXELS))
    shape = [-(-size // step) for size in zones.grid.shape]
    # Each coarse pixel is centred on the pixel that it samples.
    centred = Affine.translation((1 - step) / 2, (1 - step) / 2) @ Affine.scale(step)
    grid = Grid(zones.grid.crs, zones.grid.transform @ centred, shape[0], shape[1])
    nbr, brightness, water = _gather(composites, zones, grid, step)

    allowed = grid.mask(zones.fire)
    land = allowed & ~water
    for side, values in zip(SIDES, nbr, strict=True):
        if land.any() and np.isnan(values[land]).all():
            raise hidden(side)
    dnbr = np.where(water, np.float32(np.nan), nbr[0] - nbr[1])
    ring = dnbr[grid.mask(zones.with_ring) & ~allowed & ~grid.mask(zones.other_fires)]
    ring = ring[np.isfinite(ring)]
    dnbr -= median_offset(ring, ring, settings.model_copy(update={"offset": "ring"})).value
    reflectance = brightness / np.float32(BRIGHTNESS_PER_REFLECTANCE)
    scars = find_scars(
        dnbr,
        reflectance[:, 0],
        reflectance[:, 1],
        allowed,
        grid.pixel_size_m(),
        settings.min_patch_ha,
        fire_was_seen,
    )

    unseen = np.count_nonzero(np.isnan(dnbr) & land) / max(int(land.sum()), 1)
    caveat = f"{unseen:.0%} of the area searched had no clear look" if unseen > _UNSEEN_SHARE else ""
    if not scars.any():
        raise NoBurnError(
            "No burned area was found inside the outline" + (f", though {caveat}" if caveat else ""),
            "Check the place and dates. A burn that leaves little char can be missed: --no-delineate "
            "maps the "
            "outline as it is.",
        )
    warnings = [
        "The perimeter was found from the imagery, which can miss a light burn or take dark, bare "
        "soil for one."
    ]
    edge = scars & ~ndimage.binary_erosion(scars)
    if np.count_nonzero(edge & ~ndimage.binary_erosion(allowed)) > _CUT_OFF_SHARE * np.count_nonzero(edge):
        warnings.append(
            "The burned area reaches the edge of the outline that was given, and may go on beyond it."
        )
    if caveat:
        warnings.append(f"The perimeter may be incomplete: {caveat}.")
    return Delineation(geo.to_lonlat(grid.polygons(scars), grid.crs), warnings)


def _gather(composites: Blocks, zones: Zones, grid: Grid, step: int) -> list[np.ndarray]:
    layers: list[np.ndarray] = [
        np.full((2, *grid.shape), np.nan, np.float32),
        np.zeros((2, 2, *grid.shape), np.uint8),
        np.zeros(grid.shape, bool),
    ]
    pieces = composites.map(partial(_thinned, step=step), zones).gathered()
    for block, piece in zip(composites.blocks.values(), pieces, strict=True):
        place = Block(*(-(-edge // step) for edge in (block.top, block.left, block.bottom, block.right)))
        for layer, values in zip(layers, piece, strict=True):
            layer[..., *place.slices] = values
    return layers


def _thinned(block: Block, _zones: Zones, parts: list[Part], step: int) -> list[np.ndarray]:
    arrays, top, left = parts[0].arrays.load(), -block.top % step, -block.left % step
    return [arrays[name][..., top::step, left::step].copy() for name in ("nbr", "brightness", "water")]
