"""What a manager does, as a program would do it. test_desk_in_a_browser.py walks the pages."""

import csv
import io
import json
import re

import numpy as np
import pytest
import shapely
from support import real
from support.needs import data
from support.planted import Product
from support.site import HTML, PLANTED, ended, start

from burnsev.portal.auth.rules import RULES

pytestmark = pytest.mark.slow

SECRET = "Confidential"


def test_no_guests_route_reaches_a_fire_that_is_withdrawn_or_in_review(world, office, serve, cli):
    world.season()
    boxes = world.box(east=-200), world.box(-200, east=200), world.box(200)
    names = {"open": "Open", "gone": SECRET, "unapproved": SECRET}
    file = office.file(
        *((box, {"id": key, "name": name}) for box, (key, name) in zip(boxes, names.items(), strict=True))
    )
    office.map("--fire", "open", "--fire", "gone", fires=file)
    office.map("--review", fires=file)
    assert cli("mosaic", world.out, "--year", 2023).status == cli("history", world.out).status == 0
    products = Product(world.out, "gone*"), Product(world.out / "_review", "unapproved*")
    site = serve(url=world.out, guests="download")
    guest, manager = site.visitor(), site.visitor("manager")
    history = "/archive/history/composite_initial_nbr"
    assert SECRET in guest.get(f"{history}/files/reburns.csv").text
    for warmed in "tiles/{}/dnbr/0/0/0.png", "maps/{}/export/kmz":
        assert guest.get("/" + warmed.format("composite-sentinel-2/gone_initial_nbr")).ok
    site.portal.runner.advance = lambda _: None
    office.do("withdraw", "gone")
    site.portal.index.follow()

    for product in products:
        group, name = product.item["collection"], product.item["id"]
        places = dict.fromkeys(("group", "collection", "collection_id"), group) | dict.fromkeys(
            ("name", "item_id"), name
        )
        places |= dict.fromkeys(("z", "x", "y", "number"), 0) | {
            "revision": product.asset("dnbr").parent.name
        }
        places |= {"layer": "dnbr", "file": "dnbr.tif", "kind": "kmz", "suffix": "csv"}
        places["product"] = "BURNSEV-D-DELTA-NBR-S2-U-v01"
        for route in (rule[4:].replace(":path", "") for rule in RULES if rule.startswith("GET")):
            reply = guest.get(
                route.format(**places), params={"lon": 0, "lat": 0, "classes": "barc", "fire": name[:-12]}
            )
            assert SECRET.encode() not in reply.content and name.encode() not in reply.content, route
            assert not reply.ok or not re.search("{name}|{item_id}", route), route
        assert guest.get("/download", params={"item": f"{group}/{name}"}).status_code == 404
        assert SECRET in manager.get(f"/desk/maps/{group}/{name}/report").text
        assert manager.get(f"/desk/tiles/{group}/{name}/severity/0/0/0.png").ok
    assert manager.get("/desk/maps/composite-sentinel-2/%2E%2E").status_code == 404
    assert (
        guest.get(f"{history}/report").status_code
        == guest.get(f"{history}/files/reburns.csv").status_code
        == 404
    )
    assert "has been withdrawn" in guest.get("/archive").text
    mosaic = "/maps/mosaic-composite-sentinel-2/2023_initial_nbr"
    values = [guest.get(f"{mosaic}/values?lon={box.centroid.x}&lat={box.centroid.y}").json() for box in boxes]
    assert [each["dnbr"]["value"] is None for each in values] == [False, True, True]


def test_an_approval_is_of_the_map_that_was_looked_at(world, office, serve, database):
    world.season()
    office.map("--review")
    manager = serve(database, url=world.out).visitor("manager")
    assert "In review (1)" in manager.get("/desk").text
    seen = re.search(r'name="seen" value="(\w+)"', manager.get("/desk/fire?fire=planted").text)[1]
    office.map("--review", "--classes", "effis")
    assert manager.submit("/desk/approve", fire="planted", seen=seen).status_code == 409
    assert "no longer" in manager.submit("/desk/approve", fire="planted").text
    seen = office.states("version")["planted"]
    assert manager.submit("/desk/approve", fire="planted", seen=seen).json()["state"] == "final"
    again = manager.submit("/desk/approve?fire=planted", headers=HTML).text
    assert "is not in review" in again and "burnsev status" not in again
    assert manager.submit("/desk/withdraw", fire="nobody").status_code == 404


def test_a_correction_that_moves_a_fire_withdraws_its_old_place_and_one_that_fails_nothing(
    world, office, serve
):
    world.season()
    office.map(
        "--classes", "barc", fires=office.file((world.box(700, 700, 1000, 1000), {"id": "a", "name": "A"}))
    )
    manager = serve(url=world.out).visitor("manager")
    failed = start(manager, world, "/runs?fire=a", start="2019-08-01", end="").json()["id"]
    assert ended(manager, failed)["items"] == [] and office.states() == {"a": "final"}
    (item,) = ended(manager, start(manager, world, f"/runs?run={failed}").json()["id"])["items"]
    moved = Product(world.out, item.split("/")[1])
    world.assert_truth(moved)
    assert moved["classes"]["name"] == "barc" and office.states() == {
        "a": "withdrawn",
        moved["fire_id"]: "final",
    }
    assert not office.files("_unmapped/**/*.geojson")


def test_wraggs_preview_is_what_is_saved_and_its_counties_are_mtbss(cli, tmp_path, serve, database):
    real.map_as_mtbs(cli, "wragg", tmp_path / "maps")
    parent, manager = Product(tmp_path / "maps"), serve(database, url=tmp_path / "maps").visitor("manager")
    home = f"/maps/composite-custom/{parent.item['id']}"
    for asked in {"classes": "barc", "breaks": "0.05,0.3127,0.6"}, {"classes": "miller-thode"}:
        preview = manager.get(f"{home}/classes/areas", params=asked).json()
        assert manager.submit(f"{home}/classes", **asked).status_code == 201
        saved = Product(tmp_path / "maps", "*classified")
        values = parent.read(saved["classes"]["index"])[parent.read("severity") > 0]
        counted = np.bincount(np.searchsorted(np.float32(preview["breaks"]), values)) * 0.09
        assert [each["ha"] for each in preview["classes"]] == pytest.approx(counted, rel=1e-3)
        assert list(saved["area_ha"].values()) == pytest.approx(
            [each["ha"] for each in preview["classes"]], abs=0.01
        )
    assert "higher than" in manager.submit(f"{home}/classes", breaks="0.3,0.2,0.1").text

    zones = manager.submit(
        f"{home}/zones", files={"file": data("zones/*/counties.geojson").read_bytes()}
    ).json()
    rows = csv.DictReader(io.StringIO(manager.get(f"{home}/zones.csv", params=zones).text))
    areas = {row["zone"]: float(row["total_ha"]) for row in rows}
    assert areas == pytest.approx({"Solano": 3116.2, "Yolo": 203.5, "Napa": 102.0}, rel=0.01)
    far = manager.submit(f"{home}/zones", files={"file": data("zones/*/moku.geojson").read_bytes()})
    assert "No zone of" in far.text


def test_field_points_cannot_point_elsewhere_and_a_doubt_about_their_column_is_asked(serve, mapped, web):
    manager = serve().visitor("manager")

    def fit(content, **fields):
        return manager.submit(
            f"/maps/{PLANTED}/classes/fit", files={"points": ("p", content)}, **fields
        ).json()

    layer = f"<OGRVRTLayer name='a'><SrcDataSource>{web.url}/a</SrcDataSource></OGRVRTLayer>"
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    assert "no rows" in fit(vrt)["description"] and web.requests == []
    spots = [(mapped.box(x, 0, x + 1, 1).centroid, 2 if x < 0 else 4) for x in (-400, -200, 200, 400)]
    features = [{"geometry": shapely.geometry.mapping(at), "properties": {"a": n, "b": 7}} for at, n in spots]
    content = json.dumps({"type": "FeatureCollection", "features": features})
    assert fit(content)["columns"] == ["a", "b"] and "classes" not in fit(content)
    assert "only of low, high" in fit(content, column="a")["description"].lower()
    assert "EPSG code" in fit(content, column="a", crs="+init=file")["description"]
    of_another_fire = content.replace('"b": 7', '"fld_date": "01-OCT-2003"')
    assert "the survey was before the fire" in fit(of_another_fire, column="a")["description"]
