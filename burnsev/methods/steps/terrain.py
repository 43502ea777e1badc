"""The fit of the modified C correction: reflectance against how squarely the sun meets the ground."""

from dataclasses import replace

import numpy as np
import shapely

from burnsev.core import geo
from burnsev.core.graphs import chunk_of
from burnsev.core.grid import Block
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.stack.building import Stack
from burnsev.kernels.kinds import LAND
from burnsev.kernels.observations import NIR, Decoding, daily
from burnsev.kernels.terrain import sun_position, sun_vector
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing

# The fit reads the blocks with the most unburned land, up to this many.
_BLOCKS = 4

# With fewer clear pixels, less spread in cos i or a larger error in 1 / (1 + c), a fit would be noise.
_LEAST_PIXELS, _LEAST_SPREAD, _MOST_ERROR = 200, 0.02, 0.1

# Neighbouring pixels share their land cover, so about this many count as one.
_PIXELS_ALIKE = 25


def corrected(
    stack: Stack, surroundings: Stack, zones: FireAndRing, dem: Dem, earlier: Stack | None
) -> Stack:
    """Fit the terrain correction of each scene, and give the stack that applies it.

    The fit is made on `surroundings`, which has the same scenes on the wider grid of `zones`. A scene that
    cannot be fitted takes the median of the others, or of a stack that was corrected `earlier`. If that one
    could not be, neither is this, or the terrain would show in their difference.
    """
    longitude, latitude = geo.centre(stack.grid.footprint)
    north = geo.north_bearing(longitude, latitude, stack.grid.crs)
    positions = [scene.sun or sun_position(scene.time, longitude, latitude) for scene in stack.scenes]
    sun = np.array([sun_vector(zenith, azimuth + north) for zenith, azimuth in positions], np.float32)

    burned = shapely.union(zones.fire, zones.other_fires)
    land = {index: (zones.grid[block].outline - burned).area for index, block in surroundings.blocks.items()}
    chosen = {
        index: surroundings.blocks[index] for index in sorted(land, key=lambda index: -land[index])[:_BLOCKS]
    }
    decoding = surroundings.decoding._replace(sun=sun)
    data = surroundings.data
    sums = Blocks.of(_sums, zones, chosen, lambda index: (chunk_of(data, *index), decoding, dem), [data])
    direct = _direct_share(np.sum(sums.gather(), axis=0))
    # NIR and SWIR2 stand or fall together, since NBR would show the correction of one alone.
    direct[np.isnan(direct[:, :2]).any(axis=1) | bool(earlier and not earlier.decoding.direct.any())] = np.nan
    is_fitted = np.isfinite(direct)
    borrowed = np.median(earlier.decoding.direct[:, :2], axis=0) if earlier else np.zeros(2)
    for number, (band, known) in enumerate(zip(direct.T, is_fitted.T, strict=True)):
        # A band with no fit at all takes NIR's.
        fallback = borrowed[number] if number < len(borrowed) else direct[~known, NIR]
        band[~known] = np.median(band[known]) if known.any() else fallback

    scenes = tuple(
        replace(scene, calibration="; ".join(filter(None, (scene.calibration, _describe_fit(shares, known)))))
        for scene, shares, known in zip(stack.scenes, direct, is_fitted, strict=True)
    )
    decoding = stack.decoding._replace(sun=sun, direct=direct.astype(np.float32))
    return replace(stack, scenes=scenes, decoding=decoding, dem=dem)


def _sums(block: Block, zones: FireAndRing, raw: np.ndarray, decoding: Decoding, dem: Dem) -> np.ndarray:
    """Sum over clear, sunlit, unburned land, as (scene, band, [n, Σx, Σy, Σx², Σxy, Σy²]) with x = cos i."""
    grid = zones.grid[block]
    unburned = ~zones.inside(block) & ~grid.mask(zones.other_fires)
    normals = dem.normals(grid)[:, unburned].astype(float)
    sums = np.zeros((*decoding.scale.shape, 6))
    for scene in range(len(raw)):
        (bands,), (observations,), _ = daily(
            raw[scene : scene + 1, :, unburned], decoding.of(scene), unburned[unburned]
        )
        cosine = decoding.sun[scene] @ normals
        for band, values in enumerate(bands):
            used = (observations == LAND) & (cosine > 0) & np.isfinite(values)
            x, y = cosine[used], values[used].astype(float)
            sums[scene, band] = len(x), x.sum(), y.sum(), (x * x).sum(), (x * y).sum(), (y * y).sum()
    return sums


def _direct_share(sums: np.ndarray) -> np.ndarray:
    """Fit reflectance = b + m cos i, and give m / (m + b), which is 1 / (1 + c). It is NaN with no fit."""
    count = sums[..., 0]
    x, y, xx, xy, yy = np.moveaxis(sums[..., 1:], -1, 0) / np.maximum(count, 1)
    spread = xx - x**2
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = (xy - x * y) / spread
        full_sun = y + slope * (1 - x)
        scatter = np.maximum(yy - y**2 - slope**2 * spread, 0)
        error = np.sqrt(scatter / spread / (count / _PIXELS_ALIKE)) / full_sun
        is_sound = (
            (count >= _LEAST_PIXELS) & (spread >= _LEAST_SPREAD**2) & (slope > 0) & (error <= _MOST_ERROR)
        )
        return np.where(is_sound, np.clip(slope / full_sun, 0, 1), np.nan)


def _describe_fit(shares: np.ndarray, is_fitted: np.ndarray) -> str:
    if not shares.any():
        return "no terrain correction"
    nir, swir = (f"{1 / share - 1:.2f}" if share else "none" for share in shares[:2])
    return f"terrain c {nir} in NIR and {swir} in SWIR2" + ("" if is_fitted[0] else ", from the other scenes")
