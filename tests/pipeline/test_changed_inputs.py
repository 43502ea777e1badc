"""An input that has changed makes its products stale, and nothing else does."""

import json
import os
import shutil
import sqlite3
import zipfile
from contextlib import closing
from datetime import timedelta
from email.utils import formatdate

import geopandas
import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import CRS
from support.planted import END, HIGH, POST, PRE, Product, in_fire, write_raster

from burnsev.imagery.search import providers

pytestmark = pytest.mark.slow

GRID = "EPSG:32629", Affine(20, 0, 538_500, 0, -20, 4_441_500)
SERVERS = {
    "ETag": None,
    "Last-Modified": lambda path, _: {"Last-Modified": formatdate(path.stat().st_mtime, usegmt=True)},
    "neither": lambda *_: {},
    "always modified now": lambda *_: {"Last-Modified": formatdate(usegmt=True)},
}


def state(run):
    assert run.status == 0, run.err
    return "up to date" if "up to date" in run.out else "made"


def dnbr(world):
    return round(float(Product(world.out).at("dnbr", world, 300, 0)), 2)


def served_by(web, server):
    web.validators = SERVERS[server] or web.validators


def an_hour_old(folder):
    for path in folder.rglob("*.tif"):
        os.utime(path, (path.stat().st_mtime - 3600,) * 2)


def own_raster(world, name, drop=0.0, **options):
    """Uncompressed, so that another `drop` changes neither its size nor its header."""
    nbr = 0.5 - drop * in_fire(*world.ground(*GRID, (150, 150)))
    bands = np.stack([0.2 * (1 + nbr), 0.2 * (1 - nbr)]).astype("float32")
    return write_raster(world.folder / name, bands, *GRID, **({"compress": "none"} | options))


def map_own(world, cli, pre, post):
    pair = "--pre", pre, "--post", post, "--bands", "nir=1,swir2=2", "--set", "reflectance_offset=0"
    return state(cli("map", world.fires(), *pair, "--out", world.out))


def two_scenes(world, **options):
    world.scene(PRE[0], compress="none", half=3000, **options)
    return world.scene(POST[0], compress="none", half=3000, **options)


def reprocess(world, drop):
    """Replace the last scene's files, and leave its Item."""
    name = world.items[-1]["id"]
    world.scene(POST[0], id=name, compress="none", half=3000, nbr=lambda x, y: 0.5 - drop * in_fire(x, y))
    world.items.pop()


def files_asked(web):
    return [request.path for request in web.requests if request.path.endswith(".tif")]


@pytest.mark.parametrize("server", [*SERVERS, "S3"])
def test_an_own_raster_that_is_replaced_at_its_url(world, cli, web, request, server):
    fs, bucket = request.getfixturevalue("s3") if server == "S3" else (None, None)
    served_by(web, "ETag" if fs else server)

    def publish(name, drop):
        path = own_raster(world, name, drop)
        return (
            (fs.put_file(path, f"{bucket}/{name}"), f"s3://{bucket}/{name}")[1] if fs else f"{web.url}/{name}"
        )

    pre, post = publish("pre.tif", 0), publish("post.tif", 0.2)
    an_hour_old(world.folder)
    assert (map_own(world, cli, pre, post), dnbr(world)) == ("made", 0.2)
    assert map_own(world, cli, pre, post if fs else f"{post}?token=renewed") == "up to date"
    publish("post.tif", 0.7)
    assert (map_own(world, cli, pre, post), dnbr(world)) == ("made", 0.7)


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_raster_that_a_vrt_names_through_another(world, cli, web, is_remote):
    def vrt(name, source):
        bands = "".join(
            f'<VRTRasterBand dataType="Float32" band="{n}"><SimpleSource><SourceFilename relativeToVRT='
            f'"{int("://" not in source)}">{source}</SourceFilename><SourceBand>{n}</SourceBand>'
            "</SimpleSource></VRTRasterBand>"
            for n in (1, 2)
        )
        place = f"<SRS>{GRID[0]}</SRS><GeoTransform>{str(GRID[1].to_gdal())[1:-1]}</GeoTransform>"
        path = world.folder / name
        path.write_text(f'<VRTDataset rasterXSize="150" rasterYSize="150">{place}{bands}</VRTDataset>')
        return path

    pre, _ = own_raster(world, "pre.tif"), own_raster(world, "tiles/a.tif", 0.2)
    vrt("inner.vrt", f"/vsicurl/{web.url}/tiles/a.tif" if is_remote else "tiles/a.tif")
    post = vrt("post.vrt", "inner.vrt")
    assert [map_own(world, cli, pre, post) for _ in range(2)] == ["made", "up to date"]
    own_raster(world, "tiles/a.tif", 0.7)
    assert (map_own(world, cli, pre, post), dnbr(world)) == ("made", 0.7)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_rasters_sidecars_count_but_not_the_statistics_that_a_gis_leaves(world, cli):
    pre, post = own_raster(world, "pre.tif"), own_raster(world, "post.tif", 0.7)
    with rasterio.open(post) as file:
        write_raster(post, file.read(), GRID[0], None)
    (world_file := world.folder / "post.TFW").write_text("20\n0\n0\n-20\n538510\n4441490\n")
    assert (map_own(world, cli, pre, post), dnbr(world)) == ("made", 0.7)
    with rasterio.open(post) as file:
        file.stats()
    (world.folder / "post.qml").write_text("a style")
    aux = world.folder / "post.tif.aux.xml"
    assert aux.exists()
    assert map_own(world, cli, pre, post) == "up to date"

    world_file.write_text("20\n0\n0\n-20\n538110\n4441490\n")  # The scar now ends at 200 m east.
    assert (map_own(world, cli, pre, post), dnbr(world)) == ("made", 0)
    moved_back = f"<GeoTransform>{str(GRID[1].to_gdal())[1:-1]}</GeoTransform></PAMDataset>"
    aux.write_text(aux.read_text().replace("</PAMDataset>", moved_back))
    assert (map_own(world, cli, pre, post), dnbr(world)) == ("made", 0.7)


@pytest.mark.parametrize("server", ["ETag", "Last-Modified", "neither"])
def test_a_static_catalogs_file_that_is_replaced_under_the_same_item(world, cli, web, server):
    served_by(web, server)
    item = two_scenes(world, properties={"updated": "2023-09-01T00:00:00Z"})
    an_hour_old(world.folder)

    def run():
        world.catalog(world.hosted(web.url))
        web.requests.clear()
        fires = world.fires(
            (world.box(900, 900, 1300, 1300), {"id": "b", "start": "2023-08-01", "end": "2023-08-03"})
        )
        return state(world.map(cli, fires=fires, catalog=f"{web.url}/items.json"))

    assert [run(), run()] == ["made", "up to date"]
    # Six files, whatever the number of fires.
    assert len(files_asked(web)) == (12 if server == "neither" else 6)
    item["properties"]["updated"] = "2024-01-01T00:00:00Z"
    if server != "neither":  # There the Item's word is all there is.
        assert run() == "up to date"
    reprocess(world, 0.4)
    assert run() == "made"
    assert Product(world.out, "planted*").at("dnbr", world, 300, 0) == pytest.approx(0.4, abs=0.01)


EARLY, LATE = "2023-09-01T00:00:00Z", "2024-01-01T00:00:00Z"
# What the Item says at first, what changes, and whether that means other pixels.
STATED = {
    "updated": ({"created": EARLY, "updated": EARLY}, {"updated": LATE}, True),
    "created": ({"created": EARLY}, {"created": LATE}, True),
    "baseline": ({}, {"s2:processing_baseline": "05.11"}, True),
    "processing time": ({"s2:generation_time": EARLY}, {"s2:generation_time": LATE}, True),
    "checksum": ({"file:checksum": "1220aa"}, {"file:checksum": "1220bb"}, True),
    "size": ({"s2:generation_time": EARLY, "file:size": 5}, {"file:size": 6}, True),
    "version in the href": ({"query": "versionId=1&sig=a"}, {"query": "versionId=2&sig=a"}, True),
    "token in the href": ({"query": "sv=1&se=2023&sig=a"}, {"query": "sv=2&se=2024&sig=b"}, False),
    "touch, with a checksum": ({"file:checksum": "1220aa", "updated": EARLY}, {"updated": LATE}, False),
    "touch, with a processing time": ({"s2:generation_time": EARLY}, {"updated": LATE}, False),
    "touch, with that in its name": (
        {"id": "S2B_MSIL2A_20230808T112119_R037_T29TNE_20230808T150000"},
        {"updated": LATE},
        False,
    ),
}


@pytest.mark.parametrize(("first", "change", "is_new"), STATED.values(), ids=STATED)
def test_an_apis_items_tell_a_reprocessing_and_no_file_is_asked(world, cli, web, first, change, is_new):
    two_scenes(world)
    items = world.hosted(web.url)

    def say(words):
        item, asset = items[-1], items[-1]["assets"]["B12"]
        for key, value in words.items():
            if key == "query":
                asset["href"] = f"{asset['href'].partition('?')[0]}?{value}"
            for holder in item["assets"].values() if key.startswith("file:") else [item["properties"]]:
                (item if key == "id" else holder)[key] = value

    say(first)
    api = web.stac_api(items)
    assert state(world.map(cli, catalog=api)) == "made"
    web.requests.clear()
    assert state(world.map(cli, catalog=api)) == "up to date"
    say(change)
    if is_new:
        assert not files_asked(web)
        reprocess(world, 0.4)
        assert (state(world.map(cli, catalog=api)), dnbr(world)) == ("made", 0.4)
    else:
        assert (state(world.map(cli, catalog=api)), files_asked(web)) == ("up to date", [])


def test_items_that_say_nothing_have_their_files_asked_unless_they_are_a_providers(
    world, cli, web, monkeypatch
):
    world.season("hls", (PRE[0], POST[0]))
    api = web.stac_api([item | {"collection": "hls2-l30"} for item in world.hosted(web.url)])
    monkeypatch.setenv("BURNSEV_PLANETARY_COMPUTER_URL", api)
    for catalog, asked in ((api, 6), ("planetary-computer", 0)):
        shutil.rmtree(world.out, ignore_errors=True)
        assert state(world.map(cli, catalog=catalog)) == "made"
        web.requests.clear()
        assert (state(world.map(cli, catalog=catalog)), len(files_asked(web))) == ("up to date", asked)


def test_a_providers_files_are_known_in_any_catalog():
    assert providers.is_providers_file("https://sentinel-cogs.s3.us-west-2.amazonaws.com/a/B12.tif")
    assert providers.is_providers_file("s3://usgs-landsat/a/B7.TIF")
    assert not providers.is_providers_file("s3://usgs-landsat-copy/a/B7.TIF")
    assert not providers.is_providers_file("https://eodata.example.org/a/B7.TIF")


def test_a_scene_in_an_archive_that_is_replaced(world, cli):
    two_scenes(world)

    def packed():
        with zipfile.ZipFile(world.folder / "scenes.zip", "w") as archive:
            for path in world.folder.glob("scenes/*/*.tif"):
                archive.write(path, path.relative_to(world.folder))
        return world.catalog(world.hosted(f"/vsizip/{world.folder}/scenes.zip"))

    catalog = packed()
    os.utime(world.folder / "scenes.zip", (1e9, 1e9))
    assert [state(world.map(cli, catalog=catalog)) for _ in range(2)] == ["made", "up to date"]
    reprocess(world, 0.4)
    assert (state(world.map(cli, catalog=packed())), dnbr(world)) == ("made", 0.4)


@pytest.mark.parametrize("server", SERVERS)
def test_kept_bytes_do_not_outlive_an_uncompressed_scene(world, cli, web, today, monkeypatch, server):
    monkeypatch.setenv("BURNSEV_KEEP_MB", "100")
    monkeypatch.setenv("BURNSEV_KEEP_DIR", str(kept := world.folder / "kept"))
    today(END + timedelta(10))
    served_by(web, server)
    two_scenes(world)
    reprocess(world, 0.2)
    an_hour_old(world.folder)
    catalog = web.stac_api(world.hosted(web.url))
    assert (state(world.map(cli, catalog=catalog)), dnbr(world)) == ("made", 0.2)
    if server != "always modified now":
        assert any(kept.glob("*/*-*-*")) == (server != "neither")
    reprocess(world, 0.7)
    assert (state(world.map(cli, "--force", catalog=catalog)), dnbr(world)) == ("made", 0.7)


def write_zones(world, path, name="Oakwood", east=700):
    path.parent.mkdir(exist_ok=True)
    shapes = [world.box(0, -700, east, 700)]
    geopandas.GeoDataFrame({"name": [name]}, geometry=shapes, crs=4326).to_crs(world.crs).to_file(path)
    return path


def report(world):
    return Product(world.out).asset("report").read_text()


@pytest.mark.parametrize("given", ["zones/a.shp", "zones", "URL"])
def test_a_shapefile_of_zones_whose_other_parts_are_edited(world, cli, web, given):
    two_scenes(world)
    path = write_zones(world, world.folder / "zones" / "a.shp", "Olivação")
    options = "--zones", f"{web.url}/zones/a.shp" if given == "URL" else world.folder / given
    assert [state(world.map(cli, *options)) for _ in range(2)] == ["made", "up to date"]
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b"Oliv", b"Pinh"))
    assert state(world.map(cli, *options)) == "made" and "Pinhação" in report(world)
    path.with_suffix(".cpg").write_text("ISO-8859-1")
    assert state(world.map(cli, *options)) == "made"
    path.with_suffix(".prj").write_text(CRS(32630).to_wkt("WKT1_ESRI"))
    assert state(world.map(cli, *options)) == "made" and "Pinha" not in report(world)


def test_a_geopackage_that_is_being_edited(world, cli):
    two_scenes(world)
    path = write_zones(world, world.folder / "zones.gpkg")
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        for (trigger,) in editor.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            editor.execute(f'DROP TRIGGER "{trigger}"')  # They call functions that only GDAL has.
        editor.execute("PRAGMA journal_mode = WAL")
    assert state(world.map(cli, "--zones", path)) == "made"
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.execute("SELECT * FROM zones").fetchall()
        assert state(world.map(cli, "--zones", path)) == "up to date"
        editor.execute("UPDATE zones SET name = 'Pinewood'")
        assert state(world.map(cli, "--zones", path)) == "made" and "Pinewood" in report(world)
        assert state(world.map(cli, "--zones", path)) == "up to date"


def test_a_mask_and_a_calibration_count_by_their_content(world, cli, web):
    two_scenes(world)
    mask, fit = write_zones(world, world.folder / "mask.shp"), world.folder / "fit.json"
    options = "--mask", f"{web.url}/mask.shp", "--calibration", fit

    def run(a):
        fit.write_text(json.dumps({"index": "dnbr", "a": a, "b": 0.04, "c": 1.0}))
        return state(world.map(cli, *options))

    assert [run(0.05), run(0.05), run(0.06)] == ["made", "up to date", "made"] and np.isnan(dnbr(world))
    mask.with_suffix(".prj").write_text(CRS(32630).to_wkt("WKT1_ESRI"))
    assert (run(0.06), dnbr(world)) == ("made", HIGH)


@pytest.mark.parametrize("setting", ["terrain", "slope"])
def test_a_dem_that_is_replaced_at_its_url(world, cli, web, setting):
    two_scenes(world, properties={"view:sun_elevation": 55, "view:sun_azimuth": 140})
    options = "--zones", write_zones(world, world.folder / "a.gpkg"), "--set", f"{setting}={web.url}/dem.tif"

    def run(rise):
        heights = np.tile(np.arange(300, dtype="float32") * rise, (300, 1))
        place = Affine(30, 0, 535_500, 0, -30, 4_444_500)
        write_raster(world.folder / "dem.tif", heights, world.crs, place, compress="none")
        return state(world.map(cli, *options))

    assert [run(1), run(1), run(20)] == ["made", "up to date", "made"]
