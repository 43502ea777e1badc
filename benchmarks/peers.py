"""The five layers by stackstac or odc-stac with `xarray.median`, and the floor: only reading and writing.

    python -m benchmarks.peers stackstac|odc-stac|floor FIRES CATALOG OUT CHUNK THREADS FIRES_AT_ONCE

Nothing here imports burnsev. Each fire's grid is its box and 500 m, on the scenes' pixels.
"""

import json
import math
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pystac
import rasterio
import shapely
from affine import Affine
from pyproj import Transformer
from rasterio.windows import Window, from_bounds

EPSG, PIXEL, MARGIN = 32629, 20, 500
BANDS = ["B8A", "B12", "SCL"]
MASKED, WATER = [0, 1, 3, 8, 9, 10, 11], 6
LAYERS = ("dnbr", "rdnbr", "rbr", "nbr_pre", "nbr_post")

# The usual advice for reading COGs, with caches large enough to share headers and tiles between fires.
os.environ.update(
    GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR",
    GDAL_HTTP_MERGE_CONSECUTIVE_RANGES="YES",
    GDAL_HTTP_MULTIRANGE="YES",
    CPL_VSIL_CURL_CACHE_SIZE=str(512 << 20),
    CPL_VSIL_CURL_USE_HEAD="NO",
    GDAL_CACHEMAX="256",
)


class Fire(NamedTuple):
    id: str
    bounds: tuple[int, int, int, int]
    pre: list[pystac.Item]
    post: list[pystac.Item]


def read_fires(path: str, catalog: str) -> list[Fire]:
    items = sorted(pystac.Catalog.from_file(catalog).get_items(), key=lambda item: item.datetime)
    for item in items:
        item.make_asset_hrefs_absolute()
    project = Transformer.from_crs(4326, EPSG, always_xy=True).transform
    fires = []
    for feature in json.loads(Path(path).read_text())["features"]:
        west, south, east, north = shapely.transform(
            shapely.geometry.shape(feature["geometry"]), project, interleaved=False
        ).bounds
        low = [math.floor((edge - MARGIN) / PIXEL) * PIXEL for edge in (west, south)]
        high = [math.ceil((edge + MARGIN) / PIXEL) * PIXEL for edge in (east, north)]
        start, end = (date.fromisoformat(feature["properties"][key]) for key in ("start", "end"))
        pre = [item for item in items if start - timedelta(60) <= item.datetime.date() < start]
        post = [item for item in items if end < item.datetime.date() <= end + timedelta(60)]
        fires.append(Fire(feature["properties"]["id"], (*low, *high), pre, post))
    return fires


def load_stackstac(fire: Fire, items: list[pystac.Item], chunk: int) -> Any:
    import stackstac

    plain = [item.to_dict(transform_hrefs=False) for item in items]
    for item in plain:
        item["properties"] = item["properties"] | {"proj:epsg": EPSG}
    grid = {"epsg": EPSG, "resolution": PIXEL, "bounds": fire.bounds, "chunksize": (-1, 1, chunk, chunk)}
    raw = {"dtype": "uint16", "fill_value": np.uint16(0), "rescale": False}
    stack = stackstac.stack(plain, assets=BANDS, **grid, **raw, properties=False, band_coords=False)
    return {band: stack.sel(band=band, drop=True) for band in BANDS}


def load_odc(fire: Fire, items: list[pystac.Item], chunk: int) -> Any:
    import odc.stac
    from odc.geo.geobox import GeoBox

    box = GeoBox.from_bbox(fire.bounds, f"EPSG:{EPSG}", resolution=PIXEL)
    types = {"*": {"data_type": "uint16", "nodata": 0}, "SCL": {"data_type": "uint8", "nodata": 0}}
    return odc.stac.load(
        items,
        BANDS,
        geobox=box,
        chunks={"time": -1, "y": chunk, "x": chunk},
        stac_cfg={"*": {"assets": types}},
    )


def severity(load: Any, fire: Fire, chunk: int, threads: int) -> list[np.ndarray]:
    import dask

    def median_nbr(bands: Any) -> tuple[Any, Any]:
        nir, swir = (bands[name].astype("float32") - 1000 for name in BANDS[:2])
        clear = ~bands["SCL"].isin(MASKED)
        nbr = ((nir - swir) / (nir + swir)).clip(-1, 1).where(clear & (nir + swir > 0))
        return nbr.median("time"), (bands["SCL"] == WATER).sum("time") * 2 > clear.sum("time")

    (pre, water), (post, _) = (median_nbr(load(fire, items, chunk)) for items in (fire.pre, fire.post))
    scheduler = {"scheduler": "threads", "num_workers": threads} if threads > 1 else {"scheduler": "sync"}
    pre, post = dask.compute(pre.where(~water).data, post.where(~water).data, **scheduler)
    dnbr = pre - post
    return [
        dnbr,
        dnbr / np.sqrt(np.maximum(np.abs(pre), np.float32(0.001))),
        dnbr / (pre + np.float32(1.001)),
        pre,
        post,
    ]


def write(fire: Fire, layers: list[np.ndarray], out: Path) -> None:
    height, width = layers[0].shape
    grid = {"crs": f"EPSG:{EPSG}", "transform": Affine(PIXEL, 0, fire.bounds[0], 0, -PIXEL, fire.bounds[3])}
    cog = {"compress": "deflate", "level": 1, "predictor": "floating_point", "overview_resampling": "average"}
    (out / fire.id).mkdir(parents=True, exist_ok=True)

    def one(name: str, values: np.ndarray) -> None:
        with rasterio.open(
            out / fire.id / f"{name}.tif",
            "w",
            "COG",
            width,
            height,
            1,
            dtype="float32",
            nodata=np.nan,
            **grid,
            **cog,
        ) as file:
            file.write(values, 1)

    with ThreadPoolExecutor(os.cpu_count() if height * width > 1 << 20 else 1) as pool:
        list(pool.map(one, LAYERS, layers))


def floor(fires: list[Fire], out: Path, threads: int) -> None:
    """GDAL reads each tile that some fire needs, once, and writes noise in place of the layers."""
    needed: dict[str, list[Fire]] = {}
    for fire in fires:
        for item in (*fire.pre, *fire.post):
            for band in BANDS:
                needed.setdefault(item.assets[band].href, []).append(fire)

    def read(href: str) -> None:
        with rasterio.open(href) as file:
            size = file.block_shapes[0][0]
            wanted = np.zeros((-(-file.height // size), -(-file.width // size) + 2), np.int8)
            for fire in needed[href]:
                (top, bottom), (left, right) = from_bounds(*fire.bounds, file.transform).toranges()
                wanted[
                    int(top // size) : math.ceil(bottom / size),
                    int(left // size) + 1 : math.ceil(right / size) + 1,
                ] = 1
            for row, edges in enumerate(np.diff(wanted)):
                for first, stop in np.flatnonzero(edges).reshape(-1, 2):
                    file.read(1, window=Window(first * size, row * size, (stop - first) * size, size))

    def blank(fire: Fire) -> None:
        west, south, east, north = fire.bounds
        write(
            fire,
            [np.random.default_rng(0).random(((north - south) // PIXEL, (east - west) // PIXEL), np.float32)]
            * len(LAYERS),
            out,
        )

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(read, needed))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(blank, fires))


def main(peer: str, path: str, catalog: str, out: str, chunk: str, threads: str, at_once: str) -> None:
    fires = read_fires(path, catalog)
    if peer == "floor":
        floor(fires, Path(out), int(threads))
        return
    load = {"stackstac": load_stackstac, "odc-stac": load_odc}[peer]
    with ThreadPoolExecutor(int(at_once)) as pool:
        list(
            pool.map(
                lambda fire: write(fire, severity(load, fire, int(chunk), int(threads)), Path(out)), fires
            )
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
