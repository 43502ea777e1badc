"""Stand-ins for the public providers: their recorded replies and Items, over planted files in their layouts.

Only dates, footprints and the hosts of files are changed. How each producer stores reflectance is from its
own documents.
"""

import json
import re
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from urllib.parse import urlsplit

import numpy as np
import shapely
from affine import Affine
from rasterio.transform import array_bounds

from burnsev.core.grid import Grid
from burnsev.io import access
from burnsev.simulate.layouts import LAYOUTS, write_band
from support.needs import data
from support.planted import POST, PRE, START, lonlat, severity


def address_variable(name):
    return f"BURNSEV_{name.upper().replace('-', '_')}_URL"


@dataclass(frozen=True)
class Kind:
    """One provider's scenes of one sensor."""

    provider: str
    item: str  # The recorded one.
    layout: str
    keys: tuple  # Of NIR, SWIR2 and QA. A path after a space lies within the asset.
    stored: tuple  # The type, scale, offset and no-data value.
    qa: tuple  # The type, and the values of clear ground, cloud and no data.
    pixel_m: int
    collection: str | None = None  # Where the recorded Item has none, or a trial's.
    decoy: str | None = None  # An asset that is easily taken for SWIR2.


ESA, SCL = ("uint16", 1e-4, -0.1, 0), ("uint8", 4, 9, 0)
USGS = (
    "usgs/landsat",
    ("nir08", "swir22", "qa_pixel"),
    ("uint16", 2.75e-5, -0.2, 0),
    ("uint16", 21824, 22280, 1),
    30,
)
NBART, FMASK = ("int16", 1e-4, 0, -999), ("uint8", 1, 2, 0)
DEA, PC = "digital-earth-australia", "planetary-computer"
KINDS = {
    "planetary-computer/sentinel-2": Kind(
        PC,
        "stac-items/planetary*/*20240823*",
        "planetary-computer/sentinel-2",
        ("B8A", "B12", "SCL"),
        ESA,
        SCL,
        20,
    ),
    "planetary-computer/landsat": Kind(PC, "stac-items/planetary*/*LC08*", *USGS),
    "earth-search/sentinel-2": Kind(
        "earth-search",
        "stac-items/earth-search/*c1*T13TDE*",
        "earth-search/sentinel-2",
        ("nir08", "swir22", "scl"),
        ESA,
        SCL,
        20,
    ),
    "earth-search/landsat": Kind("earth-search", "stac-items/earth-search/landsat*", *USGS),
    "usgs/landsat": Kind("usgs", "stac-items/usgs*/*LC08*", *USGS),
    "copernicus-dataspace/sentinel-2": Kind(
        "copernicus-dataspace",
        "stac-items/copernicus*/*20200322*",
        "copernicus-dataspace/sentinel-2",
        ("B8A_20m", "B12_20m", "SCL_20m"),
        ESA,
        SCL,
        20,
    ),
    "nasa-lpcloud/hls": Kind(
        "nasa-lpcloud",
        "stac-items/nasa*/HLS*",
        "nasa-lpcloud/hls",
        ("B05", "B07", "Fmask"),
        ("int16", 1e-4, 0, -9999),
        ("uint8", 64, 66, 255),
        30,
        "HLSL30_2.0",
    ),
    "digital-earth-australia/landsat": Kind(
        DEA,
        f"more-catalogs/{DEA}/ga_ls8c*",
        DEA,
        ("nbart_nir", "nbart_swir_2", "oa_fmask"),
        NBART,
        FMASK,
        30,
        "ga_ls8c_ard_3",
        "nbart_swir_1",
    ),
    "digital-earth-australia/sentinel-2": Kind(
        DEA,
        f"more-catalogs/{DEA}/ga_s2am*",
        DEA,
        ("nbart_nir_2", "nbart_swir_3", "oa_fmask"),
        NBART,
        FMASK,
        20,
        None,
        "nbart_swir_2",
    ),
    "digital-earth-africa/sentinel-2": Kind(
        "digital-earth-africa",
        "more-catalogs/*/deafrica*",
        "earth-search/sentinel-2",
        ("nir08", "swir22", "scl"),
        ESA,
        SCL,
        20,
    ),
    "eopf/sentinel-2": Kind(
        "eopf", "more-catalogs/eopf-zarr/eodc*", "eopf", ("B8A_20m", "B12_20m", "SCL_20m"), ESA, SCL, 20
    ),
    "eopf-explorer/sentinel-2": Kind(
        "eopf",
        "more-catalogs/eopf-zarr/explorer*",
        "eopf-explorer",
        ("reflectance /r20m/b8a", "reflectance /r20m/b12", "SCL_20m"),
        ("float32", 1, 0, np.nan),
        SCL,
        20,
        "sentinel-2-l2a",
    ),
}


def recorded(pattern):
    return json.loads(data(pattern).read_text())


def recorded_scene(world, web, kind, day, start=START, half=1500):
    """Write a scene's files, and give its Item. A cloud hides the north-east of every third day's."""
    text = data(kind.item).read_text()
    then = date.fromisoformat(json.loads(text)["properties"]["datetime"][:10])
    for form in ("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%Y%j"):
        text = text.replace(f"{then:{form}}", f"{day:{form}}")
    text = re.sub(r'"[0-9a-f]{8}(-[0-9a-f]{4}-)', rf'"{day:%Y%m%d}\1', text)
    item = json.loads(re.sub(r'("proj:code": ?)"EPSG:\d+"', rf'\1"{world.crs}"', text))
    item["id"] += "" if re.search(f"{day:%Y%m%d}|{day:%Y%j}", item["id"]) else f"-{day}"
    item["collection"] = kind.collection or item["collection"]
    for key in {"datetime", "start_datetime", "end_datetime"} & item["properties"].keys():
        item["properties"][key] = f"{day}T11:00:00Z"

    def path_of(asset):
        href = asset.get("alternate", {}).get("s3", {}).get("href", "") if kind.provider == "usgs" else ""
        url = urlsplit(href or asset["href"])
        return f"{url.netloc}{url.path}" if url.scheme == "s3" else url.path.lstrip("/")

    (x, y), size = world.centre, kind.pixel_m
    edge = 15 * LAYOUTS[kind.layout].ties_centres
    corner = Affine(size, 0, (x - half) // size * size + edge, 0, -size, (y + half) // size * size + edge)
    grid = Grid(world.crs, corner, 2 * half // size, 2 * half // size)
    x, y = world.ground(world.crs, corner, grid.shape)
    ratio, cloud = 0.5 - severity(x, y) * (day > start), (x > 300) & (y > 300) & (day in (PRE[1], POST[1]))
    dtype, scale, offset, nodata = kind.stored
    layers = {kind.keys[2]: (np.where(cloud, kind.qa[2], kind.qa[1]).astype(kind.qa[0]), kind.qa[3])}
    for key, values in {
        kind.keys[0]: 0.2 * (1 + ratio),
        kind.keys[1]: 0.2 * (1 - ratio),
        kind.decoy: 0.2,
    }.items():
        numbers = (np.where(cloud, 0.6, values) - offset) / scale
        layers[key] = (numbers if dtype == "float32" else np.rint(numbers)).astype(dtype), nodata
    layers.pop(None, None)
    if "qa_radsat" in item["assets"]:
        layers["qa_radsat"] = np.zeros(grid.shape, "uint16"), None
    for name, (values, fill) in layers.items():
        key, _, within = name.partition(" ")
        write_band(
            world.folder / (path_of(item["assets"][key]) + within), values, grid, fill, LAYOUTS[kind.layout]
        )
    for asset in item["assets"].values():
        # S3's addresses stay, and the endpoint is replaced. So does USGS's, which only leads to a login.
        if asset["href"].startswith("http") and kind.provider != "usgs":
            host = web.url.replace("127.0.0.1", "localhost") if kind.provider == PC else web.url  # It signs.
            asset["href"] = f"{host}/{path_of(asset)}"
    footprint = lonlat(shapely.box(*array_bounds(*grid.shape, corner)), world.crs)
    return item | {"geometry": shapely.geometry.mapping(footprint), "bbox": footprint.bounds}


class StandIn:
    """A provider's API on `web`. It pages as Planetary Computer was recorded to, or else as Earth Search."""

    def __init__(self, name, world, web, monkeypatch):
        self.name, self.world, self.web, self.items = name, world, web, []
        self.path, self.largest_page, self.links_next, self.is_down = f"/{name}/stac/v1", 1000, True, bool
        self.tokens_are_down, self.counts = bool, name != PC
        self.url = web.url + self.path
        like, page = (PC, "page-with-next") if name == PC else ("earth-search", "page")
        self._root, self._reply = (
            recorded(f"more-catalogs/api-replies/{like}-{n}.json") for n in ("root", page)
        )
        web.hooks.append(self._answer)
        monkeypatch.setenv(address_variable(name), self.url)
        for variable in ("BURNSEV_PROVIDER_S3_URL", "CDSE_S3_ENDPOINT"):
            monkeypatch.setenv(variable, web.url)
        for variable in ("CDSE_S3_ACCESS_KEY", "CDSE_S3_SECRET_KEY", "EARTHDATA_TOKEN"):
            monkeypatch.setenv(variable, "testing")
        if name == PC:
            monkeypatch.setattr(access, "PLANETARY_COMPUTER_HOSTS", ("localhost",))

    def season(self, kind, days=(*PRE, *POST), **options):
        self.items += [recorded_scene(self.world, self.web, KINDS[kind], day, **options) for day in days]
        return self

    @property
    def searches(self):
        return [request.body for request in self.web.requests if request.path == f"{self.path}/search"]

    def _answer(self, request):
        is_own = request.path.startswith(f"/{self.name}/")
        if is_own and (status := self.is_down()):
            return status, "The service is unavailable."
        if is_own and "/sas/v1/token/" in request.path:
            expiry = (datetime.now(UTC) + timedelta(minutes=45)).isoformat()
            return self.tokens_are_down() or 200, {"token": "sig=valid", "msft:expiry": expiry}
        if self.name == PC and request.path.startswith(("/sentinel2-l2/", "/landsat-c2/")):
            return None if request.query == {"sig": "valid"} else (409, "PublicAccessNotPermitted")
        if request.path.rstrip("/") == self.path:
            (own,) = [link["href"].rstrip("/") for link in self._root["links"] if link["rel"] == "self"]
            return 200, json.dumps(self._root).replace(own, self.url)
        return self._page(request.body) if request.path == f"{self.path}/search" else None

    def _page(self, asked):
        first, last = asked.get("datetime", "0/9").split("/")
        box = shapely.box(*asked.get("bbox", (-180, -90, 180, 90)))
        found = [
            item
            for item in sorted(self.items, key=lambda item: item["properties"]["datetime"], reverse=True)
            if item["collection"] in asked.get("collections", [item["collection"]])
            and first <= item["properties"]["datetime"] <= last
            and box.intersects(shapely.geometry.shape(item["geometry"]))
        ]
        key, page = "token" if self.name == PC else "next", deepcopy(self._reply)
        start = int(asked.get(key, 0))
        stop = start + min(asked["limit"], self.largest_page)
        (link,) = deepcopy([link for link in page["links"] if link["rel"] == "next"])
        link |= {"href": f"{self.url}/search", "body": asked | {key: str(stop)}}
        # Earth Search links on even from its last page.
        has_next = self.links_next and (stop < len(found) or (self.name != PC and start < len(found)))
        page |= {"features": found[start:stop], "links": [link] * has_next}
        if self.counts:
            page |= {"numberMatched": len(found), "numberReturned": len(page["features"])}
            page["context"] |= {"matched": len(found), "returned": len(page["features"])}
        return 200, page
