"""A service that is killed or stopped in the middle of its work, and started again."""

import os
import signal
import threading
import time
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

import pytest
from support import servers
from support.planted import POST, PRE, Product
from support.prefect_api import Prefect, outcome
from support.region import service

pytestmark = [pytest.mark.slow, pytest.mark.long]

MADE = "Completed", "1 made, 0 up to date, 0 waiting, 0 failed"


class Stage:
    """A real Prefect server that outlives the services, and a fire whose imagery and feed can be held up."""

    def __init__(self, region, stack):
        self.region, self.stack, (self.port,) = region, stack, servers.free_ports(1)
        self.prefect = Prefect(f"http://127.0.0.1:{self.port}/api", "test")
        self.held, self.reached, self.go_on = {".tif"}, set(), threading.Event()
        region.settings |= {"mature": {"cron": None}}
        region.settings["watch"] = {"cron": "0 0 1 7 *", "sources": [region.feed, str(region.world.fires())]}
        region.overpass(*PRE, *POST)
        region.web.hooks.insert(0, self._hold)
        self.start_server()

    def start_server(self):
        command = [
            servers.BIN / "prefect",
            "server",
            "start",
            "--host",
            "127.0.0.1",
            "--port",
            str(self.port),
        ]
        env = os.environ | {"PREFECT_HOME": str(self.region.world.folder / "prefect")}
        self.server = self.stack.enter_context(
            servers.running(command, lambda: servers.answers(f"{self.prefect.api}/health"), env=env)
        )

    def _hold(self, request):
        for ending in filter(request.path.endswith, tuple(self.held)):
            self.reached.add(ending)
            self.go_on.wait(400)

    @contextmanager
    def service(self):
        with service(self.region, self.port) as (process, _):
            try:
                yield process
            finally:
                kill(process)

    def interrupt_a_fire_and_a_poll(self):
        servers.eventually(lambda: ".tif" in self.reached, 180)
        self.prefect.ended("watch", 1)
        self.held.add("/current/")
        poll = self.prefect.start("watch")
        servers.eventually(lambda: "/current/" in self.reached)
        return poll

    def running(self):
        query = {"flow_runs": {"state": {"type": {"any_": ["RUNNING"]}}}}
        return self.prefect._call("POST", "/flow_runs/filter", query)


def kill(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def stage(region):
    with ExitStack() as stack:
        yield (made := Stage(region, stack))
        made.go_on.set()


@pytest.mark.parametrize("dies", ["the service", "its server too", "another machine"])
def test_a_restart_takes_up_what_a_kill_cut_off(stage, world, dies):
    prefect = stage.prefect
    with stage.service():
        stage.interrupt_a_fire_and_a_poll()
    stage.go_on.set()
    if dies == "its server too":  # Which forgets its leases, but not that their slots are taken.
        kill(stage.server)
        stage.start_server()
    for run in stage.running() if dies == "another machine" else ():
        prefect._call("PATCH", f"/flow_runs/{run['id']}/labels", {"burnsev.machine": "another"})
    with stage.service():
        restarted = datetime.now(UTC)
        assert outcome(prefect.ended("watch", 2)) == ("Completed", "New or changed fires: 0.")
        mapped = prefect.ended("map-fire", 1)
        assert outcome(mapped) == MADE
        assert not stage.running() and len(prefect.runs("map-fire")) == 1
        states = prefect._call("GET", f"/flow_run_states/?flow_run_id={mapped['id']}")
    again = [datetime.fromisoformat(state["timestamp"]) for state in states if state["type"] == "SCHEDULED"]
    assert (max(again) - restarted).total_seconds() < (90 if dies == "another machine" else 5)
    world.assert_truth(Product(world.out))


def test_a_second_replica_leaves_live_runs_alone_and_takes_them_up_when_they_die(stage, world):
    prefect = stage.prefect
    with stage.service() as first:
        servers.eventually(lambda: ".tif" in stage.reached, 180)
        prefect.ended("watch", 1)
        (run,) = stage.running()
        with stage.service():
            end = time.monotonic() + 80  # Longer than any run may be silent.
            while time.monotonic() < end:
                prefect._call("PATCH", f"/flow_runs/{run['id']}/labels", {"burnsev.machine": "another"})
                assert prefect.state(run["id"])["id"] == run["state"]["id"]
                time.sleep(1)
            lanes = prefect._call("POST", "/v2/concurrency_limits/filter", {})
            assert sum(lane["active_slots"] for lane in lanes if "lane" in lane["name"]) == 1
            kill(first)
            stage.go_on.set()
            assert outcome(prefect.ended("map-fire", 1)) == MADE
    world.assert_truth(Product(world.out))


def test_a_restart_takes_up_a_fire_that_a_stop_cancelled(stage, world):
    with stage.service() as process:
        servers.eventually(lambda: ".tif" in stage.reached, 180)
        process.terminate()
        assert process.wait(90) == 0
    stage.go_on.set()
    with stage.service():
        assert outcome(stage.prefect.ended("map-fire", 2)) == MADE
    world.assert_truth(Product(world.out))
