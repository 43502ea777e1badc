"""The feeds, against local stand-ins that answer as each service is documented to."""

import logging
import time
import traceback
from datetime import date, timedelta

import pytest
import shapely
from support.web import CUT

import burnsev

AUGUST = "--start", "2023-08-01", "--end", "2023-08-12"
KEY = "0123456789abcdef0123456789abcdef"


def square(n):
    return shapely.geometry.mapping(shapely.box(n, 40, n + 0.01, 40.01))


@pytest.fixture
def serve(web, monkeypatch):
    for feed in ("EFFIS", "WFIGS", "FIRMS"):
        monkeypatch.setenv(f"BURNSEV_{feed}_URL", f"{web.url}/api")
    monkeypatch.setenv("FIRMS_MAP_KEY", KEY)

    def start(answer, first=()):
        troubles = list(first)
        web.hooks.append(lambda request: troubles.pop(0) if troubles else answer(request))

    return start


@pytest.mark.parametrize("says_next", [True, False])
def test_effis_is_paged_and_a_fires_polygons_merge(web, serve, fires, says_next):
    records = [
        {
            "id": id,
            "shape": square(n),
            "firedate": "2023-08-05T10:00:00+02:00",
            "lastupdate": "2023-09-01T00:00:00+02:00",
            "lastfiredate": None,
        }
        for id, n in ((1, 0), (2, 1), (2, 1.02), (3, 2), (4, 3))
    ]
    records[-1]["firedate"] = "2023-09-05T10:00:00+02:00"

    def effis(request):
        offset = int(request.query["offset"])
        return 200, {"results": records[offset : offset + 2]} | (
            {"next": offset < 4 and "more"} if says_next else {}
        )

    serve(effis, first=[(503, "busy"), CUT])
    found = fires("effis", *AUGUST, "--country", "gr")
    assert [(fire["id"], fire["end"], round(fire["area_ha"] / 95)) for fire in found] == [
        ("1", None, 1),
        ("2", None, 2),
        ("3", None, 1),
    ]
    assert web.requests[-1].query["country"] == "EL" and web.requests[-1].query["firedate__gte"].startswith(
        "2023-08-01"
    )


@pytest.mark.parametrize("nested", [True, False])
def test_wfigs_is_paged_and_waits_out_its_quota(web, serve, fires, nested):
    def wfigs(request):
        n = int(request.query["resultOffset"])
        about = {
            "attr_UniqueFireIdentifier": f"U{n}",
            "attr_FireDiscoveryDateTime": 1691200000000,
            "attr_ContainmentDateTime": None,
        }
        more = {"exceededTransferLimit": n < 2}
        return 200, {"features": [{"properties": about, "geometry": square(n)}]} | (
            {"properties": more} if nested else more
        )

    serve(wfigs, first=[(200, {"error": {"code": 429, "message": "Too many requests"}})])
    assert [(fire["id"], fire["start"]) for fire in fires("wfigs", *AUGUST, "--bbox", "-1,39,5,41")] == [
        (f"U{n}", "2023-08-05") for n in range(3)
    ]
    assert "TIMESTAMP '2023-08-01 00:00:00'" in web.requests[-1].query["where"]


@pytest.mark.parametrize(
    ("feed", "reply", "words"),
    [
        ("wfigs", (200, {"error": {"code": 400, "message": "Invalid query"}}), "Invalid query"),
        (
            "wfigs",
            (200, {"features": [{"geometry": square(0)}], "exceededTransferLimit": True}),
            "same page twice",
        ),
        ("effis", (200, "<html>Maintenance</html>"), "Maintenance"),
        ("effis", (200, {"detail": "Not found"}), "without a list"),
        ("effis", (503, "busy"), "HTTP 503"),
    ],
)
def test_an_error_reply_is_never_an_empty_list(serve, cli, feed, reply, words):
    serve(lambda request: reply)
    run = cli("fires", feed, *AUGUST)
    assert (run.status, run.out) == (1, "") and words in run.err


def test_a_feed_that_hangs_times_out(serve, cli, monkeypatch):
    monkeypatch.setattr("burnsev.io.net.TIMEOUT", 0.05)
    serve(lambda request: time.sleep(0.5) or CUT)
    run = cli("fires", "effis", *AUGUST)
    assert run.status == 1 and "EFFIS did not answer" in run.err


def test_firms_is_asked_five_days_at_a_time_from_the_source_that_has_them(web, serve, cli):
    def firms(request):
        if "data_availability" in request.path:
            return (
                200,
                "data_id,min_date,max_date\nMODIS_SP,2000-11-01,2023-08-07\nMODIS_NRT,2023-08-08,2023-08-11\nLANDSAT_NRT,2022-01-01,2024-01-01",
            )
        *_, count, first = request.path.split("/")
        if int(count) > 5:
            return 400, "Invalid day range. Expects [1..5]."
        days = [date.fromisoformat(first) + timedelta(n) for n in range(int(count))]
        return 200, "\n".join(
            [
                "latitude,longitude,acq_date,acq_time",
                *(f"{40 + day.day / 100},-8,{day},113" for day in days if day.day < 8),
            ]
        )

    serve(firms)
    run = cli("fires", "firms", *AUGUST, "--bbox", "-9,39,-7,41")
    asked = [request.path.split("/")[5:] for request in web.requests[1:]]
    assert [(source, count, first) for source, _, count, first in asked] == [
        ("MODIS_SP", "5", "2023-08-01"),
        ("MODIS_SP", "2", "2023-08-06"),
        ("MODIS_NRT", "4", "2023-08-08"),
    ]
    assert "2023-08-01  2023-08-07" in run.out and "no data for 2023-08-12" in run.err


@pytest.mark.parametrize("reply", [(400, "Invalid MAP_KEY."), (500, f"No route for {KEY}"), CUT])
def test_the_firms_key_reaches_no_log_message_or_traceback(serve, caplog, reply):
    serve(lambda request: reply)
    with caplog.at_level(logging.DEBUG), pytest.raises(burnsev.BurnsevError, match="FIRMS") as raised:
        burnsev.read_fires("firms", bbox=(-9, 39, -7, 41), start="2023-08-01", end="2023-08-02")
    assert "/api/" in caplog.text
    assert KEY not in caplog.text + "".join(traceback.format_exception(raised.value))


def test_a_missing_firms_key_is_named(cli):
    run = cli("fires", "firms", "--bbox", "-9,39,-7,41")
    assert run.status == 1 and "FIRMS_MAP_KEY" in run.err
