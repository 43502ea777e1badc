import json
import threading
from datetime import date, timedelta

import geopandas
import pytest
import shapely
from support import servers
from support.needs import data
from support.planted import POST, PRE, START, Product, severity
from support.region import Region
from support.site import ended, serving, start, zipped

import burnsev
from burnsev.portal.refusal import Refusal
from burnsev.portal.runs.outlines import read_outline, read_outlines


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


@pytest.mark.parametrize(
    "pattern",
    [
        "calfire-frap-*/*.*json",
        "effis-france-*/*.*json",
        "nifc-wfigs-*/*.*json",
        "nifc-infrared-*/*Dixie*",
        "nifc-infrared-*/*Tamarack*",
    ],
)
@pytest.mark.filterwarnings("ignore:ERROR parsing kml Style")
def test_an_agencys_file_gives_the_fires_that_the_command_line_finds(pattern):
    file = sorted(data(f"perimeters/{pattern.split('/')[0]}").glob(pattern.split("/")[1]))[0]
    ours, theirs = read_outlines(file.read_bytes(), file.name).fires, burnsev.read_fires(file)
    assert [(f.name, f.start, f.end) for f in ours] == [(f.name, f.start, f.end) for f in theirs]
    assert [f.area_ha for f in ours] == pytest.approx([f.area_ha for f in theirs], rel=1e-4)


def test_a_shapefile_says_which_part_it_lacks_and_its_mask_is_no_fire(world, tmp_path):
    for name, shape in ("a_burn_bndy", world.box()), ("a_mask", world.box(900, 0, 1000, 100)):
        geopandas.GeoDataFrame(geometry=[shape], crs=4326).to_crs(3763).to_file(tmp_path / f"{name}.shp")
    files = {path.name: path.read_bytes() for path in tmp_path.glob("a_*")}
    assert (read_outline(zipped(files)) ^ world.box()).area < 1e-4 * world.box().area
    for suffix in ".prj", ".shx":
        with pytest.raises((Refusal, burnsev.BurnsevError), match=f"a_burn_bndy.shp .* {suffix}"):
            read_outline(
                zipped({name: content for name, content in files.items() if name != f"a_burn_bndy{suffix}"})
            )
    with pytest.raises(Refusal, match="into one zip"):
        read_outline(files["a_burn_bndy.shp"])


def test_a_walked_track_is_an_outline(world):
    points = "".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in world.box().exterior.coords)
    gpx = f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><name>Walk</name><trkseg>{points}</trkseg></trk></gpx>'
    (fire,) = read_outlines(gpx.encode()).fires
    assert (fire.name, round(fire.area_ha)) == ("Walk", 144)


@pytest.fixture
def idle(serve, monkeypatch):
    """A portal whose runs stay in the queue."""
    monkeypatch.setattr("burnsev.portal.runs.runner.Runner.advance", lambda *_: None)
    return serve()


def test_a_files_dated_fires_get_a_run_each_and_its_parts_one(idle, world, office):
    manager, boxes = idle.visitor("manager"), [world.box(x, 0, x + 500, 500) for x in (0, 1000, 2000)]

    def fires(*records, **fields):
        content = office.file(*zip(boxes, records, strict=True)).read_bytes()
        reply = start(manager, world, files={"file": ("fires.geojson", content)}, **fields).json()
        numbers = reply.get("ids") or [reply["id"]] if "id" in reply else []
        return [tuple(map(idle.portal.runs.job(n)["fire"].get, ("name", "start"))) for n in numbers] or reply

    dated = [{"name": name, "start": f"2023-0{n}-21", "end": None} for n, name in enumerate("ABC", 1)]
    assert fires(*dated) == [("A", "2023-01-21"), ("B", "2023-02-21"), ("C", "2023-03-21")]
    assert fires(*dated, split="one") == fires(*[{"start": None, "end": None}] * 3) == [("Drawn", str(START))]
    unsure = [each | {"start": f"0{n}/04/2023"} for n, each in enumerate(dated, 1)]
    assert "ambiguous" in fires(*unsure)["description"]
    assert "C: A fire needs" in fires(*dated[:2], dated[2] | {"start": "soon"})["description"]
    assert len(idle.portal.runs.latest()) == 4


@pytest.mark.slow
def test_a_waiting_run_resumes_and_its_map_matures_by_itself(world, web, serve):
    region, day = Region(world, web), date.today() - timedelta(20)  # noqa: DTZ011

    def overpass(days):
        world.scene(day + timedelta(days), nbr=lambda x, y: 0.5 - severity(x, y) * (days > 0))
        region.scenes[:] = world.hosted(web.url)

    overpass(-5)
    world.out.mkdir()
    manager = serve(url=world.out, catalog=region.settings["catalog"], retry_s=0.1).visitor("manager")
    number = start(manager, world, start=day, end=day).json()["id"]
    assert ended(manager, number)["state"] == "waiting"
    overpass(5)
    servers.eventually(lambda: ended(manager, number)["items"])
    world.assert_truth(Product(world.out))
    overpass(10)
    servers.eventually(lambda: len(Product(world.out)["scenes"]) == 3)
    assert ended(manager, number)["state"] == "done"
