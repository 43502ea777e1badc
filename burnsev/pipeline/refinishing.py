"""A product with other classes, calibration, zones or assets, made from the stored one's indices.

Files that stay the same are copied unread. The result equals that of a run from the scenes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry.base import BaseGeometry

from burnsev.core import classes, geo
from burnsev.core.graphs import Graph
from burnsev.core.grid import TILE, Grid
from burnsev.imagery.sensors.registry import product_title
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps.classing import Arrays, classified, field_estimates
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.stored_record import record_of
from burnsev.pipeline.zoning import zoning_of
from burnsev.products import pictures, zarr
from burnsev.products.assets import ASSETS, IMAGES, assets_to_write, layers_among
from burnsev.products.cog import CogSpec, StoredCog
from burnsev.products.documents import write_documents
from burnsev.products.item import fire_contents
from burnsev.products.product import Product
from burnsev.products.rasters import Writing
from burnsev.products.record import Record
from burnsev.products.report.fire import scene_pictures_in
from burnsev.products.stac import Contents

_CLASSES = ("severity", "class_low", "class_high")
_COUNTED = ("dnbr", "dnbr_se", "mask", "count_pre", "count_post")
_OF_ESTIMATES = ("calibration", "tree_loss", "sparse_nbr")
_ZARR = ASSETS["zarr"].file


class LackingError(Exception):
    """The stored product lacks something that only the scenes can give."""


def draft_from_stored(plan: Plan, chosen: Sequence[str], stored: Product, files: Store) -> Draft:
    """Draft a plan's product from a stored one with the same indices, whose assets lie in `files`."""
    record, grid, settings = _record(plan, stored), stored.grid, plan.settings
    assets, held = assets_to_write(record.outputs, chosen), stored.item["assets"].keys()
    earlier = stored.properties.settings
    is_recalibrated = any(earlier.get(key) != record.settings.get(key) for key in _OF_ESTIMATES)
    stale = {"severity", "visual", *(settings.field_outputs if is_recalibrated else ())}
    copied = [key for key in assets if record.assets[key].dtype and key in held and key not in stale]
    in_zarr = set(layers_among(record.outputs)) - stale if "zarr" in held else set()
    images = [*IMAGES] if {"report", "thumbnail"} & set(assets) else []
    if {*images, *({"report", *IMAGES} & set(assets))} - held:
        raise LackingError("it has no images or no report")

    def write(folder: Store) -> Contents:
        present = {
            *layers_among(record.outputs),
            *_CLASSES,
            *(name for key in images for name in IMAGES[key]),
        }
        zoning = zoning_of(record, grid) if "report" in assets else None
        whole = Writing.of(
            record, grid, present, folder, [key for key in assets if key not in copied], zoning
        )
        written = {key: dtype for key, dtype in whole.layers.items() if key in whole.cogs.specs}
        written |= {key: whole.layers[key] for key in (*whole.zarr - in_zarr, "severity")}
        names = tuple(sorted({*written, *whole.preview.names, *_COUNTED, whole.classed, "inside"}))
        estimated = set(settings.field_outputs) & set(names) - ((held | in_zarr) - stale)
        to_read = {*layers_among(present & set(names) & set(record.outputs)), *_behind(settings, estimated)}
        to_read -= {"severity", *estimated}
        if to_read - held - in_zarr:
            raise LackingError("it lacks some layers")
        cogs = {
            key: StoredCog.open(CogSpec(record.assets[key], grid), File.at(stored.href(key), Access()))
            for key in (*to_read - in_zarr, *images)
        }
        outline = geo.project(record.perimeter, grid.crs)
        source = _Source(grid, outline, settings, files, to_read & in_zarr, cogs, bool(estimated), names)

        graph = Graph()
        shared = graph.share("source", source)
        paths = [record.assets[key].file for key in copied]
        paths += [
            f"{_ZARR}/{zarr.chunk_path(key, i)}" for key in whole.zarr & in_zarr for i in grid.tiles(TILE)
        ]
        summary = replace(whole, rasters=names, layers=written, zarr=whole.zarr - in_zarr).run(
            graph,
            lambda index: graph.add("stored", index, _Source.read, shared, index),
            {"offset": stored.properties.offset, "controls": record.recipe.get("controls", 0)},
            [graph.add("copy", (), folder.copy_from, files, paths)],
        )
        if "report" in assets:
            drawn = scene_pictures_in(files.read(ASSETS["report"].file), record)
            summary = replace(summary, scene_pictures=drawn)
        write_documents(record, summary, folder, assets)
        return fire_contents(record, summary, assets)

    return Draft(record.fingerprint, write, offered=[scene.id for scene in (*plan.pre, *plan.post)])


def _record(plan: Plan, stored: Product) -> Record:
    record, settings = record_of(stored, {}), plan.settings
    first = next(scene for scene in (*plan.pre, *plan.post) if scene.id == record.scenes[0].id)
    changes = {
        "outputs": list(settings.outputs),
        "sensor_title": product_title(plan.sensor, first.product),
        "settings": settings.model_dump(mode="json"),
        "scheme": classes.scheme_for(settings.classes),
        "fingerprint": plan.fingerprint,
    }
    return record.model_copy(update=changes)


def _behind(settings: MapSettings, estimated: set[str]) -> set[str]:
    """Name the layers that the classes' intervals and the field estimates are worked out from."""
    names = set() if classes.scheme_for(settings.classes).index == "dnbr" else {"nbr_pre"}
    if estimated and (own := settings.calibration):
        names.add(own.index)
    if estimated and (settings.tree_loss or not settings.calibration):
        names |= {"rdnbr", "nbr_pre"}
    return names


@dataclass(frozen=True)
class _Source:
    """The stored layers, and the rules that give the others."""

    grid: Grid
    outline: BaseGeometry
    settings: MapSettings
    files: Store
    in_zarr: set[str]  # Its chunks are quicker to decode than a COG's tiles.
    cogs: dict[str, StoredCog]
    estimates: bool
    names: tuple[str, ...]

    def read(self, index: tuple[int, int]) -> list[np.ndarray]:
        layers: Arrays = {key: cog.read(index) for key, cog in self.cogs.items()}
        layers |= {
            key: zarr.read_chunk(self.files / _ZARR, ASSETS[key], self.grid, index) for key in self.in_zarr
        }
        block = self.grid.tile(index, TILE)
        shown = block.every(pictures.Preview(self.grid, ()).step)
        for key in IMAGES.keys() & layers.keys():
            red, green, blue = np.moveaxis(layers[key][shown], -1, 0)
            for name, values in zip(
                IMAGES[key], (pictures.nir_of(green), pictures.swir_of(red, blue)), strict=True
            ):
                layers[name] = np.zeros(block.shape, np.uint8)
                layers[name][shown] = values  # Only the preview needs them.
        layers["inside"] = self.grid[block].mask(self.outline)
        scheme = classes.scheme_for(self.settings.classes)
        layers |= classified(layers, scheme, layers["mask"] == classes.VALID.value)
        layers |= field_estimates(layers, self.settings) if self.estimates else {}
        return [layers[name] for name in self.names]
