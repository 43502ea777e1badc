"""The functions that make, publish, open and draw a fire's layers as xarray objects."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from burnsev.api.arguments import address
from burnsev.api.mapping import request_for
from burnsev.api.results import as_item, warn
from burnsev.core import geo
from burnsev.core.names import collection_id
from burnsev.core.validating import validated
from burnsev.errors import InputError, redact
from burnsev.fires.fire import Fire
from burnsev.fires.identity import identify
from burnsev.fires.own_columns import check_columns, chosen_columns, with_only
from burnsev.imagery.own_rasters import Rasters
from burnsev.io.storage import Location, Store
from burnsev.jobs.job import commit
from burnsev.pipeline.adjusting.following import follow
from burnsev.pipeline.compute import compute
from burnsev.pipeline.deriving import derive
from burnsev.pipeline.edits import reconcile_edits
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.publish import draft_of
from burnsev.pipeline.reflectance import StackSettings, reflectance
from burnsev.pipeline.request import Request
from burnsev.pipeline.results import CHECKSUM, describe_result, is_edited, type_of
from burnsev.pipeline.stored import open_stored
from burnsev.products.assets import check_assets, chosen_assets
from burnsev.products.catalog import check_destination, index_entry, update_index
from burnsev.products.plotting import draw
from burnsev.products.privacy import StoredMaps
from burnsev.products.product import Product
from burnsev.products.record import ATTRIBUTE, Record, north_up
from burnsev.products.register import CatalogRegister, post_to_outbox
from burnsev.products.slot import Slot

if TYPE_CHECKING:
    import pystac


def severity(
    fire: Fire,
    *,
    sensor: str | None = None,
    catalog: Location | Iterable["pystac.Item"] | None = None,
    method: str = "composite",
    pre: Rasters | None = None,
    post: Rasters | None = None,
    bands: str | Mapping[str, int] | None = None,
    other_fires: Sequence[Fire] | None = None,
    columns: str | Sequence[str] | None = None,
    name: str | None = None,
    requester_pays: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Map a fire's severity, as a lazy Dataset with a CRS.

    The keywords are those of `burnsev map`. The catalog is searched and each file is opened at once, so that
    a missing credential fails here.

    Args:
        fire: One of the fires that `read_fires` returned.
        sensor: The sensor to use. By default, Sentinel-2 and Landsat together, or else the finest that has
            scenes on both sides of the fire.
        catalog: A provider's name, the path or URL of a STAC catalog, or the Items themselves. Of a list
            of catalogs, the first that is up is used.
        method: The name of the mapping method.
        pre: Your own raster from before the fire, or a list with a file for each band. With `post`, it
            takes the place of a catalog.
        post: Your own raster from after the fire.
        bands: The number of each band in `pre` and `post`, by its name.
        other_fires: Fires whose ground gives no controls, and which cut short a window that they fall in. By
            default, those that `read_fires` found near this one.
        columns: Those of the fire's `attributes` that its product keeps, or "all". By default, none.
        name: Keeps the product beside others of the same fire.
        requester_pays: Whether to read from buckets that charge the reader.
        **settings: Any of the method's, such as `offset="none"` or `post_days=30`.

    Returns:
        The layers, such as `dnbr` and `severity`, as (y, x), and some values for each scene or the whole
        fire.
    """
    _check_fire(fire, "severity")
    request = request_for(
        settings,
        method=method,
        catalog=catalog,
        sensor=sensor,
        pre=pre,
        post=post,
        bands=bands,
        name=name,
        requester_pays=requester_pays,
    )
    if len(request.variants) > 1:
        raise InputError("severity makes one product", "Call it once for each index and period.")
    check_columns([fire], published := chosen_columns(columns), ())
    plan = _plan(request, with_only(fire, published), other_fires)
    return describe_result(compute(OpenPlan(plan))[0])


def _plan(request: Request, fire: Fire, other_fires: Iterable[Fire] | None) -> Plan:
    known = list(fire.nearby if other_fires is None else other_fires)
    return Planner(request, known).plan(fire, request.settings)


def stack(
    fire: Fire,
    *,
    sensor: str | None = None,
    catalog: Location | Iterable["pystac.Item"] | None = None,
    bands: str | Sequence[str] | None = None,
    requester_pays: bool = False,
    **settings: Any,
) -> xr.DataArray:
    """Stack the scenes before and after a fire as lazy reflectance with a CRS.

    Args:
        fire: One of the fires that `read_fires` returned.
        sensor: As for `severity`.
        catalog: As for `severity`.
        bands: Any of blue, green, red, nir, swir1 and swir2. By default, all that the scenes have.
        requester_pays: As for `severity`.
        **settings: Those of the composite method that choose windows, scenes and ground, such as
            `pre_days=120` or `mask="clouds.gpkg"`.

    Returns:
        Reflectance as (time, band, y, x). Each day has one observation, which is NaN where QA shows cloud,
        shadow or snow.
    """
    _check_fire(fire, "stack")
    chosen = validated(StackSettings, {"bands": bands, "delineate": False} | settings)
    request = Request((chosen,), catalog=catalog, sensor=sensor, requester_pays=requester_pays)
    scenes = OpenPlan(_plan(request, fire, None))
    values = reflectance(scenes, chosen.bands)
    warn((*scenes.plan.warnings, *scenes.unreadable.values()))
    return values


def _check_fire(fire: object, function: str) -> None:
    if not isinstance(fire, Fire):
        raise InputError(f"{function} needs a Fire, not a {type(fire).__name__}", "Take one from read_fires.")


def publish(
    result: xr.Dataset,
    url: Location,
    *,
    assets: str | Iterable[str] | None = None,
    name: str | None = None,
    force: bool = False,
) -> "pystac.Item":
    """Compute a fire's result, write it into a catalog, and return its Item.

    A result that you cropped, changed or added layers to is published as edited, beside the true product. Its
    hectares are counted again. Where you changed dNBR, the classes and the layers that follow from it are
    made again, but a class that you set yourself stands.

    Args:
        result: What `severity` or `open_product` returned.
        url: A folder, or a URL such as `s3://bucket/prefix`.
        assets: The keys of the assets to write. By default, all.
        name: Keeps the product beside others of the same fire, such as an earlier edit.
        force: Whether to replace a stored product that has scenes which this one has lost.

    Returns:
        The STAC Item, with the full address of each asset.
    """
    record, result = Record.of(result), north_up(result)
    root, chosen = Store.open(url), chosen_assets(assets)
    check_destination(root)
    record.name, source = name or record.name, None
    if is_edited(result, record):
        result = reconcile_edits(result, record)
        record = Record.of(result)
    elif source := result.variables[CHECKSUM].attrs["source"]:
        if (stored := Product.at(source)).properties.fingerprint != record.fingerprint:
            raise InputError(f"{redact(source)} was replaced after you opened it", "Open it again.")
    else:
        # Its values are as they were, but its types need not be.
        rasters = {str(key): layer for key, layer in result.data_vars.variables.items() if layer.ndim == 2}
        typed = {key: layer.astype(type_of(key, record), copy=False) for key, layer in rasters.items()}
        result = result.assign(typed).assign_attrs({ATTRIBUTE: record.model_dump_json()})
    check_assets([record.outputs], () if source else chosen)
    fire = Fire(
        record.fire_id, geo.unpacked(record.recipe["outline"]), record.start, record.end, record.fire_name
    )
    (kept,) = identify([fire], register := CatalogRegister(root))
    warn(kept.notes)
    if kept.id != fire.id:
        record.fire_id = kept.id
        result = result.assign_attrs({ATTRIBUTE: record.model_dump_json()})
    collection = collection_id(record.method, record.sensor)
    slot = Slot.of_fire(root, collection, record.fire_id, record.series)
    draft = (
        derive(stored, {"name": record.name, "fire_id": record.fire_id}, chosen)
        if source
        else draft_of(result.drop_vars(CHECKSUM, errors="ignore"), chosen)
    )
    product = stored if source == slot.url and not chosen else commit(draft, slot, force)
    update_index(root, slot.collection, [index_entry(product.item)])
    if not (source or record.edited_from):
        StoredMaps(root).set_columns(record.fire_id, record.attributes, spare_unasked=True)
    followed = follow(root, record.fire_id, [slot, *register.slots_of(record.fire_id)])
    post_to_outbox(root, followed.changed)
    for error in followed.errors:
        raise error
    return as_item(product)


def open_product(item: "Location | pystac.Item") -> xr.Dataset:
    """Open a published product as a lazy Dataset with a CRS.

    Args:
        item: The path or URL of its Item, the Item's folder, or a pystac Item such as `publish` returns. It
            may be a fire, a tile-month, a mosaic or a cube, and `publish` takes a fire's back.

    Returns:
        The layers, with their long names and class names. Each is (y, x), unless it has an axis of time too.
    """
    return open_stored(Product.at(address(item)))


def plot(product: "xr.Dataset | Location | pystac.Item", layer: str | None = None, *, ax: Any = None) -> Any:
    """Draw a map with its legend. This needs the extra `plot`.

    Args:
        product: What `severity` or `open_product` returned, or whatever `open_product` takes.
        layer: The layer to draw. By default, `severity`, or else the first.
        ax: The Axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib Axes.
    """
    if isinstance(product, xr.DataArray):
        raise InputError(
            "plot takes a whole product", f"Name the layer, as in plot(result, {product.name!r})."
        )
    shown = north_up(product) if isinstance(product, xr.Dataset) else open_product(product)
    # An edit is drawn as it would be published.
    if CHECKSUM in shown and is_edited(shown, Record.of(shown)):
        shown = describe_result(reconcile_edits(shown, Record.of(shown)))
    return draw(shown, layer, ax)
