"""Versions of a fire's map, and their review."""

import json
from datetime import timedelta

import pytest
from support.agency import COLLECTION
from support.planted import END, POST, PRE

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def scenes(world):
    world.season(days=(PRE[-1], POST[0]))


def sized(agency, half):
    return agency.file((agency.world.box(-half, -half, half, half), {"id": "planted"}))


def area(agency):
    return round(sum(agency.hectares().values()))


def test_a_replaced_map_is_listed_and_comes_back_for_good(agency, world, monkeypatch):
    monkeypatch.setenv("BURNSEV_USER", "first")
    agency.map()
    monkeypatch.setenv("BURNSEV_USER", "second")
    agency.map(fires=sized(agency, 800))
    old, new = agency.versions()
    assert [(v["state"], round(v["total_ha"]), v["by"]) for v in (old, new)] == [
        ("replaced", 144, "first"),
        ("stands", 256, "second"),
    ]
    assert old["time"] < new["time"] and old["version"] in agency.do("status", "--fire", "planted").out
    assert agency.cli("reproduce", old["item"]).status == 0

    agency.do("restore", "planted", "--version", old["version"])
    assert area(agency) == 144 and [v["state"] for v in agency.versions()] == ["stands", "replaced"]
    assert agency.versions()[0]["events"][0]["by"] == "second"
    # Neither the same run nor new imagery undoes that, but a correction or --force does.
    for _ in range(2):
        run = agency.map(fires=sized(agency, 800))
        assert run.status == 0 and "was restored" in run.err and area(agency) == 144
        world.scene(POST[1])
    agency.map(fires=sized(agency, 500))
    assert area(agency) == 100
    run = agency.cli("restore", agency.url, "planted", "--version", "typo")
    assert run.status == 2 and old["version"] in run.err


def test_a_provisional_map_is_kept_only_if_somebody_relied_on_it(office, world, today):
    today(POST[0] + timedelta(1))
    office.map()
    office.map(fires=sized(office, 500))
    assert len(office.versions()) == 1
    office.classify("--classes", "0.1,0.15,0.9")
    office.map(fires=sized(office, 400))
    kept = [(round(v["total_ha"]), v["adjusted"]) for v in office.versions() if v["state"] == "replaced"]
    assert kept == [(100, False), (100, True)]


def test_an_adjusted_version_comes_back_with_its_field_work(office, world):
    office.map()
    office.classify("--classes", "0.1,0.15,0.9")
    (signed,) = (v["version"] for v in office.versions() if v["state"] == "stands")
    office.classify("--reset")
    office.map(fires=sized(office, 500))
    office.do("restore", "planted", "--version", signed)
    assert office.hectares() == {"moderate": 144}
    assert [v["version"] for v in office.versions() if v["state"] == "stands"] == [signed]
    office.map(fires=sized(office, 400))
    assert office.hectares() == {"moderate": 64}


def test_only_the_version_that_was_seen_is_approved(agency):
    said = agency.map("--review").out
    seen = agency.states("version")["planted"]
    assert f"--version {seen}" in said
    agency.map("--review", fires=sized(agency, 800))
    for options in ([], ["--version", seen]):
        run = agency.cli("approve", agency.url, "planted", *options)
        assert run.status == 2 and "256 ha" in run.err and agency.items() == {}
    agency.do("approve", "planted", "--version", agency.states("version")["planted"])
    assert area(agency) == 256 and agency.versions()[-1]["events"][0]["verb"] == "approved"
    agency.map("--review")
    agency.do("approve", "planted")  # Nothing else has waited since.
    assert area(agency) == 144


def test_a_rejected_map_leaves_the_public_one_and_is_not_offered_again(agency, world):
    agency.map("--review")
    agency.do("reject", "planted")
    assert agency.states() == {"planted": "rejected"} and agency.items() == {}
    agency.map("--review", fires=sized(agency, 500))
    agency.do("approve", "planted")
    agency.map("--review", fires=sized(agency, 800))
    agency.do("reject", "planted")
    for options in (["--review"], []):
        assert "was rejected" in agency.map(*options, fires=sized(agency, 800)).err
        assert agency.states() == {"planted": "final"} and area(agency) == 100
    world.scene(POST[1])
    agency.map("--review", fires=sized(agency, 800))
    assert agency.states() == {"planted": "in review"}
    assert [v["state"] for v in agency.versions()] == ["rejected", "stands", "rejected", "in review"]


def test_new_breaks_and_a_reset_wait_for_review(office):
    plain, adjusted = {"low": 72, "high": 72}, {"moderate": 144}
    office.map("--review")
    office.do("approve", "planted")
    assert "waits for approval" in office.classify("--classes", "0.1,0.15,0.9").err
    office.map("--review")
    assert office.hectares() == plain and office.states() == {"planted": "in review"}
    office.do("reject", "planted")
    office.map("--review")
    assert office.hectares() == plain and office.states() == {"planted": "final"}
    office.classify("--classes", "0.1,0.15,0.9")
    office.do("approve", "planted")
    assert office.hectares() == adjusted

    # A new map waits together with its adjusted one.
    office.map("--review", fires=sized(office, 500))
    assert office.hectares() == adjusted and len(office.files(f"_review/{COLLECTION}/*/*.json")) == 2
    office.do("approve", "planted")
    assert office.hectares() == {"moderate": 100}

    office.classify("--reset")
    office.map("--review", fires=sized(office, 500))
    assert office.hectares() == {"moderate": 100} and office.states() == {"planted": "in review"}
    office.do("approve", "planted")
    assert office.hectares() == {"low": 50, "high": 50} and office.states() == {"planted": "final"}


def test_a_service_keeps_field_work_and_tells_of_it(region, office, today):
    today(END + timedelta(10))
    region.settings |= {"webhook": f"{region.web.url}/hook/SECRET"}
    region.world.items.clear()
    region.overpass(PRE[-1], POST[0])
    region.report()
    region.map(region.watch()[0][1])
    office.classify("--classes", "0.1,0.15,0.9")
    today(END + timedelta(200))
    region.overpass(POST[1])
    assert region.mature() == ["made final"] and office.hectares() == {"moderate": 144}
    office.classify("--reset")
    region.watch()
    told = [
        (m["event"].rpartition(".")[2], m.get("status"))
        for m in region.announced
        if "classified" in m["item"]
    ]
    assert told == [("published", "final"), ("withdrawn", None)], json.dumps(region.announced)
