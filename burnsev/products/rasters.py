"""One computation that writes every COG and Zarr chunk, and gathers what the report needs."""

import operator
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from burnsev.core.graphs import Graph, Ref, chunk_of, listed_refs
from burnsev.core.grid import TILE, Block, Grid
from burnsev.io.storage import Store
from burnsev.products import cog, zarr
from burnsev.products.assets import ASSETS, IMAGES, layers_among
from burnsev.products.class_maps import codes_of
from burnsev.products.pictures import Preview, as_stored, image_of
from burnsev.products.pyramid import Cogs, EncodedTile
from burnsev.products.record import PICTURES, Record, grid_of
from burnsev.products.statistics import Statistics
from burnsev.products.zonal import Tally, ZoneAreas, Zoning

if TYPE_CHECKING:
    import dask.array as da
    import xarray as xr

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
    scene_pictures: Sequence[str | None] = ()  # As an earlier report drew them.

    @property
    def offset(self) -> float:
        return float(self.scalars.get("offset", 0))


@dataclass(frozen=True)
class Writing:
    """What is done with each tile of a product."""

    cogs: Cogs
    rasters: tuple[str, ...]  # The variables that each task gets.
    layers: dict[str, Any]  # Those that are written, with their types.
    preview: Preview
    classed: str
    delta: str
    zarr: frozenset[str]  # The layers that go into the Zarr.
    zoning: Zoning | None

    @classmethod
    def of(
        cls,
        record: Record,
        grid: Grid,
        present: Collection[Hashable],
        store: Store,
        assets: Collection[str],
        zoning: Zoning | None,
    ) -> "Writing":
        """Plan the writing of `assets`, from the variables that are `present`."""
        layers, delta, scheme = layers_among(record.outputs), record.layer, record.scheme
        table = record.assets
        if scheme:
            shown = (
                *_PREVIEWED,
                *(
                    {delta, "confidence", "dnbr_se", "cbi", "burn_date", "burn_date_days"}
                    & set(layers) - {"dnbr"}
                ),
            )
            shown += tuple(name for name in _PICTURED if name in present)
            # Every product's quality rests on it, though only NBR's write it.
            if "dnbr_se" in present and "dnbr_se" not in shown:
                shown += ("dnbr_se",)
        else:
            shown = tuple(key for key in layers if table[key].dtype == "float32")
        # The stored product of another index has classes, but not the NBR that they came from.
        classed = scheme.index if scheme and "dnbr" in present else delta
        names = dict.fromkeys((*layers, "inside", *shown, classed, *(["dnbr"] * ("dnbr" in present))))
        return cls(
            Cogs(grid, store, cog.specs((table[key] for key in assets), grid, scheme)),
            tuple(names),
            {key: table[key].dtype for key in layers},
            Preview(grid, shown),
            classed,
            delta,
            frozenset(layers if "zarr" in assets else ()),
            zoning,
        )

    def run(
        self,
        graph: Graph,
        arrays: Callable[[tuple[int, int]], Any],
        scalars: Mapping[str, Any],
        others: Sequence[Ref] = (),
    ) -> Summary:
        """Add the tasks that write and sum up each tile to a graph, and compute it, with `others` too.

        `arrays` refers to the list of a tile's `rasters`.
        """
        job, tiles, notes = graph.share("job", self), {}, []
        for index, block in self.cogs.grid.tiles(TILE).items():
            given = arrays(index)
            tiles[index] = graph.add("write", index, _write_tile, job, index, given)
            notes.append(graph.add("note", index, _note_tile, job, block, given))
        written = listed_refs([self.cogs.add_to(graph, tiles), *others])
        values = listed_refs(scalars.values())
        last = graph.add("summary", (), _summarise, job, listed_refs(notes), tuple(scalars), values, written)
        return graph.compute([last])[0]


def write_rasters(
    result: "xr.Dataset", record: Record, store: Store, assets: Collection[str], zoning: Zoning | None = None
) -> Summary:
    """Compute a result once, write its COGs and Zarr chunks among `assets`, and summarise it."""
    grid = grid_of(result)
    writing = Writing.of(record, grid, result.variables, store, assets, zoning)
    rasters = [_rechunk(result.variables[name].data, TILE) for name in writing.rasters]
    scalars = {
        str(name): _rechunk(v.data, -1) for name, v in result.data_vars.variables.items() if "x" not in v.dims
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
    of_series = [
        graph.add("series", (name, *i), _write_series, store, name, i, array.chunksize, chunk_of(array, *i))
        for name, array in timed.items()
        for i in np.ndindex(array.numblocks)
    ]
    summary = writing.run(
        graph,
        lambda index: listed_refs(chunk_of(array, *index) for array in rasters),
        {name: chunk_of(array) for name, array in scalars.items()},
        of_series,
    )
    return replace(summary, series=series)


def _write_series(
    store: Store, name: str, index: tuple[int, ...], shape: tuple[int, ...], values: np.ndarray
) -> None:
    zarr.write_chunk(store / ASSETS["zarr"].file, name, index, shape, values.astype(np.float32, copy=False))


def _rechunk(data: Any, size: Any) -> "da.Array":
    import dask.array as da

    if not isinstance(data, da.Array):
        return da.from_array(np.asarray(data), chunks=size, name=False)
    return data if data.chunks == da.core.normalize_chunks(size, data.shape) else data.rechunk(size)


def _write_tile(job: Writing, index: tuple[int, int], arrays: list[np.ndarray]) -> EncodedTile:
    given = dict(zip(job.rasters, arrays, strict=True))
    layers = {key: given[key].astype(dtype, copy=False) for key, dtype in job.layers.items()}
    chunks = {key: values for key, values in layers.items() if key in job.zarr}
    zarr.write_chunks(job.cogs.store / ASSETS["zarr"].file, job.cogs.grid, index, chunks)
    images = {
        key: image_of(given[nir], given[swir]) for key, (nir, swir) in IMAGES.items() if key in job.cogs.specs
    }
    return job.cogs.encode(layers | images)


_Note = tuple[Statistics, tuple[Block, dict[str, np.ndarray]], Tally]


def _note_tile(job: Writing, block: Block, arrays: list[np.ndarray]) -> _Note:
    layers = dict(zip(job.rasters, arrays, strict=True))
    statistics = Statistics.of(layers, job.cogs.grid[block], job.classed, job.delta)
    tally = job.zoning.tally(block, codes_of(layers), layers.get("dnbr")) if job.zoning else {}
    return statistics, job.preview.piece(block, layers), tally


def _summarise(
    job: Writing, notes: list[_Note], names: tuple[str, ...], values: list[Any], _written: Any
) -> Summary:
    statistics, pieces, tallies = zip(*notes, strict=True)
    scalars = dict(zip(names, map(np.asarray, values), strict=True))
    return Summary(
        job.cogs.grid,
        reduce(operator.add, statistics),
        as_stored(job.preview.joined(pieces)),
        scalars,
        zones=job.zoning.summed(tallies) if job.zoning else None,
    )
