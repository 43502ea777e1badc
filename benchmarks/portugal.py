"""Portugal's real burn dates of 2017 under simulated Landsat 8 scenes, and the check of their mosaic.

python -m benchmarks.portugal prepare SCENES BURN_DATES
python -m benchmarks.portugal check PRODUCTS
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow.parquet
import rasterio
from affine import Affine
from rasterio.windows import Window, from_bounds
from scipy import ndimage

from burnsev.core.grid import Block, Grid
from burnsev.simulate.landscape import Landscape, fractal

TILE, SCENE, PATTERN = 256, 6144, 1024
COUNTRY = Grid("EPSG:32629", Affine(30, 0, 429_885, 0, -30, 4_680_015), 20_480, 11_264)
# Two paths, a week apart, of four rows each. Neighbours overlap.
CORNERS = list(product((0, 4864, 9728, 14_336), (0, 5120)))
FIRST_DAY, DATES = date(2017, 5, 10), 12
CLOUDS = (0.1, 0.0, 0.45, 0.2, 0.05, 0.6)


def prepare(folder: Path, burn_dates: Path) -> None:
    """To save disk, a scene holds only the tiles near a fire."""
    if (folder / "items.json").exists():
        return
    burned = []
    for path in sorted(burn_dates.glob("*.tif")):
        with rasterio.open(path) as file:
            burned.append(file.read(1))
            to_modis = ~file.transform @ COUNTRY.transform
    burn_day = np.where(np.greater(burned, 0), burned, 999).min(axis=0)
    rows, columns = np.nonzero(ndimage.binary_dilation(burn_day < 999, np.ones((3, 3)), iterations=4))
    x, y = ~to_modis @ (columns + 0.5, rows + 0.5)
    tiles = set(zip((y // TILE).astype(int).tolist(), (x // TILE).astype(int).tolist(), strict=True))
    land = Landscape.generate(COUNTRY[Block(0, 0, PATTERN, PATTERN)], FIRST_DAY, seed=4)
    heat = np.clip(0.55 + 0.17 * fractal(land.random, land.grid.shape, 1.6, 90), 0.2, 1) * (
        0.5 + 0.5 * land.cover
    )
    land.water[:] = False

    def write(corner: tuple[int, int], number: int) -> dict[str, object]:
        day = FIRST_DAY + timedelta(16 * number + 7 * bool(corner[1]))
        name = f"LC08_SIMULATED_{corner[1]}_{corner[0]}_{day:%Y%m%d}"
        scene, random = Block(0, 0, SCENE, SCENE).shifted(*corner), np.random.default_rng(day.toordinal())
        sky = fractal(random, land.grid.shape, 2.2, 300)
        cloud = sky > np.quantile(sky, 1 - CLOUDS[day.toordinal() // 16 % len(CLOUDS)])
        noise = 0.003 * random.standard_normal((4, TILE, TILE), np.float32)
        clear = np.stack(land.reflectance(day))
        grid = COUNTRY[scene]
        (folder / name).mkdir(parents=True, exist_ok=True)
        layout = {"tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 2, "sparse_ok": True}
        files = {
            key: rasterio.open(
                folder / name / f"{key}.tif",
                "w",
                "GTiff",
                SCENE,
                SCENE,
                1,
                grid.crs,
                grid.transform,
                "uint16",
                int(key == "qa_pixel"),
                **layout,
            )
            for key in ("nir08", "swir22", "red", "blue", "qa_pixel")
        }
        for index in sorted(tiles & scene.tiles(TILE, TILE).keys()):
            tile = COUNTRY.tile(index, TILE)
            here = Block(0, 0, TILE, TILE).shifted(tile.top % PATTERN, tile.left % PATTERN).slices
            x, y = to_modis @ (np.arange(tile.left, tile.right) + 0.5, np.arange(tile.top, tile.bottom) + 0.5)
            dated = burn_day.take(y.astype(int), 0, mode="clip").take(x.astype(int), 1, mode="clip")
            scar = heat[here] * (dated < day.timetuple().tm_yday)
            nir, swir = clear[:, *here]
            total, nbr = (nir + swir) * (1 - 0.35 * scar), (nir - swir) / (nir + swir) - scar
            nir, swir = total * (1 + nbr) / 2, total * (1 - nbr) / 2
            bands = np.where(cloud[here], np.float32(0.55), [nir, swir, 0.55 * swir, 0.35 * swir]) + noise
            layers = *np.rint((bands + 0.2) / 2.75e-5), np.where(cloud[here], 22280, 21824)
            for file, values in zip(files.values(), layers, strict=True):
                file.write(values.astype("uint16"), 1, window=Window.from_slices(*tile.within(scene)))
        for file in files.values():
            file.close()
        return {
            "type": "Feature",
            "id": name,
            "geometry": grid.footprint.__geo_interface__,
            "properties": {
                "datetime": f"{day}T11:10:00Z",
                "platform": "landsat-8",
                "burnsev:simulated": True,
            },
            "assets": {key: {"href": f"{name}/{key}.tif"} for key in files},
        }

    with ThreadPoolExecutor(2) as pool:
        items = list(pool.map(lambda job: write(*job), product(CORNERS, range(DATES))))
    (folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))


def check(out: Path) -> None:
    """Each fire's pixels in the mosaic are its product's. It may lose some only to another fire."""

    def assets(path: Path) -> dict[str, Path]:
        return {
            key: path.parent / asset["href"] for key, asset in json.loads(path.read_text())["assets"].items()
        }

    mosaic = assets(out / "mosaic-atlas-landsat/2017_atlas_nbr/2017_atlas_nbr.json")
    fires = pyarrow.parquet.read_table(mosaic["fires"]).to_pylist()
    compared = overlapped = 0
    for fire in (fire for fire in fires if fire["item"]):
        own = assets(out / "atlas-landsat" / fire["item"] / f"{fire['item']}.json")

        def both(key: str, own: dict[str, Path] = own) -> tuple[np.ndarray, np.ndarray]:
            with rasterio.open(own.get(key, own["mask"])) as a, rasterio.open(mosaic[key]) as b:
                return a.read(1), b.read(1, window=from_bounds(*a.bounds, b.transform), boundless=True)

        mask, number = both("fire")
        if (number[mask == 1] == 0).any():
            sys.exit(f"The mosaic lacks pixels of {fire['id']}")
        won = number == fire["number"]
        for key in ("dnbr", "rdnbr", "rbr", "dnbr_evi", "confidence", "severity"):
            if not np.array_equal(*(values[won] for values in both(key)), equal_nan=True):
                sys.exit(f"The mosaic's {key} differs from that of {fire['id']}")
        compared, overlapped = compared + won.sum(), overlapped + (~won & (mask == 1)).sum()
    print(f"\n{compared:,} pixels equal the products'; {overlapped:,} more went to an overlapping fire.")
    print(mosaic["years_csv"].read_text())


if __name__ == "__main__":
    {"prepare": prepare, "check": check}[sys.argv[1]](*map(Path, sys.argv[2:]))
