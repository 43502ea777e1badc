"""The catchments that drain a fire, with their shares of burned and of steep ground."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import features
from shapely.geometry.base import BaseGeometry

from burnsev.analysis.basins.drainage import Drainage
from burnsev.analysis.basins.likelihood import FITTED_KM2
from burnsev.analysis.basins.soil import Soil
from burnsev.analysis.features import Features
from burnsev.analysis.filled_dnbr import filled_dnbr
from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError, listed
from burnsev.imagery.ancillary.dem import Dem, slopes_of
from burnsev.products.class_maps import UNSEEN, WATER, ClassMap
from burnsev.products.product import Product
from burnsev.products.zonal import STEEP_DEGREES

MOST_CELLS = 100_000_000
BELOW_M = 1000

_MARGIN_M, _SNAP_M, _OUTLETS_WITHIN_M = 4000, 100, 30_000
_LEAST_BURNED_HA = 1
# The hectares that are summed for each catchment, and the sums of dNBR and of KF over them.
_AREA, _BURNED, _STEEP, _DNBR, _SEEN, _UNSEEN, _SOIL, _SOILED, _OPEN = range(9)


@dataclass(frozen=True)
class Catchment:
    """All the ground that drains to one outlet. Its shapes are in longitude and latitude."""

    name: str | None
    outline: BaseGeometry
    course: BaseGeometry  # The water's way on from the outlet, which is its first point.
    area_km2: float
    burned_share: float | None  # These three are None if none of its part of the fire was seen.
    steep_burned_share: float | None
    mean_dnbr: float | None
    unseen_share: float
    soil_k: float | None
    runs_off_dem: bool


def find_catchments(
    product: Product, dem: Dem, outlets: Sequence[Features], soil: Soil | None, notes: list[str]
) -> list[Catchment]:
    """Find the catchment of each outlet, or with none, of every burned drainage that the model suits."""
    grid = dem.cells
    named = _outlets_near(outlets, product, notes)
    reach, margin = shapely.GeometryCollection([product.outline, *(point for _, point in named)]), _MARGIN_M
    window = _window(dem, reach, margin)
    if (cells := math.prod(window.shape)) > MOST_CELLS:
        raise InputError(
            f"The fire and its margin cover {cells:,} cells of the DEM, over the limit of {MOST_CELLS:,}",
            "Give a coarser `dem`, or one that is cut to a part of the fire.",
        )
    while True:
        heights = dem.heights(window)
        drainage = Drainage.of(heights, grid[window])
        inside = drainage.grid.mask(geo.project(product.outline, grid.crs))
        if not (is_known := inside & np.isfinite(heights)).any():
            raise InputError("The DEM has no heights at the fire", "Check `dem`, and its CRS.")
        places = _snapped(named, drainage) if named else _burned_drainages(drainage, inside)
        ends = list(dict.fromkeys(cell for _, cell in places if cell is not None))
        labels = _labels(drainage, ends)
        # The catchment of somebody's outlet can be of any size.
        wider = _window(dem, reach, margin := 3 * margin)
        is_cut = labels[[0, -1]].any() or labels[:, [0, -1]].any()
        if not (named and is_cut and wider != window and math.prod(wider.shape) <= MOST_CELLS):
            break
        window = wider
    if (missed := 1 - is_known.sum() * drainage.grid.pixel_area_ha() / geo.area_ha(product.outline)) > 0.03:
        notes.append(f"The DEM has no heights for {missed:.0%} of the fire, so that part is in no basin.")
    if lost := [str(name) for name, cell in places if cell is None]:
        notes.append(f"No channel of the DEM lies within {_SNAP_M} m of these outlets: {listed(lost, 20)}.")

    sums, shapes = _sums(product, drainage, heights, labels, len(ends), soil), _shapes(labels, drainage.grid)
    upstream = _nested(drainage, labels, ends)
    found = [
        _catchment(name, drainage, cell, sums[own].sum(0), [part for n in own for part in shapes[n]])
        for name, cell in places
        if cell is not None and (own := upstream[int(labels.flat[cell])])
        if named or sums[own][:, [_BURNED, _UNSEEN]].sum() >= _LEAST_BURNED_HA
    ]
    if named and not found:
        raise InputError(notes[-1].rstrip("."), "Move the outlets onto the streams, and check their CRS.")
    return found


def _window(dem: Dem, shape: BaseGeometry, margin_m: float) -> Block:
    """Choose the cells around a shape, as far as the DEM has them."""
    grid = dem.cells
    around = geo.grow(geo.unwrapped(shape).convex_hull, margin_m, grid.crs)
    block = grid.block_around(around) if np.isfinite(around.bounds).all() else None
    if not (window := block if dem.is_copernicus else block and block.overlap(grid.whole)):
        raise InputError("The DEM does not reach the fire", "Check `dem`, and its CRS.")
    return window


def _outlets_near(
    layers: Sequence[Features], product: Product, notes: list[str]
) -> list[tuple[str, BaseGeometry]]:
    """List the outlets with their names. One with no name has its number in the file."""
    given = [pair for layer in layers for pair in zip(layer.names, layer.shapes, strict=True)]
    if any(shapely.get_num_coordinates(shape) != 1 for _, shape in given):
        raise InputError("`outlets` has lines or polygons", "Give one point for each outlet.")
    names = [name or str(n) for n, (name, _) in enumerate(given, 1)]
    names = [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
    around = geo.to_lonlat(
        geo.grow(product.outline, _OUTLETS_WITHIN_M, crs := geo.utm_crs(product.outline)), crs
    )
    near = {
        name: shape.centroid for name, (_, shape) in zip(names, given, strict=True) if shape.within(around)
    }
    if given and not near:
        raise InputError("No outlet lies near the fire", "Check their CRS, and that longitude comes first.")
    if far := [name for name in names if name not in near]:
        notes.append(
            f"These outlets are over {_OUTLETS_WITHIN_M // 1000} km from the fire: {listed(far, 20)}."
        )
    return list(near.items())


def _snapped(
    named: Sequence[tuple[str, BaseGeometry]], drainage: Drainage
) -> list[tuple[str | None, int | None]]:
    within = max(_SNAP_M, 1.5 * max(drainage.grid.pixel_size_m()))
    placed = ((name, geo.reproject(point, geo.WGS84, drainage.grid.crs)) for name, point in named)
    return [(name, drainage.nearest_channel(point.x, point.y, within)) for name, point in placed]


def _burned_drainages(drainage: Drainage, inside: np.ndarray) -> list[tuple[str | None, int | None]]:
    """Put an outlet where a channel last leaves the fire, or grows too large for the model."""
    ends = drainage.last_of(inside & drainage.is_channel & (drainage.km2 <= FITTED_KM2[1]))
    return [(None, cell) for cell in ends.tolist()]


def _labels(drainage: Drainage, ends: Sequence[int]) -> np.ndarray:
    """Number each cell by the first outlet downstream of it, from 1."""
    if not ends:
        return np.zeros(drainage.grid.shape, np.int32)
    return drainage.flow.basins(idxs=np.array(ends), ids=np.arange(1, len(ends) + 1, dtype=np.int32))


def _nested(drainage: Drainage, labels: np.ndarray, ends: Sequence[int]) -> dict[int, list[int]]:
    """List each outlet's own number, and those of all the outlets upstream of it."""
    below = {n: int(labels.flat[drainage.flow.idxs_ds[cell]]) for n, cell in enumerate(ends, 1)}
    upstream = {n: [n] for n in below}
    for first in below:
        n = first
        while below[n] not in (0, n):
            upstream[n := below[n]].append(first)
    return upstream


def _sums(
    product: Product,
    drainage: Drainage,
    heights: np.ndarray,
    labels: np.ndarray,
    count: int,
    soil: Soil | None,
) -> np.ndarray:
    """Sum the ground of each label, a block at a time."""
    mapped, read_dnbr, sums = ClassMap.of(product), filled_dnbr(product), np.zeros((count + 1, _OPEN + 1))
    in_four = np.zeros(256, np.uint8)
    in_four[list(mapped.in_four)] = list(mapped.in_four.values())
    for block in drainage.grid.tiles(1024).values():
        if not (own := labels[block.slices]).any():
            continue
        grid = drainage.grid[block]
        around = Block(block.top - 1, block.left - 1, block.bottom + 1, block.right + 1)
        around = around.overlap(drainage.grid.whole) or block
        slopes = slopes_of(heights[around.slices], grid)[block.within(around)]
        codes = mapped.codes(grid)
        is_seen, four = codes < WATER.value, in_four[codes]
        erodibility = soil(grid) if soil else np.full(grid.shape, np.nan)
        factors = (
            *(
                1,
                four > 1,
                (four > 2) & (slopes >= STEEP_DEGREES),
                np.where(is_seen, read_dnbr(grid, codes), 0),
            ),
            *(is_seen, codes == UNSEEN.value, np.nan_to_num(erodibility), np.isfinite(erodibility)),
            drainage.is_open[block.slices],
        )
        hectares = grid.pixel_areas_ha()
        for n, factor in enumerate(factors):
            sums[:, n] += np.bincount(own.ravel(), (hectares * factor).ravel(), count + 1)
    return sums


def _shapes(labels: np.ndarray, grid: Grid) -> dict[int, list[BaseGeometry]]:
    parts = defaultdict(list)
    for shape, label in features.shapes(labels, labels > 0, transform=grid.transform):
        parts[int(label)].append(shapely.geometry.shape(shape))
    return parts


def _catchment(
    name: str | None, drainage: Drainage, cell: int, sums: np.ndarray, parts: Sequence[BaseGeometry]
) -> Catchment:
    area, crs = sums[_AREA], drainage.grid.crs
    course = drainage.places([cell, *drainage.course(cell, BELOW_M)])

    def mean(n: int) -> float | None:
        # The fire's unseen ground is taken to be like that which was seen in the same basin.
        if not sums[_SEEN]:
            return None if sums[_UNSEEN] else 0.0
        return float(sums[n] * (1 + sums[_UNSEEN] / sums[_SEEN]) / area)

    return Catchment(
        name,
        geo.to_lonlat(shapely.union_all(parts) if len(parts) > 1 else parts[0], crs),
        geo.reproject(shapely.LineString(course), crs, geo.WGS84),
        float(area / 100),
        mean(_BURNED),
        mean(_STEEP),
        mean(_DNBR),
        float(sums[_UNSEEN] / area),
        float(sums[_SOIL] / sums[_SOILED]) if sums[_SOILED] > area / 2 else None,
        bool(sums[_OPEN]),
    )
