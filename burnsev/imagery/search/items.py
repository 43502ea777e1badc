"""Recognising a STAC Item: its sensor, its bands and their calibration, from the Item alone."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.extension import own_key
from burnsev.errors import listed
from burnsev.imagery.scene import DESCRIBED, NBR_BANDS, TOP_OF_ATMOSPHERE, Band, Scene
from burnsev.imagery.search import zarr_items
from burnsev.imagery.search.calibration import baseline_of, calibrated, stated
from burnsev.imagery.search.modis_items import modis_scene, whole_tile
from burnsev.imagery.search.stated_editions import PROCESSING_TIMES, stated_editions
from burnsev.imagery.search.static import asset_href
from burnsev.imagery.sensors.registry import LAYOUTS, SENSORS, Layout
from burnsev.io import net

Item = Mapping[str, Any]


# Same satellites, but not reflectance that burnsev can use: temperature, and Landsat MSS.
_OTHER_PRODUCTS = re.compile(r"_t[12]_st\b|c2l2-st\b|\blm0[1-5]_")
_LEVEL_1 = re.compile(r"msil1c|[-_]l1c\b|_l1(tp|gt|gs)_", re.IGNORECASE)
_S2_PREFIXES = ("s2", "eopf", "sentinel")
_LONGEST_COMPOSITE_DAYS = 32
_DESCRIBE = "describe its bands in a file for `catalog`"
# Digital Earth Australia replaces a quick product with a better one.
_MATURITY = ("nrt", "interim", "final")


def recognise(item: Item, base: str = "", described: Layout | None = None) -> Scene | None:
    """Give the scene that `item` describes, or None if it is something else.

    Hrefs are relative to `base`. A layout that the user has `described` overrules what the Item suggests.
    """
    properties = item.get("properties") or {}
    if own_key("method") in properties or not item.get("assets"):
        return None
    own_link = next((link["href"] for link in item.get("links", ()) if link.get("rel") == "self"), "")
    granule = None if described else modis_scene(item, base or own_link)
    scene = granule or _overpass(item, base or own_link, described)
    return scene and replace(
        scene,
        href=own_link if "://" in own_link else base,
        footprint=whole_tile(scene.tile, footprint(item)) if granule else footprint(item),
        cloud_cover=None if (cloud := properties.get("eo:cloud_cover")) is None else float(cloud),
        simulated=bool(properties.get(own_key("simulated"))),
        editions=stated_editions(scene, item, base or own_link),
    )


def _overpass(item: Item, base: str, described: Layout | None) -> Scene | None:
    properties = item["properties"]
    assets = {key.lower(): asset for key, asset in item["assets"].items() if asset.get("href")}
    assets = zarr_items.arrays_in_groups(assets) | assets
    layout = described or _layout(item, assets)
    if layout is None:
        return None
    time, last_day = _days(properties)
    is_level_1 = not described and bool(_LEVEL_1.search(f"{item['id']} {item.get('collection')}"))
    if is_level_1 and layout.sensor == "landsat":
        # Landsat 8 and 9 have one Level-1 calibration. Earlier scenes each have their own.
        is_oli = _platform(item) in ("landsat-8", "landsat-9")
        if not (is_oli or any(stated(asset, "scale") for asset in assets.values())):
            return None
        layout = replace(layout, scale=0.00002, offset=-0.1)
    found = {
        name: asset
        for name, keys in layout.keys.items()
        if (asset := next((assets[key.lower()] for key in keys if key.lower() in assets), None))
    }
    scene = Scene(
        id=str(item["id"]),
        sensor=layout.sensor,
        time=time,
        last_day=last_day,
        bands={
            name: Band(asset_href(asset, base), saturated=layout.saturation_bits.get(name, 0))
            for name, asset in found.items()
        },
        valid=layout.valid,
        product=TOP_OF_ATMOSPHERE if is_level_1 else "",
        platform=_platform(item),
        qa_rule=layout.qa_rule if "qa" in found else None,
        sun=_sun(properties),
        is_terrain_corrected=layout.is_terrain_corrected,
        tier_2=properties.get("landsat:collection_category") == "T2" or "_02_T2" in str(item["id"]),
        crs=_crs([*found.values(), properties]),
        tile=_tile(item),
        datastrip=next(
            filter(None, (properties.get(f"{prefix}:datastrip_id") for prefix in _S2_PREFIXES)), ""
        ),
        processed=_processing_order(item),
    )
    if described:
        scene = replace(scene.with_scale(layout.scale, layout.offset, DESCRIBED), valid=layout.valid)
    else:
        scene = calibrated(scene, item, found, layout)
    if any(map(zarr_items.is_zarr, found.values())):
        place = footprint(item) or shapely.Point(0, 0)
        scene = zarr_items.with_arrays(scene, item, place.centroid.x, place.centroid.y)
    if refusal := _refusal(scene, item, described):
        return replace(scene, refusal=refusal, scale_is="known")  # No scale would cure it.
    if scene.scale_is == "unknown":
        refusal = (
            f"its scale is unknown, since its assets ({listed(sorted(item['assets']), 12)}) state none "
            "and its "
            f"producer is not known. Give `reflectance_scale=NUMBER` and any `reflectance_offset=NUMBER`, "
            f"or {_DESCRIBE}"
        )
    return replace(scene, refusal=refusal)


def _days(properties: Mapping[str, Any]) -> tuple[datetime, date | None]:
    """Give the time of an acquisition, or the start and the last day of a composite."""
    times = {
        key: time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
        for key in ("datetime", "start_datetime", "end_datetime")
        if (time := properties.get(key) and datetime.fromisoformat(properties[key]))
    }
    if not (time := times.get("datetime") or times.get("start_datetime")):
        raise ValueError("it has no date")
    start = times.get("start_datetime", time)
    end = times.get("end_datetime", start)
    return (start, end.date()) if end - start > timedelta(1) else (time, None)


def _refusal(scene: Scene, item: Item, described: Layout | None) -> str:
    """Say why a scene cannot be used at any scale, or give "" if it can."""
    days = (scene.last_day - scene.time.date()).days + 1 if scene.last_day else 1
    if days > _LONGEST_COMPOSITE_DAYS:
        return f"it is a composite of {days} days, and not a scene. Choose another `collection`"
    if len(scene.lacking()) < len(NBR_BANDS):
        return ""
    keys = listed(sorted(item["assets"]), 12)
    if described:
        return f"it has neither of the assets that are described as nir and swir2, but {keys}. Correct them"
    return f"none of its assets ({keys}) is known as nir or swir2. If two are, {_DESCRIBE}"


def _layout(item: Item, assets: Mapping[str, Any]) -> Layout | None:
    properties = item.get("properties") or {}
    names = (
        item.get("id"),
        item.get("collection"),
        *map(properties.get, ("odc:product", "platform", "constellation")),
    )
    described = " ".join(str(name) for name in names if name).lower()
    for sensor in SENSORS.outside.values():
        if sensor.layout and re.search(sensor.layout.pattern, described):
            return sensor.layout
    if _OTHER_PRODUCTS.search(described):
        return None
    files = " ".join(net.base_name(asset["href"]) for asset in assets.values())
    hls = "hls " if "fmask" in assets and {"b05", "b8a"} & assets.keys() else ""
    texts = hls + described, files.lower()
    named = next((row for text in texts for row in LAYOUTS if re.search(row.pattern, text)), None)

    def has(row: Layout, band: str) -> bool:
        return any(key.lower() in assets for key in row.keys[band])

    if named and has(named, "nir"):
        return named
    # Nothing names the sensor, or its producer, but the keys give it away.
    rows = (row for row in LAYOUTS if not named or row.sensor == named.sensor)
    return next((row for row in rows if all(has(row, band) for band in (*NBR_BANDS, "qa"))), named)


def _crs(holders: Sequence[Mapping[str, Any]]) -> str:
    """Find the CRS that the assets or the Item state, in any version of the projection extension."""
    for key in ("proj:code", "proj:epsg", "proj:wkt2"):
        if value := next((holder[key] for holder in holders if holder.get(key)), None):
            return f"EPSG:{value}" if key == "proj:epsg" else str(value)
    return ""


def _platform(item: Item) -> str:
    if landsat := re.match(r"L[COTE]0(\d)_", str(item["id"])):
        return f"landsat-{landsat[1]}"
    return re.sub(r"[_ ]", "-", str(item["properties"].get("platform") or "").lower())


def _sun(properties: Mapping[str, Any]) -> tuple[float, float] | None:
    elevation, azimuth = map(properties.get, ("view:sun_elevation", "view:sun_azimuth"))
    if elevation is not None and azimuth is not None:
        return 90 - float(elevation), float(azimuth)
    zenith, azimuth = map(properties.get, ("s2:mean_solar_zenith", "s2:mean_solar_azimuth"))
    return None if zenith is None or azimuth is None else (float(zenith), float(azimuth))


def footprint(item: Item) -> BaseGeometry | None:
    """Give an Item's geometry, or else its box, in one piece across 180°. Give None if it has neither."""
    with np.errstate(invalid="ignore"):
        if item.get("geometry"):
            shape = shapely.geometry.shape(item["geometry"])
        elif box := item.get("bbox"):
            shape = shapely.box(box[0], box[1], box[len(box) // 2], box[len(box) // 2 + 1])
        else:
            return None
    if shape is None or not (np.abs(shapely.get_coordinates(shape)) <= 540).all():
        raise ValueError("its footprint is not in degrees")
    return geo.unwrapped(shape)


def _tile(item: Item) -> str:
    properties = item["properties"]
    if path := properties.get("landsat:wrs_path"):
        return f"{path}{properties.get('landsat:wrs_row')}"
    named = " ".join(
        str(name)
        for name in (*map(properties.get, ("grid:code", "s2:mgrs_tile", "odc:region_code")), item["id"])
    )
    found = re.search(r"(?:\b|_)T?(\d\d[C-X][A-Z]{2})(?:\b|_)|_L[12]\w\w_(\d{6})_", named)
    return found[1] or found[2] if found else ""


def _processing_order(item: Item) -> str:
    """Make text that sorts later for a later processing of the same acquisition."""
    properties = item["properties"]
    in_id = re.search(r"_(\d{8}T\d{6})$|_\d{8}_(\d{8})_02_", str(item["id"]))
    made = next(filter(None, map(properties.get, PROCESSING_TIMES)), in_id[1] or in_id[2] if in_id else "")
    digits = re.sub(r"\D", "", made)[:14]
    # The same product is in two Earth Search collections. Collection 1 states its offset truly.
    trusted = "earthsearch:boa_offset_applied" not in properties
    sequence = properties.get("s2:sequence", properties.get("sentinel:sequence", ""))
    if (maturity := properties.get("dea:dataset_maturity")) in _MATURITY:
        sequence = _MATURITY.index(maturity)
    return f"{digits:0<14} {trusted:d} {baseline_of(item) or 0:05.2f} {sequence:0>3}"
