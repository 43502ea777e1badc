"""The simulated scenes and fires of the benchmarks. They are made once, and kept."""

import json
import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import rasterio
import shapely
import tifffile
from affine import Affine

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
CLOUD = 0.3
MARGIN_PX = 25

# The large scenes have this many tiles a side.
LARGE_TILES = 27


def prepare(folder: Path) -> None:
    if not (folder / "done").exists():
        _write_all(folder)
    if not (folder / "blue-scenes/catalog.json").exists():
        # The other scenes are burned all over, which leaves no controls and so spares `matched` its work.
        land = Landscape.generate(GRID, START - timedelta(60), seed=1)
        write_catalog(land, [(day, CLOUD) for day in sorted(DAYS)], folder / "green-scenes", PLAIN)
        _add_blue(folder / "green-scenes", folder / "blue-scenes")
    if not (folder / "15-bit-scenes/catalog.json").exists():
        _repack(folder / "scenes", folder / "15-bit-scenes")
    season = json.loads((folder / "season.geojson").read_text())
    (folder / "small-fire.geojson").write_text(json.dumps(season | {"features": season["features"][20:21]}))


def _write_all(folder: Path) -> None:
    land = Landscape.generate(GRID, START - timedelta(60), seed=1)
    land.severity[:] = np.clip(0.3 + 0.3 * fractal(land.random, GRID.shape, 1.6, 90), 0, 0.74)
    land.burn_day[:] = 60
    write_catalog(land, [(day, CLOUD) for day in sorted(DAYS)], folder / "scenes", PLAIN)
    _repeat_tiles(folder / "scenes", folder / "large-scenes")
    _write(folder / "megafire.geojson", [_megafire(4096)])
    _write(folder / "megafire-10x.geojson", [_megafire(round(4096 * 10**0.5))])
    _write(folder / "season.geojson", _season(100, TILES, land.water))
    _write(folder / "season-10x.geojson", _season(1000, LARGE_TILES, land.water))
    for count in (100_000, 1_000_000):
        _write_hotspots(folder / f"hotspots-{count}.csv", count)
    (folder / "done").touch()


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
            write_band(target / path.relative_to(source), file.read(1), GRID, 0, DEFAULT)
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.tif"), dirs_exist_ok=True)


def _add_blue(source: Path, target: Path) -> None:
    """Give the scenes a 10 m blue band, as providers have. Its detail is that of its 40 m overview."""
    fine, random = GRID.divided(2), np.random.default_rng(4)
    place = {"crs": fine.crs, "transform": fine.transform, "height": fine.height, "width": fine.width}
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "compress": "deflate", "zlevel": 1}
    for path in source.glob("*/*.json"):
        item, folder = json.loads(path.read_text()), target / path.parent.name
        folder.mkdir(parents=True, exist_ok=True)
        with rasterio.open(path.with_name("B12.tif")) as file:
            blue = (700 + file.read(1)[::2, ::2] // 3 + random.normal(0, 20, (GRID.height // 2,) * 2)).astype(
                "uint16"
            )
        with rasterio.open(
            folder / "B02.tif", "w", count=1, dtype="uint16", nodata=0, predictor=2, **place, **layout
        ) as file:
            file.write(blue.repeat(4, 0).repeat(4, 1), 1)
            with rasterio.Env(GDAL_TIFF_OVR_BLOCKSIZE=TILE):
                file.build_overviews([2, 4])
        for asset in item["assets"].values():
            asset["href"] = f"../../{source.name}/{folder.name}/{Path(asset['href']).name}"
        item["assets"]["B02"] = item["assets"]["B12"] | {"href": "./B02.tif"}
        (folder / path.name).write_text(json.dumps(item))
    shutil.copy(source / "catalog.json", target)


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
