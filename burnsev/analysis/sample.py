"""Choosing the places at which field crews check a map's classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from burnsev.analysis.features import Features
from burnsev.core import classes, geo
from burnsev.core.grid import Block
from burnsev.errors import InputError, listed
from burnsev.products.class_maps import WATER, ClassMap, read_layer, require_layers
from burnsev.products.product import Product

OBSERVED = "observed"  # The column that the crews fill in.
MOST_PER_CLASS = 500

_APART_M, _WALK_M, _ROADS_WITHIN_M = 100, 250, 20_000
_MOST_CANDIDATES = 50_000  # Of each class.
_CHOICE = 10  # Candidates for each point, where the roads leave few.
_CODE, _VALUE, _X, _Y, _KEY = range(5)


def sample(
    product: Product, per_class: int, roads: Sequence[Features], seed: int
) -> tuple[list[dict[str, Any]], list[str]]:
    """Choose points in each class, and give their rows with any warnings.

    A point lies amid eight pixels of its class, so that a GPS's error does not change it. A class's points
    cover its range of the index evenly, since a break can be placed no better than the gap between two.
    """
    if not 1 <= per_class <= MOST_PER_CLASS:
        raise InputError(f"`per_class` is {per_class}", f"Give 1 to {MOST_PER_CLASS}.")
    require_layers(product, "severity")
    scheme, crs = classes.scheme_for(product.properties.settings["classes"]), geo.utm_crs(product.outline)
    require_layers(product, scheme.index)
    candidates = _candidates(product, scheme.index, crs, np.random.default_rng(seed))
    network = _network(roads, geo.project(product.outline, crs), crs) if roads else None
    apart = max(_APART_M, 3 * max(product.grid.pixel_size_m()))
    rows, taken, short = list[dict[str, Any]](), np.empty((0, 2)), []
    # The rarest class chooses first, since it has the least room.
    for each in sorted(scheme.categories, key=lambda each: product.properties.area_ha[each.name]):
        own = candidates[candidates[:, _CODE] == each.value]
        walks = np.zeros(len(own))
        if network and len(own):
            points = shapely.points(own[:, [_X, _Y]])
            walks = network.query_nearest(points, return_distance=True, all_matches=False)[1]
            is_near = walks <= max(_WALK_M, np.sort(walks)[: _CHOICE * per_class][-1])
            own, walks = own[is_near], walks[is_near]
        chosen = _spread(own, per_class, taken, apart)
        taken = np.vstack([taken, own[chosen][:, [_X, _Y]]])
        if len(chosen) < per_class and product.properties.area_ha[each.name]:
            short.append(f"{each.title.lower()} ({len(chosen)})")
        for n in chosen:
            longitude, latitude = geo.transformer(crs, geo.WGS84).transform(own[n, _X], own[n, _Y])
            place = {"longitude": round(longitude, 6), "latitude": round(latitude, 6)}
            about = {"mapped": each.title, scheme.index: round(float(own[n, _VALUE]), 3)}
            rows.append(place | about | ({"road_m": round(walks[n])} if network else {}))
    if not rows:
        raise InputError(
            f"{product.id} has no patch of one class that is three pixels wide", "Choose by hand."
        )
    rows.sort(key=lambda row: (-row["latitude"], row["longitude"]))
    blank = dict.fromkeys((OBSERVED, "survey_date", "notes"), "")
    notes = [f"Too little uniform ground for {per_class} points in: {listed(short, 10)}."] * bool(short)
    if far := sum(row.get("road_m", 0) > _WALK_M for row in rows):
        notes.append(f"{far} points lie over {_WALK_M} m from a road, since their class has too few nearer.")
    return [{"point": f"P{n:03}"} | row | blank for n, row in enumerate(rows, 1)], notes


def _candidates(product: Product, index: str, crs: str, random: np.random.Generator) -> np.ndarray:
    """Draw pixels at random from the uniform patches, as rows of their code, value, x, y and random key."""
    mapped, found = ClassMap.of(product), np.empty((0, 5))
    for block in mapped.blocks():
        grid = mapped.grid[Block(block.top - 1, block.left - 1, block.bottom + 1, block.right + 1)]
        codes, values = mapped.codes(grid), read_layer(product, index, grid)
        is_uniform = ndimage.minimum_filter(codes, 3) == ndimage.maximum_filter(codes, 3)
        rows, columns = np.nonzero((is_uniform & (codes < WATER.value) & np.isfinite(values))[1:-1, 1:-1])
        at = rows + 1, columns + 1
        x, y = grid.centres()[0][at[1]], grid.centres()[1][at[0]]
        found = np.vstack([found, np.column_stack([codes[at], values[at], x, y, random.random(len(x))])])
        found = found[np.lexsort((found[:, _KEY], found[:, _CODE]))]
        found = found[
            np.arange(len(found)) - np.searchsorted(found[:, _CODE], found[:, _CODE]) < _MOST_CANDIDATES
        ]
    to_metres = geo.transformer(mapped.grid.crs, crs).transform
    found[:, _X], found[:, _Y] = to_metres(found[:, _X].tolist(), found[:, _Y].tolist())
    return found


def _network(roads: Sequence[Features], fire: shapely.Geometry, crs: str) -> shapely.STRtree:
    around = fire.envelope.buffer(_ROADS_WITHIN_M)
    if not len(shapes := np.concatenate([layer.near(around, crs)[1] for layer in roads])):
        raise InputError(
            f"Nothing in `near` lies within {_ROADS_WITHIN_M // 1000} km of the fire", "Check the file's CRS."
        )
    return shapely.STRtree(shapely.get_parts(shapes))


def _spread(candidates: np.ndarray, count: int, taken: np.ndarray, apart: float) -> list[int]:
    """Choose a candidate at each of `count` even steps of value: the one furthest from the other points."""
    if not len(candidates):
        return []
    values, places, chosen = candidates[:, _VALUE], candidates[:, [_X, _Y]], []
    room = np.full(len(values), np.inf)
    for place in taken:
        room = np.minimum(room, np.hypot(*(places - place).T))
    low, high = np.quantile(values, (0.001, 0.99))
    for wanted in np.linspace(low, high, count) if count > 1 else [np.median(values)]:
        if not (free := np.flatnonzero(room >= apart)).size:
            break
        off = np.abs(values[free] - wanted)
        # A few at random, since the furthest of all would always lie at the fire's edge.
        alike = free[off <= off.min() + (high - low) / (4 * count)][:_CHOICE]
        chosen.append(best := int(alike[room[alike].argmax()]))
        room = np.minimum(room, np.hypot(*(places - places[best]).T))
    return chosen
