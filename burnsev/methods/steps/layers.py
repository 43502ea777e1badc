"""The step from a method's blocks to the lazy Dataset, with each tile's indices, classes and mask."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from burnsev.core import classes
from burnsev.core.graphs import Graph, Ref, listed_refs
from burnsev.core.grid import TILE, Block, Grid
from burnsev.core.indices import NBR, BaseIndex
from burnsev.kernels import severity
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps import scene_pictures
from burnsev.methods.steps.blocks import Arrays, BlockResult, Blocks, Sample, no_data
from burnsev.methods.steps.classing import classified, field_estimates
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.offset import Ring
from burnsev.products.assets import blank
from burnsev.products.record import PICTURES, coordinates

_RASTERS = {
    **dict.fromkeys((*NBR.keys, "dnbr_se"), "float32"),
    **dict.fromkeys(("severity", "mask"), "uint8"),
    # The classes at the two ends of the 95 % interval.
    **dict.fromkeys(("class_low", "class_high"), "uint8"),
    **dict.fromkeys(("count_pre", "count_post"), "uint16"),
    "inside": "bool",
    # Brightness of the two bands, for false colour.
    **dict.fromkeys(("nir_pre", "swir2_pre", "nir_post", "swir2_post"), "uint8"),
}
_SCALARS = {
    **dict.fromkeys(("offset", "ring_dnbr", "ring_charred", "ring_beyond", "unlike_share"), "float64"),
    **dict.fromkeys(("ring_pixels", "controls"), "int64"),
}
_BY_SCENE = {
    **dict.fromkeys(("scene_clear", "scene_snow", "scene_screened"), "float64"),
    "scene_failed": "bool",
}

# In a tile's layers: what each pixel's base index lost, where that varies. `offset` is then its median.
OWN_OFFSET = "own_offset"
_MEDIAN_PIXELS = 1_000_000

# From a tile, its composites and the fire's scalars, to its layers.
Finish = Callable[[Block, Arrays, Any], Arrays]


class Tally(NamedTuple):
    """The counts and pictures that one block gives of each scene."""

    seen: np.ndarray
    fire_pixels: int
    failed: np.ndarray
    pictures: tuple[int, int, int, np.ndarray]  # As `scene_pictures.join` takes them.
    snow: np.ndarray  # Among a sample of the fire's pixels: each scene's snowy ones, then its size.

    @classmethod
    def of(
        cls, block: Block, part: BlockResult, samples: Mapping[str, Sample], inside: np.ndarray
    ) -> "Tally":
        """Take a block's tally from its result and its samples. `inside` flags the fire's pixels."""
        sample = samples["pictures"]
        within = inside[sample.slices]
        snow = np.append(sample.values[:, 2, within].sum(axis=1, dtype=np.int64), within.sum())
        pictures = sample.step, block.top + sample.top, block.left + sample.left, sample.values
        return cls(part.seen, part.fire_pixels, part.failed, pictures, snow)


def scalars(tallies: Sequence[Tally], offset: float, ring: Ring, grid: Grid) -> Arrays:
    """Sum the blocks' tallies up into the values of the whole fire and of each scene.

    A method that matches controls or screens observations replaces the zeros.
    """
    seen, pixels, failed, pictures, snow = zip(*tallies, strict=True)
    *snowy, sampled = np.sum(snow, axis=0)
    scalars = {"offset": offset, "unlike_share": 0.0, "controls": 0}
    scalars |= {f"ring_{name}": value for name, value in ring._asdict().items()}
    return {
        **{name: np.array(value) for name, value in scalars.items()},
        "scene_clear": np.sum(seen, axis=0) / max(sum(pixels), 1),
        "scene_failed": np.any(failed, axis=0),
        "scene_snow": np.array(snowy) / max(sampled, 1),
        "scene_screened": np.zeros(len(snowy)),
        PICTURES: scene_pictures.join(pictures, grid),
    }


def change(index: BaseIndex, composites: np.ndarray, offset: Any) -> Arrays:
    """Compute an index's five layers from its `composites`, which are (before and after, ...).

    The offset is subtracted first, as in Parks et al. (2018).
    """
    pre, post = composites
    delta = pre - post - np.float32(offset)
    values = delta, severity.relative(delta, pre), severity.ratio(delta, pre), pre, post
    return dict(zip(index.keys, values, strict=True))


class Steps(NamedTuple):
    """A method's own steps from its composites to its layers."""

    block_statistics: Blocks  # What each block tells of the fire as a whole.
    summarise: Callable[[list[Any]], Arrays]  # From all the blocks' statistics to the fire's scalars.
    finish: Finish  # It gives NBR's five layers, `dnbr_se` and `own_layers`.
    own_layers: Mapping[str, str]  # With their types.
    own_scalars: Sequence[str] = ()


def severity_layers(
    composites: Blocks, steps: Steps, zones: FireAndRing, settings: MapSettings, scene_count: int
) -> xr.Dataset:
    """Make the lazy Dataset of a fire's layers, in tiles, with its scalars and each scene's."""
    by_block = steps.block_statistics
    graph = Graph(composites.graph, by_block.graph)
    summary = graph.add("scalars", (), steps.summarise, listed_refs(map(by_block.ref, by_block.blocks)))
    shared = graph.share("zones", zones), classes.scheme_for(settings.classes), steps.finish, settings
    sources = defaultdict(list)
    for source, block in composites.blocks.items():
        for index in block.tiles(TILE, TILE):
            sources[index].append(listed_refs((block, composites.ref(source))))
    rasters = _RASTERS | dict(steps.own_layers) | dict.fromkeys(settings.field_outputs, "float32")
    tiles = zones.grid.tiles(TILE)
    finished = {
        index: graph.add("layers", index, _layers, tile, listed_refs(sources[index]), summary, *shared)
        if sources[index]
        else graph.add("layers", index, _blank, tile, tuple(rasters.items()))
        for index, tile in tiles.items()
    }
    overall = summary
    if settings.offset == "matched":
        step = math.ceil(math.sqrt(zones.near_count / _MEDIAN_PIXELS))
        offsets = (graph.add("offsets", i, _offsets, tile, finished[i], step) for i, tile in tiles.items())
        overall = graph.add("offset", (), _median, listed_refs(offsets))

    def variable(name: str, dtype: str, chunks: tuple[Any, ...], holders: dict[Any, Ref]) -> da.Array:
        return graph.array(
            name, dtype, chunks, {i: (operator.getitem, ref, name) for i, ref in holders.items()}
        )

    chunks = da.core.normalize_chunks(TILE, zones.grid.shape)
    variables: dict[str, Any] = {
        name: (("y", "x"), variable(name, dtype, chunks, finished)) for name, dtype in rasters.items()
    }
    for name, dtype in (_SCALARS | dict.fromkeys(steps.own_scalars, "float64")).items():
        variables[name] = ((), variable(name, dtype, (), {(): overall if name == "offset" else summary}))
    for name, dtype in _BY_SCENE.items():
        variables[name] = (("scene",), variable(name, dtype, ((scene_count,),), {(0,): summary}))
    dataset = xr.Dataset(variables, coordinates(zones.grid))
    # As a variable, its own dimensions would be broadcast against every layer by `where` or `to_dataframe`.
    whole = tuple((size,) for size in (scene_count, 2, *scene_pictures.shape_on(zones.grid)))
    dataset.encoding[PICTURES] = summary.key, variable(PICTURES, "uint8", whole, {(0, 0, 0, 0): summary})
    return dataset


def _offsets(tile: Block, layers: Arrays, step: int) -> np.ndarray:
    """Sample a tile's offsets inside the fire."""
    if OWN_OFFSET not in layers:
        return np.empty(0, np.float32)
    thin = tile.every(step)
    return layers[OWN_OFFSET][thin][layers["mask"][thin] == classes.VALID.value]


def _median(offsets: list[np.ndarray]) -> Arrays:
    values = np.concatenate(offsets)
    return {"offset": np.array(np.median(values) if values.size else 0, float)}


def _blank(tile: Block, rasters: Sequence[tuple[str, str]]) -> Arrays:
    layers = {name: no_data(tile.shape, dtype) for name, dtype in rasters}
    return layers | ({"burn_date": blank("burn_date", tile.shape)} if "burn_date" in layers else {})


def _layers(
    tile: Block,
    parts: list[tuple[Block, BlockResult]],
    scalars: Arrays,
    zones: FireAndRing,
    scheme: classes.Scheme,
    finish: Finish,
    settings: MapSettings,
) -> Arrays:
    arrays: Arrays = {}
    for block, part in parts:
        common = block.overlap(tile)
        for name, source in part.arrays.load().items():
            if name not in arrays:
                arrays[name] = no_data((*source.shape[:-2], *tile.shape), source.dtype)
            if common:
                arrays[name][..., *common.within(tile)] = source[..., *common.within(block)]

    near, inside = zones.near_pixels(tile), zones.inside(tile)
    water = arrays["water"] & near
    for values in arrays.values():
        if values.dtype.kind == "f":
            np.copyto(values, np.float32(np.nan), where=water | ~near)
        elif not near.all():
            values *= near
    layers = finish(tile, arrays, scalars)

    unseen = np.isnan(layers[settings.base.keys.delta])
    mask = inside.astype(np.uint8) * np.uint8(classes.VALID.value)
    mask[unseen & near] = classes.NO_OBSERVATION.value
    mask[water] = classes.WATER.value
    (nir_pre, swir2_pre), (nir_post, swir2_post) = arrays["brightness"]
    return {
        **layers,
        **classified(layers, scheme, inside & ~unseen),
        **field_estimates(layers, settings),
        "mask": mask,
        "count_pre": arrays["observations"][0],
        "count_post": arrays["observations"][1],
        "inside": inside,
        "nir_pre": nir_pre,
        "swir2_pre": swir2_pre,
        "nir_post": nir_post,
        "swir2_post": swir2_post,
    }
