"""The simulated scenes and fires of the benchmarks. They are made once, and kept.

python -m benchmarks.data FOLDER NAME
"""

import json
import shutil
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import rasterio
import shapely
import tifffile
from affine import Affine
from rasterio.features import rasterize
from scipy import stats

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.fires.fire import Fire
from burnsev.simulate.landscape import Landscape, fractal
from burnsev.simulate.layouts import DEFAULT, PLAIN, write_band
from burnsev.simulate.scenes import write_catalog

TILE, TILES = 512, 9
GRID = Grid("EPSG:32629", Affine(20, 0, 499_980, 0, -20, 4_500_000), TILE * TILES, TILE * TILES)
START = date(2024, 8, 1)
DAYS = [START + timedelta(side * (2 + 3 * n)) for side in (-1, 1) for n in range(18)]
# Real scenes are mostly either clear or overcast. These have 30 % of cloud on average.
CLOUDS = np.random.default_rng(0).permutation(stats.beta.ppf((np.arange(36) + 0.5) / 36, 0.3, 0.7))
MARGIN_PX = 25

# The rows and columns of tiles that make up the large scenes. The megafire's middle is stretched.
REPEATED = {"megafire": [0, 1, 2, *[3, 4, 5] * 7, 6, 7, 8], "season": [*range(TILES)] * 4}


class _Land(Landscape):
    def blue(self, day: date) -> np.ndarray:
        return np.where(self.water, np.float32(0.03), 0.09 - 0.06 * self.cover)


def prepare(folder: Path, name: str) -> Path:
    """Make one of `MAKERS`' inputs, unless it is there already."""
    if not (done := folder / f"{name}.done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        MAKERS[name](folder)
        done.touch()
    return folder / name


def _scenes(folder: Path, name: str) -> None:
    """Write the fires of `name`, and scenes in which only they have burned."""
    land = _Land.generate(GRID, START - timedelta(60), seed=1)
    fires = [_megafire()] if name == "megafire" else _season(land.water)
    land.severity[:] = np.clip(0.3 + 0.3 * fractal(land.random, GRID.shape, 1.6, 90), 0, 0.74)
    days = [(geo.project(fire.geometry, GRID.crs), (fire.start - land.first_day).days) for fire in fires]
    rasterize(days, out=land.burn_day, transform=GRID.transform)
    write_catalog(land, zip(sorted(DAYS), CLOUDS, strict=True), folder / name, PLAIN)
    # Of the 10 m blue band, only its overview of 40 m is ever read.
    coarse = Grid(GRID.crs, GRID.transform @ Affine.scale(2), GRID.height // 2, GRID.width // 2)
    for path in (folder / name).glob("*/B02.tif"):
        with rasterio.open(path) as file:
            blue = file.read(1)[::2, ::2]
        write_band(path, blue, coarse, 0, replace(PLAIN, tile=TILE // 2))
    _write(folder / name / "fires.geojson", fires)
    _write(folder / name / "small-fire.geojson", fires[20:21])


def _ten_times(folder: Path, name: str) -> None:
    """Write larger scenes, with fires wherever their tiles repeat the scars."""
    _repeat_tiles(prepare(folder, name), target := folder / f"{name}-10x", REPEATED[name])
    if name == "megafire":
        fires = [_megafire((len(REPEATED[name]) - TILES) * TILE)]
    else:
        water = _Land.generate(GRID, START - timedelta(60), seed=1).water
        fires = [fire for copy in range(10) for fire in _season(water, copy)]
    _write(target / "fires.geojson", fires)


def _fire(name: str, columns: np.ndarray, rows: np.ndarray, start: date) -> Fire:
    ring = np.column_stack(GRID.transform @ (columns, rows))
    return Fire(name, geo.to_lonlat(shapely.Polygon(ring), GRID.crs), start, start)


def _megafire(stretch: int = 0) -> Fire:
    """It all but fills 4096 pixels a side, so that skipping corners gains nothing. It starts mid-tile."""
    angle = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    radius = (2048 - MARGIN_PX - 0.6) / (np.cos(angle) ** 12 + np.sin(angle) ** 12) ** (1 / 12)
    x, y = (2048 + radius * along + stretch * (along > 0) for along in (np.cos(angle), np.sin(angle)))
    return _fire("megafire", 200 + x, 300 + y, START)


def _season(water: np.ndarray, copy: int = 0) -> list[Fire]:
    """Sizes follow a power law from 30 ha: most fires are small, and a few hold most of the area."""
    random, fires, burned = np.random.default_rng(2), [], shapely.Polygon()
    angle, shift = np.linspace(0, 2 * np.pi, 300, endpoint=False), np.multiply(divmod(copy, 4), TILES * TILE)
    for number, hectares in enumerate(np.minimum(30 * ((np.arange(100) + 0.5) / 100) ** (-1 / 0.75), 20_000)):
        wobble = sum(np.sin(k * angle + random.uniform(0, 7)) * 0.25 / k for k in range(2, 24))
        radius = np.sqrt(hectares * 25 / np.pi) * (1 + wobble)
        edge, ring = (
            radius.max() + MARGIN_PX + 2,
            np.column_stack([np.cos(angle), np.sin(angle)]) * radius[:, None],
        )
        ring += next(
            place
            for place in random.uniform(edge, TILES * TILE - edge, (50, 2))
            if not (water[tuple(place[::-1].astype(int))] or burned.intersects(shapely.Polygon(ring + place)))
        )
        burned |= shapely.Polygon(ring)
        start = START + timedelta(int(random.integers(-6, 7)))
        fires.append(_fire(f"fire-{100 * copy + number:04}", *(ring + shift).T, start))
    return fires


def _write(path: Path, fires: list[Fire]) -> None:
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": [f.__geo_interface__ for f in fires]})
    )


def _repeat_tiles(source: Path, target: Path, order: list[int]) -> None:
    """Larger scenes that take no more disk, because their tiles point at the same bytes."""
    shutil.copytree(source, target, dirs_exist_ok=True)
    size = len(order) * TILE
    for path in target.glob("*/*.tif"):
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tags = tiff.pages.first.tags
            for name in ("TileOffsets", "TileByteCounts"):
                repeated = np.reshape(tags[name].value, (TILES, TILES))[np.ix_(order, order)]
                tags[name].overwrite(repeated.ravel().tolist(), dtype="I")
            for name in ("ImageWidth", "ImageLength"):
                tags[name].overwrite(len(order) * tags["TileWidth"].value)
    footprint = geo.to_lonlat(Grid(GRID.crs, GRID.transform, size, size).outline, GRID.crs)
    for path in target.glob("*/*.json"):
        item = json.loads(path.read_text()) | {
            "geometry": footprint.__geo_interface__,
            "bbox": footprint.bounds,
        }
        item["properties"]["proj:shape"] = [size, size]
        path.write_text(json.dumps(item))


def _repack(source: Path, target: Path) -> None:
    """The same numbers, in the default provider's layout."""
    for path in source.glob("*/*.tif"):
        with rasterio.open(path) as file:
            grid = Grid(GRID.crs, file.transform, *file.shape)
            layout = replace(DEFAULT, tile=file.block_shapes[0][0])
            write_band(target / path.relative_to(source), file.read(1), grid, 0, layout)
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.tif"), dirs_exist_ok=True)


def _write_hotspots(path: Path, count: int) -> None:
    """Fires that wander for days, with a power law of sizes, as in FIRMS files."""
    random = np.random.default_rng(3)
    sizes = np.minimum(random.pareto(0.95, count) + 1, 5000).astype(int)
    sizes = sizes[: np.searchsorted(np.cumsum(sizes), count) + 1]
    fire = np.repeat(np.arange(len(sizes)), sizes)[:count]
    spread = 0.002 * np.sqrt(sizes[fire])
    latitude = random.uniform(-35, 55, len(sizes))[fire] + random.normal(0, spread)
    longitude = random.uniform(-120, 150, len(sizes))[fire] + random.normal(0, spread)
    day = random.integers(0, 330, len(sizes))[fire] + (
        random.random(count) * np.sqrt(sizes[fire]) / 3
    ).astype(int)
    with path.open("w") as file:
        file.write("latitude,longitude,bright_ti4,scan,track,acq_date,acq_time,satellite,instrument,")
        file.write("confidence,version,bright_ti5,frp,daynight\n")
        for lat, lon, n, heat in zip(
            latitude, longitude, np.datetime64("2024-01-01") + day, random.random(count), strict=True
        ):
            file.write(
                f"{lat:.5f},{lon:.5f},{300 + 60 * heat:.2f},0.4,0.37,{n},113,"
                f"N,VIIRS,n,2.0NRT,290.1,{30 * heat:.2f},N\n"
            )


MAKERS = {
    "megafire": lambda folder: _scenes(folder, "megafire"),
    "season": lambda folder: _scenes(folder, "season"),
    "season-15-bit": lambda folder: _repack(prepare(folder, "season"), folder / "season-15-bit"),
    "megafire-10x": lambda folder: _ten_times(folder, "megafire"),
    "season-10x": lambda folder: _ten_times(folder, "season"),
    "hotspots": lambda folder: [_write_hotspots(folder / f"hotspots-{n}.csv", n) for n in (100_000, 10**6)],
}

if __name__ == "__main__":
    prepare(Path(sys.argv[1]), sys.argv[2])
