"""All layers as one Zarr (format 3), written a chunk at a time by the task that holds the chunk.

The chunks and metadata are written directly, so that each is one request and nothing is read back.
The tests read them back with zarr-python and xarray.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import imagecodecs
import numpy as np

from burnsev.core.classes import Scheme
from burnsev.core.grid import TILE, Grid
from burnsev.io.storage import Store
from burnsev.products.assets import Asset, legend
from burnsev.products.record import GRID_MAPPING, coordinates

if TYPE_CHECKING:
    import xarray as xr

_LEVEL = 1
_SERIES_TILE = 64


@dataclass(frozen=True)
class TimeSeries:
    """The arrays with a time axis. A chunk holds all the times of some pixels."""

    titles: dict[str, str]
    days: np.ndarray  # Since 1970.

    @classmethod
    def of(cls, result: "xr.Dataset") -> "TimeSeries | None":
        """Find a result's (time, y, x) variables, or give None if it has none."""
        timed = {name: v for name, v in result.data_vars.variables.items() if v.dims == ("time", "y", "x")}
        titles = {str(name): variable.attrs.get("long_name", name) for name, variable in timed.items()}
        if not titles:
            return None
        return cls(titles, result.variables["time"].values.astype("datetime64[D]").astype(np.int32))

    def chunk(self, grid: Grid) -> tuple[int, int, int]:
        """Give the (time, y, x) shape of a chunk."""
        return len(self.days), min(_SERIES_TILE, grid.height), min(_SERIES_TILE, grid.width)


def _chunk_shape(grid: Grid) -> tuple[int, int]:
    return min(TILE, grid.height), min(TILE, grid.width)


def _compress(values: np.ndarray) -> bytes:
    return bytes(imagecodecs.zstd_encode(values.tobytes(), level=_LEVEL))


def write_chunks(store: Store, grid: Grid, index: tuple[int, ...], layers: Mapping[str, np.ndarray]) -> None:
    """Write one tile of each layer. A chunk that is never written reads as no data.

    In a cube, `index` begins with the year's position.
    """
    for key, values in layers.items():
        write_chunk(store, key, index, _chunk_shape(grid), values)


def write_chunk(
    store: Store, key: str, index: tuple[int, ...], shape: tuple[int, ...], values: np.ndarray
) -> None:
    """Write one chunk of the array `key`, padded with zeros to `shape`."""
    if values.shape != shape:
        values = np.pad(values, [(0, whole - part) for whole, part in zip(shape, values.shape, strict=True)])
    store.write(chunk_path(key, index), _compress(values))


def read_chunk(store: Store, asset: Asset, grid: Grid, index: tuple[int, int]) -> np.ndarray:
    """Read back one tile of a layer that `write_chunks` wrote."""
    height, width = grid.tile(index, TILE).shape
    stored = imagecodecs.zstd_decode(store.read(chunk_path(asset.key, index)))
    return np.frombuffer(stored, asset.dtype).reshape(_chunk_shape(grid))[:height, :width]


def chunk_path(key: str, index: tuple[int, ...]) -> str:
    """Give the path of a chunk within the store."""
    return f"{key}/c.{'.'.join(map(str, index))}"


def write_metadata(
    store: Store,
    grid: Grid,
    scheme: Scheme | None,
    layers: Sequence[Asset],
    attributes: dict[str, Any],
    years: Sequence[int] = (),
    series: TimeSeries | None = None,
) -> None:
    """Write the coordinates and all the metadata, which completes a store whose chunks are written.

    With `years`, the layers are a cube's (year, y, x). Otherwise they are (y, x).
    """
    arrays, axes = {}, coordinates(grid)
    dimensions: tuple[str, ...] = ("y", "x")
    shape: tuple[int, ...] = grid.shape
    chunk: tuple[int, ...] = _chunk_shape(grid)
    if years:
        axes["year"] = ("year",), np.array(years, np.int32), {"long_name": "Year in which the fire began"}
        dimensions, shape, chunk = ("year", *dimensions), (len(years), *shape), (1, *chunk)
    for asset in layers:
        described = _map_attributes(asset.title)
        if categories := legend(asset.key, scheme):
            described["flag_values"] = [category.value for category in categories]
            described["flag_meanings"] = " ".join(category.name for category in categories)
        arrays[asset.key] = array_metadata(np.dtype(asset.dtype), dimensions, shape, chunk, described)
    if series:
        axes["time"] = (
            ("time",),
            series.days,
            {"units": "days since 1970-01-01", "long_name": "First day of the sample"},
        )
        for name, title in series.titles.items():
            whole = len(series.days), *grid.shape
            arrays[name] = array_metadata(
                np.dtype("float32"), ("time", "y", "x"), whole, series.chunk(grid), _map_attributes(title)
            )
    for name, (dimensions, data, described) in axes.items():
        values = np.asarray(data)
        arrays[name] = array_metadata(values.dtype, dimensions, values.shape, values.shape, described)
        store.write(f"{name}/c{'.0' * values.ndim}", _compress(values))
    write_group(store, arrays, attributes)


def _map_attributes(title: str) -> dict[str, Any]:
    return {"long_name": title, "grid_mapping": GRID_MAPPING, "coordinates": GRID_MAPPING}


def write_group(store: Store, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
    """Write the metadata of each array, and then of the root group."""
    for name, array in arrays.items():
        store.write_json(f"{name}/zarr.json", array)
    # With every array's metadata in the root, the store opens over plain HTTP, which cannot list.
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    store.write_json("zarr.json", group | {"consolidated_metadata": consolidated})


def array_metadata(
    dtype: np.dtype,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    attributes: Any,
) -> dict[str, Any]:
    """Make the zarr.json of an array whose chunks `write_chunk` writes."""
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if dtype.kind == "f" else 0,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}},
        ],
        "dimension_names": dimensions,
        "attributes": attributes,
    }
