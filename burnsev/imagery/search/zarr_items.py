"""The Items of Sentinel-2 as EOPF Zarr, whose bands are arrays in a store and not files."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from burnsev.imagery.scene import HAZE, Scene
from burnsev.io.rasters.reader import ZARR

_GROUPS = ("reflectance", "sr_10m", "sr_20m")


def is_zarr(asset: Mapping[str, Any]) -> bool:
    """Tell whether an asset is a Zarr array or group."""
    return "zarr" in str(asset.get("type")) or ".zarr/" in asset["href"]


def arrays_in_groups(assets: Mapping[str, Any]) -> dict[str, Any]:
    """Make an asset, with a key such as b8a_20m, for each band that the Item lists only within a group."""
    arrays = {}
    for key, group in assets.items():
        for band in group.get("bands", ()) if key in _GROUPS and is_zarr(group) else ():
            name, metres = band["name"].lower(), int(band.get("gsd") or group["gsd"])
            path = f"r{metres}m/{name}" if key == "reflectance" else name
            href, mark, query = group["href"].partition("?")
            arrays[f"{name}_{metres}m"] = group | {
                "href": f"{href.rstrip('/')}/{path}{mark}{query}",
                "bands": [band],
            }
    return arrays


def with_arrays(scene: Scene, item: Mapping[str, Any], longitude: float, latitude: float) -> Scene:
    """Mark the scene's bands as Zarr arrays, and put its sun right."""
    holders = (item["properties"], *item["assets"].values())
    code = next((code for each in holders if (code := each.get("proj:code") or each.get("proj:epsg"))), None)
    if not code:
        raise ValueError("it gives its Zarr arrays no proj:code")
    layer = ZARR + (f"EPSG:{code}" if isinstance(code, int) else code)
    bands = {name: replace(band, index=layer) for name, band in scene.bands.items()}
    if "blue" in bands:  # An array has no overviews, but the product has a group at 60 m.
        bands[HAZE] = replace(bands["blue"], href=bands["blue"].href.replace("/r10m/", "/r60m/"))
    sun = scene.sun
    if sun:  # So far, these Items give the zenith angle as the elevation.
        true = _zenith(scene, longitude, latitude)
        sun = min(sun[0], 90 - sun[0], key=lambda zenith: abs(zenith - true)), sun[1]
    return replace(scene, bands=bands, sun=sun, is_vouched_for=True)  # An array is no one file to ask.


def _zenith(scene: Scene, longitude: float, latitude: float) -> float:
    """Give the sun's zenith angle in degrees, to within about two."""
    time, north = scene.time, math.radians(latitude)
    tilt = math.radians(-23.44 * math.cos(2 * math.pi * (time.timetuple().tm_yday + 10) / 365))
    hour = math.radians(15 * (time.hour + time.minute / 60 - 12) + longitude)
    height = math.sin(north) * math.sin(tilt) + math.cos(north) * math.cos(tilt) * math.cos(hour)
    return math.degrees(math.acos(height))
