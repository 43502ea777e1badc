"""A result as a Python user holds it: with its layers described, and the means to tell if it is edited."""

import zlib
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from burnsev.core import geo
from burnsev.core.classes import Category
from burnsev.core.graphs import Graph, chunk_of, listed_refs
from burnsev.core.indices import NBR
from burnsev.products.assets import layers_among, legend, units_of
from burnsev.products.record import GRID_MAPPING, Record, grid_of

CHECKSUM = "checksum"
# Copies of two layers, by which the pixels that a user changed are found even after a crop.
AS_MAPPED = {"dnbr": "dnbr_as_mapped", "severity": "severity_as_mapped"}
# The variables that are not published as layers.
WORKING = {
    "inside": "Whether the pixel is inside the fire",
    "class_low": "Class at the low end of the 95 % interval",
    "class_high": "Class at the high end of the 95 % interval",
    "nir_pre": "Brightness of NIR before the fire, for false colour",
    "nir_post": "Brightness of NIR after the fire, for false colour",
    "swir2_pre": "Brightness of SWIR2 before the fire, for false colour",
    "swir2_post": "Brightness of SWIR2 after the fire, for false colour",
    "dnbr_as_mapped": "dNBR before any edit",
    "severity_as_mapped": "Severity class before any edit",
}
SCALARS = {
    "offset": "What was subtracted, or the fire's median of that",
    "controls": "Number of control pixels",
    "unlike_share": "Share of the fire that is unlike every control",
    "ring_dnbr": "Raw dNBR of the ring around the fire",
    "ring_pixels": "Number of pixels in the ring",
    "ring_charred": "Share of the ring that shows char",
    "ring_beyond": "Raw dNBR beyond the ring",
    "burned_by": "Days from the start to the first look that shows the scar, if that was before it",
    "grew_until": "Days from the start to when the scar last grew, if that was after the end",
    "first_look_days": "Days from burning within which three quarters of the fire were first seen",
    "healed": "Mean dNBR that healing may have hidden before the first look",
    "unfollowed_share": "Share of the fire whose healing could not be followed",
    "scene_clear": "Share of the fire that the scene shows clearly",
    "scene_snow": "Share of the fire that the scene shows under snow",
    "scene_screened": "Share of the fire at which the scene was screened out",
    "scene_failed": "Whether part of the scene could not be read",
    CHECKSUM: "Checksum of the layers before any edit",
}
# Any large odd number spreads a position over all 64 bits.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


def layer_attributes(key: str, title: str, categories: tuple[Category, ...] = ()) -> dict[str, Any]:
    """Describe a layer as the CF conventions do, with the colours of its classes too."""
    about: dict[str, Any] = {"long_name": title, "grid_mapping": GRID_MAPPING}
    if not categories:
        return about | {"units": units_of(key)}
    return about | {
        "flag_values": [category.value for category in categories],
        "flag_meanings": " ".join(category.name for category in categories),
        "flag_colors": " ".join(f"#{category.colour}" for category in categories),
    }


def describe_result(result: xr.Dataset, source: str = "") -> xr.Dataset:
    """Describe a fire's result, and add its checksum. `source` is any Item that it was opened from."""
    record = Record.of(result)
    table, scenes = record.assets, record.scenes
    result = result.assign(
        {copy: result.variables[key].copy(deep=False) for key, copy in AS_MAPPED.items() if key in result}
    )
    published = _published_arrays(result, record)
    about = {"graph": _graph_of(published), "grid": _place_of(result), "source": source}
    result[CHECKSUM] = (), _checksum(published), about
    for name, variable in result.data_vars.variables.items():
        if (key := str(name)) in SCALARS:
            variable.attrs = variable.attrs | {"long_name": SCALARS[key]}
        else:
            title = variable.attrs.get("long_name") if key not in AS_MAPPED.values() else None
            kind = "severity" if key.startswith(("class_", "severity")) else key
            variable.attrs = layer_attributes(
                key, title or WORKING.get(key) or table[key].title, legend(kind, record.scheme)
            )
    return result.assign_coords(
        scene=[scene.id for scene in scenes],
        date=("scene", np.array([scene.day or "NaT" for scene in scenes], "datetime64[s]")),
        after_fire=("scene", [scene.side == "post" for scene in scenes]),
    )


def added_layers(result: xr.Dataset, record: Record) -> list[str]:
    """List the rasters that a user has added to a result."""
    known = {
        *record.outputs,
        *WORKING,
        *SCALARS,
        *(("dnbr_se", "dnbr_offset", *NBR.keys) if record.scheme else ()),
    }
    rasters = (
        str(name) for name, variable in result.data_vars.variables.items() if set(variable.dims) == {"y", "x"}
    )
    return [name for name in rasters if name not in known]


def is_edited(result: xr.Dataset, record: Record) -> bool:
    """Say whether a result was cropped, moved, changed or added to. It is computed only if in doubt."""
    seal = result.variables.get(CHECKSUM)
    if (
        seal is None
        or seal.ndim
        or seal.attrs.get("grid") != _place_of(result)
        or added_layers(result, record)
    ):
        return True
    published = _published_arrays(result, record)
    if seal.attrs["graph"] == _graph_of(published):
        return False
    was, now = da.compute(seal.data, _checksum(published))
    return bool(was != now)


def _published_arrays(result: xr.Dataset, record: Record) -> dict[str, Any]:
    keys = {*layers_among(record.outputs), "inside", *SCALARS} - {CHECKSUM}
    return {str(key): v.data for key, v in result.data_vars.variables.items() if key in keys or v.ndim == 3}


def _place_of(result: xr.Dataset) -> str:
    grid = grid_of(result)
    # rioxarray writes the transform anew, and may round it otherwise.
    transform = np.round(grid.transform[:6], 6).tolist()
    return f"{geo.parse_crs(grid.crs).name} {transform} {grid.shape} {result.sizes.get('scene')}"


def _graph_of(layers: Mapping[str, Any]) -> str:
    """Name the lazy arrays. One that is changed gets another name, and rasters in memory have none."""
    names = {
        key: getattr(data, "name", None) or (data.ndim < 2 and tokenize(data)) for key, data in layers.items()
    }
    return tokenize(sorted(names.items()))


def _checksum(layers: Mapping[str, Any]) -> da.Array:
    arrays = {
        key: data if isinstance(data, da.Array) else da.from_array(np.asarray(data, np.float32), name=False)
        for key, data in layers.items()
    }
    graph, sums = Graph(*arrays.values()), []
    for key, array in arrays.items():
        starts = [list(accumulate(sizes, initial=0)) for sizes in array.chunks]
        for index in np.ndindex(array.numblocks):
            corner = tuple(edges[n] for edges, n in zip(starts, index, strict=True))
            sums.append(
                graph.add(f"checksum-{key}", index, _weighted_sum, key, corner, chunk_of(array, *index))
            )
    return graph.array(CHECKSUM, np.int64, (), {(): (_total, listed_refs(sums))})


def _weighted_sum(key: str, corner: tuple[int, ...], chunk: np.ndarray) -> int:
    """Sum the values' bits, each times an odd number for its place, so that chunks make no difference."""
    values = chunk.astype(np.float32)
    total = np.where(np.isnan(values), np.uint32(1), values.view(np.uint32)).astype(np.uint64)
    for start, size in zip(reversed(corner), reversed(values.shape), strict=True):
        places = np.arange(start + 1, start + size + 1, dtype=np.uint64) * _SPREAD
        total = total @ (places >> np.uint64(29 + total.ndim) ^ places | np.uint64(1))
    return int(total) * (zlib.crc32(key.encode()) | 1)


def _total(sums: list[int]) -> np.ndarray:
    return np.array(sum(sums) % (1 << 63), np.int64)


def type_of(key: str, record: Record) -> Any:
    """Give the type that one of a result's rasters should have."""
    if key in WORKING:
        return {"inside": "bool", "dnbr_as_mapped": "float32"}.get(key, "uint8")
    return record.assets[key].dtype
