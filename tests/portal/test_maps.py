import io
import math
import re
import zipfile
from urllib.parse import unquote

import numpy as np
import pytest
import rasterio
import shapely
from PIL import Image
from support.planted import HIGH, LOW
from support.site import PLANTED, PRODUCT, STEM, file_set, plant_items

from burnsev.exports.handover import run as handover
from burnsev.portal.library.exports import FORMATS


def place(world, x, y):
    return world.box(x - 1, y - 1, x + 1, y + 1).centroid.coords[0]


def colour_at(visitor, layer, longitude, latitude, zoom=13):
    x = (longitude + 180) / 360 * 2**zoom
    y = (1 - math.asinh(math.tan(math.radians(latitude))) / math.pi) / 2 * 2**zoom
    picture = Image.open(io.BytesIO(visitor.get(f"/tiles/{layer}/{zoom}/{int(x)}/{int(y)}.png").content))
    return picture.convert("RGBA").getpixel((int(x % 1 * picture.width), int(y % 1 * picture.height)))


def check_the_planted_fire(visitor, world):
    for x, dnbr, title, colour in (-300, LOW, "Low", "fee391ff"), (300, HIGH, "High", "67001fff"):
        lon, lat = place(world, x, 0)
        values = visitor.get(f"/maps/{PLANTED}/values", params={"lon": lon, "lat": lat}).json()
        assert (
            values["dnbr"]["value"] == pytest.approx(dnbr, abs=1e-3) and values["severity"]["title"] == title
        )
        assert bytes(colour_at(visitor, f"{PLANTED}/severity", lon, lat)).hex() == colour
        legend = visitor.get(f"/maps/{PLANTED}/legend/dnbr").json()
        stops = np.linspace(legend["low"], legend["high"], len(legend["colours"]))
        expected = [
            np.interp(dnbr, stops, c) for c in zip(*map(bytes.fromhex, legend["colours"]), strict=True)
        ]
        assert colour_at(visitor, f"{PLANTED}/dnbr", lon, lat) == pytest.approx((*expected, 255), abs=3)


def test_tiles_values_and_legends_show_the_planted_truth(serve, mapped, product):
    guest = serve().visitor()
    check_the_planted_fire(guest, mapped)
    assert colour_at(guest, f"{PLANTED}/severity", *place(mapped, 900, 0))[3] == 0
    assert colour_at(guest, f"{PLANTED}/dnbr", *place(mapped, 1500, 0))[3] == 0
    assert colour_at(guest, f"{PLANTED}/dnbr", 100, 0)[3] == 0
    values = guest.get(f"/maps/{PLANTED}/values?lon=81&lat=0").json()
    assert len(values) == 14 and all(found["value"] is None for found in values.values())
    for key in values:
        assert (
            guest.get(f"/maps/{PLANTED}/legend/{key}").ok
            and guest.get(f"/tiles/{PLANTED}/{key}/6/30/24.png").ok
        )
    product.asset("rbr").write_bytes(b"damaged")
    assert "damaged" in guest.get(f"/tiles/{PLANTED}/rbr/6/30/24.png").json()["description"]


@pytest.mark.slow
def test_a_catalog_in_a_bucket(s3, serve, root, mapped, product, tmp_path):

    fs, bucket = s3
    fs.put(f"{root}/", f"{bucket}/maps", recursive=True)
    manager = serve(url=f"s3://{bucket}/maps").visitor("manager")
    check_the_planted_fire(manager, mapped)
    content, href = (
        product.asset("dnbr").read_bytes(),
        f"/assets/{PLANTED}/{product.asset('dnbr').parent.name}/dnbr.tif",
    )
    for asked, part in (
        ("5-9", content[5:10]),
        ("100-", content[100:]),
        ("-7", content[-7:]),
        ("99999999-", b""),
    ):
        assert manager.get(href, headers={"Range": f"bytes={asked}"}).content == part
    manager.submit("/products", name=PRODUCT)
    assert manager.upload(file_set(tmp_path)).status_code == 201
    archive = zipfile.ZipFile(io.BytesIO(manager.get(f"/download?item={PLANTED}&product={PRODUCT}").content))
    assert archive.read(f"{PLANTED}/dnbr.tif") == content
    assert archive.read(f"{PRODUCT}/{STEM}.tif") == file_set(tmp_path)[f"{STEM}.tif"]


def test_fires_are_filtered_and_each_is_listed_once(root, product, database, serve):
    def fire(name, longitude, year, low, high, **more):
        areas = {"burnsev:area_ha": {"low": low, "high": high}, "burnsev:total_ha": low + high}
        return name, shapely.box(longitude, 40, longitude + 0.1, 40.1), f"{year}-07-01", areas | more

    second = fire("second", -4, 2020, 900, 100, **{"burnsev:fire_id": "madrid"})
    plant_items(
        root, product.item, [fire("madrid", -4, 2020, 900, 100), second, fire("100%", 22, 2021, 10, 30)]
    )
    guest = serve(database).visitor()
    for query, expected in (
        ({}, ["Serra da Lousã", "100%", "madrid"]),
        ({"sort": "size"}, ["madrid", "Serra da Lousã", "100%"]),
        ({"q": "LOUSA serra"}, ["Serra da Lousã"]),
        ({"q": "spain"}, ["madrid"]),
        ({"q": "100%"}, ["100%"]),
        ({"q": "%"}, []),
        ({"year": 2021, "min_ha": ""}, ["100%"]),
        ({"min_ha": "100,5"}, ["Serra da Lousã", "madrid"]),
        ({"min_high": 60}, ["100%"]),
        ({"min_ha": "1,000"}, ["madrid"]),
        ({"min_ha": "1 000,0 ha", "lang": "pt"}, ["madrid"]),
        ({"q": "Incêndio da Serra da Lousã, 2023", "lang": "en"}, ["Serra da Lousã"]),
        ({"q": "condeixa"}, ["Serra da Lousã"]),
        ({"bbox": "-5,39,23,41", "min_ha": 50}, ["madrid"]),
    ):
        assert re.findall("<strong>(.*)</strong>", guest.get("/", params=query).text) == expected, query
        points = guest.get("/fires.geojson", params=query).json()["features"]
        assert sorted(point["properties"]["title"] for point in points) == sorted(expected)
    assert "/maps/composite-landsat/second" in guest.get("/maps/composite-landsat/madrid").text
    assert {guest.get("/", params={name: "nan"}).status_code for name in ("year", "bbox", "page")} == {400}


def test_a_reports_link_outlives_its_map_but_a_reader_of_ranges_is_not_misled(world, cli, serve):
    world.season()
    folder = world.mapped(cli).asset("report").parent.name
    guest = serve(url=world.out).visitor()
    current = world.mapped(cli, "--classes", "effis")
    old = f"/assets/{PLANTED}/{folder}"
    for key in "thumbnail", "dnbr":
        reply = guest.get(f"{old}/{current.asset(key).name}")
        assert guest.get(reply.headers["Location"]).content == current.asset(key).read_bytes()
    assert "EFFIS" in guest.get(guest.get(f"{old}/report.html").headers["Location"]).text
    assert guest.get(f"{old}/dnbr.tif", headers={"Range": "bytes=0-9"}).status_code == 404


def test_each_layer_and_format_is_that_of_the_command_line(serve, product, cli, root, tmp_path):
    guest = serve().visitor()
    for key in "severity", "dnbr", "image_pre":
        reply = guest.get(f"/maps/{PLANTED}/layers/{key}.tif")
        assert reply.content == product.asset(key).read_bytes()
        assert re.search(
            f"UTF-8''Serra-da-Lous%C3%A3.*planted.*_{key}.tif", reply.headers["Content-Disposition"]
        )
    assert set(FORMATS) == set(handover.FORMATS)
    for kind in FORMATS:
        out = tmp_path / kind
        assert cli("export", root, "--fire", "planted", "--format", kind, "--out", out).status == 0
        written = {path.relative_to(out).as_posix(): path for path in out.rglob("*") if path.is_file()}
        reply = guest.get(f"/maps/{PLANTED}/export/{kind}")
        name = unquote(re.search("UTF-8''(Serra-da-Lous.*)", reply.headers["Content-Disposition"])[1])
        if len(written) == 1:
            assert len(reply.content) == pytest.approx(written[name].stat().st_size, rel=0.01)
            continue
        with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
            assert set(archive.namelist()) == written.keys()
            assert all(
                archive.read(own) == written[own].read_bytes() for own in written if own.endswith(".tif")
            )
    assert "paper" in guest.get(f"/maps/{PLANTED}/export/pdf?paper=a0").json()["description"]


def test_a_key_is_a_basic_login_for_gdal_but_not_for_another_sites_form(serve, product):
    site = serve(guests="view")
    key, script, file = site.key(site.visitor("manager")), site.visitor(), f"/maps/{PLANTED}/layers/dnbr.tif"
    assert "Basic" in script.get(file).headers["WWW-Authenticate"]
    assert script.get(file, auth=("me", key)).ok and script.get(file, auth=(key, "")).ok
    assert script.get(file, auth=("me", "bsv_wrong")).status_code == 401
    assert script.get("/", auth=("a proxy's", "own")).ok
    login = rasterio.Env(GDAL_HTTP_USERPWD=f"me:{key}", GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR")
    with login, rasterio.open(site.url + file) as remote:
        np.testing.assert_array_equal(remote.read(1), product.read("dnbr"))
    form = {"data": {"name": PRODUCT}, "auth": ("me", key)}
    assert script.post("/products", headers={"Origin": "http://127.0.0.1:1"}, **form).status_code == 403
    assert script.post("/products", **form).status_code == 201
