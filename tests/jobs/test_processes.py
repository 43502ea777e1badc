"""Helper processes, which share a run's fires."""

import logging
import os
import time

import psutil
import pytest
from support.planted import END, START

from burnsev.errors import ClusterError
from burnsev.jobs import cluster
from burnsev.jobs.processes import Processes

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("cores", "fires", "expected"),
    [(1, 500, 1), (2, 39, 1), (2, 40, 2), (8, 500, 4), (64, 500, 8), (64, 70, 3)],
)
def test_helpers_start_only_where_they_pay(monkeypatch, cores, fires, expected):
    monkeypatch.setattr(cluster, "cores", lambda: cores)
    assert cluster.processes_for(fires) == expected


def test_a_helper_that_dies_costs_only_its_call_and_its_log_is_ours(tmp_path, caplog):
    def wait():
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        return os.getpid()

    def speak():
        logging.getLogger("burnsev.io").warning("100%% %s", "said")
        return os.getpid()

    with Processes(2) as pool:
        here = pool.submit(wait)
        time.sleep(0.2)
        try:
            with pytest.raises(ClusterError, match="ended"):
                pool.submit(lambda ours=os.getpid(): ours == os.getpid() or os._exit(9)).result()  # noqa: B008
            helper = pool.submit(speak).result()
        finally:
            (tmp_path / "go").touch()
        assert here.result() == os.getpid() != helper and caplog.messages == ["100% said"]
    assert not psutil.pid_exists(helper)


def test_two_processes_write_what_one_does(world, cli, monkeypatch):
    world.season()
    dates = {"start": str(START), "end": str(END)}
    others = [(world.box(x, 900, x + 200, 1100), {"id": f"f{x}"} | dates) for x in range(-1200, 1200, 400)]
    fires = world.fires(*others, (world.box(9000, 0, 9200, 200), {"id": "beyond"} | dates))
    started, call = [], Processes._run

    def noted(self, *arguments):
        try:
            return call(self, *arguments)
        finally:
            started.extend(each._process for each in self._helpers if each._process)

    monkeypatch.setattr(Processes, "_run", noted)
    found = []
    for count in (1, 2):
        world.out = world.folder / f"out{count}"
        run = world.map(cli, "--workers", count, fires=fires)
        assert run.status == 1 and "7 made" in run.out and "beyond" in run.err
        found.append({path.relative_to(world.out): path.read_bytes() for path in world.out.rglob("*.tif")})
    assert started and found[0] and found[0] == found[1]
