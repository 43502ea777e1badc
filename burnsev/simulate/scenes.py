"""Sentinel-2 and Landsat Level-2 scenes of a simulated landscape, as COGs with STAC Items."""

import json
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely
from affine import Affine
from scipy import ndimage

from burnsev.core import geo
from burnsev.core.extension import own_key
from burnsev.core.grid import Grid
from burnsev.core.threads import in_threads
from burnsev.simulate.landscape import Landscape, fractal
from burnsev.simulate.layouts import DEFAULT, LAYOUTS, FileLayout, write_band

NOISE = 0.003  # Of reflectance.

_DARK, _SHADOW, _VEGETATION, _BARE, _WATER, _THIN_CLOUD, _THICK_CLOUD, _SNOW = 2, 3, 4, 5, 6, 8, 9, 11
_SHADOW_SHIFT = (-14, -18)
_CLOUD_CELL = 4  # Clouds are smooth, so they are drawn coarse and enlarged.


# Of each band: a cloud's top, a shadow's depth, snow, and what haze of strength 1 adds.
_SKY = {"B8A": (0.7, 0.6, 0.7, 0.04), "B12": (0.4, 0.8, 0.05, 0.015), "B02": (0.7, 0.3, 0.85, 0.1)}

# Landsat's asset for each of Sentinel-2's, and how much brighter its band is.
_LANDSAT_BANDS = {"B8A": ("nir08", 0.98), "B12": ("swir22", 1.04), "B02": ("blue", 1.0)}
_QA_PIXEL = {_SHADOW: 23888, _WATER: 21952, _THIN_CLOUD: 22280, _THICK_CLOUD: 22280, _SNOW: 30048}
_CLEAR_PIXEL = 21824


class Weather(NamedTuple):
    """A day's weather, and the sensor that passes over. Each number but `haze` is a share of the scene."""

    day: date
    cloud: float
    missed_cloud: float = 0  # Thinner clouds, which QA calls clear.
    haze: float = 0  # From 0 to about 1. It is patchy, and QA misses it too.
    snow: float = 0  # From the summits down. QA misses its thin edge.
    sensor: Literal["sentinel-2", "landsat"] = "sentinel-2"


def _clouds(random: np.random.Generator, shape: tuple[int, int], share: float, largest: float) -> np.ndarray:
    if share >= 1:
        return np.ones(shape, np.float32)
    coarse = fractal(random, (shape[0] // _CLOUD_CELL + 1, shape[1] // _CLOUD_CELL + 1), 2.0, largest)
    sky = ndimage.zoom(coarse - np.quantile(coarse, 1 - share), _CLOUD_CELL, order=1)
    return np.clip(sky[: shape[0], : shape[1]] * 2.5, 0, 1)


def observe(land: Landscape, weather: Weather) -> dict[str, np.ndarray]:
    """Give the stored numbers of each asset of a scene.

    ESA's 1000 is added to reflectance, as it is from processing baseline 04.00.
    """
    day, shape = weather.day, land.grid.shape
    random = np.random.default_rng(day.toordinal())
    cloud = _clouds(random, shape, weather.cloud, 60)
    shade = np.roll(cloud, _SHADOW_SHIFT, axis=(0, 1))
    none = np.float32(0)
    missed = 0.5 * _clouds(random, shape, weather.missed_cloud, 8) if weather.missed_cloud else none
    haze = weather.haze * (0.5 + 0.5 * _clouds(random, shape, 0.5, 60)) if weather.haze else none
    snow = none
    if weather.snow:
        line = np.quantile(land.height, 1 - weather.snow) if weather.snow < 1 else -np.inf
        snow = np.clip(4 * (land.height - line), 0, 1)

    # Like the real classifier, it takes the deepest char for dark ground, shadow or water.
    scar = land.scar(day)
    conditions = (
        cloud > 0.5,
        cloud > 0,
        np.broadcast_to(snow > 0.5, shape),
        shade > 0,
        land.water,
        scar > 0.95,
        scar > 0.85,
        scar > 0.75,
        (land.cover > 0.4) & (scar < 0.2),
    )
    labels = (_THICK_CLOUD, _THIN_CLOUD, _SNOW, _SHADOW, _WATER, _WATER, _SHADOW, _DARK, _VEGETATION)
    assets = {"SCL": np.select(conditions, np.array(labels, np.uint8), np.uint8(_BARE))}
    cloud = np.maximum(cloud, missed)
    for (name, (top, depth, white, veil)), clear in zip(
        _SKY.items(), (*land.reflectance(day), land.blue(day)), strict=True
    ):
        if clear is not None:
            ground = clear + snow * (white - clear)
            seen = ground * (1 - depth * shade) * (1 - cloud) + top * cloud + veil * haze
            seen += NOISE * random.standard_normal(shape, np.float32)
            assets[name] = np.clip(np.rint(seen * 10_000) + 1000, 1, None).astype(np.uint16)
    return assets


def _as_landsat(assets: dict[str, np.ndarray], grid: Grid) -> tuple[dict[str, np.ndarray], Grid]:
    """Resample what `observe` gave to pixels half as large again, and store it as USGS does."""
    coarse = Grid(grid.crs, grid.transform @ Affine.scale(1.5), *(int(size / 1.5) for size in grid.shape))
    centres = (np.indices(coarse.shape) + 0.5) * 1.5 - 0.5
    labels = ndimage.map_coordinates(assets["SCL"], centres, order=0, mode="nearest")
    stored = {"qa_pixel": np.array([_QA_PIXEL.get(n, _CLEAR_PIXEL) for n in range(12)], np.uint16)[labels]}
    for name in _LANDSAT_BANDS.keys() & assets.keys():
        key, gain = _LANDSAT_BANDS[name]
        values = ndimage.map_coordinates(assets[name] / 10_000 - 0.1, centres, order=1, mode="nearest")
        stored[key] = np.rint((gain * values + 0.2) / 2.75e-5).astype(np.uint16)
    return stored, coarse


def write_catalog(
    land: Landscape,
    observations: Iterable[tuple[date, float] | Weather],
    folder: Path,
    layout: FileLayout = DEFAULT,
) -> Path:
    """Write a scene for each day and share of cloud, or other weather, and give their catalog's path."""
    names = in_threads(
        lambda weather: _write_scene(land, Weather(*weather), folder, layout), observations, size=2
    )
    items = [
        {"rel": "item", "href": f"./{name}/{name}.json", "type": "application/geo+json"} for name in names
    ]
    catalog = {
        "type": "Catalog",
        "stac_version": "1.1.0",
        "id": "simulated-scenes",
        "description": "Simulated scenes of a landscape that does not exist.",
        "links": [{"rel": "root", "href": "./catalog.json", "type": "application/json"}, *items],
    }
    (folder / "catalog.json").write_text(json.dumps(catalog, indent=1))
    return folder / "catalog.json"


def _write_scene(land: Landscape, weather: Weather, folder: Path, layout: FileLayout) -> str:
    day = weather.day
    name, grid, stored = f"SIMULATED_S2_{day:%Y%m%d}", land.grid, observe(land, weather)
    about = {"platform": "sentinel-2a", "constellation": "sentinel-2", "s2:processing_baseline": "05.10"}
    if weather.sensor == "landsat":
        name, layout = f"SIMULATED_L8_{day:%Y%m%d}", LAYOUTS["usgs/landsat"]
        (stored, grid), about = _as_landsat(stored, grid), {"platform": "landsat-8"}
    (folder / name).mkdir(parents=True, exist_ok=True)
    assets: dict[str, Any] = {}
    for key, values in stored.items():
        write_band(folder / name / f"{key}.tif", values, grid, 0, layout)
        assets[key] = {
            "href": f"./{key}.tif",
            "type": "image/tiff; application=geotiff",
            "roles": ["data"],
        }
    footprint = geo.to_lonlat(grid.outline, grid.crs)
    item = {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": ["https://stac-extensions.github.io/projection/v2.0.0/schema.json"],
        "id": name,
        "geometry": shapely.geometry.mapping(footprint),
        "bbox": footprint.bounds,
        "properties": {
            "datetime": f"{day}T11:20:00Z",
            **about,
            "eo:cloud_cover": round(100 * weather.cloud, 1),
            "proj:code": grid.crs,
            "proj:shape": grid.shape,
            "proj:transform": list(grid.transform)[:6],
            own_key("simulated"): True,
        },
        "links": [
            {"rel": rel, "href": "../catalog.json", "type": "application/json"} for rel in ("root", "parent")
        ],
        "assets": assets,
    }
    (folder / name / f"{name}.json").write_text(json.dumps(item, indent=1))
    return name
