"""All layers as one Zarr (format 3), written a chunk at a time by the task that holds the chunk.

The chunks and metadata are written directly, so that each is one request and nothing is read back.
The tests read them back with zarr-python and xarray.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import imagecodecs
import numpy as np

from burnsev.classes import Scheme
from burnsev.imagery.grid import Grid
from burnsev.products.assets import ASSETS, legend
from burnsev.record import GRID_MAPPING, TILE, coordinates
from burnsev.storage import Store

_LEVEL = 1


def _chunk_shape(grid: Grid) -> tuple[int, int]:
    return min(TILE, grid.height), min(TILE, grid.width)


def _compressed(values: np.ndarray) -> bytes:
    return bytes(imagecodecs.zstd_encode(values.tobytes(), level=_LEVEL))


def write_chunks(store: Store, grid: Grid, index: tuple[int, ...], layers: Mapping[str, np.ndarray]) -> None:
    """In a cube, `index` begins with the year's position. A chunk that is never written reads as no data."""
    height, width = _chunk_shape(grid)
    for key, values in layers.items():
        if values.shape != (height, width):
            values = np.pad(values, ((0, height - values.shape[0]), (0, width - values.shape[1])))
        store.write(f"{key}/c.{'.'.join(map(str, index))}", _compressed(values))


def write_metadata(
    store: Store,
    grid: Grid,
    scheme: Scheme,
    layers: Sequence[str],
    attributes: dict[str, Any],
    years: Sequence[int] = (),
) -> None:
    arrays, axes = {}, coordinates(grid)
    dimensions: tuple[str, ...] = ("y", "x")
    shape: tuple[int, ...] = grid.shape
    chunk: tuple[int, ...] = _chunk_shape(grid)
    if years:
        axes["year"] = ("year",), np.array(years, np.int32), {"long_name": "Year in which the fire began"}
        dimensions, shape, chunk = ("year", *dimensions), (len(years), *shape), (1, *chunk)
    for key in layers:
        described: dict[str, Any] = {
            "long_name": ASSETS[key].title,
            "grid_mapping": GRID_MAPPING,
            "coordinates": GRID_MAPPING,
        }
        if categories := legend(key, scheme):
            described["flag_values"] = [category.value for category in categories]
            described["flag_meanings"] = " ".join(category.name for category in categories)
        arrays[key] = _array(np.dtype(ASSETS[key].dtype), dimensions, shape, chunk, described)
    for name, (dimensions, data, described) in axes.items():
        values = np.asarray(data)
        arrays[name] = _array(values.dtype, dimensions, values.shape, values.shape, described)
        store.write(f"{name}/c{'.0' * values.ndim}", _compressed(values))
    for name, array in arrays.items():
        store.write_json(f"{name}/zarr.json", array)
    # With every array's metadata in the root, the store opens over plain HTTP, which cannot list.
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    store.write_json("zarr.json", group | {"consolidated_metadata": consolidated})


def _array(
    dtype: np.dtype,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    attributes: Any,
) -> dict[str, Any]:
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
