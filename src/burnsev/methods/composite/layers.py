"""From block composites to the lazy Dataset: the offset, then each tile's indices, classes and mask."""

import operator
import uuid
from collections import defaultdict
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from burnsev import classes
from burnsev.imagery.grid import Block
from burnsev.kernels import indices
from burnsev.methods.composite.blocks import BlockComposite, CompositeBlocks
from burnsev.methods.composite.offset import ring_offset
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.composite.zones import Zones
from burnsev.record import GRID_MAPPING, TILE, coordinates

_RASTERS = {
    **dict.fromkeys(("dnbr", "rdnbr", "rbr", "nbr_pre", "nbr_post"), "float32"),
    **dict.fromkeys(("severity", "mask"), "uint8"),
    **dict.fromkeys(("count_pre", "count_post"), "uint16"),
    "inside": "bool",
    # Brightness of the two bands, for false colour.
    **dict.fromkeys(("nir_pre", "swir2_pre", "nir_post", "swir2_post"), "uint8"),
}
_FIGURES = {"offset": "float64", "ring_median": "float64", "ring_pixels": "int64"}
_BY_SCENE = {"scene_clear": "float64", "scene_failed": "bool"}


def severity_layers(
    composites: CompositeBlocks, zones: Zones, settings: CompositeSettings, scene_count: int
) -> xr.Dataset:
    token = uuid.uuid4().hex
    shared, figures = f"zones-{token}", f"figures-{token}"
    tasks: dict[Any, Any] = {shared: DataNode(shared, zones)}
    surveys = []
    for source, block in composites.blocks.items():
        key = (f"survey-{token}", *source[1:])
        tasks[key] = Task(key, _survey, TaskRef(source), block, TaskRef(shared))
        surveys.append(TaskRef(key))
    tasks[figures] = Task(figures, _figures, List(*surveys), settings)

    scheme = classes.scheme_for(settings.classes)
    tiles = zones.grid.tiles(TILE)
    sources: dict[tuple[int, int], list[List]] = defaultdict(list)
    for source, block in composites.blocks.items():
        for index in block.tiles(TILE, TILE):
            sources[index].append(List(block, TaskRef(source)))
    for index, tile in tiles.items():
        key = (f"layers-{token}", *index)
        tasks[key] = Task(
            key, _layers, tile, List(*sources[index]), TaskRef(figures), TaskRef(shared), scheme
        )

    common = f"layers-{token}"
    layers = {**composites.graph.layers, common: tasks}
    dependencies = {**composites.graph.dependencies, common: {composites.name}}

    def variable(name: str, dtype: str, chunks: tuple[Any, ...], holders: dict[Any, Any]) -> da.Array:
        label = f"{name}-{token}"
        picks = {
            (label, *i): Task((label, *i), operator.getitem, TaskRef(key), name) for i, key in holders.items()
        }
        graph = HighLevelGraph({**layers, label: picks}, {**dependencies, label: {common}})
        return da.Array(graph, label, chunks, meta=np.empty((0,) * len(chunks), dtype))

    chunks = da.core.normalize_chunks(TILE, zones.grid.shape)
    holders = {index: (f"layers-{token}", *index) for index in tiles}
    variables: dict[str, Any] = {
        name: (("y", "x"), variable(name, dtype, chunks, holders), {"grid_mapping": GRID_MAPPING})
        for name, dtype in _RASTERS.items()
    }
    for name, dtype in _FIGURES.items():
        variables[name] = ((), variable(name, dtype, (), {(): figures}))
    for name, dtype in _BY_SCENE.items():
        variables[name] = (("scene",), variable(name, dtype, ((scene_count,),), {(0,): figures}))
    return xr.Dataset(variables, coordinates(zones.grid))


def _survey(
    part: BlockComposite, block: Block, zones: Zones
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    composites = part.composites.load()
    ring = zones.ring(block, zones.inside(block)) & ~composites.water
    raw = composites.nbr[0][ring] - composites.nbr[1][ring]
    return raw[np.isfinite(raw)], composites.seen, part.fire_pixels, part.failed


def _figures(surveys: list[tuple[np.ndarray, ...]], settings: CompositeSettings) -> dict[str, np.ndarray]:
    rings, seen, pixels, failed = zip(*surveys, strict=True)
    offset = ring_offset(np.concatenate(rings), settings)
    return {
        **{name: np.array(value) for name, value in zip(_FIGURES, offset, strict=True)},
        "scene_clear": np.sum(seen, axis=0) / max(np.sum(pixels), 1),
        "scene_failed": np.any(failed, axis=0),
    }


def _layers(
    tile: Block,
    parts: list[tuple[Block, BlockComposite]],
    figures: dict[str, np.ndarray],
    zones: Zones,
    scheme: classes.Scheme,
) -> dict[str, np.ndarray]:
    nbr = np.full((2, *tile.shape), np.nan, np.float32)
    count = np.zeros((2, *tile.shape), np.uint16)
    brightness = np.zeros((2, 2, *tile.shape), np.uint8)
    water = np.zeros(tile.shape, bool)
    for block, part in parts:
        if common := block.overlap(tile):
            targets: list[np.ndarray] = [nbr, count, brightness, water]
            for target, source in zip(targets, part.composites.load(), strict=False):
                target[..., *common.within(tile)] = source[..., *common.within(block)]

    near, inside = zones.near_pixels(tile), zones.inside(tile)
    if not near.all():
        count, brightness, water = count * near, brightness * near, water & near
    np.copyto(nbr, np.float32(np.nan), where=water | ~near)
    pre, post = nbr
    dnbr = pre - post - np.float32(figures["offset"])
    layers = {"dnbr": dnbr, "rdnbr": indices.rdnbr(dnbr, pre), "rbr": indices.rbr(dnbr, pre)}

    mask = inside.astype(np.uint8) * np.uint8(classes.VALID.value)
    mask[np.isnan(dnbr) & near] = classes.NO_CLEAR_LOOK.value
    mask[water] = classes.WATER.value
    return layers | {
        "nbr_pre": pre,
        "nbr_post": post,
        "severity": indices.classify(layers[scheme.index], scheme.breaks) * inside,
        "mask": mask,
        "count_pre": count[0],
        "count_post": count[1],
        "inside": inside,
        "nir_pre": brightness[0, 0],
        "swir2_pre": brightness[0, 1],
        "nir_post": brightness[1, 0],
        "swir2_post": brightness[1, 1],
    }
