"""Forty years of simulated fires through `table` and `history`, with 500 fires and with 5,000.

python -m benchmarks.archive [FOLDER]

One planted fire is mapped, and copies of its Item and rasters are moved to other places and years. The land
grows with their number, so that reburns stay as common.
"""

import json
import shutil
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import psutil
import rasterio
import shapely
from affine import Affine
from scipy import ndimage

from benchmarks.handover import CRS, NORTH, WEST, measured
from burnsev.core import classes, geo
from burnsev.io.storage import Store
from burnsev.products import cog
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import index_entry, update_index
from burnsev.products.product import Product

COUNTS, SIDE, LAYERS = (500, 5000), 100, ("dnbr", "rbr", "severity", "mask")


def template(folder: Path) -> Product:
    """Map a round fire of 380 ha at 30 m."""
    folder.mkdir(parents=True)
    burn = 0.45 + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 4, (SIDE, SIDE)), 5)
    for name, nbr in (("pre.tif", np.full_like(burn, 0.6)), ("post.tif", 0.6 - burn)):
        with rasterio.open(
            folder / name, "w", "GTiff", SIDE, SIDE, 2, CRS, Affine(30, 0, WEST, 0, -30, NORTH), "uint16"
        ) as file:
            file.write((2000 * (1 + np.array([nbr, -nbr]))).astype("uint16"))
    geopandas.GeoSeries([shapely.Point(WEST + 1500, NORTH - 1500).buffer(1100)], crs=CRS).to_file(
        folder / "fire.gpkg"
    )
    pair = (
        "--pre",
        folder / "pre.tif",
        "--post",
        folder / "post.tif",
        "--bands",
        "nir=1,swir2=2",
        "--offset",
        "none",
        "--set=reflectance_offset=0",
    )
    measured("map", folder / "fire.gpkg", *pair, "--assets", ",".join(LAYERS), "--out", folder / "maps")
    return Product.at(str(next(folder.glob("maps/*/*/*.json"))))


def prepare(source: Product, root: Path, count: int) -> None:
    random, entries, collection = np.random.default_rng(0), [], source.item["collection"]
    pixels = {}
    for key in LAYERS:
        with rasterio.open(source.href(key)) as file:
            pixels[key] = file.read(1)
    for number in range(count):
        columns, rows = random.integers(0, round(90 * count**0.5), 2).tolist()
        grid = replace(source.grid, transform=source.grid.transform @ Affine.translation(columns, rows))
        outline = geo.to_lonlat(
            shapely.Point(WEST + 1500 + 30 * columns, NORTH - 1500 - 30 * rows).buffer(1100), CRS
        )
        name, day = f"f{number}_initial_nbr", f"{1984 + int(40 * random.uniform() ** 0.7)}-08-01"
        item = source.item | {
            "id": name,
            "bbox": grid.footprint.bounds,
            "burnsev:recipe": {"outline": geo.packed(outline)},
        }
        own = {
            "burnsev:fire_id": f"f{number}",
            "burnsev:fire_name": None,
            "burnsev:start": day,
            "datetime": f"{day}T00:00:00Z",
        }
        item["properties"] = item["properties"] | grid.stac_fields | own
        for key, spec in cog.specs((ASSETS[key] for key in LAYERS), grid, classes.SCHEMES["usgs"]).items():
            (path := root / collection / name / item["assets"][key]["href"]).parent.mkdir(
                parents=True, exist_ok=True
            )
            path.write_bytes(b"".join(cog.from_pixels(spec, pixels[key])))
        (root / collection / name / f"{name}.json").write_text(json.dumps(item))
        entries.append(index_entry(item))
    update_index(Store.open(root), collection, entries)


def with_workers(*arguments: object) -> tuple[float, float]:
    """The seconds of a command, and the peak megabytes of all of its processes together."""
    peak, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            with suppress(psutil.Error):
                peak.append(sum(each.memory_info().rss for each in psutil.Process().children(True)) / 2**20)

    threading.Thread(target=watch).start()
    try:
        return measured(*arguments)[0], max(peak)
    finally:
        done.set()


def main(data: Path) -> None:
    shutil.rmtree(data, ignore_errors=True)
    source, found = template(data / "template"), {}
    for count in COUNTS:
        prepare(source, root := data / str(count), count)
        found[count] = {
            "table": measured("table", root, "--out", data / "a.gpkg"),
            "history": measured("history", root),
            "history, two workers": with_workers("history", root, "--cluster", "local", "--workers", 2),
        }
    print("| Step | 500 fires: seconds | 5,000: seconds | Ratio | Peak MB |\n|---|---|---|---|---|")
    for name, (longer, megabytes) in found[COUNTS[1]].items():
        seconds = found[COUNTS[0]][name][0]
        print(f"| {name} | {seconds:.1f} | {longer:.1f} | {longer / seconds:.1f} | {megabytes:,.0f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else ".benchmarks") / "archive")
