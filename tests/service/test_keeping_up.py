"""What the flows do, without Prefect."""

import json
from datetime import UTC, datetime, timedelta

import pytest
import shapely
from support.planted import END, HIGH, POST, PRE, START, Product, in_fire

from burnsev.errors import InputError
from burnsev.service import watching


def after(days):
    return END + timedelta(days)


def test_a_fire_waits_then_improves_then_turns_final(region, world, today):
    region.settings["webhook"] = f"{region.web.url}/hook/SECRET"
    today(after(1))
    region.overpass(*PRE)
    assert region.watch() == []
    region.report()
    ((change, payload),) = region.watch()
    assert (change, payload["id"], payload["start"]) == ("detected", "planted", str(START))
    assert region.map(payload) == ["waiting"]

    today(after(3))
    region.overpass(after(2), labels={"cloud": lambda x, y: True})
    assert region.mature() == ["waiting"] and not region.announced

    today(after(6))
    region.overpass(POST[0], labels={"cloud": lambda x, y: y > 0})
    assert region.mature() == ["made provisional"]
    assert Product(world.out)["coverage"] == pytest.approx(0.5, abs=0.02)

    today(after(16))
    region.overpass(POST[1])
    assert region.mature() == ["made provisional"] and Product(world.out)["coverage"] == 1

    read = region.pixel_requests()
    assert region.watch() == []
    assert region.map(payload) == region.mature() == ["up to date provisional"]
    assert region.pixel_requests() == read

    today(after(61))
    assert region.mature() == ["made final"]
    world.assert_truth(Product(world.out))
    region.overpass(after(59))  # It reaches the catalog late.
    assert region.mature() == ["made final"]
    today(after(81))
    assert (region.mature(), region.mature()) == (["up to date final"], [])
    assert [message["status"] for message in region.announced] == [*["provisional"] * 2, *["final"] * 2]
    assert region.announced[-1]["area_ha"]["high"] == pytest.approx(72, rel=0.01)


def test_a_later_period_is_made_when_it_falls_due(region, world, today):
    region.settings["products"] = [{}, {"name": "spring", "settings": {"post_delay_days": 200}}]
    region.overpass(*PRE, *POST)
    today(after(30))
    region.report()
    assert region.map(region.watch()[0][1]) == ["made provisional", "waiting"]
    today(after(150))
    assert region.mature() == ["made final", "waiting"]
    today(after(215))
    region.overpass(after(210), nbr=lambda x, y: 0.5 - 0.3 * in_fire(x, y))
    assert region.mature() == ["made provisional", "up to date final"]
    assert Product(world.out, "*_spring").at("dnbr", world, 300, 0) == pytest.approx(0.3, abs=1e-3)
    assert Product(world.out, "*_nbr").at("dnbr", world, 300, 0) == pytest.approx(HIGH, abs=1e-3)


def test_a_changed_outline_date_or_setting_makes_the_product_stale(region, world, today):
    region.overpass(*PRE, *POST)
    today(after(30))
    region.report(shape=world.box(east=0))
    first = region.watch()[0][1]
    region.map(first)
    assert Product(world.out)["total_ha"] == pytest.approx(72, rel=0.01)

    region.report()
    ((change, payload),) = region.watch()
    assert change == "updated" and region.map(payload) == ["made provisional"]
    assert Product(world.out)["total_ha"] == pytest.approx(144, rel=0.01)

    region.report(shape=world.box().reverse())
    assert region.watch() == []

    region.report(end=after(6))
    assert region.watch()[0][0] == "updated"
    assert region.map(first) == ["made provisional"]  # Even an old event maps the newest fire.
    assert Product(world.out)["post_window"].endswith(str(after(66)))

    region.settings["products"] = [{"settings": {"classes": "effis"}}]
    assert region.mature() == ["made provisional"] and Product(world.out)["classes"]["name"] == "effis"


def test_a_fire_whose_event_was_lost_is_still_mapped_and_told_again(region, today):
    region.overpass(*PRE, *POST)
    today(after(30))
    region.report()

    def fail(*_):
        raise ConnectionError

    with pytest.raises(ConnectionError):
        watching.watch(region.config, fail)
    assert region.mature() == ["made provisional"]
    assert [change for change, _ in region.watch()] == ["detected"]


def test_another_systems_events_may_come_twice_or_out_of_order(region, world):
    region.overpass(*PRE, *POST)
    now = datetime.now(UTC)
    old, new = (
        {
            "id": "../7",
            "start": f"{START}T09:30:00Z",
            "end": str(END),
            "geometry": shapely.geometry.mapping(box),
        }
        for box in (world.box(east=0), world.box())
    )
    assert region.map(new, now) == ["made final"]
    assert region.map(new, now) == region.map(old, now - timedelta(1)) == ["up to date final"]
    assert Product(world.out)["total_ha"] == pytest.approx(144, rel=0.01)
    assert [path.name for path in world.folder.glob("**/_service")] == ["_service"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"id": None}, "has no id"),
        ({"geometry": None}, "does not know the fire 7"),
        ({"geometry": "POLYGON"}, "GeoJSON polygon"),
        ({"geometry": {"type": "Point", "coordinates": [0, 0]}}, "The fire 7 cannot be used"),
        ({"start": "yesterday"}, "YYYY-MM-DD"),
    ],
)
def test_a_bad_payload_is_explained(region, world, change, words):
    payload = {"id": 7, "start": str(START), "geometry": shapely.geometry.mapping(world.box())}
    with pytest.raises(InputError, match=words):
        region.map(payload | change)


def test_a_folder_is_watched_and_one_bad_file_costs_no_other(region, world):
    (inbox := world.folder / "inbox").mkdir()
    region.settings |= {"watch": {"sources": str(inbox)}, "min_area_ha": 10}
    world.fires((world.box(900, 900, 1000, 1000), {"id": "tiny"})).rename(inbox / "a.geojson")
    (inbox / "notes.docx").write_text("Not a fire")
    assert [(change, fire["id"]) for change, fire in region.watch()] == [("detected", "planted")]

    (inbox / "b.geojson").write_text("{")
    world.fires(end=str(after(2))).rename(inbox / "c.geojson")
    poll = watching.watch(region.config, lambda *_: None)
    assert [(change, fire.end) for change, fire in poll.changes] == [("updated", after(2))]
    assert len(poll.failures) == 1 and "b.geojson" in str(poll.failures[0])
    (inbox / "b.geojson").unlink()
    assert region.watch() == []


def test_a_fire_from_hotspots_keeps_its_id_as_its_first_detections_leave_the_feed(region, world):
    def detections(days):
        rows = [
            f"{40 + (3 * n + k) / 333},-8,330,0.4,0.4,{START + timedelta(n)},1130,N"
            for n in days
            for k in range(3)
        ]
        path.write_text(
            "\n".join(["latitude,longitude,bright_ti4,scan,track,acq_date,acq_time,satellite", *rows])
        )
        return region.watch()

    path = world.folder / "firms.csv"
    region.settings["watch"] = {"sources": str(path)}
    ((_, first),) = detections(range(3))
    ((change, later),) = detections(range(2, 6))
    assert (change, later["id"], later["start"]) == ("updated", first["id"], str(START))
    assert later["end"] == str(START + timedelta(5))


def test_listeners_that_were_down_are_told_later_with_links_that_a_browser_can_open(region, web, caplog):
    posted, is_down = {}, True

    def api(request):
        if request.path.startswith(("/api/", "/hook/")) and is_down:
            return 503, "down"
        if request.path.startswith("/api/"):
            posted[request.method, request.path] = request.body
            return 201, {}
        return None

    web.hooks.insert(0, api)
    region.settings |= {
        "webhook": f"{web.url}/hook/SECRET",
        "stac_api": f"{web.url}/api",
        "public_url": "https://maps.example.org/fires/",
    }
    region.overpass(*PRE, *POST)
    payload = {
        "id": "a",
        "start": str(START),
        "end": str(END),
        "geometry": region.world.box().__geo_interface__,
    }
    assert region.map(payload) == ["made final", "failed", "failed"]
    assert "webhook" in caplog.text and "SECRET" not in caplog.text

    is_down = False
    assert (region.mature(), region.mature()) == (["up to date final"], [])
    item = posted["POST", "/api/collections/composite-sentinel-2/items"]
    (message,) = region.announced
    base = "https://maps.example.org/fires/"
    for href in (message["item"], *message["assets"].values(), *(a["href"] for a in item["assets"].values())):
        assert href.startswith(base) and (region.world.out / href.removeprefix(base)).exists()


def test_a_backfill_keeps_to_its_years_and_leaves_young_fires_to_mature(region, world, cli, today):
    region.overpass(*PRE, *POST)
    today(after(100))
    fires = world.fires(
        (world.box(700, 700, 900, 900), {"id": "young", "start": str(after(90)), "end": str(after(91))}),
        (world.box(), {"id": "unseen", "start": "2022-08-01", "end": "2022-08-02"}),
        (world.box(), {"id": "old", "start": "2019-08-01"}),
    )
    region.overpass(after(80))
    command = "backfill", "--config", region.file(), fires, "--years", "2022-2023", "--concurrency", 1
    run = cli(*command)
    assert run.status == 1 and run.out.splitlines()[-1] == "1 made, 0 up to date, 1 waiting, 1 failed"
    assert [line.split()[0:3:2] for line in run.out.splitlines()[1:-1]] == [
        ["planted", "made"],
        ["young", "waiting"],
        ["unseen", "failed"],
    ]
    assert cli(*command).out.splitlines()[-1] == "0 made, 1 up to date, 1 waiting, 1 failed"
    region.overpass(after(95))
    assert region.mature() == ["made provisional"]
    assert len(json.loads((world.out / "composite-sentinel-2/collection.json").read_text())["links"]) == 4


def test_a_backfill_skips_what_the_watch_mapped(region, world, cli):
    region.settings["watch"] = {"sources": [str(world.fires())]}
    region.overpass(*PRE, *POST)
    ((_, payload),) = region.watch()
    assert region.map(payload) == ["made final"]
    assert "0 made, 1 up to date" in cli("backfill", world.fires(), "--config", region.file()).out
