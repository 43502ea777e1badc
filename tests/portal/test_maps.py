import io
import math
import re
import string
import zipfile

import numpy as np
import pytest
import shapely
from PIL import Image
from support.phrases import phrases
from support.planted import HIGH, LOW
from support.site import PLANTED, PRODUCT, STEM, file_set, plant_items

from burnsev.portal.language import words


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
    assert len(values) == 12 and all(found["value"] is None for found in values.values())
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
        ({"q": "%"}, ["100%"]),
        ({"year": 2021, "min_ha": ""}, ["100%"]),
        ({"min_ha": "100,5"}, ["Serra da Lousã", "madrid"]),
        ({"min_high": 60}, ["100%"]),
        ({"bbox": "-5,39,23,41", "min_ha": 50}, ["madrid"]),
    ):
        assert re.findall("<strong>(.*)</strong>", guest.get("/", params=query).text) == expected, query
        points = guest.get("/fires.geojson", params=query).json()["features"]
        assert sorted(point["properties"]["title"] for point in points) == sorted(expected)
    assert "/maps/composite-landsat/second" in guest.get("/maps/composite-landsat/madrid").text
    assert {guest.get("/", params={name: "nan"}).status_code for name in ("year", "bbox", "page")} == {400}


def test_every_phrase_has_its_portuguese(serve):
    def places(text):
        return {name for _, name, _, _ in string.Formatter().parse(text)} - {None}

    known = words.phrases("pt")
    assert phrases() - known.keys() == set()
    assert [text for text in known if places(text) != places(known[text])] == []
    guest = serve().visitor()
    assert "Dados de área ardida" in guest.get("/products", headers={"Accept-Language": "pt-PT,en"}).text
    assert "Burned-area dataset" in guest.get("/products").text
    guest.get("/?lang=pt")
    assert "Hectares por classe" in guest.get(f"/maps/{PLANTED}").text
