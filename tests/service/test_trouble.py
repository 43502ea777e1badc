"""A service on a bad day: it gives up on nothing too soon, and says so once."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from support.planted import END, POST, PRE, START, Product
from support.site import smtp

from burnsev.errors import CatalogError
from burnsev.fires.fire import Fire
from burnsev.service import watching
from burnsev.service.ledger import Ledger
from burnsev.service.outbox import reporting_failure

pytestmark = pytest.mark.slow


def after(days):
    return END + timedelta(days)


@pytest.fixture
def region(region, today):
    today(after(100))
    region.settings["watch"]["days"] = 366
    region.settings["webhook"] = f"{region.web.url}/hook/SECRET"
    return region


def alerts(region):
    return [alert["event"].removeprefix("burnsev.alert.") for alert in region.alerts]


def failures(region):
    return [str(error) for error in watching.watch(region.config, lambda *_: None).failures]


def test_a_product_with_an_unreadable_scene_is_not_final(region, world, web):
    region.overpass(*PRE, *POST)
    web.hooks.insert(0, lambda request: (500, "down") if f"{POST[0]}/" in request.path else None)
    region.report()
    assert region.map(region.watch()[0][1]) == region.mature() == ["made provisional"]
    assert len(region.announced) == 1 and alerts(region) == ["failed"]
    del web.hooks[0]
    assert (region.mature(), region.mature()) == (["made final"], [])
    assert Product(world.out).read("count_post").max() == 3


def test_one_empty_search_closes_no_fire(region, today):
    today(after(200))
    region.report()
    assert region.map(region.watch()[0][1]) == region.mature() == ["failed"]
    region.overpass(*PRE, *POST)
    assert (region.mature(), region.mature()) == (["made final"], [])


def test_a_week_of_empty_searches_does_and_is_reported_once(region, office, today):
    today(after(200))
    region.report()
    region.watch()
    for day in range(200, 208):
        today(after(day))
        assert region.mature() == ["failed"]
    assert region.mature() == [] and alerts(region) == ["failed"] and office.states() == {"planted": "failed"}


def test_a_kept_product_keeps_its_fire_open(region, today):
    today(after(70))
    region.overpass(*PRE, *POST)
    region.report()
    assert region.map(region.watch()[0][1]) == ["made final"]
    today(after(90))
    lost = region.scenes.pop()
    assert region.mature() == region.mature() == ["kept final"] and alerts(region) == ["kept"]
    region.scenes.append(lost)
    assert (region.mature(), region.mature()) == (["up to date final"], [])


def test_a_long_wait_is_reported_once_but_not_a_later_period(region, today):
    region.settings["products"] = [{}, {"name": "spring", "settings": {"post_delay_days": 200}}]
    region.overpass(*PRE)
    region.report()
    for day, expected in [(2, []), (15, []), (25, ["waiting"]), (40, ["waiting"])]:
        today(after(day))
        assert day > 2 or region.watch()
        assert region.mature() == ["waiting"] * 2 and alerts(region) == expected


def test_a_feed_that_fails_or_falls_silent_is_reported_once_each_time(region, web, today):
    today(after(1))
    region.report()
    region.watch()
    for _ in range(2):
        web.hooks.insert(0, lambda request: (500, "down") if "burntareas" in request.path else None)
        assert failures(region) and failures(region)
        del web.hooks[0]
        region.watch()
    for day in (10, 20, 21):
        today(after(day))
        region.watch()
    assert alerts(region) == ["failed", "failed", "silent"]


def test_a_damaged_file_is_reported_once_and_read_when_mended(region, world):
    (inbox := world.folder / "inbox").mkdir()
    region.settings["watch"] = {"sources": str(inbox)}
    (inbox / "a.geojson").write_text("{")
    assert "a.geojson" in failures(region)[0] and region.watch() == region.watch() == []
    assert alerts(region) == ["failed"] and "a.geojson" in region.alerts[0]["message"]
    world.fires().replace(inbox / "a.geojson")
    assert len(region.watch()) == 1


@pytest.mark.filterwarnings("ignore:.imghdr. is deprecated")  # Apprise imports it.
def test_an_outage_is_one_mail_and_an_alert_waits_for_its_listener(region, world, web):
    with smtp() as mails:
        port = mails.url.rpartition(":")[2]
        region.settings["alerts"] = {
            "notify": f"mailto://127.0.0.1:{port}?from=burnsev@example.org&to=duty@example.org"
        }
        for number in range(3):
            region.report(f"f{number}", world.box(400 * number, 0, 400 * number + 200, 200))
        region.watch()
        web.hooks.insert(0, lambda request: (503, "down") if "/hook/" in request.path else None)
        region.mature()
        assert len(mails) == 1 and all(
            f"f{number} failed" in mails[0].get_body().get_content() for number in range(3)
        )
        del web.hooks[0]
        region.mature()
        assert len(mails) == 1 and sorted(alert["fire_id"] for alert in region.alerts) == ["f0", "f1", "f2"]


def test_a_stac_api_that_is_down_is_reported_once(region, web):
    region.settings |= {"stac_api": f"{web.url}/nothing", "public_url": web.url}
    region.overpass(PRE[-1], POST[0])
    region.report()
    assert region.map(region.watch()[0][1]) == ["made final", "failed"] and "failed" in region.mature()
    assert ["STAC API" in alert["message"] for alert in region.alerts] == [True]


def test_eighteen_failed_runs_send_one_message(region):
    for _ in range(18):
        with pytest.raises(CatalogError), reporting_failure(region.config, "mature"):
            raise CatalogError("The catalog is down", "Wait.")
    assert [alert["message"] for alert in region.alerts] == [
        "The mature run failed. The catalog is down. Wait."
    ]


def test_a_record_that_its_feed_drops_is_flagged_but_not_one_that_ages_out(region, office, world, today):
    region.settings["watch"]["days"] = 45
    today(after(10))
    region.report()
    region.report("old", world.box(700, 700, 900, 900), START - timedelta(25))
    region.watch()
    today(after(20))
    region.records.clear()
    assert region.watch() == region.watch() == [] and alerts(region) == ["dropped"]
    assert ["dropped it" in reason for reason in office.states("reason").values()] == [False, True]
    region.report()
    assert region.watch() == [] and "dropped" not in office.states("reason")["planted"]


def test_an_outline_that_is_corrected_back_is_mapped_again(region, office, world):
    (inbox := world.folder / "inbox").mkdir()
    region.settings["watch"] = {"sources": str(inbox)}
    region.overpass(PRE[-1], POST[0])
    for name, east, hectares in [("a", 600, 144), ("b", 0, 72), ("c", 600, 144)]:
        office.file((world.box(east=east), {"id": "x"}), name=f"inbox/{name}.geojson")
        ((_, payload),) = region.watch()
        region.map(payload)
        assert office.fires() == {"x": pytest.approx(hectares, rel=0.01)}


def test_the_service_tells_fires_apart_by_place_and_time(region, office, world):
    (inbox := world.folder / "inbox").mkdir()
    region.settings["watch"] = {"sources": str(inbox)}
    region.overpass(PRE[-1], POST[0])
    west, east, middle = world.box(east=-200), world.box(west=400), world.box(-100, 0, 100, 600)
    office.file((west, {"id": 1}), name="inbox/a.geojson")
    office.file((east, {"id": 1}), name="inbox/b.geojson")
    office.file((middle, {}), name="inbox/rows.geojson")
    assert [change for change, _ in region.watch()] == ["detected"] * 3
    office.file((world.box(700, 700, 900, 900), {}), (middle, {}), name="inbox/rows.geojson")
    assert [change for change, _ in region.watch()] == ["detected"]
    region.mature()
    assert sorted(map(round, office.fires().values())) == [4, 12, 24, 48] and not region.alerts


@pytest.mark.parametrize("east", [-8.0, 0.0, 180.0])
def test_the_ledger_finds_neighbours_across_any_line(region, east):
    def fire(name, offset):
        west = (east + offset + 180) % 360 - 180
        return Fire(name, Fire.from_bbox((west, 40.99, west + 0.01, 41)).geometry)

    ledger = Ledger(region.config.root, "test")
    fires = [fire("west", -0.015), fire("east", 0.005), fire("far", 0.2)]
    for each in fires:
        ledger.record(each, datetime.now(UTC))
    for each in fires[:2]:
        assert [near.id for near in ledger.around([each], 2000)] == ["east", "west"]


def test_an_idle_watch_reads_no_fire_and_writes_nothing(region, world):
    region.report()
    region.watch()
    memory = world.out / "_service/test"
    (memory / "fires/planted.json").write_text(json.dumps("It would be announced again if this were read"))
    before = {path: path.stat().st_mtime_ns for path in memory.rglob("*")}
    assert region.watch() == [] and {path: path.stat().st_mtime_ns for path in memory.rglob("*")} == before
