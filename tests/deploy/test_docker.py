"""The Dockerfile and the compose file, read but not run: no Docker engine is at hand."""

import os
import shutil
import subprocess
from urllib.parse import urlsplit

import pytest
import yaml
from support import servers
from support.needs import ROOT

from burnsev.service.config import load_config

DOCKER = ROOT / "docker"


def test_the_dockerfile_passes_hadolint():
    done = subprocess.run([servers.BIN / "hadolint", DOCKER / "Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_the_compose_file_hangs_together():
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
    for service in services.values():
        assert set(service.get("depends_on", ())) <= services.keys()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        mounts = [mount.partition(":")[0] for mount in service.get("volumes", ())]
        assert all((DOCKER / mount).exists() for mount in mounts if mount.startswith("."))
        assert service["image"] != "burnsev" or shutil.which(service["command"][0], path=servers.BIN)
    config = load_config(DOCKER / "service.yaml")
    portal = services["portal"]
    assert config.out in portal["command"] and portal["environment"]["BURNSEV_PORTAL_SERVICE"] == config.name
    for url in (config.stac_api, config.dask.scheduler, services["worker"]["environment"]["PREFECT_API_URL"]):
        assert str(urlsplit(url).port) in services[urlsplit(url).hostname]["command"]


@pytest.mark.slow
@pytest.mark.long
def test_a_container_starts_with_the_kernels_that_the_build_compiled(world, tmp_path):
    start = shutil.copy(DOCKER / "start.sh", tmp_path)

    def run(cache, *arguments):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        command = [start, servers.BIN / "burnsev", *arguments]
        done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True, check=True)
        return "preparing its code" in done.stderr, {path.name for path in tmp_path.glob(f"{cache}/*/*.nbc")}

    world.season()
    was_said, compiled = run("kernels", "demo")
    assert was_said and compiled
    mapping = "map", world.fires(), "--catalog", world.catalog(), "--out", world.out
    assert run("numba", *mapping) == (False, compiled)
