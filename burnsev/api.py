"""The functions that `burnsev` exports."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import xarray as xr

from burnsev.core.geo import Bounds
from burnsev.core.names import collection_id, item_id
from burnsev.core.validating import validated
from burnsev.errors import InputError
from burnsev.fires.choice import Wanted, build_query, choose_fires
from burnsev.fires.fire import Fire
from burnsev.io.storage import Location, Store
from burnsev.io.tables.objects import as_table, is_in_memory
from burnsev.io.tables.table import DateOrder, ReadOptions
from burnsev.jobs.job import commit
from burnsev.methods.registry import method_settings
from burnsev.pipeline.compute import compute
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.plan import Planner
from burnsev.pipeline.publish import draft_of
from burnsev.pipeline.reflectance import StackSettings, reflectance
from burnsev.pipeline.request import Request
from burnsev.products.assets import check_assets, chosen_assets
from burnsev.products.catalog import Slot, check_destination, index_entry, update_index
from burnsev.products.record import Record

if TYPE_CHECKING:
    import pystac

log = logging.getLogger(__name__)


def read_fires(
    source: Any,
    *,
    bbox: str | Bounds | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    min_area: float = 0,
    country: str | None = None,
    catalog: Location | None = None,
    hotspots: Location | Sequence[Location] = (),
    previous: Location | Sequence[Fire] | None = None,
    id_field: str | None = None,
    name_field: str | None = None,
    start_field: str | None = None,
    end_field: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    date_order: DateOrder | None = None,
) -> list[Fire]:
    """Read the fires in files, at URLs, in a feed, or in a GeoDataFrame or a shapely geometry.

    `source` may also be a list of those. The keywords are the options of `burnsev fires`.
    Each record that cannot be used is logged as a warning.
    """
    reading = ReadOptions(id_field, name_field, start_field, end_field, layer, crs, date_order)
    query = build_query(bbox, start, end, country, min_area)
    given = [source] if is_in_memory(source) else _several(source)
    sources = [as_table(each) if is_in_memory(each) else each for each in given]
    found = choose_fires(Wanted(sources, reading, query, (), _several(hotspots), previous, catalog))
    for message in (*found.notes, *found.rejected):
        log.warning("%s", message)
    return found.fires


def _several(sources: Location | Sequence[Location]) -> Sequence[Location]:
    return [sources] if isinstance(sources, str | os.PathLike) else sources


def severity(
    fire: Fire,
    *,
    sensor: str | None = None,
    catalog: Location | Iterable["pystac.Item"] | None = None,
    method: str = "composite",
    pre: Location | None = None,
    post: Location | None = None,
    bands: str | Mapping[str, int] | None = None,
    other_fires: Sequence[Fire] = (),
    name: str | None = None,
    requester_pays: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """A fire's severity layers, as a lazy Dataset with a CRS.

    The keywords are those of `burnsev map`, and `settings` are any of the method's, such as
    `offset="none"` or `post_days=30`. `other_fires` are no controls, and cut a window that they fall in.
    The catalog is searched and each file is opened now, so that a missing credential fails here.
    """
    _check_fire(fire, "severity")
    request = Request(
        method_settings(method, settings), method, catalog, sensor, pre, post, bands, name, requester_pays
    )
    if len(request.products) > 1:
        raise InputError("severity makes one product", "Call it once for each index and period.")
    return compute(OpenPlan(Planner(request, other_fires).plan(fire, request.settings)))[0]


def stack(
    fire: Fire,
    *,
    sensor: str | None = None,
    catalog: Location | Iterable["pystac.Item"] | None = None,
    bands: str | Sequence[str] | None = None,
    requester_pays: bool = False,
    **settings: Any,
) -> xr.DataArray:
    """Stack the scenes before and after a fire as lazy reflectance, (time, band, y, x), with a CRS.

    Each day has one observation, which is NaN where QA shows cloud, shadow or snow. `bands` are among blue,
    green, red, nir, swir1 and swir2, and by default all that the scenes have. `settings` are those of the
    composite method that choose windows, scenes and ground, such as `pre_days=120` or `mask="clouds.gpkg"`.
    """
    _check_fire(fire, "stack")
    chosen = validated(StackSettings, {"bands": bands, "delineate": False} | settings)
    request = Request((chosen,), catalog=catalog, sensor=sensor, requester_pays=requester_pays)
    plan = Planner(request).plan(fire, request.settings)
    scenes = OpenPlan(plan)
    values = reflectance(scenes, chosen.bands)
    for message in (*plan.warnings, *scenes.unreadable.values()):
        log.warning("%s", message)
    return values


def _check_fire(fire: object, function: str) -> None:
    if not isinstance(fire, Fire):
        raise InputError(f"{function} needs a Fire, not a {type(fire).__name__}", "Take one from read_fires.")


def publish(result: xr.Dataset, url: Location, *, assets: str | Iterable[str] | None = None) -> "pystac.Item":
    """Compute `result`, write it to the catalog at `url` (a folder or fsspec URL), and return its Item."""
    import pystac

    root = Store.open(url)
    check_destination(root)
    chosen = chosen_assets(assets)
    check_assets([Record.of(result).outputs], chosen)
    record = Record.of(result)
    slot = Slot(root, collection_id(record.method, record.sensor), item_id(record.fire_id, record.series))
    product = commit(draft_of(result, chosen), slot)
    update_index(root, slot.collection, [index_entry(product.item)])
    published = pystac.Item.from_dict(product.item, href=slot.url)
    for key, asset in published.assets.items():
        asset.href = product.href(key)
    return published
