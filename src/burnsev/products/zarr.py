"""All layers as one Zarr (format 3), written a chunk at a time by the task that holds the chunk.

The chunks and metadata are written directly, because setting up a dozen arrays through zarr-python
takes longer than mapping a small fire. The tests read them back with zarr-python and xarray.
"""

from collections.abc import Mapping
from typing import Any

import imagecodecs
import numpy as np

from burnsev.classes import Scheme
from burnsev.imagery.grid import Grid
from burnsev.products.assets import ASSETS, LAYERS, legend
from burnsev.record import GRID_MAPPING, TILE, coordinates
from burnsev.storage import Store

_LEVEL = 1


def _chunk_shape(grid: Grid) -> tuple[int, int]:
    return min(TILE, grid.height), min(TILE, grid.width)


def _compressed(values: np.ndarray) -> bytes:
    return bytes(imagecodecs.zstd_encode(values.tobytes(), level=_LEVEL))


def write_chunks(store: Store, grid: Grid, index: tuple[int, int], layers: Mapping[str, np.ndarray]) -> None:
    height, width = _chunk_shape(grid)
    for key in LAYERS:
        values = layers[key]
        if values.shape != (height, width):
            values = np.pad(values, ((0, height - values.shape[0]), (0, width - values.shape[1])))
        store.write(f"{key}/c.{index[0]}.{index[1]}", _compressed(values))


def write_metadata(store: Store, grid: Grid, scheme: Scheme, attributes: dict[str, Any]) -> None:
    arrays = {}
    for key in LAYERS:
        described: dict[str, Any] = {
            "long_name": ASSETS[key].title,
            "grid_mapping": GRID_MAPPING,
            "coordinates": GRID_MAPPING,
        }
        if categories := legend(key, scheme):
            described["flag_values"] = [category.value for category in categories]
            described["flag_meanings"] = " ".join(category.name for category in categories)
        arrays[key] = _array(
            np.dtype(ASSETS[key].dtype), ("y", "x"), grid.shape, _chunk_shape(grid), described
        )
    for name, (dimensions, data, described) in coordinates(grid).items():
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
