"""The classes that an adjustment gives a map's pixels."""

import math
from dataclasses import replace

import numpy as np
from rasterio import features

from burnsev.core import classes, geo
from burnsev.core.grid import TILE, Block
from burnsev.errors import InputError
from burnsev.imagery.ancillary.zones import PolygonZones
from burnsev.methods.steps.classing import classified
from burnsev.pipeline.stored import open_stored
from burnsev.products.decisions import Adjustment
from burnsev.products.product import Product

MAX_PIXELS = 400_000_000
_SIEVE_PASSES = 5


def adjusted_classes(source: Product, adjustment: Adjustment) -> dict[str, np.ndarray]:
    """Make the classes, the ends of their intervals and the mask, for the whole grid."""
    scheme, grid, own = adjustment.scheme, source.grid, source.properties
    if math.prod(grid.shape) > MAX_PIXELS:
        raise InputError(f"{source.id} has over {MAX_PIXELS:,} pixels", "Map it again with `classes`.")
    result, earlier = open_stored(source), classes.scheme_for(own.settings["classes"])
    # The classes of an edited map may have been set by hand.
    keeps_classes = own.edited_from and not own.classified_from and scheme == earlier
    made = {key: np.zeros(grid.shape, np.uint8) for key in ("severity", "class_low", "class_high", "mask")}
    land = np.zeros(grid.shape, bool)
    zones = PolygonZones(grid, {zone.name: geo.unpacked(zone.shape) for zone in adjustment.zones})
    schemes = {zone.name: replace(scheme, breaks=zone.breaks) for zone in adjustment.zones}
    wanted = result[
        [key for key in {scheme.index, "dnbr_se", "nbr_pre", "mask", "inside", "severity"} if key in result]
    ]
    for top in range(0, grid.height, TILE):
        block = Block(top, 0, min(top + TILE, grid.height), grid.width)
        layers = {str(key): v.values for key, v in wanted.isel(y=block.slices[0]).compute().data_vars.items()}
        land[block.slices] = layers["inside"] & (layers["mask"] != classes.WATER.value)
        mapped = layers["inside"] & (layers["mask"] == classes.VALID.value)
        found = classified(layers, scheme, mapped) | (
            {"severity": layers["severity"]} if keeps_classes else {}
        )
        for name, part, within in zones.pieces(block):
            zoned = classified(
                {key: values[part] for key, values in layers.items()}, schemes[name], mapped[part]
            )
            for key, values in zoned.items():
                np.copyto(found[key][part], values, where=within)
        for key, values in (found | {"mask": layers["mask"]}).items():
            made[key][block.slices] = values

    severity = made["severity"]
    if (least := math.ceil(adjustment.min_patch_ha / grid.pixel_area_ha() - 0.01)) > 1:
        _sieve(severity, min(least, severity.size - 1))
    has_interval = made["class_low"] > 0
    np.minimum(made["class_low"], severity, out=made["class_low"])
    np.maximum(made["class_high"], severity, out=made["class_high"], where=has_interval)
    overrides = PolygonZones(
        grid, {str(n): geo.unpacked(shape) for n, (shape, _) in enumerate(adjustment.overrides)}
    )
    for number, part, within in overrides.pieces(grid.whole):
        within &= land[part]
        severity[part][within] = adjustment.overrides[int(number)][1]
        for key in ("class_low", "class_high"):
            np.copyto(made[key][part], severity[part], where=within & has_interval[part])
    made["mask"][land] = np.where(severity[land] > 0, classes.VALID.value, classes.NO_OBSERVATION.value)
    return made


def _sieve(severity: np.ndarray, least: int) -> None:
    """Give each patch of under `least` pixels the class of its largest neighbour. Patches join at edges."""
    for _ in range(_SIEVE_PASSES):
        sieved = features.sieve(severity, least, mask=severity > 0, connectivity=4)
        if np.array_equal(sieved, severity):
            return
        severity[:] = sieved
