"""Fire_cci's own files: continental tiles in longitude and latitude, and the half-monthly NetCDF."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
import shapely
from affine import Affine

from burnsev.core import geo
from burnsev.core.grid import TILE, Grid
from burnsev.errors import BurnsevError, InputError
from burnsev.exports.geotiffs import Exported
from burnsev.imagery.ancillary.burn_rasters import MONTH_TAG
from burnsev.imagery.sensors import modis
from burnsev.io.access import Access
from burnsev.io.storage import Store
from burnsev.monthly.burned_area import grid, pixels
from burnsev.monthly.burned_area.half_months import halves
from burnsev.monthly.burned_area.pixels import read_layer
from burnsev.products import cog
from burnsev.products.assets import ASSETS, blank
from burnsev.products.product import Product

PIXEL_DEGREES = 0.0022457331

# Table 1 of Chuvieco et al. 2018: west, south, east, north.
AREAS = {
    1: (-180, 19, -50, 83),
    2: (-105, -57, -34, 19),
    3: (-26, 25, 53, 83),
    4: (53, 0, 180, 83),
    5: (-26, -40, 53, 25),
    6: (95, -53, 180, 0),
}
_NOT_ESAS = (("COMMENT", "Made by burnsev, in the layout of Fire_cci v5.0. It is not ESA's product."),)
_LAYERS = {"burn_date": "JD", "confidence": "CL", "land_cover": "LC"}


def export(
    root: Store, out: Store, years: Collection[int] | None, only: Sequence[str]
) -> Iterator[Exported | BurnsevError]:
    """Export each month of burned area that matches, and yield its files or its error."""
    months = {
        month: wanted
        for month, slots in pixels.slots_by_month(root).items()
        if (years is None or month.year in years)
        and (wanted := [slot for slot in slots if all(word in slot.item for word in only)])
    }
    if not months:
        raise InputError(
            f"{root.url()} has no such burned area", "Check the year, or run burnsev burned-area first."
        )
    for month, slots in months.items():
        try:
            with (done := Exported()).together():
                _month(root, out, month, [slot.required() for slot in slots], done)
            yield done
        except BurnsevError as error:
            yield error


def _month(root: Store, out: Store, month: date, products: Sequence[Product], done: Exported) -> None:
    footprints = [modis.footprint(product.grid) for product in products]
    for number, bounds in AREAS.items():
        if shapely.area(shapely.intersection(footprints, geo.box(bounds))).any():
            for key, content in _area(bounds, month, products, footprints):
                name = f"{month:%Y%m%d}-ESACCI-L3S_FIRE-BA-MODIS-AREA_{number}-fv5.0-{_LAYERS[key]}.tif"
                done.write(out, f"pixel/{month.year}/{name}", content)
    covered = shapely.union_all([geo.box(bounds) for bounds in AREAS.values()])
    for product, footprint in zip(products, footprints, strict=True):
        if (footprint - covered).area > 1e-6:
            done.warnings.append(f"Part of {product.id} lies in none of Fire_cci's six areas.")
        if product.properties.status != "final":
            done.warnings.append(f"{product.id} is provisional.")
    for days in halves(month):
        slot = grid.slot_of(root, days)
        if item := slot.read():
            name = f"grid/{month.year}/{days.first + timedelta(6):%Y%m%d}-ESACCI-L4_FIRE-BA-MODIS-fv5.0.nc"
            done.write(out, name, slot.folder.read(item["assets"]["netcdf"]["href"].removeprefix("./")))
        else:
            done.warnings.append(f"There is no grid of {days}. Run burnsev burned-area for that month again.")


def _area(
    bounds: geo.Bounds, month: date, products: Sequence[Product], footprints: Sequence[shapely.Polygon]
) -> Iterator[tuple[str, bytes]]:
    """Yield the key and the GeoTIFF of each layer of one continental area.

    An area has up to 1.7 billion pixels, of which only the mapped tiles take room. The rest read as
    unobserved.
    """
    west, south, east, north = bounds
    shape = (math.ceil(span / PIXEL_DEGREES) for span in (north - south, east - west))
    area = Grid(geo.WGS84, Affine(PIXEL_DEGREES, 0, west, 0, -PIXEL_DEGREES, north), *shape)
    tags, tree, access = ((MONTH_TAG, f"{month:%Y-%m}"),), shapely.STRtree(footprints), Access()
    specs = {
        key: cog.CogSpec(replace(ASSETS[key], title=code), area, tags=(*tags, *_NOT_ESAS))
        for key, code in _LAYERS.items()
    }
    tiles: dict[str, list[cog.Tile]] = {key: [] for key in specs}
    for block in area.tiles(TILE).values():
        part = area[block]
        sources = [products[n] for n in tree.query(part.outline.buffer(0.02), "intersects")]
        for key, spec in specs.items():
            if not sources:
                tiles[key].append(cog.MISSING)
                continue
            values = blank(key, block.shape)
            for product in sources:
                np.copyto(
                    values, read_layer(product, key, access, part), where=values == (spec.asset.nodata or 0)
                )
            data = spec.encode(values)
            tiles[key].append(cog.Tile(len(data), partial(bytes, data)))
    for key, spec in specs.items():
        yield key, b"".join(cog.assemble(spec, [tiles[key]]))
