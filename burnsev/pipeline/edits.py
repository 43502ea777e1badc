"""The rules that make an edited result consistent, so that it can be published beside the true one."""

import operator
import re
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import shapely
import xarray as xr
from dask.base import tokenize

from burnsev.core import classes, geo, revisions
from burnsev.core.graphs import Graph, chunk_of, listed_refs
from burnsev.core.grid import TILE, Grid
from burnsev.errors import InputError, listed
from burnsev.kernels.severity import ratio, relative
from burnsev.methods.registry import method_settings
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps import classing
from burnsev.methods.steps.blocks import Arrays
from burnsev.notices import Notice
from burnsev.pipeline.results import AS_MAPPED, SCALARS, added_layers, type_of
from burnsev.products.assets import ASSETS, layers_among
from burnsev.products.record import ATTRIBUTE, Record, coordinates, grid_of

_COUNTED = ("mask", "inside", "count_pre", "count_post")
_OF_DNBR = ("rdnbr", "rbr", "nbr_pre")
_LARGEST_DNBR = 4  # NBR spans 2, and so can an offset.


def reconcile_edits(result: xr.Dataset, record: Record) -> xr.Dataset:
    """Give an edited result its own record, and make its mask, classes and derived layers follow the edit."""
    grid, variables = grid_of(result), {str(key): each for key, each in result.data_vars.variables.items()}
    if (
        result.sizes.get("scene", len(record.scenes)) != len(record.scenes)
        or "scene" in variables.get("mask", result.x).dims
    ):
        raise InputError(
            "Leaving out scenes does not change a finished map", "Map it again with `skip_scene`."
        )
    needed = (*layers_among(record.outputs), *_COUNTED, *(["severity"] if record.scheme else ()))
    if record.scheme and "dnbr" in variables:
        needed += _OF_DNBR
    if lacking := [key for key in dict.fromkeys(needed) if key not in variables]:
        raise InputError(
            f"The result lacks {listed(lacking)}",
            "Keep all its layers under their names. `assets` chooses which are written.",
        )
    for key, variable in variables.items():
        is_series = key not in needed and set(variable.dims) == {"time", "y", "x"}
        if key not in SCALARS and {"y", "x"} < set(variable.dims) and not is_series:
            raise InputError(
                f"The layer {key} has the dimensions {listed(variable.dims)}", "Leave it only y and x."
            )
    record = _edited_record(result, record, grid)
    types = {
        key: type_of(key, record)
        for key in variables
        if key not in SCALARS and set(variables[key].dims) == {"y", "x"}
    }
    given = [_in_tiles(variables[key].transpose("y", "x")) for key in types]
    settings = method_settings(record.method, record.settings)[0] if record.scheme else None
    graph = Graph(*given)
    rules = graph.share("rules", _Rules(types, record.layer, record.scheme, settings))
    tiles = {
        index: graph.add(
            "edited", index, _Rules.apply, rules, listed_refs(chunk_of(a, *index) for a in given)
        )
        for index in grid.tiles(TILE)
    }
    made: dict[Any, Any] = {}
    for key, dtype in types.items():
        calls = {index: (operator.getitem, ref, key) for index, ref in tiles.items()}
        made[key] = ("y", "x"), graph.array(key, dtype, given[0].chunks, calls)
    for key, variable in variables.items():
        if key in SCALARS:  # `where` spreads these over the pixels.
            spread = [axis for axis in variable.dims if axis != "scene"]
            made[key] = variable.astype(float).fillna(-np.inf).max(spread) if spread else variable
        elif key not in types and variable.ndim == 3:
            made[key] = variable.transpose("time", "y", "x")
    axes = coordinates(grid) | ({"time": result.variables["time"]} if "time" in result.dims else {})
    edited = xr.Dataset(made, axes)
    for n, pair in enumerate(record.pairs):
        pixels = int(((edited["iteration"] == n + 1) & (edited["mask"] == classes.VALID.value)).sum())
        record.pairs[n] = pair.model_copy(update={"area_ha": round(pixels * grid.pixel_area_ha(), 3)})
    return edited.assign_attrs({ATTRIBUTE: record.model_dump_json()})


def _in_tiles(variable: xr.Variable) -> da.Array:
    # `shift` leaves a layer of booleans as one of objects.
    return da.asarray(
        variable.data.astype(np.float32) if variable.dtype == object else variable.data
    ).rechunk(TILE)


def _edited_record(result: xr.Dataset, record: Record, grid: Grid) -> Record:
    added = dict(record.added)
    for name in added_layers(result, record):
        variable, taken = result.variables[name], {key.lower() for key in (*record.outputs, *added)}
        is_document = name.lower() in ASSETS and not layers_among([name.lower()])
        if not re.fullmatch("[a-z][a-z0-9_]{0,39}", name) or name in taken or is_document:
            raise InputError(
                f"A layer cannot be called {name!r}", "Use a new name of small letters, digits and _."
            )
        if variable.dtype.kind not in "biuf":
            raise InputError(f"The layer {name} does not hold numbers", "Give its values codes, or drop it.")
        dtype = {"b": "uint8", "f": "float32"}.get(variable.dtype.kind, variable.dtype.name)
        # Arithmetic keeps the long name of the layer that it began with.
        is_inherited = variable.attrs.get("long_name") in (
            v.attrs.get("long_name") for k, v in result.variables.items() if k != name
        )
        added[name] = name if is_inherited else str(variable.attrs.get("long_name", name)), dtype
    if (outline := shapely.MultiPolygon(geo.polygons(record.perimeter & grid.footprint))).is_empty:
        raise InputError("The cropped result holds none of the fire", "Keep some of the ground inside it.")
    parent = record.edited_from or record.fingerprint
    changes = {
        "edited_from": parent,
        "classified_from": None,
        "fingerprint": revisions.fingerprint(record.revision, parent, tokenize(result)),
        "added": added,
        "outputs": list(dict.fromkeys((*record.outputs, *added))),
        "perimeter_wkb": outline.wkb_hex,
        "recipe": {"outline": geo.packed(outline)},
        "quality_reasons": list(dict.fromkeys((*record.quality_reasons, Notice("edited", "doubt")))),
        "warnings": list(dict.fromkeys((*record.warnings, Notice("edited")))),
        # These summed the pixels as they were.
        "charts": [],
        "land_cover": [],
    }
    return record.model_copy(update=changes)


@dataclass(frozen=True)
class _Rules:
    types: dict[str, Any]
    lead: str
    scheme: classes.Scheme | None
    settings: MapSettings | None

    def apply(self, arrays: list[np.ndarray]) -> Arrays:
        layers = {key: self._cast(key, values) for key, values in zip(self.types, arrays, strict=True)}
        mask = layers["mask"]
        inside = layers["inside"] & (mask != classes.OUTSIDE.value)
        valid = inside & (mask == classes.VALID.value) & np.isfinite(layers[self.lead])
        if self.scheme and self.settings and "dnbr" in layers:
            valid = self._reclassify(layers, inside, self.scheme, self.settings)
        elif self.scheme:
            valid &= layers["severity"] > 0
            layers["severity"] *= valid
        mask[(mask == classes.VALID.value) & ~inside] = classes.OUTSIDE.value
        mask[mask == classes.VALID.value] = classes.NO_OBSERVATION.value
        mask[valid] = classes.VALID.value
        return layers | {"inside": inside}

    def _reclassify(
        self, layers: Arrays, inside: np.ndarray, scheme: classes.Scheme, settings: MapSettings
    ) -> np.ndarray:
        """Make again what follows from dNBR where that was changed, and give the pixels that have a value."""
        dnbr, severity = layers["dnbr"], layers["severity"]
        dnbr_was, severity_was = (layers.get(copy, layers[key]) for key, copy in AS_MAPPED.items())
        changed = (dnbr != dnbr_was) & ~(np.isnan(dnbr) & np.isnan(dnbr_was))
        if (np.abs(dnbr[changed & inside]) > _LARGEST_DNBR).any():
            raise InputError(
                f"The edited dNBR reaches {np.nanmax(np.abs(dnbr[inside])):g}, which no change in NBR can",
                "Keep it unscaled (0.27, not 270), and mark no data with NaN.",
            )
        derived = {
            "rdnbr": relative(dnbr, layers["nbr_pre"]),
            "rbr": ratio(dnbr, layers["nbr_pre"]),
        }
        for key, values in (derived | classing.field_estimates(layers | derived, settings)).items():
            if key in layers:
                np.copyto(layers[key], values, "same_kind", changed)
        # A class that the user set stands, and a gap that the user filled has a value.
        is_set = severity != severity_was
        has_value = np.isfinite(layers[self.lead]) & np.isfinite(layers[scheme.index])
        valid = (
            inside
            & np.where(is_set, severity > 0, has_value)
            & ((layers["mask"] == classes.VALID.value) | (severity_was == 0) & (changed | is_set))
        )
        for key, values in classing.classified(layers, scheme, valid).items():
            layers[key] = np.where(is_set, severity * valid, values)
        return valid

    def _cast(self, key: str, values: np.ndarray) -> np.ndarray:
        if self.types[key] == "float32":
            return values.astype(np.float32)
        values = np.nan_to_num(values)
        most = {
            "mask": len(classes.SERIES_MASK) - 1,
            "severity": self.scheme and len(self.scheme.categories),
        }.get(key)
        if most and not np.isin(values, range(most + 1)).all():
            raise InputError(
                f"The layer {key} has values that are not its codes",
                f"Keep to 0 to {most}. For arithmetic, change one layer, as in result.assign(dnbr=...).",
            )
        return values.astype(self.types[key])
