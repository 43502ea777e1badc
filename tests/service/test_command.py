"""`burnsev service` with a Prefect server of its own."""

import json
import os
import shutil
import signal
import subprocess
import threading
from datetime import date

import pytest
import requests
from support import servers
from support.daily import Daily
from support.downloads import Downloads
from support.needs import ROOT
from support.planted import END, POST, PRE, START, Product
from support.prefect_api import Prefect, outcome
from support.region import service

from burnsev.flows.serving import deployments

pytestmark = [pytest.mark.slow, pytest.mark.long]


def test_it_starts_its_server_stops_cleanly_and_resumes_a_backfill(region, world):
    (port,) = servers.free_ports(1)
    prefect = Prefect(f"http://127.0.0.1:{port}/api", "test")
    region.settings |= {"watch": {}, "mature": {"cron": None}}
    daily = Daily(world.folder / "daily").fire(date(2017, 6, 17)).write()
    region.settings["burned_area"] = {
        "tiles": "h17v04",
        "hotspots": str(daily.hotspots),
        "catalog": str(daily.catalog),
    }
    region.overpass(*PRE, *POST)
    is_reading, may_read = threading.Event(), threading.Event()

    def hold(request):
        if request.path.endswith(".tif"):
            is_reading.set()
            may_read.wait(120)

    with service(region, port) as (process, log):
        fire = {
            "id": "posted",
            "start": str(START),
            "end": str(END),
            "geometry": world.box().__geo_interface__,
        }
        prefect.post_fire(fire)
        prefect.post_fire(fire)
        prefect.ended("map-fire", 2)
        messages = sorted(outcome(run)[1][:20] for run in prefect.runs("map-fire"))
        assert messages == ["0 made, 1 up to date", "1 made, 0 up to date"]
        world.assert_truth(Product(world.out))

        prefect.start("burned-area", months="2017-06")
        assert outcome(prefect.ended("burned-area", 1)) == (
            "Completed",
            "1 made, 0 up to date, 0 waiting, 0 failed",
        )
        assert (world.out / "burned-area-grid/cube/cube.json").exists()

        region.web.hooks.insert(0, hold)
        prefect.start("backfill", sources=[str(world.fires())])
        assert is_reading.wait(120)
        os.killpg(process.pid, signal.SIGINT)  # As Ctrl-C does.
        assert process.wait(90) == 0
        assert json.loads(log.read_text().splitlines()[-1])["message"] == "Stopped"
    assert not servers.answers(f"{prefect.api}/health")

    may_read.set()
    with service(region, port) as (process, log):
        assert outcome(prefect.ended("backfill", 2)) == (
            "Completed",
            "1 made, 0 up to date, 0 waiting, 0 failed",
        )
    assert process.returncode == 0 and not servers.answers(f"{prefect.api}/health")


def test_a_config_is_checked_with_its_schedules(tmp_path):
    def check(path):
        command = [servers.BIN / "burnsev", "service", "--check", "--config", path]
        return subprocess.run(
            command, env=os.environ | {"PREFECT_HOME": str(tmp_path)}, capture_output=True, text=True
        )

    assert check(ROOT / "examples" / "california.yaml").returncode == 0
    (tmp_path / "bad.yaml").write_text("out: x\nmature: {cron: daily}")
    run = check(tmp_path / "bad.yaml")
    assert run.returncode == 2 and "mature.cron is 'daily'" in run.stderr


def test_prefect_deploy_registers_the_flows_and_a_worker_maps_a_fire(region, world):
    (port,) = servers.free_ports(1)
    prefect, cli = Prefect(f"http://127.0.0.1:{port}/api", "burnsev"), servers.BIN / "prefect"
    env = os.environ | {"PREFECT_HOME": str(world.folder / "prefect"), "PREFECT_API_URL": prefect.api}
    flows = shutil.copytree(ROOT / "flows", world.folder / "flows")
    region.overpass(*PRE, *POST)
    region.settings["watch"] = {"sources": [str(world.fires())]}

    def run(line):
        subprocess.run([cli, "--no-prompt", *line.split()], cwd=flows, env=env, check=True)

    server = [cli, "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    with servers.running(server, lambda: servers.answers(f"{prefect.api}/health"), env=env):
        run("work-pool create burnsev --type process")
        run("deploy --all")
        run("deploy entrypoints.py:backfill --name own --pool burnsev")
        assert (
            prefect._call("GET", "/deployments/name/backfill/own")["entrypoint"] == "entrypoints.py:backfill"
        )
        # They are the deployments that `burnsev service` makes by default.
        for name, served in deployments(region.config).items():
            stored = prefect._call("GET", f"/deployments/name/{name}/burnsev")
            assert stored["entrypoint"] == served.entrypoint
            assert [each["schedule"]["cron"] for each in stored["schedules"]] == [
                each.schedule.cron for each in served.schedules or ()
            ]

        env |= {"BURNSEV_SERVICE_CONFIG": str(region.file()), "PREFECT_WORKER_QUERY_SECONDS": "1"}
        with servers.running(
            [cli, "worker", "start", "--pool", "burnsev"], lambda: True, env=env, cwd=world.folder
        ):
            prefect.start("watch")
            assert outcome(prefect.ended("map-fire", 1)) == (
                "Completed",
                "1 made, 0 up to date, 0 waiting, 0 failed",
            )
    world.assert_truth(Product(world.out))


def test_a_fire_is_reviewed_withdrawn_and_restored_and_mosev_runs(region, office, world, cli, pgstac):
    (port,) = servers.free_ports(1)
    prefect = Prefect(f"http://127.0.0.1:{port}/api", "test")
    region.overpass(PRE[-1], POST[0])
    region.settings |= {
        "review": True,
        "watch": {"sources": str(world.fires(id="reviewed", name="Ridge"))},
        "mature": {"cron": None},
    }
    region.settings |= {
        "webhook": f"{region.web.url}/hook/SECRET",
        "stac_api": pgstac,
        "public_url": f"{region.web.url}/out",
    }

    def heard():
        in_api = requests.get(f"{pgstac}/collections/composite-sentinel-2/items/reviewed_initial_nbr")
        return in_api.status_code, [message["event"].rpartition(".")[2] for message in region.announced]

    with service(region, port):
        run = prefect.ended("map-fire", 1)
        assert (run["name"], outcome(run)[0]) == ("reviewed Ridge", "InReview") and "fire:reviewed" in run[
            "tags"
        ]
        assert heard() == (404, []) and office.items() == {}
        office.do("approve", "Ridge")
        assert outcome(prefect.run("watch"))[0] == "Completed" and heard() == (200, ["published"])
        office.do("withdraw", "Ridge", "--config", region.file())
        assert heard() == (404, ["published", "withdrawn"])
        office.do("restore", "Ridge")
        assert outcome(prefect.run("mature")) == ("Completed", "0 made, 1 up to date, 0 waiting, 0 failed")
        assert heard() == (200, ["published", "withdrawn", "published"])
        world.assert_truth(Product(world.out))

        (downloads := Downloads(world.folder, cli)).season()
        region.settings |= {
            "catalog": str(downloads.catalog()),
            "mosev": {"tiles": "h17v04"},
            "stac_api": None,
        }
        region.file()
        assert outcome(prefect.run("mosev", months="2017-06")) == (
            "Completed",
            "1 made, 0 up to date, 0 waiting, 0 failed",
        )
        assert outcome(prefect.run("backfill"))[0] == "Failed"
        assert [alert["message"][:24] for alert in region.alerts] == ["The backfill run failed."]
