"""Recognising a STAC Item: its sensor, its bands and their calibration, from the Item alone."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.extension import own_key
from burnsev.imagery.scene import FLAG_BANDS, TOP_OF_ATMOSPHERE, Band, Scene
from burnsev.imagery.search.modis_items import modis_scene
from burnsev.imagery.search.static import asset_href
from burnsev.imagery.sensors.registry import LAYOUTS, SENSORS, Layout

Item = Mapping[str, Any]

# From this processing baseline on, ESA adds 1000 to each Sentinel-2 number.
OFFSET_BASELINE = 4.0
OFFSET_FIRST_DAY = date(2022, 1, 25)
SENTINEL_2_OFFSET = -0.1

# Same satellites, but not reflectance that burnsev can use: temperature, and Landsat MSS.
_OTHER_PRODUCTS = re.compile(r"_t[12]_st\b|c2l2-st\b|\blm0[1-5]_")
_LEVEL_1 = re.compile(r"msil1c|[-_]l1c\b|_l1(tp|gt|gs)_", re.IGNORECASE)


def recognise(item: Item, base: str = "") -> Scene | None:
    """Give the scene that `item` describes, or None if it is something else.

    Hrefs are relative to `base`.
    """
    properties = item.get("properties") or {}
    if own_key("method") in properties or not item.get("assets"):
        return None
    own_link = next((link["href"] for link in item.get("links", ()) if link.get("rel") == "self"), "")
    scene = modis_scene(item, base or own_link) or _overpass(item, base or own_link)
    return scene and replace(
        scene,
        href=own_link if "://" in own_link else base,
        footprint=footprint(item),
        cloud_cover=None if (cloud := properties.get("eo:cloud_cover")) is None else float(cloud),
        simulated=bool(properties.get(own_key("simulated"))),
    )


def _overpass(item: Item, base: str) -> Scene | None:
    properties = item["properties"]
    assets = {key.lower(): asset for key, asset in item["assets"].items() if asset.get("href")}
    layout = _layout(item, assets)
    if layout is None:
        return None
    if not (when := properties.get("datetime") or properties.get("start_datetime")):
        raise ValueError("it has no date")
    is_level_1 = bool(_LEVEL_1.search(f"{item['id']} {item.get('collection')}"))
    if is_level_1 and layout.sensor == "landsat":
        # Landsat 8 and 9 have one Level-1 calibration. Earlier scenes each have their own.
        is_oli = _platform(item) in ("landsat-8", "landsat-9")
        if not (is_oli or any(_stated(asset, "scale") for asset in assets.values())):
            return None
        layout = replace(layout, scale=0.00002, offset=-0.1)
    found = {
        name: asset
        for name, keys in layout.keys.items()
        if (asset := next((assets[key.lower()] for key in keys if key.lower() in assets), None))
    }
    time = datetime.fromisoformat(when)
    scene = Scene(
        id=str(item["id"]),
        sensor=layout.sensor,
        time=time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC),
        bands={name: _band(name, asset, layout, base) for name, asset in found.items()},
        valid=layout.valid,
        product=TOP_OF_ATMOSPHERE if is_level_1 else "",
        platform=_platform(item),
        qa_rule=layout.qa_rule if "qa" in found else None,
        sun=_sun(properties),
        tier_2=properties.get("landsat:collection_category") == "T2" or "_02_T2" in str(item["id"]),
        tile=_tile(item),
        datastrip=properties.get("s2:datastrip_id") or properties.get("eopf:datastrip_id") or "",
        processed=_processing_order(item),
    )
    if layout.sensor == "sentinel-2" and "nir" in found:
        return _sentinel_2_offset(scene, item, _stated(found["nir"], "offset"))
    return scene


def _layout(item: Item, assets: Mapping[str, Any]) -> Layout | None:
    properties = item.get("properties") or {}
    names = (item.get("id"), item.get("collection"), *map(properties.get, ("platform", "constellation")))
    described = " ".join(str(name) for name in names if name).lower()
    for sensor in SENSORS.outside.values():
        if sensor.layout and re.search(sensor.layout.pattern, described):
            return sensor.layout
    if _OTHER_PRODUCTS.search(described):
        return None
    files = " ".join(asset["href"].partition("?")[0].rpartition("/")[2] for asset in assets.values())
    hls = "hls " if "fmask" in assets else ""
    for text in (hls + described, files.lower()):
        if layout := next((row for row in LAYOUTS if re.search(row.pattern, text)), None):
            return layout
    # Nothing names the sensor, but its QA band gives it away.
    for row in LAYOUTS:
        if all(any(key.lower() in assets for key in row.keys[band]) for band in ("nir", "swir2", "qa")):
            return row
    return None


def _stated(asset: Mapping[str, Any], field: str) -> float | None:
    """Read a raster field from wherever STAC 1.0 or 1.1 puts it."""
    for holder in (asset, *(asset.get("raster:bands") or ())[:1], *(asset.get("bands") or ())[:1]):
        for key in (f"raster:{field}", field):
            if isinstance(holder.get(key), int | float):
                if not abs(holder[key]) < 1e6:
                    raise ValueError(f"its {field} is {holder[key]}")
                return float(holder[key])
    return None


def _band(name: str, asset: Mapping[str, Any], layout: Layout, base: str) -> Band:
    href = asset_href(asset, base)
    if name in FLAG_BANDS:
        return Band(href)
    scale, offset = _stated(asset, "scale"), _stated(asset, "offset")
    if scale == 1 and not offset:  # What GDAL reports for a file that says nothing.
        scale = offset = None
    return Band(
        href,
        scale or layout.scale,
        layout.offset if offset is None else offset,
        saturated=layout.saturation_bits.get(name, 0),
    )


def _sentinel_2_offset(scene: Scene, item: Item, stated: float | None) -> Scene:
    """Decide a scene's offset by processing baseline, since reprocessed old scenes have it too.

    The date decides only if the Item gives neither a baseline nor an offset.
    """
    baseline = _baseline(item)
    applied = item["properties"].get("earthsearch:boa_offset_applied")
    if applied is True:
        # Earth Search still states -0.1 on these.
        return scene.with_offset(0, "the provider removed the offset")
    if baseline is not None and baseline < OFFSET_BASELINE:
        return scene.with_offset(0, f"baseline {baseline:05.2f} has no offset")
    if applied is False and (baseline or stated):
        # Earth Search gives this flag both to scenes that keep the offset and to some that lost it.
        return replace(scene.with_offset(SENTINEL_2_OFFSET, "unconfirmed offset"), offset_in_doubt=True)
    if stated == 0 and baseline is not None:
        return replace(scene.with_offset(0, "stated as 0, against its baseline"), offset_in_doubt=True)
    if stated is not None:
        # Some catalogs give it in stored numbers, as ESA's own metadata does.
        return scene.with_offset(stated / 10_000 if stated < -1 else stated, "as the Item states")
    if baseline is not None:
        return scene.with_offset(SENTINEL_2_OFFSET, f"baseline {baseline:05.2f} has the offset")
    if scene.time.date() < OFFSET_FIRST_DAY:
        return scene.with_offset(0, "no baseline given; assumed not to be reprocessed")
    return replace(scene.with_offset(SENTINEL_2_OFFSET, "no baseline given"), offset_in_doubt=True)


def _baseline(item: Item) -> float | None:
    properties = item["properties"]
    for field in ("s2:processing_baseline", "processing:version"):
        if re.fullmatch(r"\d{1,2}\.\d{1,2}", str(properties.get(field))):
            return float(properties[field])
    named = re.search(r"_N(\d\d)(\d\d)_", f"{item['id']} {properties.get('s2:product_uri')}")
    return float(f"{named[1]}.{named[2]}") if named else None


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
    named = " ".join(str(name) for name in (*map(properties.get, ("grid:code", "s2:mgrs_tile")), item["id"]))
    found = re.search(r"(?:\b|_)T?(\d\d[C-X][A-Z]{2})(?:\b|_)|_L[12]\w\w_(\d{6})_", named)
    return found[1] or found[2] if found else ""


def _processing_order(item: Item) -> str:
    """Make text that sorts later for a later processing of the same acquisition."""
    properties = item["properties"]
    fields = ("s2:generation_time", "processing:datetime", "landsat:product_generated")
    in_id = re.search(r"_(\d{8}T\d{6})$|_\d{8}_(\d{8})_02_", str(item["id"]))
    made = next(filter(None, map(properties.get, fields)), in_id[1] or in_id[2] if in_id else "")
    digits = re.sub(r"\D", "", made)[:14]
    # The same product is in two Earth Search collections. Collection 1 states its offset truly.
    trusted = "earthsearch:boa_offset_applied" not in properties
    return f"{digits:0<14} {trusted:d} {_baseline(item) or 0:05.2f} {properties.get('s2:sequence', ''):0>3}"
