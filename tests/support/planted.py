"""Scenes with planted truth, written with rasterio and pyproj alone.

The ground is defined in metres, so scenes on any grid agree. Land has NIR 0.3 and SWIR2 0.1, an NBR of
0.5. The fire is a 1200 m square: its west half falls to an NBR of 0.3 and its east half to -0.3.
"""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import rasterio
import shapely
from affine import Affine
from pyproj import Transformer

START, END = date(2023, 8, 1), date(2023, 8, 3)
PRE = [START - timedelta(n) for n in (25, 15, 5)]
POST = [END + timedelta(n) for n in (5, 15, 25)]
LOW, HIGH = 0.2, 0.8
HALF = 600

QA = {
    "sentinel-2": {"fill": 0, "clear": 4, "cloud": 9, "shadow": 3, "water": 6, "snow": 11},
    "landsat": {"fill": 1, "clear": 21824, "cloud": 22280, "shadow": 23888, "water": 21952, "snow": 30048},
    "hls": {"fill": 255, "clear": 64, "cloud": 66, "shadow": 72, "water": 96, "snow": 80},
}


def lonlat(shape, crs):
    return shapely.transform(
        shape, Transformer.from_crs(crs, 4326, always_xy=True).transform, interleaved=False
    )


def in_fire(x, y):
    return (np.abs(x) < HALF) & (np.abs(y) < HALF)


def severity(x, y):
    """The planted dNBR at metres east and north of the fire's centre."""
    return np.where(in_fire(x, y), np.where(x < 0, LOW, HIGH), 0.0)


def write_raster(path, values, crs, transform, nodata=None, driver="GTiff", tags=None, **options):
    values = values.reshape(-1, *values.shape[-2:])
    if driver == "GTiff":
        options = {"tiled": True, "blockxsize": 64, "blockysize": 64, "compress": "deflate"} | options
    count, height, width = values.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform, values.dtype, nodata, **options
    ) as file:
        file.update_tags(**(tags or {}))
        file.write(values)
    return path


class World:
    def __init__(self, folder, crs="EPSG:32629", centre=(540_000, 4_440_000)):
        self.folder, self.crs, self.centre = Path(folder), crs, centre
        self.out = self.folder / "out"
        self.items = []

    def box(self, west=-HALF, south=-HALF, east=HALF, north=HALF):
        x, y = self.centre
        return lonlat(shapely.box(x + west, y + south, x + east, y + north), self.crs)

    def fires(self, *records, **properties):
        """A perimeter file: the planted fire, and any other (geometry, properties)."""
        planted = self.box(), {"id": "planted", "start": str(START), "end": str(END)} | properties
        features = [
            {"type": "Feature", "geometry": shape and shapely.geometry.mapping(shape), "properties": about}
            for shape, about in (planted, *records)
        ]
        path = self.folder / "fires.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    def ground(self, crs, transform, shape):
        """Each pixel's metres east and north of the centre."""
        columns, rows = np.meshgrid(np.arange(shape[1]) + 0.5, np.arange(shape[0]) + 0.5)
        x, y = Transformer.from_crs(crs, self.crs, always_xy=True).transform(*(transform @ (columns, rows)))
        return x - self.centre[0], y - self.centre[1]

    def scene(
        self,
        day,
        sensor="sentinel-2",
        *,
        nbr=None,
        labels=None,
        crs=None,
        half=1500,
        shift=0,
        time="11:00",
        added=1000,
        id=None,
        properties=None,
        band=None,
        total=0.4,
        more=None,
        light=None,
        **raster,
    ):
        """Add a scene. `nbr(x, y)` overrides the truth, and `labels` maps QA labels to where they apply.

        `added` is the number added to Sentinel-2 values, and `band` is extra fields of the two bands.
        `more` maps other assets' keys to their reflectance, and `light(key, x, y)` multiplies each band.
        """
        crs, size = crs or self.crs, 20 if sensor == "sentinel-2" else 30
        x, y = Transformer.from_crs(self.crs, crs, always_xy=True).transform(*self.centre)
        edge = 15 if sensor == "landsat" else 0
        transform = Affine(
            size, 0, (x - half + shift) // size * size + edge, 0, -size, (y + half) // size * size + edge
        )
        shape = (2 * half // size,) * 2
        x, y = self.ground(crs, transform, shape)

        ratio = np.broadcast_to(nbr(x, y) if nbr else 0.5 - severity(x, y) * (day > START), shape)
        nir, swir = total * (1 + ratio) / 2, total * (1 - ratio) / 2
        qa = np.full(shape, QA[sensor]["clear"], "uint16" if sensor == "landsat" else "uint8")
        for label, where in (labels or {}).items():
            qa[np.broadcast_to(where(x, y), shape)] = QA[sensor][label]
        hidden = np.isin(qa, (QA[sensor]["cloud"], QA[sensor]["snow"]))
        nir, swir = np.where(hidden, 0.6, nir), np.where(hidden, 0.55, swir)

        name = id or f"scene-{len(self.items)}-{day}"
        about = {"datetime": f"{day}T{time}:00Z", "proj:code": crs}
        if sensor == "sentinel-2":
            keys, nodata, stored = (
                ("B8A", "B12", "SCL"),
                0,
                lambda r: np.rint(r * 10_000 + added).astype("uint16"),
            )
            about |= {"platform": "Sentinel-2B", "s2:processing_baseline": "05.09" if added else "03.01"}
        elif sensor == "landsat":
            keys, nodata, stored = (
                ("nir08", "swir22", "qa_pixel"),
                0,
                lambda r: np.rint((r + 0.2) / 2.75e-5).astype("uint16"),
            )
            about |= {"platform": "landsat-8"}
            raster["tags"] = {"AREA_OR_POINT": "Point"}
        else:
            keys, nodata, stored = (
                ("B05", "B07", "Fmask"),
                -9999,
                lambda r: np.rint(r * 10_000).astype("int16"),
            )
            name, about = id or f"HLS.L30.T29TNE.{day:%Y%j}T110000.v2.0", {"datetime": about["datetime"]}

        layers = {keys[0]: nir, keys[1]: swir}
        layers |= {
            key: np.broadcast_to(v(x, y) if callable(v) else v, shape) for key, v in (more or {}).items()
        }
        layers = {key: stored(values * (light(key, x, y) if light else 1)) for key, values in layers.items()}
        assets = {}
        for key, values in (layers | {keys[2]: qa}).items():
            fill = QA[sensor]["fill"] if values is qa else nodata
            values[qa == QA[sensor]["fill"]] = fill
            write_raster(self.folder / "scenes" / name / f"{key}.tif", values, crs, transform, fill, **raster)
            assets[key] = {"href": f"scenes/{name}/{key}.tif", **({} if values is qa else band or {})}
        footprint = lonlat(shapely.box(*rasterio.transform.array_bounds(*shape, transform)), crs)
        item = {"type": "Feature", "stac_version": "1.0.0", "id": name, "links": [], "assets": assets}
        item |= {"geometry": shapely.geometry.mapping(footprint), "bbox": footprint.bounds}
        self.items.append(item | {"properties": about | (properties or {})})
        return self.items[-1]

    def season(self, sensor="sentinel-2", days=(*PRE, *POST), **options):
        return [self.scene(day, sensor, **options) for day in days]

    def hosted(self, base):
        """The Items, with their files under the URL `base`."""
        return [
            item
            | {
                "assets": {
                    key: asset | {"href": f"{base}/{asset['href']}"} for key, asset in item["assets"].items()
                }
            }
            for item in self.items
        ]

    def catalog(self, items=None):
        path = self.folder / "items.json"
        path.write_text(
            json.dumps({"type": "FeatureCollection", "features": self.items if items is None else items})
        )
        return path

    def map(self, cli, *options, fires=None, catalog=None):
        return cli(
            "map", fires or self.fires(), "--catalog", catalog or self.catalog(), "--out", self.out, *options
        )

    def mapped(self, cli, *options, **inputs):
        run = self.map(cli, *options, **inputs)
        assert run.status == 0, run.err
        return Product(self.out, "planted*")

    def assert_truth(self, product, tolerance=1e-3, edge=0):
        """dNBR is the planted one at every pixel, but for `edge` metres around its steps."""
        with product.open("dnbr") as file:
            x, y = self.ground(file.crs, file.transform, file.shape)
            steady = (np.abs(x) >= edge) & (np.abs(np.maximum(np.abs(x), np.abs(y)) - HALF) >= edge)
            np.testing.assert_allclose(file.read(1)[steady], severity(x, y)[steady], atol=tolerance)


class Product:
    """A published product, read as a user would."""

    def __init__(self, out, pattern="*"):
        (self.path,) = Path(out).glob(f"[!_]*/{pattern}/*.json")
        self.item = json.loads(self.path.read_text())
        self.warnings = " ".join(self["warnings"])

    def __getitem__(self, key):
        return self.item["properties"][f"burnsev:{key}"]

    def asset(self, key):
        return self.path.parent / self.item["assets"][key]["href"]

    def open(self, key):
        return rasterio.open(self.asset(key))

    def read(self, key):
        with self.open(key) as file:
            return file.read(1)

    def at(self, key, world, x, y):
        with self.open(key) as file:
            return next(file.sample([(world.centre[0] + x, world.centre[1] + y)]))[0]

    def perimeter(self):
        return shapely.from_geojson(
            json.dumps(json.loads(self.asset("perimeter").read_text())["features"][0])
        )
