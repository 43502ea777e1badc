"""The real imagery, laid out as the files that a user would give to `burnsev map`."""

import json
from datetime import date, timedelta
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine
from rasterio import features
from rasterio.enums import Resampling

from support.needs import data
from support.planted import lonlat, write_raster

MTBS = "wragg", "clayton", "sawmill"
CALIFORNIA = "HURST", "4-3_PUMA", "66", "1-12", "4-8"

_SCL_CLEAR, _SCL_CLOUD = 4, 9


class Scenes:
    """A catalog of scenes on one grid."""

    def __init__(self, folder, crs, transform):
        self.folder, self.crs, self.transform, self.items = folder, crs, transform, []

    def box(self, top, left, rows, columns):
        corners = self.transform @ (left, top + rows), self.transform @ (left + columns, top)
        return lonlat(shapely.box(*corners[0], *corners[1]), self.crs)

    def add(self, name, day, platform, assets, **properties):
        """The first asset is on the grid, and the others may be finer."""
        shape = next(iter(assets.values())).shape
        for key, values in assets.items():
            transform = self.transform @ Affine.scale(shape[1] / values.shape[1])
            path = write_raster(self.folder / name / f"{key}.tif", values, self.crs, transform, 0)
            if values.shape != shape:  # Providers' files have overviews, and burnsev reads blue from those.
                with rasterio.open(path, "r+") as file:
                    file.build_overviews([2, 4, 8], Resampling.average)
        footprint = self.box(0, 0, *shape)
        self.items.append(
            {
                "type": "Feature",
                "stac_version": "1.0.0",
                "id": name,
                "geometry": shapely.geometry.mapping(footprint),
                "bbox": footprint.bounds,
                "links": [],
                "assets": {key: {"href": f"{name}/{key}.tif"} for key in assets},
                "properties": {"datetime": f"{day}T11:00:00Z", "platform": platform, **properties},
            }
        )

    def add_sentinel_2(self, day, reflectance, scl, name=None):
        """`reflectance` is times 10,000, and NaN where there is none."""
        stored = {key: np.nan_to_num(np.rint(v) + 1000).astype("uint16") for key, v in reflectance.items()}
        about = {"s2:processing_baseline": "05.00"}
        self.add(name or f"S2_{day}", day, "sentinel-2a", stored | {"SCL": scl.astype("uint8")}, **about)

    @property
    def catalog(self):
        path = self.folder / "items.json"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": self.items}))
        return path


def write_fires(path, *shapes, start=None, end=None):
    about = {key: str(day) for key, day in (("start", start), ("end", end)) if day}
    records = [
        {
            "type": "Feature",
            "geometry": shapely.geometry.mapping(shape),
            "properties": {"id": f"f{n}", **about},
        }
        for n, shape in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": records}))
    return path


def ardennes_starts(shift=0):
    """Every 30 days, but for the months in which the stand was felled."""
    spans = (date(2016, 6, 15), date(2018, 11, 15)), (date(2019, 6, 20), date(2020, 4, 20))
    return [first + timedelta(n) for first, last in spans for n in range(shift, (last - first).days + 1, 30)]


def sichuan(folder):
    """One HLS pixel around its fire of March 2024, repeated over 8 by 8."""
    scenes = Scenes(folder, "EPSG:32647", Affine(20, 0, 700_000, 0, -20, 3_330_000))
    looks = pd.read_csv(data("imagery/hls-sichuan-fire-pixel/1_hls_sc.csv")).drop_duplicates("dates")
    scl = {0: _SCL_CLEAR, 1: 6, 2: 3, 3: 11, 4: _SCL_CLOUD, 255: 0}
    for look in looks[(looks.dates - date(2024, 3, 19).toordinal()).abs() < 70].itertuples():
        bands = {"B8A": look.nir, "B12": look.swir2, "B02": look.blue}
        bands = {key: np.full((8, 8), value) for key, value in bands.items()}
        scenes.add_sentinel_2(date.fromordinal(look.dates), bands, np.full((8, 8), scl[look.qa]))
    return scenes


def noatak(folder, years, point=None):
    """The 100 Landsat points of tundra as 10 by 10 pixels, or one of them repeated over those."""
    scenes = Scenes(folder, "EPSG:32604", Affine(30, 0, 500_000, 0, -30, 7_500_000))
    looks = pd.read_csv(data("imagery/landsat-noatak-pixels/pixels.csv.gz"))
    looks = looks[looks.date.str[:4].astype(int).isin(years) & looks.LANDSAT_PRODUCT_ID.str.endswith("T1")]
    looks = looks[(looks.QA_PIXEL > 1) & ((looks.sample_id == point) if point else True)].fillna(0)
    for (day, satellite), seen in looks.groupby(["date", looks.LANDSAT_PRODUCT_ID.str[3]]):
        nir, blue = ("SR_B5", "SR_B2") if satellite == "8" else ("SR_B4", "SR_B1")
        columns = {"nir08": nir, "swir22": "SR_B7", "blue": blue, "qa_pixel": "QA_PIXEL"}
        seen, assets = seen.drop_duplicates("sample_id"), {}
        for key, column in (columns | {"qa_radsat": "QA_RADSAT"}).items():
            values = np.full(100, key == "qa_pixel", "uint16")
            values[slice(None) if point else seen.sample_id.str[2:].astype(int) - 1] = seen[column]
            assets[key] = values.reshape(10, 10)
        scenes.add(f"L{satellite}_{day}", day, f"landsat-{satellite}", assets, datetime=f"{day}T21:00:00Z")
    return scenes


class Pair(NamedTuple):
    """Rasters from before and after a fire, and the agency's perimeter in longitude and latitude."""

    pre: object
    post: object
    bands: str
    perimeter: object = None

    @property
    def options(self):
        return "--pre", self.pre, "--post", self.post, "--bands", self.bands

    def hull(self, metres=500):
        shape = geopandas.GeoSeries([self.perimeter], crs=4326)
        return shape.to_crs(shape.estimate_utm_crs()).convex_hull.buffer(metres).to_crs(4326)[0]

    @property
    def bounds(self):
        with rasterio.open(self.pre) as file:
            return lonlat(shapely.box(*file.bounds), file.crs).bounds


def pair(name):
    if name in MTBS:
        folder = data(f"imagery/mtbs-{name}-*")
        perimeter = geopandas.read_file(next(folder.glob("*bndy.shp"))).to_crs(4326).geometry[0]
        return Pair(*sorted(folder.glob("*_refl.tif")), "nir=4,swir2=6", perimeter)
    if name in ("brumadinho", "corumba"):
        return Pair(*sorted(data(f"imagery/landsat-{name}-*").glob("*.tif")), "nir=2,swir2=4")
    pre, post, mask = (
        data(f"imagery/s2-gee-*/{kind}/{name}_*") for kind in ("pre_fire", "post_fire", "masks")
    )
    with rasterio.open(mask) as file:
        parts = features.shapes(file.read(1), file.read(1) == 1, transform=file.transform)
        perimeter = shapely.union_all([shapely.geometry.shape(part) for part, _ in parts])
    return Pair(pre, post, "nir=4,swir2=5", perimeter)


# MTBS's offset and thresholds on raw dNBR, times 1000. Those of the last two were worked out from its
# rasters.
MTBS_OFFSETS = {"wragg": 33, "clayton": -26, "sawmill": 8}
MTBS_BREAKS = {"wragg": (50, 313, 600), "clayton": (50, 330, 480), "sawmill": (100, 332, 600)}


def map_as_mtbs(cli, name, out, *options):
    """Map one of MTBS's fires from its scenes, with its offset and mask. Give its folder and its offset."""
    folder = data(f"imagery/mtbs-{name}-*")
    (boundary,), (mask,) = folder.glob("*bndy.shp"), folder.glob("*mask.shp")
    offset = MTBS_OFFSETS[name] / 1000
    done = cli(
        "map", boundary, *pair(name).options, "--offset", offset, "--mask", mask, "--out", out, *options
    )
    assert done.status == 0, done.err
    return folder, offset


def map_buckweed(cli, folder):
    """Map the part of the Buckweed fire that its DEM holds. It has no perimeter, so its scar is found.

    No offset is taken, as in the reference values of its source.
    """
    source = data("severity/buckweed-*")
    with rasterio.open(source / "dem.tif") as file:
        box = ",".join(map(str, lonlat(shapely.box(*file.bounds), file.crs).bounds))
    scenes = Pair(source / "before.tif", source / "after.tif", "nir=1,swir2=3").options
    fire = "--bbox", box, "--start", "2007-10-21", "--fire-name", "Buckweed"
    done = cli("map", *fire, *scenes, "--offset", "none", "--out", folder / "buckweed")
    assert done.status == 0, done.err
    return folder / "buckweed", source
