"""The chart's own commands, with a real Prefect server, Dask, S3, pgstac, the portal and STAC Browser."""

import io
import json
import os
import runpy
import signal
from datetime import timedelta

import numpy as np
import pystac_client
import pytest
import rasterio
import requests
from PIL import Image
from support.browser import chromium, stac_browser
from support.kubelet import Kubelet
from support.kubernetes import render
from support.needs import ROOT
from support.planted import END, HIGH, POST, PRE
from support.prefect_api import Prefect, outcome
from support.region import Region
from support.servers import eventually
from support.site import PASSWORD, PLANTED, Visitor

pytestmark = [pytest.mark.slow, pytest.mark.long]

# Every process of the service takes its date from a file.
CLOCK = """
import datetime, pathlib, burnsev.core.dates
file = pathlib.Path(__file__).with_name("today")
burnsev.core.dates.today = lambda: datetime.date.fromisoformat(file.read_text())
"""
PUBLIC = "https://maps.example.org"


def test_a_fire_goes_from_the_feed_to_the_browser(world, web, cli, s3, s3_endpoint, tmp_path):
    (_, bucket), region = s3, Region(world, web)
    runpy.run_path(ROOT / "docker" / "make_bucket.py")["make_bucket"](bucket)
    public = f"{s3_endpoint}/{bucket}"
    (tmp_path / "sitecustomize.py").write_text(CLOCK)

    def it_is(days_after):
        (tmp_path / "today").write_text(str(END + timedelta(days_after)))

    config = region.settings | {"out": f"s3://{bucket}", "public_url": PUBLIC, "mature": {"cron": None}}
    config["watch"]["cron"] = "0 0 29 2 *"
    values = {"config": config, "stacApi": {"enabled": True}, "browser": {"enabled": True, "tiles": ""}}
    values["portal"] = {
        "enabled": True,
        "settings": {"public_url": "http://127.0.0.1:8080", "refresh_s": "1"},
    }
    env = {
        "PYTHONPATH": str(tmp_path),
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_RUNNER_SERVER_MISSED_POLLS_TOLERANCE": "30",
        "BURNSEV_BROWSER_FOLDER": str(stac_browser()),
        "BURNSEV_WEBHOOK_URL": f"{web.url}/hook/SECRET",
    }
    it_is(1)
    region.overpass(*PRE)
    region.report()
    with Kubelet(render(values), tmp_path / "pods", env, {PUBLIC: public}) as cluster:
        cluster.start(
            "postgres", "prefect", "dask-scheduler", "dask-worker", "stac-writer", "stac-api", "browser"
        )
        cluster.start("worker", "portal")
        assert cluster.processes.keys() == cluster.pods.keys() - {"postgres"}
        prefect = Prefect(f"{cluster.url('prefect', 4200)}/api", "test")

        assert outcome(prefect.ended("watch", 1)) == ("Completed", "New or changed fires: 1.")
        assert outcome(prefect.ended("map-fire", 1)) == (
            "Waiting",
            "0 made, 0 up to date, 1 waiting, 0 failed",
        )

        def search():
            api = pystac_client.Client.open(cluster.url("stac-api"))
            return list(api.search(intersects=world.box(), datetime="2023-08").items())

        assert search() == []
        it_is(6)
        region.overpass(POST[0])
        run = prefect.run("mature")
        assert outcome(run) == ("Completed", "1 made, 0 up to date, 0 waiting, 0 failed")
        assert {artifact["type"] for artifact in prefect.under(run, "artifacts")} == {"table", "image"}
        assert [item.properties["burnsev:status"] for item in search()] == ["provisional"]

        it_is(61)
        region.overpass(*POST[1:])
        assert outcome(prefect.run("mature"))[0] == "Completed"
        (item,) = search()
        assert item.properties["burnsev:status"] == "final"
        assert [message["status"] for message in region.announced] == ["provisional", "final"]
        with rasterio.open(io.BytesIO(requests.get(item.assets["dnbr"].href).content)) as file:
            assert next(file.sample([np.add(world.centre, 300)]))[0] == pytest.approx(HIGH, abs=1e-3)
        assert cli("reproduce", item.self_href).status == 0
        assert requests.delete(item.self_href).status_code == 405

        read = region.pixel_requests()
        prefect.post_fire({"id": "planted"})
        assert outcome(prefect.ended("map-fire", 2)) == (
            "Completed",
            "0 made, 1 up to date, 0 waiting, 0 failed",
        )
        assert region.pixel_requests() == read

        dates = {"start": "2023-08-01", "end": "2023-08-03"}
        archive = world.fires(
            *((world.box(x, 900, x + 200, 1100), dates | {"id": f"a{x}"}) for x in (0, 400)), id="b"
        )
        run = prefect.run("backfill", sources=[str(archive)], first_year=2023, concurrency=1)
        assert outcome(run) == ("Completed", "3 made, 0 up to date, 0 waiting, 0 failed")
        assert eventually(lambda: prefect.under(run, "task_runs"))[0]["name"].startswith("map-batch")

        report = cluster.exec("worker", "burnsev", "doctor", "--config", "/etc/burnsev/service.yaml").stdout
        failed = [line for line in report.splitlines() if not line.startswith("ok")]
        assert len(failed) == 2 and "Cannot reach Kubernetes" in failed[0], report

        assert_the_browser_draws_the_map(cluster.url("browser"), tmp_path)
        assert_the_portal_serves_the_bucket(cluster, config["out"])

        cluster.processes["worker"].send_signal(signal.SIGTERM)
        assert cluster.processes["worker"].wait(60) == 0
        lines = cluster.log("worker").read_text().splitlines()
        assert [line for line in lines if not line.startswith("{")] == []
        assert [e["result"] for e in map(json.loads, lines) if "fire" in e][:3] == ["waiting", "made", "made"]
        assert "SECRET" not in "".join(lines)


def assert_the_portal_serves_the_bucket(cluster, out):
    admin = "burnsev", "portal", "user", out, "first@example.org", "--role", "admin"
    assert cluster.exec("portal", *admin, input=PASSWORD).returncode == 0
    with Visitor(cluster.url("portal")) as visitor:
        assert visitor.sign_in("first@example.org").status_code == 303
        assert visitor.get("/stac/search").json()["numberMatched"] == 4
        assert visitor.get(f"/download?item={PLANTED}").content.startswith(b"PK")
    assert 'route="/download"' in requests.get(cluster.url("portal", 9090)).text


def assert_the_browser_draws_the_map(url, folder):
    with chromium() as page:
        page.goto(url)
        page.click("a.stac-link:has-text('composite')")
        page.click("a.stac-link:has-text('planted')")
        page.wait_for_selector("h1:has-text('planted')")

        def shares():
            """Of the map, in the colours of low and of high severity."""
            picture = np.array(
                Image.open(io.BytesIO(page.locator(".ol-viewport").first.screenshot())).convert("RGB"), int
            )
            return [
                (np.abs(picture - list(bytes.fromhex(c))).max(axis=2) < 12).mean()
                for c in ("fee391", "67001f")
            ]

        try:
            eventually(lambda: min(shares()) > 0.02, 60)
        finally:
            page.screenshot(path=os.environ.get("SCREENSHOT", folder / "browser.png"))
        low, high = shares()
        assert low == pytest.approx(high, rel=0.15)  # The planted halves are equal.
