"""A fire of 100,000 ha with 1,000 zones through the hand-over, at 20 m and with ten times the pixels.

python -m benchmarks.handover [FOLDER]
"""

import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import shapely
from affine import Affine
from scipy import ndimage

CRS, WEST, NORTH, SIDE = "EPSG:32629", 500_000, 4_460_000, 37_000
PIXELS_M = 20, 20 / 10**0.5
CELLS_M = 10 * 10**0.5, 10  # Of the DEM for basins.


def measured(*arguments: object) -> tuple[float, float]:
    """The seconds and peak megabytes of one command."""
    command = [sys.executable, "-m", "benchmarks.meter", "burnsev", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    seconds, megabytes, _ = map(float, done.stdout.split())
    return seconds, megabytes


def prepare(folder: Path, metres: float) -> None:
    """Plant patchy severity with the speckle of a real map, which gives a patch for about 30 pixels."""
    random, side = np.random.default_rng(0), round(SIDE / metres)

    def smooth(pixels: int) -> np.ndarray:
        return ndimage.zoom(random.normal(size=(side // pixels + 2,) * 2).astype("f4"), pixels, order=1)[
            :side, :side
        ]

    def write(name: str, *bands: np.ndarray) -> None:
        place = CRS, Affine(metres, 0, WEST, 0, -metres, NORTH)
        with rasterio.open(
            folder / name, "w", "GTiff", side, side, len(bands), *place, "uint16", tiled=True
        ) as file:
            file.write(np.array(bands, "uint16"))

    folder.mkdir(parents=True)
    for name, nbr in (
        ("pre.tif", np.full((side, side), 0.6)),
        ("post.tif", 0.25 + 0.25 * smooth(40) + 0.06 * smooth(2)),
    ):
        write(name, *(2000 * (1 + sign * nbr.clip(-0.9, 0.9)) for sign in (1, -1)))
    write("dem.tif", 5000 + 8 * metres * smooth(20))
    fire = shapely.Point(WEST + SIDE / 2, NORTH - SIDE / 2).buffer((1e9 / np.pi) ** 0.5, 64)
    seeds = shapely.multipoints(random.uniform(fire.bounds[:2], fire.bounds[2:], (1000, 2)))
    zones = shapely.segmentize(shapely.get_parts(shapely.voronoi_polygons(seeds)), 30) & fire.envelope
    geopandas.GeoDataFrame({"name": [f"Basin {n}" for n in range(1000)]}, geometry=zones, crs=CRS).to_file(
        folder / "zones.gpkg"
    )
    geopandas.GeoDataFrame({"id": ["big"]}, geometry=[fire], crs=CRS).to_file(folder / "fire.gpkg")
    pair = "--pre", folder / "pre.tif", "--post", folder / "post.tif", "--bands", "nir=1,swir2=2"
    measured(
        "map",
        folder / "fire.gpkg",
        *pair,
        "--offset=none",
        "--set=reflectance_offset=0",
        "--out",
        folder / "maps",
    )


def write_mountains(path: Path, metres: float) -> None:
    """Write the same ridges and valleys at any size of cell, to 4 km around the fire."""
    random, side = np.random.default_rng(1), round((SIDE + 8000) / metres)
    heights = np.linspace(3000, 500, side, dtype="f4")[:, None]
    for count in (12, 45, 180):
        ridges = random.normal(size=(count, count)).astype("f4")
        heights = heights + 3000 / count * ndimage.zoom(ridges, side / count, order=3)
    place = CRS, Affine(metres, 0, WEST - 4000, 0, -metres, NORTH + 4000)
    with rasterio.open(path, "w", "GTiff", side, side, 1, *place, "float32", tiled=True) as file:
        file.write(heights + 1000, 1)


def main(data: Path) -> None:
    found: dict[str, list[tuple[float, float]]] = {}
    for metres, cell_m in zip(PIXELS_M, CELLS_M, strict=True):
        shutil.rmtree(data, ignore_errors=True)
        prepare(data, metres)
        write_mountains(dem := data / "mountains.tif", cell_m)
        item, zones = data / "maps/composite-custom/big_initial_nbr", ("--zones", data / "zones.gpkg")
        commands = {
            "summarize": ("summarize", item, *zones, "--slope", data / "dem.tif", "--out", data / "a.xlsx"),
            "classify": ("classify", item, "--classes", "0.1,0.3,0.6", "--min-patch", 1),
            "basins": ("basins", item, "--dem", dem, "--soil-k", 0.25, "--out", data / "basins.gpkg"),
            **{
                kind: ("export", item, "--format", kind, "--out", data / "out")
                for kind in ("gpkg", "kmz", "pdf", "mtbs")
            },
        }
        for name, command in commands.items():
            found.setdefault(name, []).append(measured(*command))
    shutil.rmtree(data)
    print("| Step | Seconds | Peak MB | Ten times the pixels: time | Peak MB |\n|---|---|---|---|---|")
    for name, ((seconds, megabytes), (longer, more)) in found.items():
        print(f"| {name} | {seconds:.1f} | {megabytes:,.0f} | {longer / seconds:.1f}x | {more:,.0f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else ".benchmarks") / "handover")
