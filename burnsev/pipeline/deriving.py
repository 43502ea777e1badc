"""The one way to a new product from a stored one: a copy, or other classes, calibration, zones or assets.

No imagery is read, and files that stay the same are copied unread. The result equals that of a run from the
scenes.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

from burnsev.core import classes, geo
from burnsev.core.graphs import Graph
from burnsev.core.grid import TILE, Grid
from burnsev.errors import InputError, UnreadableError, listed, reason, redact
from burnsev.io import net, temporary
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft
from burnsev.methods.registry import method_settings
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps.classing import Arrays, classified, field_estimates
from burnsev.pipeline.publish import add_quality
from burnsev.pipeline.stored_record import record_of
from burnsev.pipeline.zoning import zoning_of
from burnsev.products import pictures, zarr
from burnsev.products.assets import ASSETS, IMAGES, assets_to_write, layers_among
from burnsev.products.cog import CogSpec, StoredCog
from burnsev.products.documents import write_documents
from burnsev.products.item import fire_contents
from burnsev.products.local_files import revealed
from burnsev.products.product import Product
from burnsev.products.rasters import Summary, Writing
from burnsev.products.record import Record
from burnsev.products.report.fire import scene_pictures_in
from burnsev.products.stac import Contents

_CLASSES = ("severity", "class_low", "class_high")
_COUNTED = ("dnbr", "dnbr_se", "mask", "count_pre", "count_post")
_OF_ESTIMATES = ("calibration", "tree_loss", "sparse_nbr")
_ZARR = ASSETS["zarr"].file
_COPY_BYTES = 16 << 20
_REMAP = "Map the fire again, with `force` and all its `assets`."


def derive(
    stored: Product, changes: Mapping[str, Any], assets: Sequence[str] = (), adjusted: Arrays | None = None
) -> Draft:
    """Draft a fire's product from a stored one.

    Args:
        stored: The product to begin from, in any catalog.
        changes: New values for the fields of its `Record`. Unless `settings` is among them, the draft is a
            copy, file for file.
        assets: The keys of the assets to write. By default, those of the new record's outputs.
        adjusted: Its `severity`, `class_low`, `class_high` and `mask` on the whole grid, where the settings
            alone do not give them.
    """
    stored = revealed(stored)  # So that the new one's catalog notes the folders too.
    if "settings" not in changes:
        return Draft(stored.properties.fingerprint, lambda folder: _copy(stored, changes, assets, folder))
    record = _record(stored).model_copy(update=changes)

    def write(folder: Store) -> Contents:
        try:
            summary = _redraw(
                stored, record, wanted := assets_to_write(record.outputs, assets), adjusted, folder
            )
            write_documents(record, summary, folder, wanted)
            return fire_contents(record, summary, wanted)
        except ValueError as error:
            raise UnreadableError(
                f"A file of {redact(stored.url)} was changed: {reason(error)}", _REMAP
            ) from error

    return Draft(record.fingerprint, write)


def summary_of(stored: Product, adjusted: Arrays | None) -> tuple[Record, Summary]:
    """Gather again what a product's report was made from. `adjusted` is as for `derive`."""
    record = _record(stored := revealed(stored))
    with temporary.folder() as unused:
        return record, _redraw(stored, record, ["report"], adjusted, Store.open(unused))


def _record(stored: Product) -> Record:
    layers = {key: stored.item["assets"][key] for key in stored.layers}
    return record_of(stored, {k: (a["title"], a["raster:bands"][0]["data_type"]) for k, a in layers.items()})


def _copy(stored: Product, changes: Mapping[str, Any], chosen: Sequence[str], folder: Store) -> Contents:
    own, item = stored.properties, stored.item
    if lacking := [key for key in chosen if key not in item["assets"]]:
        raise InputError(
            f"{redact(stored.url)} has no {', '.join(lacking)}", f"Choose from {', '.join(item['assets'])}."
        )
    assets = {
        key: asset | {"href": asset["href"].rpartition("/")[2]}
        for key, asset in item["assets"].items()
        if key in chosen or not chosen
    }
    paths = [asset["href"] for key, asset in assets.items() if key != "zarr"]
    _copy_files(stored, [*paths, *(_zarr_parts(stored.href("zarr")) if "zarr" in assets else ())], folder)
    return Contents(
        item["properties"]["title"],
        date.fromisoformat(item["properties"]["datetime"][:10]),
        own.end,
        stored.grid,
        own.model_copy(update=changes),
        assets,
        [link for link in item["links"] if link["rel"] == "derived_from"],
        members={"recipe": stored.member("recipe")},
    )


def _folder_of(stored: Product) -> str:
    return stored.href(next(iter(stored.item["assets"]))).replace("\\", "/").rpartition("/")[0]


def _copy_files(stored: Product, paths: Sequence[str], folder: Store) -> None:
    """Copy some of a product's files. Within its own catalog, the store does that without reading them."""
    source = _folder_of(stored)
    catalog = re.sub(r"(/_review|/_versions/[^/]+)?(/[^/]+){3}$", "/", source)
    if folder.url().startswith(catalog):
        folder.copy_from(Store.open(source), paths)
        return
    for path in paths:
        folder.write(path, _stream(f"{source}/{path}"))


def _stream(href: str) -> Iterator[bytes]:
    file = File.at(href, Access())
    for start in range(0, file.size or 1, _COPY_BYTES):
        yield file.read(start, min(start + _COPY_BYTES, file.size))


def _zarr_parts(href: str) -> Iterator[str]:
    """List a Zarr's files from its metadata, since plain HTTP cannot list a folder."""
    yield f"{_ZARR}/zarr.json"
    group = json.loads(b"".join(_stream(f"{href}/zarr.json")))
    for name, array in group["consolidated_metadata"]["metadata"].items():
        yield f"{_ZARR}/{name}/zarr.json"
        counts = -(-np.array(array["shape"], int) // array["chunk_grid"]["configuration"]["chunk_shape"])
        for index in np.ndindex(*map(int, counts)):
            yield f"{_ZARR}/{name}/{'.'.join(('c', *map(str, index)))}"


def _redraw(
    stored: Product, record: Record, assets: Sequence[str], adjusted: Arrays | None, folder: Store
) -> Summary:
    """Write the rasters that the new record changes, copy the others, and sum them up."""
    grid, held, source = stored.grid, stored.item["assets"].keys(), _folder_of(stored)
    settings = None if adjusted else method_settings(record.method, record.settings)[0]
    estimates = set(settings.field_outputs if settings else ())
    earlier = stored.properties.settings
    is_recalibrated = any(earlier.get(key) != record.settings.get(key) for key in _OF_ESTIMATES)
    stale = {"severity", "visual", *(adjusted or ()), *(estimates if is_recalibrated else ())}
    copied = [key for key in assets if record.assets[key].dtype and key in held and key not in stale]
    has_zarr = "zarr" in held and not net.is_http(source)
    in_zarr = set(layers_among(record.outputs)) - stale if has_zarr else set()
    is_pictured = {"report", "thumbnail"} & set(assets) and (not adjusted or IMAGES.keys() <= held)
    images = [*IMAGES] if is_pictured else []

    present = {*layers_among(record.outputs), *_CLASSES, *(name for key in images for name in IMAGES[key])}
    zoning = zoning_of(record, grid) if "report" in assets else None
    whole = Writing.of(record, grid, present, folder, [key for key in assets if key not in copied], zoning)
    written = {key: dtype for key, dtype in whole.layers.items() if key in whole.cogs.specs}
    written |= {key: whole.layers[key] for key in (*whole.zarr - in_zarr, "severity")}
    names = {*written, *whole.preview.names, *present.intersection(_COUNTED), whole.classed, "inside"}
    estimated = estimates & names - ((held | in_zarr) - stale)
    to_read = {
        *layers_among(names & set(record.outputs)),
        *(_behind(settings, estimated) if settings else ()),
    }
    to_read -= {"severity", *estimated, *(adjusted or ())}
    if lacking := ({*images, *({"report", *IMAGES} & set(assets))} - held) | (to_read - held - in_zarr):
        raise InputError(f"{redact(stored.url)} lacks {listed(sorted(lacking))}", _REMAP)
    layers = _Layers(
        grid,
        geo.project(record.perimeter, grid.crs),
        {key: Store.open(f"{source}/{_ZARR}") for key in to_read & in_zarr},
        {
            key: StoredCog.open(CogSpec(record.assets[key], grid), File.at(stored.href(key), Access()))
            for key in (*to_read - in_zarr, *images)
        },
        record,
        adjusted,
        settings if estimated else None,
        tuple(sorted(names)),
    )

    graph = Graph()
    shared = graph.share("source", layers)
    paths = [record.assets[key].file for key in copied]
    paths += [f"{_ZARR}/{zarr.chunk_path(key, i)}" for key in whole.zarr & in_zarr for i in grid.tiles(TILE)]
    summary = replace(whole, rasters=layers.names, layers=written, zarr=whole.zarr - in_zarr).run(
        graph,
        lambda index: graph.add("stored", index, _Layers.read, shared, index),
        {"offset": stored.properties.offset, "controls": record.recipe.get("controls", 0)},
        [graph.add("copy", (), _copy_files, graph.share("stored", stored), paths, folder)],
    )
    if adjusted:
        add_quality(record, summary)
    if "report" in assets:
        drawn = scene_pictures_in(b"".join(_stream(stored.href("report"))), record)
        summary = replace(summary, scene_pictures=drawn)
    return summary


def _behind(settings: MapSettings, estimated: set[str]) -> set[str]:
    """Name the layers that the classes' intervals and the field estimates are worked out from."""
    names = set() if classes.scheme_for(settings.classes).index == "dnbr" else {"nbr_pre"}
    if estimated and (own := settings.calibration):
        names.add(own.index)
    if estimated and (settings.tree_loss or not settings.calibration):
        names |= {"rdnbr", "nbr_pre"}
    return names


@dataclass(frozen=True)
class _Layers:
    """The stored layers, and the rules that give the others."""

    grid: Grid
    outline: BaseGeometry
    in_zarr: dict[str, Store]  # Its chunks are quicker to decode than a COG's tiles.
    cogs: dict[str, StoredCog]
    record: Record
    adjusted: Arrays | None
    estimating: MapSettings | None  # If the field estimates are made anew.
    names: tuple[str, ...]

    def read(self, index: tuple[int, int]) -> list[np.ndarray]:
        table, block = self.record.assets, self.grid.tile(index, TILE)
        layers: Arrays = {key: cog.read(index) for key, cog in self.cogs.items()}
        layers |= {key: zarr.read_chunk(at, table[key], self.grid, index) for key, at in self.in_zarr.items()}
        shown = block.every(pictures.Preview(self.grid, ()).step)
        for key in IMAGES.keys() & layers.keys():
            red, green, blue = np.moveaxis(layers[key][shown], -1, 0)
            for name, values in zip(
                IMAGES[key], (pictures.nir_of(green), pictures.swir_of(red, blue)), strict=True
            ):
                layers[name] = np.zeros(block.shape, np.uint8)
                layers[name][shown] = values  # Only the preview needs them.
        if self.adjusted:
            layers |= {key: values[block.slices] for key, values in self.adjusted.items()}
        elif scheme := self.record.scheme:
            layers |= classified(layers, scheme, layers["mask"] == classes.VALID.value)
        layers["inside"] = self.grid[block].mask(self.outline) & (layers["mask"] != classes.OUTSIDE.value)
        layers |= field_estimates(layers, self.estimating) if self.estimating else {}
        return [layers[name] for name in self.names]
