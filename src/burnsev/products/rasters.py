"""One computation that writes every COG and Zarr chunk, and gathers what the report needs."""

import operator
import uuid
from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from burnsev import scheduling
from burnsev.classes import Scheme
from burnsev.errors import InputError
from burnsev.imagery.grid import Block, Grid
from burnsev.parking import Parked
from burnsev.products import cog, zarr
from burnsev.products.assets import ASSETS, LAYERS, legend, palette
from burnsev.products.statistics import Statistics
from burnsev.record import TILE, grid_of
from burnsev.storage import Store

PREVIEW_PIXELS = 1100
_PREVIEWED = ("severity", "mask", "nir_pre", "swir2_pre", "nir_post", "swir2_post")
_RASTERS = tuple(dict.fromkeys((*LAYERS, "inside", *_PREVIEWED)))


@dataclass(frozen=True)
class Summary:
    grid: Grid
    statistics: Statistics
    preview: dict[str, np.ndarray]  # A few layers, thinned out to fit a page.
    figures: dict[str, np.ndarray]  # The result's variables that are not rasters.


@dataclass(frozen=True)
class _Job:
    grid: Grid
    scheme: Scheme
    store: Store
    cogs: dict[str, cog.CogSpec]
    zarr: bool

    @property
    def has_overviews(self) -> bool:
        return max(self.grid.shape) > TILE

    @property
    def preview_step(self) -> int:
        return -(-max(self.grid.shape) // PREVIEW_PIXELS)


@dataclass(frozen=True)
class _Encoded:
    """One tile of every COG, and its share of the next overview."""

    lengths: dict[str, int]
    data: dict[str, Parked[bytes]]
    halves: Parked[dict[str, np.ndarray]]

    def __sizeof__(self) -> int:
        return sum(self.lengths.values()) + self.halves.nbytes


def write_rasters(result: xr.Dataset, scheme: Scheme, store: Store, assets: Collection[str]) -> Summary:
    if missing := [name for name in _RASTERS if name not in result]:
        raise InputError(
            f"The result lacks {', '.join(missing)}", "Publish it whole, and choose with assets=."
        )
    grid = grid_of(result)
    cogs = {key: cog.CogSpec(ASSETS[key], grid, legend(key, scheme)) for key in assets if ASSETS[key].dtype}
    token = uuid.uuid4().hex
    tasks: dict[Any, Any] = {}

    def add(key: Any, function: Any, *arguments: Any) -> TaskRef:
        tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    job = TaskRef(f"job-{token}")
    tasks[job.key] = DataNode(job.key, _Job(grid, scheme, store, cogs, "zarr" in assets))
    rasters = [_chunked(result.variables[name].data, TILE) for name in _RASTERS]
    figures = {
        name: _chunked(v.data, -1) for name, v in result.data_vars.variables.items() if "x" not in v.dims
    }

    level, notes = {}, []
    for index, block in grid.tiles(TILE).items():
        layers = List(*(TaskRef((array.name, *index)) for array in rasters))
        level[index] = add((f"write-{token}", *index), _write_tile, job, index, layers)
        notes.append(add((f"note-{token}", *index), _note_tile, job, block, layers))
    levels = [level]
    while len(levels[-1]) > 1:
        below, level = levels[-1], {}
        for row, column in sorted({(row // 2, column // 2) for row, column in below}):
            rows = [[below.get((2 * row + i, 2 * column + j)) for j in (0, 1)] for i in (0, 1)]
            quarters = List(*(List(*filter(None, pair)) for pair in rows if pair[0]))
            level[row, column] = add(
                (f"overview-{token}", len(levels), row, column), _overview, job, quarters
            )
        levels.append(level)
    pyramid = List(*(List(*level.values()) for level in levels))
    written = [add((f"cog-{token}", key), _write_cog, job, key, pyramid) for key in cogs]

    values = List(*(TaskRef((array.name, *(0,) * array.ndim)) for array in figures.values()))
    done = List(*(written or levels[0].values()))
    last = add(f"summary-{token}", _summarise, job, List(*notes), tuple(figures), values, done)
    inputs: list[Any] = [*rasters, *figures.values()]
    graph = HighLevelGraph.from_collections(str(last.key), tasks, inputs)
    return scheduling.compute(Delayed(last.key, graph))[0]


def _chunked(data: Any, size: int) -> da.Array:
    if not isinstance(data, da.Array):
        return da.from_array(np.asarray(data), chunks=size, name=False)
    return data if data.chunks == da.core.normalize_chunks(size, data.shape) else data.rechunk(size)


def _write_tile(job: _Job, index: tuple[int, int], arrays: list[np.ndarray]) -> _Encoded:
    layers = dict(zip(_RASTERS, arrays, strict=True))
    layers |= {key: layers[key].astype(ASSETS[key].dtype, copy=False) for key in LAYERS}
    if job.zarr:
        zarr.write_chunks(job.store / ASSETS["zarr"].file, job.grid, index, layers)
    if "visual" in job.cogs:
        layers["visual"] = palette(job.scheme.categories).take(layers["severity"], axis=0)
    return _encode(job, layers)


def _overview(job: _Job, quarters: list[list[_Encoded]]) -> _Encoded:
    halves = [[quarter.halves.load() for quarter in row] for row in quarters]
    return _encode(
        job, {key: np.vstack([np.hstack([h[key] for h in row]) for row in halves]) for key in job.cogs}
    )


def _encode(job: _Job, layers: dict[str, np.ndarray]) -> _Encoded:
    data = {key: spec.encode(layers[key]) for key, spec in job.cogs.items()}
    halves = {key: cog.halve(layers[key]) for key in job.cogs if job.has_overviews}
    return _Encoded(
        {key: len(tile) for key, tile in data.items()},
        {key: Parked(tile, job.has_overviews) for key, tile in data.items()},
        Parked(halves, job.has_overviews),
    )


def _write_cog(job: _Job, key: str, pyramid: list[list[_Encoded]]) -> None:
    levels = [[cog.Tile(tile.lengths[key], tile.data[key].load) for tile in level] for level in pyramid]
    job.store.write(ASSETS[key].file, cog.assemble(job.cogs[key], levels))


_Note = tuple[Statistics, tuple[int, int], dict[str, np.ndarray]]


def _note_tile(job: _Job, block: Block, arrays: list[np.ndarray]) -> _Note:
    layers, step = dict(zip(_RASTERS, arrays, strict=True)), job.preview_step
    rows, columns = slice(-block.top % step, None, step), slice(-block.left % step, None, step)
    preview = {name: layers[name][rows, columns].astype(np.uint8) for name in _PREVIEWED}
    corner = -(-block.top // step), -(-block.left // step)
    return Statistics.of(layers, job.grid[block], job.scheme.index), corner, preview


def _summarise(
    job: _Job, notes: list[_Note], names: tuple[str, ...], values: list[Any], _written: Any
) -> Summary:
    shape = [-(-size // job.preview_step) for size in job.grid.shape]
    preview = {name: np.zeros(shape, np.uint8) for name in _PREVIEWED}
    for _, (top, left), pieces in notes:
        for name, piece in pieces.items():
            preview[name][top : top + piece.shape[0], left : left + piece.shape[1]] = piece
    statistics = reduce(operator.add, (note[0] for note in notes))
    return Summary(job.grid, statistics, preview, dict(zip(names, map(np.asarray, values), strict=True)))
