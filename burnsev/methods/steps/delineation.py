"""The step that finds the burned area inside a rough outline."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import BurnsevError, NoBurnError
from burnsev.kernels.char import is_charred
from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE
from burnsev.kernels.scars import Rules, find_scars
from burnsev.methods.base import SIDES, Side
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps.blocks import BlockResult, Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.offset import Ring, ring_refusal
from burnsev.notices import Notice

# A larger area is outlined from every second pixel, or every third, so that memory stays bounded.
MAX_PIXELS = 4_000_000

_NEAR_M = 500
# Warn if more than this share of the area is unseen.
_UNSEEN_SHARE = 0.05
# The pixels needed to learn the season from. A small outline may well be all scar.
_LEAST_OUTSIDE, _LEAST_INSIDE = 100, 5000


@dataclass(frozen=True)
class Delineation:
    """The lon/lat outline of the burned area that was found, and what the user should know of it."""

    outline: BaseGeometry
    warnings: list[Notice]
    doubts: list[Notice]


def delineate(
    composites: Blocks,
    zones: FireAndRing,
    settings: MapSettings,
    fire_was_seen: bool,
    refusal: Callable[[Side], BurnsevError],
) -> Delineation:
    """Find the burned area inside the outline of `zones`, or raise a `NoBurnError`.

    Less proof is needed if `fire_was_seen`, by a satellite or by whoever drew the outline. `refusal` gives
    the error for a side, "pre" or "post", that has no observation of the area.
    """
    step = math.ceil(math.sqrt(zones.grid.height * zones.grid.width / MAX_PIXELS))
    shape = [-(-size // step) for size in zones.grid.shape]
    # Each coarse pixel is centred on the pixel that it samples.
    centred = Affine.translation((1 - step) / 2, (1 - step) / 2) @ Affine.scale(step)
    grid = Grid(zones.grid.crs, zones.grid.transform @ centred, shape[0], shape[1])
    nbr, brightness, water, visible = _gather(composites, zones, grid, step)

    allowed = grid.mask(zones.fire)
    land = allowed & ~water
    for side, values in zip(SIDES, nbr, strict=True):
        if land.any() and np.isnan(values[land]).all():
            raise refusal(side)
    nbr[:, water] = np.nan
    is_unseen = np.isnan(nbr).any(axis=0) & ~water
    reflectance = brightness / np.float32(BRIGHTNESS_PER_REFLECTANCE)
    scars = find_scars(
        nbr,
        reflectance[:, 0],
        reflectance[:, 1],
        allowed,
        _unburned_ground(nbr, brightness, allowed, grid.mask(zones.other_fires), settings),
        is_unseen,
        grid.pixel_size_m(),
        Rules(settings.min_patch_ha, fire_was_seen, settings.scar_deviations, settings.closing_m),
        visible / np.float32(BRIGHTNESS_PER_REFLECTANCE) if visible.any() else None,
    )

    unseen = np.count_nonzero(is_unseen & land) / max(int(land.sum()), 1)
    caveat = f"{unseen:.0%} of the area searched had no clear observation" if unseen > _UNSEEN_SHARE else ""
    if not scars.burned.any():
        hint = "a rough outline in a file, with `delineate`, needs less proof than a box, and "
        raise NoBurnError(
            Notice("no_burned_area", why=f", though {caveat}" if caveat else ""),
            Notice("burn_missed", hint="" if fire_was_seen else hint),
        )
    warnings, doubts = [Notice("delineated")], []
    if scars.is_cut:
        warnings.append(Notice("scar_at_edge"))
        doubts.append(Notice("cut_scar", "doubt"))
    if not scars.has_char:
        doubts.append(Notice("no_char", "doubt"))
    if caveat:
        warnings.append(Notice("perimeter_incomplete", share=unseen))
        doubts.append(Notice("unsure_perimeter", "doubt", share=unseen))
    return Delineation(geo.to_lonlat(grid.polygons(scars.burned), grid.crs), warnings, doubts)


def scars_from(origin: BaseGeometry, burned: BaseGeometry) -> BaseGeometry:
    """Keep the scars that lie near where a fire is said to be, and those that they lead on to."""
    crs = geo.utm_crs(origin)
    scars = geo.polygons(burned)
    placed = [geo.project(scar, crs) for scar in scars]
    tree = shapely.STRtree(placed)
    kept = fresh = set(tree.query(geo.project(origin, crs), "dwithin", _NEAR_M).tolist())
    while fresh:
        fresh = set(tree.query([placed[n] for n in fresh], "dwithin", _NEAR_M)[1].tolist()) - kept
        kept = kept | fresh
    if not kept:
        raise NoBurnError(
            f"There is burned ground in the area searched, but none within {_NEAR_M} m of the fire's place",
            "Check its coordinates, or give an outline or `bbox`.",
        )
    return shapely.MultiPolygon([scars[n] for n in sorted(kept)])


def _unburned_ground(
    nbr: np.ndarray,
    brightness: np.ndarray,
    allowed: np.ndarray,
    other_fires: np.ndarray,
    settings: MapSettings,
) -> np.ndarray:
    """Choose the ground that shows the season: that outside the outline or, if that burned, that inside."""
    dnbr, charred = nbr[0] - nbr[1], is_charred(nbr, brightness)
    for region, least in ((~allowed, _LEAST_OUTSIDE), (allowed, _LEAST_INSIDE)):
        ground = region & np.isfinite(dnbr) & ~other_fires
        ring = Ring.of(dnbr[ground], int(charred[ground].sum()))
        if ring.pixels >= least and not ring_refusal(ring, settings):
            return ground & ~charred
    return np.zeros_like(allowed)


def _gather(composites: Blocks, zones: FireAndRing, grid: Grid, step: int) -> list[np.ndarray]:
    layers: list[np.ndarray] = [
        np.full((2, *grid.shape), np.nan, np.float32),
        np.zeros((2, 2, *grid.shape), np.uint8),
        np.zeros(grid.shape, bool),
        np.zeros((2, *grid.shape), np.uint8),
    ]
    pieces = composites.map(partial(_sample_block, step=step), zones).gather()
    for block, piece in zip(composites.blocks.values(), pieces, strict=True):
        place = Block(*(-(-edge // step) for edge in (block.top, block.left, block.bottom, block.right)))
        for layer, values in zip(layers, piece, strict=True):
            layer[..., *place.slices] = values
    return layers


def _sample_block(block: Block, _zones: FireAndRing, parts: list[BlockResult], step: int) -> list[np.ndarray]:
    arrays = parts[0].arrays.load()
    layers = [arrays[name] for name in ("nbr", "brightness", "water")]
    layers.append(arrays.get("visible", np.zeros(arrays["nbr"].shape, np.uint8)))
    return [layer[..., *block.every(step)].copy() for layer in layers]
