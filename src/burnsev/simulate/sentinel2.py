"""Sentinel-2 Level-2A scenes of a simulated landscape, as COGs with STAC Items."""

import json
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from scipy import ndimage

from burnsev import geo
from burnsev.imagery.grid import Grid
from burnsev.simulate.landscape import Landscape, fractal

NOISE = 0.003  # Of reflectance.

_DARK, _SHADOW, _VEGETATION, _BARE, _WATER, _THIN_CLOUD, _THICK_CLOUD = 2, 3, 4, 5, 6, 8, 9
_SHADOW_SHIFT = (-14, -18)
_CLOUD_CELL = 4  # Clouds are smooth, so they are drawn coarse and enlarged.


def observe(land: Landscape, day: date, cloud_share: float) -> dict[str, np.ndarray]:
    """Stored numbers of each asset, with ESA's 1000 added as from processing baseline 04.00."""
    random, shape = np.random.default_rng(day.toordinal()), land.grid.shape
    coarse = fractal(random, (shape[0] // _CLOUD_CELL + 1, shape[1] // _CLOUD_CELL + 1), 2.0, 60)
    sky = ndimage.zoom(coarse - np.quantile(coarse, 1 - cloud_share), _CLOUD_CELL, order=1)[
        : shape[0], : shape[1]
    ]
    cloud = np.clip(sky * 2.5, 0, 1)
    shade = np.roll(cloud, _SHADOW_SHIFT, axis=(0, 1))

    # Like the real classifier, it takes the deepest char for dark ground, shadow or water.
    scar = land.scar(day)
    conditions = (
        cloud > 0.5,
        cloud > 0,
        shade > 0,
        land.water,
        scar > 0.95,
        scar > 0.85,
        scar > 0.75,
        (land.cover > 0.4) & (scar < 0.2),
    )
    labels = (_THICK_CLOUD, _THIN_CLOUD, _SHADOW, _WATER, _WATER, _SHADOW, _DARK, _VEGETATION)
    assets = {"SCL": np.select(conditions, np.array(labels, np.uint8), np.uint8(_BARE))}
    for name, clear, cloud_top, shadow_depth in zip(
        ("B8A", "B12"), land.reflectance(day), (0.7, 0.4), (0.6, 0.8), strict=True
    ):
        seen = clear * (1 - shadow_depth * shade) * (1 - cloud) + cloud_top * cloud
        seen += NOISE * random.standard_normal(shape, np.float32)
        assets[name] = np.clip(np.rint(seen * 10_000) + 1000, 1, None).astype(np.uint16)
    return assets


def write_cog(path: Path, values: np.ndarray, grid: Grid, nodata: float | None) -> None:
    place = {"crs": grid.crs, "transform": grid.transform, "height": grid.height, "width": grid.width}
    options = {"compress": "deflate", "level": 1, "predictor": "yes", "overviews": "none"}
    with rasterio.open(
        path, "w", "COG", count=1, dtype=values.dtype, nodata=nodata, **place, **options
    ) as file:
        file.write(values, 1)


def write_catalog(land: Landscape, looks: Iterable[tuple[date, float]], folder: Path) -> Path:
    """One scene for each day and share of cloud, under a static catalog."""
    with ThreadPoolExecutor(2) as pool:
        names = list(pool.map(lambda look: _write_scene(land, look[0], look[1], folder), looks))
    items = [
        {"rel": "item", "href": f"./{name}/{name}.json", "type": "application/geo+json"} for name in names
    ]
    catalog = {
        "type": "Catalog",
        "stac_version": "1.1.0",
        "id": "simulated-sentinel-2",
        "description": "Simulated Sentinel-2 scenes of a landscape that does not exist.",
        "links": [{"rel": "root", "href": "./catalog.json", "type": "application/json"}, *items],
    }
    (folder / "catalog.json").write_text(json.dumps(catalog, indent=1))
    return folder / "catalog.json"


def _write_scene(land: Landscape, day: date, cloud_share: float, folder: Path) -> str:
    name, grid = f"SIMULATED_S2_{day:%Y%m%d}", land.grid
    (folder / name).mkdir(parents=True, exist_ok=True)
    assets: dict[str, Any] = {}
    for key, values in observe(land, day, cloud_share).items():
        write_cog(folder / name / f"{key}.tif", values, grid, nodata=0)
        assets[key] = {
            "href": f"./{key}.tif",
            "type": "image/tiff; application=geotiff; profile=cloud-optimized",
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
            "platform": "sentinel-2a",
            "constellation": "sentinel-2",
            "s2:processing_baseline": "05.10",
            "eo:cloud_cover": round(100 * cloud_share, 1),
            "proj:code": grid.crs,
            "proj:shape": grid.shape,
            "proj:transform": list(grid.transform)[:6],
            "burnsev:simulated": True,
        },
        "links": [
            {"rel": rel, "href": "../catalog.json", "type": "application/json"} for rel in ("root", "parent")
        ],
        "assets": assets,
    }
    (folder / name / f"{name}.json").write_text(json.dumps(item, indent=1))
    return name
