"""An operator's verbs, walked as an agency would use them."""

import json
from datetime import timedelta

import pytest
import requests
from support.agency import COLLECTION
from support.planted import END, POST, PRE, START
from support.servers import eventually
from support.site import serving

pytestmark = pytest.mark.slow


@pytest.fixture
def two(world, office):
    world.season(days=(PRE[-1], POST[0]))
    return office.file(
        (world.box(east=-200), {"id": "west", "name": "Ridge"}), (world.box(west=400), {"id": "east"})
    )


def test_status_names_every_state_with_its_reason(agency, world, today):
    def dated(name, days, north):
        day = str(START + timedelta(days))
        return world.box(700, north, 900, north + 200), {"id": name, "start": day, "end": day}

    world.season(days=(*PRE, *POST, END + timedelta(85), END + timedelta(95)))
    today(END + timedelta(100))
    fires = world.fires(dated("young", 92, 0), dated("fresh", 101, 300), dated("unseen", -700, 600))
    assert agency.map(fires=fires).status == 1
    assert agency.states() == {
        "planted": "final",
        "young": "provisional",
        "fresh": "waiting",
        "unseen": "failed",
    }
    reasons = agency.states("reason")
    assert reasons.pop("planted") == "" and "until" in reasons["young"] and all(reasons.values())

    agency.do("withdraw", "unseen", "--reason", "=A test burn\x1b[2J")
    assert (
        agency.states("reason")["unseen"] == "=A test burn\x1b[2J" and "\x1b" not in agency.do("status").out
    )
    agency.do("restore", "unseen")
    assert agency.states()["unseen"] == "failed"


def test_a_withdrawn_fire_leaves_catalog_and_mosaics_and_comes_back(agency, two):
    def mosaic_ha():
        item = agency.items().get("2023_initial_nbr")
        return item and round(item["properties"]["burnsev:statistics"]["area_ha"])

    agency.map(fires=two)
    agency.do("mosaic", "--year", 2023)
    before, files = agency.items(), agency.files(f"{COLLECTION}/**/*.tif")
    assert mosaic_ha() == 72

    agency.do("withdraw", "ridge", "--reason", "A prescribed burn")
    assert (list(agency.fires()), mosaic_ha()) == (["east"], 24)
    for options in ([], ["--force"], ["--name", "other", "--fire", "west"], ["--dry-run"]):
        run = agency.map(
            *options,
            fires=two
            if options != ["--force"]
            else agency.file((agency.world.box(east=-100), {"id": "west"}), name="grown.json"),
        )
        assert run.status == 0 and "withdrawn" in run.err + run.out and list(agency.fires()) == ["east"]

    agency.do("withdraw", "east")
    assert agency.items() == {} and agency.files(f"{COLLECTION}/**/*.tif") == []
    agency.do("restore", "east")
    agency.do("restore", "west")
    assert mosaic_ha() == 72 and agency.items().keys() == before.keys()
    assert agency.files(f"{COLLECTION}/**/*.tif") == files
    assert agency.items()["west_initial_nbr"] == before["west_initial_nbr"]


def test_nothing_in_review_is_public_and_the_earlier_map_stands(agency, world):
    world.season(days=(PRE[-1], POST[0]))
    assert "burnsev approve" in agency.map("--review").out
    assert agency.items() == {} and agency.states() == {"planted": "in review"}
    assert "planted: in review" in agency.map("--review").err
    agency.do("approve", "planted")
    assert agency.states() == {"planted": "final"} and not agency.files("_review/**/*.tif")
    assert "up to date" in agency.map("--review").out

    agency.map("--review", "--classes", "effis")
    assert agency.fires("classes")["planted"]["name"] == "usgs" and agency.states() == {
        "planted": "in review"
    }
    agency.map("--review")  # The change is taken back, so there is nothing to approve.
    assert agency.states() == {"planted": "final"}
    agency.map("--review", "--classes", "effis")
    agency.do("approve", "planted")
    assert agency.fires("classes")["planted"]["name"] == "effis" and not agency.files("_review/**/dnbr.tif")
    assert (
        agency.cli(
            "reproduce", f"{agency.url}/{COLLECTION}/planted_initial_nbr/planted_initial_nbr.json"
        ).status
        == 0
    )


def test_a_mistaken_verb_changes_nothing(office, two, cli, tmp_path):
    office.map(fires=two)
    before = office.items()
    for verb, *arguments, words in [
        ("withdraw", "nort", "Choose from"),
        ("restore", "east", "is not withdrawn"),
        ("approve", "east", "is not in review"),
        ("merge", "east", "east", "given twice"),
        ("merge", "east", "west", "do not touch"),
    ]:
        run = cli(verb, office.url, *arguments)
        assert run.status == 2 and words in run.err and office.items() == before
    assert "holds no burnsev products" in cli("status", tmp_path / "typo").err


def test_the_portal_follows_and_serves_nothing_private(agency, two, tmp_path):
    agency.map("--fire", "east", fires=two)
    agency.map("--review", fires=two)
    with serving(agency.url, tmp_path / "portal.db") as site:

        def served():
            return {item["id"]: item for item in requests.get(f"{site.url}/stac/search").json()["features"]}

        east = eventually(served)["east_initial_nbr"]
        href = east["assets"]["dnbr"]["href"]
        assert len(served()) == 1 and requests.get(href).ok
        (private,) = agency.files("_review/**/dnbr.tif")
        assert not requests.get(href.partition(COLLECTION)[0] + private.removeprefix(f"{agency.root}/")).ok

        agency.do("approve", "west")
        agency.do("withdraw", "east")
        eventually(lambda: list(served()) == ["west_initial_nbr"], 10)
        assert not requests.get(href).ok
        agency.do("restore", "east")
        agency.map("--classes", "effis", fires=two)
        eventually(lambda: json.dumps(served()).count('"name": "effis"') >= 2, 10)


def test_listeners_hear_of_each_verb_once(region, office, today):
    today(END + timedelta(100))
    region.settings["watch"]["days"] = 366
    region.settings |= {"webhook": f"{region.web.url}/hook/SECRET", "review": True}
    region.overpass(PRE[-1], POST[0])
    region.report()
    payload = region.watch()[0][1]
    assert region.map(payload) == ["in review final"] and region.mature() == [] and not region.announced
    office.do("approve", "planted")
    region.watch()
    office.do("withdraw", "planted", "--reason", "No fire", "--config", region.file())
    assert region.announced[-1]["reason"] == "No fire"

    region.report(shape=region.world.box(east=0))
    assert region.map(region.watch()[0][1]) == ["withdrawn"] and office.items() == {}
    office.do("restore", "planted")
    assert region.mature() == ["in review final"]  # The outline has changed meanwhile.
    region.watch()
    assert [each["event"].rpartition(".")[2] for each in region.announced] == [
        "published",
        "withdrawn",
        "published",
    ]
    assert len({each["id"] for each in region.announced}) == 3


def test_known_fires_are_backfilled_with_new_settings(region, office, two, cli, today):
    today(END + timedelta(100))
    region.settings["watch"]["days"] = 366
    region.overpass(POST[1])
    assert cli("backfill", "--config", region.file(), two).status == 0
    region.report(shape=region.world.box(-100, 0, 100, 600))
    region.map(region.watch()[0][1])
    region.settings |= {"products": [{"settings": {"classes": "effis"}}], "backfill": {"last_year": 2020}}
    command = "backfill", "--config", region.file(), "--known"
    before, read = office.items(), region.pixel_requests()
    assert cli(*command, "--dry-run").out.count("to be made") == 3
    assert (office.items(), region.pixel_requests()) == (before, read)
    assert "1 made, 0 up to date" in cli(*command, "--fire", "Ridge").out
    assert "2 made, 1 up to date" in cli(*command).out
    assert {each["name"] for each in office.fires("classes").values()} == {"effis"}
    assert cli(*command, two).status == cli(*command, "--fire", "typo").status == 2
