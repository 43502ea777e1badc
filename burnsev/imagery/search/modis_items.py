"""Recognising the STAC Item of a MODIS or VIIRS granule."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from shapely.geometry.base import BaseGeometry

from burnsev.imagery.scene import Band, Scene
from burnsev.imagery.search.static import asset_href
from burnsev.imagery.sensors import modis

# The higher comes first, and the others fill its gaps. Terra's is the morning's observation.
_PRECEDENCE = {"MOD": 1, "VJ1": 2, "VJ2": 1}


def modis_scene(item: Mapping[str, Any], base: str) -> Scene | None:
    """Give the scene of a MODIS or VIIRS Item, or None for any other Item.

    The caller adds the footprint and the Item's address.
    """
    identified = modis.identify(str(item["id"])) or modis.identify(str(item.get("collection")))
    if not identified:
        return None
    short_name, product = identified
    assets = {key: asset for key, asset in item["assets"].items() if asset.get("href")}

    def is_granule(asset: Mapping[str, Any]) -> bool:
        return asset["href"].partition("?")[0].lower().endswith((".hdf", ".h5"))

    bands, spoiled = {}, product.spoiling_bits
    for key, asset in assets.items():
        if name := product.band_for(key):
            layer = product.layers[name]
            # An export may have had its scale applied already.
            scaled = (asset.get("raster:bands") or [{}])[0].get("data_type", "").startswith("float")
            index = layer.nasa_name if is_granule(asset) else 1
            bands[name] = Band(
                asset_href(asset, base),
                1.0 if scaled else layer.scale,
                layer.offset,
                index,
                layer.nodata,
                spoiled,
            )
    # NASA keys the granule by its production time, and lists an S3 twin that works only inside AWS.
    granules = sorted(
        (asset_href(a, base) for a in assets.values() if is_granule(a)),
        key=lambda href: href.startswith("s3:"),
    )
    if granules and not bands:
        bands = {
            name: Band(granules[0], layer.scale, layer.offset, layer.nasa_name, layer.nodata, spoiled)
            for name, layer in product.layers.items()
        }

    properties = item["properties"]
    if dated := re.search(r"\.A(\d{4})(\d{3})", str(item["id"])):
        time = datetime(int(dated[1]), 1, 1, tzinfo=UTC) + timedelta(int(dated[2]) - 1)
    else:
        start = properties.get("start_datetime") or properties["datetime"]
        time = datetime.fromisoformat(start).replace(tzinfo=UTC)
    tile = re.search(r"h\d\dv\d\d", str(item["id"]))
    made = re.search(r"\.(\d{3}\.\d{13})", str(item["id"]))
    return Scene(
        id=str(item["id"]),
        sensor=product.sensor,
        product=product.code,
        time=time,
        last_day=product.last_day(time.date()),
        bands=bands,
        valid=product.valid,
        platform=modis.PLATFORMS[short_name[:3]],
        qa_rule=product.qa_rule if "qa" in bands else None,
        tile=tile[0] if tile else "",
        processed=f"{_PRECEDENCE.get(short_name[:3], 0)} {made[1] if made else ''}",
    )


def whole_tile(tile: str, stated: BaseGeometry | None) -> BaseGeometry | None:
    """Add a granule's whole tile to its stated footprint, unless that is of a smaller export.

    NASA states four corners, but a tile's sides curve, by up to 147 km.
    """
    true = modis.tile_area(tile) if tile else None
    if not true or (stated and (stated.area < true.area / 2 or not stated.intersects(true))):
        return stated
    return true.buffer(0.01) | stated.buffer(0) if stated else true.buffer(0.01)
