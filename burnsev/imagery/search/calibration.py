"""Deciding how an Item's numbers become reflectance. One producer's scale is never lent to another."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from burnsev.imagery.scene import FLAG_BANDS, Scene, plausible_numbers
from burnsev.imagery.sensors.registry import Layout
from burnsev.io import net

Item = Mapping[str, Any]

# From this processing baseline on, ESA adds 1000 to each Sentinel-2 number.
OFFSET_BASELINE = 4.0
OFFSET_FIRST_DAY = date(2022, 1, 25)
SENTINEL_2_OFFSET = -0.1


def calibrated(scene: Scene, item: Item, assets: Mapping[str, Any], layout: Layout) -> Scene:
    """Give the scene's bands their scale and offset, and say how well those are known.

    `assets` holds the Item's asset for each of the scene's bands.
    """
    bands = dict(scene.bands)
    for name in bands.keys() - set(FLAG_BANDS):
        scale, offset = _stated_scale(assets[name]), stated(assets[name], "offset")
        if not scale or math.isclose(scale, layout.scale, rel_tol=1e-3):
            is_blank = stated(assets[name], "scale") == 1 and not offset
            scale, offset = scale or layout.scale, layout.offset if offset is None or is_blank else offset
        bands[name] = replace(bands[name], scale=scale, offset=offset or 0)
    scene = replace(scene, bands=bands)
    if not (lead := next((name for name in ("nir", "swir2") if name in bands), None)):
        return scene

    # A composite is someone's own work, even if it keeps the names of the scenes that it was made of.
    is_original = not scene.last_day and not item["properties"].keys() & {"bdc:tiles", "bdc:tile"}
    is_producers = is_original and re.search(layout.signs, _names_in(item))
    if layout.qa_rule == "scl" and is_producers:
        return _sentinel_2_offset(scene, item, stated(assets[lead], "offset"))
    if is_producers or not layout.signs:
        return scene
    if _stated_scale(assets[lead]):
        if layout.qa_rule == "scl" and stated(assets[lead], "offset") is None and is_original:
            return _sentinel_2_offset(scene, item, None)
        return replace(scene, valid=plausible_numbers(bands[lead].scale, bands[lead].offset))
    # Only USGS's Collection 2 has a band called QA_PIXEL, and floats may be reflectance. The files will tell.
    is_float = any(str(holder.get("data_type")).startswith("float") for holder in _holders(assets[lead]))
    is_float |= stated(assets[lead], "scale") == 1 and scene.qa_rule != "qa_pixel"
    is_likely = is_float or (is_original and scene.qa_rule == "qa_pixel")
    return replace(scene, scale_is="guessed" if is_likely else "unknown")


def _names_in(item: Item) -> str:
    properties, assets = item["properties"], item["assets"]
    files = (net.base_name(str(asset.get("href"))) for asset in assets.values())
    return " ".join(map(str, (item["id"], item.get("collection"), *assets, *files, *properties))).lower()


def _stated_scale(asset: Mapping[str, Any]) -> float | None:
    scale = stated(asset, "scale")
    return None if scale == 1 and not stated(asset, "offset") else scale  # GDAL's word for a file with none.


def _holders(asset: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [
        asset,
        *(band for key in ("raster:bands", "bands", "eo:bands") for band in (asset.get(key) or ())[:1]),
    ]


def stated(asset: Mapping[str, Any], field: str) -> float | None:
    """Read a raster field from wherever STAC 1.0 or 1.1 puts it."""
    for holder in _holders(asset):
        for key in (f"raster:{field}", field):
            if isinstance(holder.get(key), int | float):
                if not abs(holder[key]) < 1e6:
                    raise ValueError(f"its {field} is {holder[key]}")
                return float(holder[key])
    return None


def _sentinel_2_offset(scene: Scene, item: Item, offset: float | None) -> Scene:
    """Decide a scene's offset by processing baseline, since reprocessed old scenes have it too.

    The date decides only if the Item gives neither a baseline nor an offset.
    """
    baseline = baseline_of(item)
    flags = (item["properties"].get(f"{prefix}:boa_offset_applied") for prefix in ("earthsearch", "sentinel"))
    applied = next((flag for flag in flags if flag is not None), None)
    if applied is True:
        # Earth Search still states -0.1 on these.
        return scene.with_offset(0, "the provider removed the offset")
    if baseline is not None and baseline < OFFSET_BASELINE:
        return scene.with_offset(0, f"baseline {baseline:05.2f} has no offset")
    if applied is False and (baseline or offset):
        # Earth Search gives this flag both to scenes that keep the offset and to some that lost it.
        return replace(scene.with_offset(SENTINEL_2_OFFSET, "unconfirmed offset"), offset_in_doubt=True)
    if offset == 0 and baseline is not None:
        return replace(scene.with_offset(0, "stated as 0, against its baseline"), offset_in_doubt=True)
    if offset is not None:
        # Some catalogs give it in stored numbers, as ESA's own metadata does.
        return scene.with_offset(offset / 10_000 if offset < -1 else offset, "as the Item states")
    if baseline is not None:
        return scene.with_offset(SENTINEL_2_OFFSET, f"baseline {baseline:05.2f} has the offset")
    if scene.time.date() < OFFSET_FIRST_DAY:
        return scene.with_offset(0, "no baseline given; assumed not to be reprocessed")
    return replace(scene.with_offset(SENTINEL_2_OFFSET, "no baseline given"), offset_in_doubt=True)


def baseline_of(item: Item) -> float | None:
    """Find a Sentinel-2 Item's processing baseline, in its fields or in its product's name."""
    properties = item["properties"]
    for field in ("s2:processing_baseline", "sentinel:processing_baseline", "processing:version"):
        if re.fullmatch(r"\d{1,2}\.\d{1,2}", str(properties.get(field))):
            return float(properties[field])
    named = re.search(
        r"_N(\d\d)(\d\d)_",
        f"{item['id']} {properties.get('s2:product_uri')} {properties.get('sentinel:product_id')}",
    )
    return float(f"{named[1]}.{named[2]}") if named else None
