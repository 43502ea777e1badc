import io
import json
import threading
import zipfile

import geopandas
import pytest
import shapely
from support import servers
from support.planted import END, POST, PRE, START, Product
from support.region import Region, service
from support.site import serving

from burnsev.portal.refusal import Refusal
from burnsev.portal.runs.outlines import read_outline


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_an_outline_is_the_same_in_every_format(world, tmp_path):
    shape = world.box() - world.box(0, 0, 100, 100) | world.box(900, 0, 1000, 100)
    frame = geopandas.GeoDataFrame({"name": ["Lousã"]}, geometry=[shape], crs=4326)
    frame.to_file(tmp_path / "a.kml", driver="KML")
    for suffix in "geojson", "gpkg", "shp":
        frame.to_crs(3763).to_file(tmp_path / f"a.{suffix}")
    files = {path.suffix: path.read_bytes() for path in tmp_path.glob("a.*")}
    text = files[".geojson"].decode()
    for content in (
        *(files[suffix] for suffix in (".kml", ".geojson", ".gpkg")),
        *(text.encode(encoding) for encoding in ("utf-16", "utf-8-sig", "cp1252")),
        zipped({"doc.kml": files[".kml"]}),
        zipped({f"../Fogo/A{suffix.upper()}": files[suffix] for suffix in (".shp", ".shx", ".dbf", ".prj")}),
    ):
        assert (read_outline(content) ^ shape).area < 1e-4 * shape.area


def test_an_outline_cannot_point_elsewhere_or_swell(world, web):
    source = f"<OGRVRTLayer name='fires'><SrcDataSource>{world.fires()}</SrcDataSource></OGRVRTLayer>"
    vrt = f"<OGRVRTDataSource><!-- <kml -->{source}</OGRVRTDataSource>".encode()
    linked = {"type": "link", "properties": {"href": f"{web.url}/crs", "type": "proj4"}}
    for content, why in (
        (vrt, "no polygon"),
        (zipped({"a.shp": vrt, "a.shx": b""}), "not damaged"),
        (json.dumps(world.box().__geo_interface__ | {"crs": linked}).encode(), "no EPSG code"),
        (f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{web.url}/a">]><kml>&a;</kml>'.encode(), "not damaged"),
        (f"{web.url}/fires.geojson".encode(), "not damaged"),
        (zipped({"a.kml": bytes(21_000_000)}), "limit of 20 MB"),
        (b"[" * 100_000, "not damaged"),
        (shapely.to_geojson(shapely.box(5e5, 4e6, 6e5, 5e6)).encode(), "not longitude and latitude"),
    ):
        with pytest.raises(Refusal, match=why):
            read_outline(content)
    assert web.requests == []


def start(manager, world, **changes):
    form = {"name": "Drawn", "start": START, "end": END, "outline": shapely.to_geojson(world.box())}
    return manager.submit("/runs", **form | changes)


def ended(manager, number):
    def state():
        run = manager.get(f"/runs/{number}").json()
        return run["state"] not in ("queued", "running") and run

    return servers.eventually(state)


def test_a_run_that_cannot_be_is_refused(serve, world):
    manager = serve(max_run_ha=100).visitor("manager")
    for changes, why in (
        ({}, "limit of 100 ha"),
        ({"name": " "}, "needs a name"),
        ({"start": "10/8/2023"}, "YYYY-MM-DD"),
        ({"end": "2000-01-01"}, "before the start"),
        ({"end": "2999-01-01"}, "future"),
        ({"outline": ""}, "no polygon"),
        ({"recipe": "--help"}, "not one of"),
    ):
        assert why in start(manager, world, **changes).json()["description"]


@pytest.mark.slow
def test_a_run_outlives_a_restart_and_a_failure_says_why(world, web, database):
    region, is_reading, may_read = Region(world, web), threading.Event(), threading.Event()
    region.overpass(*PRE, *POST)
    world.out.mkdir()

    def hold(request):
        if request.path.endswith(".tif"):
            is_reading.set()
            may_read.wait(60)

    web.hooks.insert(0, hold)
    with serving(world.out, database, catalog=region.settings["catalog"]) as site:
        number = start(site.visitor("manager"), world).json()["id"]
        assert is_reading.wait(90)
    may_read.set()
    with serving(world.out, database, catalog=region.settings["catalog"]) as site:
        manager = site.visitor("manager")
        (item,) = ended(manager, number)["items"]
        world.assert_truth(Product(world.out))
        assert manager.get(f"/maps/{item}").ok
        failed = ended(manager, start(manager, world, start="2019-08-01", end="").json()["id"])
        assert failed["state"] == "failed" and "2019" in failed["message"]


@pytest.mark.slow
def test_a_run_goes_through_prefect_where_there_is_a_service(world, web, serve, monkeypatch):
    region, (port,) = Region(world, web), servers.free_ports(1)
    region.settings |= {"watch": {}, "mature": {"cron": None}}
    region.overpass(*PRE, *POST)
    world.out.mkdir()
    with monkeypatch.context() as patch:
        patch.setenv("PREFECT_API_URL", api := f"http://127.0.0.1:{port}/api")
        manager = serve(url=world.out, service="test").visitor("manager")
        number = start(manager, world).json()["id"]
        servers.eventually(
            lambda: "Prefect did not answer" in manager.get(f"/runs/{number}").json()["message"]
        )
    with service(region, port):
        monkeypatch.setenv("PREFECT_API_URL", api)
        monkeypatch.setattr("burnsev.portal.runs.queue._LARGEST_PARAMETER", 1000)
        dense = shapely.to_geojson(world.box().segmentize(0.0001))
        other = start(manager, world, start="2019-08-01", end="", outline=dense).json()["id"]
        assert len(ended(manager, number)["items"]) == 1
        world.assert_truth(Product(world.out))
        failed = ended(manager, other)
        assert failed["state"] == "failed" and "2019" in failed["message"]
