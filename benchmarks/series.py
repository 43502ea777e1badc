"""MOSEV and trajectories, beside plain versions with xarray and statsmodels.

python -m benchmarks.series prepare FOLDER
python -m benchmarks.series xarray FOLDER OUT.tif
python -m benchmarks.series compare PRODUCTS OUT.tif
python -m benchmarks.series trajectories
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import rasterio

from burnsev.core import geo

SIZE, MONTH = 2400, date(2019, 8, 1)

# The plain version loads all of these, and no pixel needs any other.
DAYS = [date(2019, 1, 1) + timedelta(8 * n) for n in range(18, 40)]
CLOUD = 0.3


def prepare(folder: Path) -> None:
    """A tile in which 2 % burns, in fires all over it, so that no block can be skipped for good."""
    from affine import Affine
    from scipy import ndimage

    from burnsev.core.grid import Grid
    from burnsev.imagery.sensors import modis
    from burnsev.simulate.landscape import fractal
    from burnsev.simulate.layouts import write_band

    if (folder / "scenes.json").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    pixel, random, shape = modis.TILE_M / SIZE, np.random.default_rng(5), (SIZE, SIZE)
    grid = Grid(geo.SINUSOIDAL, Affine(pixel, 0, 2 * modis.TILE_M, 0, -pixel, -modis.TILE_M), *shape)
    heat = fractal(random, shape, 2.2, 120)
    patches, count = ndimage.label(heat > np.quantile(heat, 0.98))
    burn = np.where(patches, random.integers(213, 241, count + 1)[patches] + random.integers(0, 3, shape), 0)
    cover = 0.4 + 0.1 * fractal(random, shape, 1.4, 200)

    def write(name: str, day: date, layers: dict[str, np.ndarray]) -> None:
        for layer, values in layers.items():
            write_band(folder / f"{name}.A{day:%Y%j}.h20v10.061.{layer}.tif", values, grid, None)

    def observe(name: str, day: date) -> None:
        noise = np.random.default_rng([day.toordinal(), name == "MOD09A1"])
        sky = fractal(noise, (SIZE // 4,) * 2, 2.0, 40)
        cloud = np.kron(sky > np.quantile(sky, 1 - CLOUD), np.ones((4, 4), bool))
        nbr = cover - 0.5 * ((burn > 0) & (burn <= day.timetuple().tm_yday + 4))
        nir, swir = (
            np.where(cloud, 6000, 2000 * (1 + s * nbr)) + 30 * noise.standard_normal(shape, np.float32)
            for s in (1, -1)
        )
        layers = {
            "b02": nir.astype("int16"),
            "b07": swir.astype("int16"),
            "state_500m": cloud.astype("uint16") + 8,
        }
        write(name, day, {f"sur_refl_{key}": values for key, values in layers.items()})

    uncertainty = (random.integers(1, 6, shape) * (burn > 0)).astype("uint8")
    write("MCD64A1", MONTH, {"Burn_Date": burn.astype("int16"), "Burn_Date_Uncertainty": uncertainty})
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda job: observe(*job), product(("MOD09A1", "MYD09A1"), DAYS)))
    from burnsev.cli import main

    main(["index", str(folder), "--out", str(folder / "scenes.json")])


def with_xarray(folder: Path, out: Path) -> None:
    """Whole layers on Dask threads, and each pixel's composite picked by a reduction along time."""
    import rioxarray
    import xarray as xr

    def layer(name: str, day: date, key: str) -> xr.DataArray:
        path = folder / f"{name}.A{day:%Y%j}.h20v10.061.{key}.tif"
        return rioxarray.open_rasterio(path, chunks=1024, lock=False).squeeze("band", drop=True)

    def nbr_of(name: str) -> xr.DataArray:
        nir, swir, state = (
            xr.concat([layer(name, day, f"sur_refl_{key}") for day in DAYS], "time")
            for key in ("b02", "b07", "state_500m")
        )
        clear = ((state & 3) % 3 == 0) & (state & (4 | 1 << 12 | 1 << 15) == 0) & (state & 56 == 8)
        nir, swir = nir.astype("float32"), swir.astype("float32")
        return (1000 * (nir - swir) / (nir + swir)).where(clear)

    nbr = nbr_of("MOD09A1").fillna(nbr_of("MYD09A1"))
    burn, doubt = (layer("MCD64A1", MONTH, key) for key in ("Burn_Date", "Burn_Date_Uncertainty"))
    dated = xr.DataArray(np.array([day.timetuple().tm_yday + 7 for day in DAYS], "int16"), dims="time")
    position = xr.DataArray(np.arange(len(DAYS), dtype="int16"), dims="time")
    before, after = dated < burn - doubt, dated > burn + doubt + 8
    pre_at = xr.where(before & nbr.notnull(), position, np.int16(-1)).max("time")
    post_at = xr.where(after & nbr.notnull(), position, np.int16(len(DAYS))).min("time")
    pre, post = (nbr.where(position == at).max("time") for at in (pre_at, post_at))
    steps = (
        (before.sum("time") - 1 - pre_at).where(pre.notnull()),
        (post_at - (~after).sum("time")).where(post.notnull()),
    )
    layers = pre - post, (pre - post) / np.sqrt(abs(pre) / 1000), pre, post, *steps, burn
    limits = 2000, 4000, 1000, 1000, 46, 46, 366
    bands = [
        v.round().where(abs(v.round()) <= limit, -18000).where(burn > 0, -32767)
        for v, limit in zip(layers, limits, strict=True)
    ]
    result = xr.concat([band.astype("int16") for band in bands], "band").compute().rio.write_crs(burn.rio.crs)
    result.rio.to_raster(
        out, driver="COG", compress="deflate", level=1, resampling="nearest", num_threads="all_cpus"
    )


def compare(products: Path, other: Path) -> None:
    (path,) = products.glob("*/*/*.json")
    item = json.loads(path.read_text())
    with rasterio.open(path.parent / item["assets"]["mosev"]["href"]) as a, rasterio.open(other) as b:
        difference = np.abs(a.read().astype(int) - b.read()).max()
    # The plain version works in float32, and so rounds a few values the other way.
    print(f"{item['properties']['burnsev:burned_pixels']:,} burned pixels; largest difference {difference}")
    sys.exit(int(difference > 1))


def trajectories() -> None:
    """From clean series of five years to S95, in one thread each."""
    from statsmodels.tsa.seasonal import STL

    from burnsev.core.dates import DateRange
    from burnsev.methods.series.cleaning import Timeline
    from burnsev.methods.series.settings import TrajectorySettings
    from burnsev.methods.series.trajectory import follow

    fire, time_ = date(2018, 1, 1), np.arange(230)[:, None]
    timeline = Timeline(
        8,
        2015 * 46,
        230,
        DateRange(date(2015, 1, 1), fire - timedelta(1)),
        DateRange.around(fire, 1, 365),
        fire,
    )
    values = 0.1 * np.sin(time_ * 2 * np.pi / 46) - 0.2 * (time_ >= 138) * np.exp((138 - time_) / 60)
    values = values + np.random.default_rng(6).standard_t(3, (230, 4096)) / 80

    def plain(series: np.ndarray) -> float:
        windows = np.lib.stride_tricks.sliding_window_view(series, 7)
        middle = np.median(windows, axis=1)
        is_outlier = abs(series[3:-3] - middle) > 3 * 1.4826 * np.median(
            abs(windows - middle[:, None]), axis=1
        )
        series = np.concatenate([series[:3], np.where(is_outlier, middle, series[3:-3]), series[-3:]])
        adjusted = series - STL(series, 46, seasonal=999, seasonal_deg=0, robust=True).fit().seasonal
        away = adjusted[timeline.post] - np.median(adjusted[timeline.pre])
        return np.sign(np.median(away)) * np.percentile(np.sign(np.median(away)) * away, 95)

    follow(values[:, :2], np.isfinite(values[:, :2]), timeline, TrajectorySettings())
    ours, theirs = [], []
    for _ in range(3):
        started = time.perf_counter()
        fast = follow(values, np.isfinite(values), timeline, TrajectorySettings())["s95"]
        between = time.perf_counter()
        slow = [plain(series) for series in values.T[:256]]
        ours.append((between - started) / len(fast))
        theirs.append((time.perf_counter() - between) / len(slow))
    print(
        f"\nburnsev {1000 * median(ours):.2f} ms a pixel, statsmodels {1000 * median(theirs):.1f}: "
        f"{median(theirs) / median(ours):.0f}x as fast; "
        f"largest difference in S95 {abs(fast[:256] - slow).max():.1e}"
    )


if __name__ == "__main__":
    steps = {"prepare": prepare, "xarray": with_xarray, "compare": compare, "trajectories": trajectories}
    steps[sys.argv[1]](*map(Path, sys.argv[2:]))
