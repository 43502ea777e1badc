"""The simulated scenes and fires of the benchmarks. They are made once, and kept.

python -m benchmarks.data FOLDER NAME
"""

import json
import shutil
import sys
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

# The large scenes have this many tiles a side.
LARGE_TILES = 27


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
    fires = [_megafire(4096)] if name == "megafire" else _season(100, TILES, land.water)
    land.severity[:] = np.clip(0.3 + 0.3 * fractal(land.random, GRID.shape, 1.6, 90), 0, 0.74)
    days = [(geo.project(fire.geometry, GRID.crs), (fire.start - land.first_day).days) for fire in fires]
    # Where outlines overlap, the first fire takes the ground.
    rasterize(sorted(days, key=lambda pair: -pair[1]), out=land.burn_day, transform=GRID.transform)
    write_catalog(land, zip(sorted(DAYS), CLOUDS, strict=True), folder / name, PLAIN)
    # Of the 10 m blue band, only its overview of 40 m is ever read.
    coarse = Grid(GRID.crs, GRID.transform @ Affine.scale(2), GRID.height // 2, GRID.width // 2)
    for path in (folder / name).glob("*/B02.tif"):
        with rasterio.open(path) as file:
            blue = file.read(1)[::2, ::2]
        write_band(path, blue, coarse, 0, PLAIN)
    _write(folder / name / "fires.geojson", fires)
    _write(folder / name / "small-fire.geojson", fires[20:21])


def _ten_times(folder: Path, name: str) -> None:
    _repeat_tiles(prepare(folder, name), target := folder / f"{name}-10x")
    water = _Land.generate(GRID, START, seed=1).water
    fires = [_megafire(round(4096 * 10**0.5))] if name == "megafire" else _season(1000, LARGE_TILES, water)
    _write(target / "fires.geojson", fires)


def _fire(name: str, column: float, row: float, radius: np.ndarray, start: date) -> Fire:
    angle = np.linspace(0, 2 * np.pi, len(radius), endpoint=False)
    ring = GRID.transform @ (column + radius * np.cos(angle), row + radius * np.sin(angle))
    return Fire(name, geo.to_lonlat(shapely.Polygon(np.column_stack(ring)), GRID.crs), start, start)


def _megafire(pixels: int) -> Fire:
    """It all but fills its box, so that skipping corners gains nothing. It starts mid-tile."""
    angle = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    radius = (pixels / 2 - MARGIN_PX - 0.6) / (np.cos(angle) ** 12 + np.sin(angle) ** 12) ** (1 / 12)
    return _fire("megafire", 200 + pixels / 2, 300 + pixels / 2, radius, START)


def _season(count: int, tiles: int, water: np.ndarray) -> list[Fire]:
    """Sizes follow a power law from 30 ha: most fires are small, and a few hold most of the area."""
    random, fires = np.random.default_rng(2), []
    shares = (np.arange(100) + 0.5) / 100
    for number, hectares in enumerate(np.tile(np.minimum(30 * shares ** (-1 / 0.75), 20_000), count // 100)):
        angle = np.linspace(0, 2 * np.pi, 300, endpoint=False)
        wobble = sum(np.sin(k * angle + random.uniform(0, 7)) * 0.25 / k for k in range(2, 24))
        radius = np.sqrt(hectares * 25 / np.pi) * (1 + wobble)
        edge = radius.max() + MARGIN_PX + 2
        places = random.uniform(edge, tiles * TILE - edge, (50, 2))
        column, row = next(
            place for place in places if not water[tuple(place[::-1].astype(int) % len(water))]
        )
        fires.append(
            _fire(f"fire-{number:04}", column, row, radius, START + timedelta(int(random.integers(-6, 7))))
        )
    return fires


def _write(path: Path, fires: list[Fire]) -> None:
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": [f.__geo_interface__ for f in fires]})
    )


def _repeat_tiles(source: Path, target: Path) -> None:
    """Scenes nine times as large that take no more disk, because their tiles point at the same bytes."""
    shutil.copytree(source, target, dirs_exist_ok=True)
    size = LARGE_TILES * TILE
    for path in target.glob("*/B02.tif"):  # Its tiles do not come out even.
        with rasterio.open(path) as file:
            blue = file.read(1).repeat(2, axis=0).repeat(2, axis=1)
        write_band(path, blue, GRID, 0, PLAIN)
    for path in target.glob("*/*.tif"):
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tags = tiff.pages.first.tags
            for name in ("TileOffsets", "TileByteCounts"):
                repeated = np.tile(np.reshape(tags[name].value, (TILES, TILES)), (LARGE_TILES // TILES,) * 2)
                tags[name].overwrite(repeated.ravel().tolist(), dtype="I")
            for name in ("ImageWidth", "ImageLength"):
                tags[name].overwrite(size)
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
            write_band(target / path.relative_to(source), file.read(1), grid, 0, DEFAULT)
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
