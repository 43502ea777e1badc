"""One computation that writes every COG and Zarr chunk, and gathers what the report needs."""

import operator
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from burnsev.core.graphs import Graph, chunk_of, listed_refs
from burnsev.core.grid import TILE, Block, Grid
from burnsev.io.storage import Store
from burnsev.products import cog, zarr
from burnsev.products.assets import ASSETS, IMAGES, layers_among
from burnsev.products.class_maps import codes_of
from burnsev.products.pictures import Preview, image_of
from burnsev.products.pyramid import Cogs, EncodedTile
from burnsev.products.record import PICTURES, Record, grid_of
from burnsev.products.statistics import Statistics
from burnsev.products.zonal import Tally, ZoneAreas, Zoning

_PREVIEWED = ("severity", "mask")
# A product that was opened from its files may lack these.
_PICTURED = ("class_low", "class_high", "nir_pre", "swir2_pre", "nir_post", "swir2_post")


@dataclass(frozen=True)
class Summary:
    """The statistics, previews and scalars that were gathered while a result's rasters were written."""

    grid: Grid
    statistics: Statistics
    preview: dict[str, np.ndarray]
    scalars: dict[str, np.ndarray]  # The result's variables that are not rasters.
    series: zarr.TimeSeries | None = None
    zones: ZoneAreas | None = None

    @property
    def offset(self) -> float:
        return float(self.scalars.get("offset", 0))


@dataclass(frozen=True)
class _Job:
    cogs: Cogs
    rasters: tuple[str, ...]  # The variables that each task gets.
    layers: dict[str, Any]  # Those that are written, with their types.
    preview: Preview
    classed: str
    delta: str
    zarr: bool
    zoning: Zoning | None


def write_rasters(
    result: xr.Dataset, record: Record, store: Store, assets: Collection[str], zoning: Zoning | None = None
) -> Summary:
    """Compute a result once, write its COGs and Zarr chunks among `assets`, and summarise it."""
    layers, delta, scheme = layers_among(record.outputs), record.layer, record.scheme
    table = record.assets
    if scheme:
        shown = (*_PREVIEWED, *({delta, "confidence", "dnbr_se", "cbi"} & set(layers) - {"dnbr"}))
        shown += tuple(name for name in _PICTURED if name in result)
        # Every product's quality rests on it, though only NBR's write it.
        if "dnbr_se" in result and "dnbr_se" not in shown:
            shown += ("dnbr_se",)
    else:
        shown = tuple(key for key in layers if table[key].dtype == "float32")
    # The stored product of another index has classes, but not the NBR that they came from.
    classed = scheme.index if scheme and "dnbr" in result else delta
    names = tuple(dict.fromkeys((*layers, "inside", *shown, classed, *({"dnbr"} & result.keys()))))
    grid = grid_of(result)
    cogs = Cogs(grid, store, cog.specs((table[key] for key in assets), grid, record.scheme))
    rasters = [_rechunk(result.variables[name].data, TILE) for name in names]
    scalars = {
        name: _rechunk(v.data, -1) for name, v in result.data_vars.variables.items() if "x" not in v.dims
    }
    # A result that was computed already would have to read its scenes again for these.
    task, pictures = result.encoding.get(PICTURES, (None, None))
    if task and task in rasters[0].dask:
        scalars[PICTURES] = pictures

    series = zarr.TimeSeries.of(result) if "zarr" in assets else None
    timed = (
        {name: _rechunk(result.variables[name].data, (-1, *series.chunk(grid)[1:])) for name in series.titles}
        if series
        else {}
    )
    graph = Graph(*rasters, *scalars.values(), *timed.values())
    dtypes = {key: table[key].dtype for key in layers}
    job = graph.share(
        "job", _Job(cogs, names, dtypes, Preview(grid, shown), classed, delta, "zarr" in assets, zoning)
    )
    tiles, notes = {}, []
    for index, block in grid.tiles(TILE).items():
        arrays = listed_refs(chunk_of(array, *index) for array in rasters)
        tiles[index] = graph.add("write", index, _write_tile, job, index, arrays)
        notes.append(graph.add("note", index, _note_tile, job, block, arrays))
    values = listed_refs(map(chunk_of, scalars.values()))
    written: list[Any] = [cogs.add_to(graph, tiles)]
    for name, array in timed.items():
        for index in np.ndindex(array.numblocks):
            chunk = chunk_of(array, *index)
            written.append(
                graph.add("series", (name, *index), _write_series, job, name, index, array.chunksize, chunk)
            )
    last = graph.add(
        "summary", (), _summarise, job, listed_refs(notes), tuple(scalars), values, listed_refs(written)
    )
    return replace(graph.compute([last])[0], series=series)


def _write_series(
    job: _Job, name: str, index: tuple[int, ...], shape: tuple[int, ...], values: np.ndarray
) -> None:
    zarr.write_chunk(
        job.cogs.store / ASSETS["zarr"].file, name, index, shape, values.astype(np.float32, copy=False)
    )


def _rechunk(data: Any, size: Any) -> da.Array:
    if not isinstance(data, da.Array):
        return da.from_array(np.asarray(data), chunks=size, name=False)
    return data if data.chunks == da.core.normalize_chunks(size, data.shape) else data.rechunk(size)


def _write_tile(job: _Job, index: tuple[int, int], arrays: list[np.ndarray]) -> EncodedTile:
    given = dict(zip(job.rasters, arrays, strict=True))
    layers = {key: given[key].astype(dtype, copy=False) for key, dtype in job.layers.items()}
    if job.zarr:
        zarr.write_chunks(job.cogs.store / ASSETS["zarr"].file, job.cogs.grid, index, layers)
    images = {
        key: image_of(given[nir], given[swir]) for key, (nir, swir) in IMAGES.items() if key in job.cogs.specs
    }
    return job.cogs.encode(layers | images)


_Note = tuple[Statistics, tuple[Block, dict[str, np.ndarray]], Tally]


def _note_tile(job: _Job, block: Block, arrays: list[np.ndarray]) -> _Note:
    layers = dict(zip(job.rasters, arrays, strict=True))
    statistics = Statistics.of(layers, job.cogs.grid[block], job.classed, job.delta)
    tally = job.zoning.tally(block, codes_of(layers), layers.get("dnbr")) if job.zoning else {}
    return statistics, job.preview.piece(block, layers), tally


def _summarise(
    job: _Job, notes: list[_Note], names: tuple[str, ...], values: list[Any], _written: Any
) -> Summary:
    statistics, pieces, tallies = zip(*notes, strict=True)
    scalars = dict(zip(names, map(np.asarray, values), strict=True))
    return Summary(
        job.cogs.grid,
        reduce(operator.add, statistics),
        job.preview.joined(pieces),
        scalars,
        zones=job.zoning.summed(tallies) if job.zoning else None,
    )
