"""burnsev as a stranger installs it: outside the checkout, with no tests' packages.

BURNSEV_TEST_PYTHON names another interpreter. BURNSEV_TEST_INSTALL=all also swaps the wheel and the git URL.
"""

import os
import shutil
import signal
import subprocess
import sys

import pytest
import requests
from support import servers
from support.needs import ROOT, program
from support.planted import END, POST, PRE, START, Product
from support.prefect_api import Prefect
from support.region import Region

pytestmark = [pytest.mark.slow, pytest.mark.long]

PYTHON = os.environ.get("BURNSEV_TEST_PYTHON", sys.executable)
WAYS = 2 if os.environ.get("BURNSEV_TEST_INSTALL") == "all" else 1


def run(*command, status=0, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Gives the folder of the new environment's programs. Only the package index is reached."""

    def installed(way, extras=""):
        source, git = (
            tmp_path / "source",
            (program("git"), "-c", "user.name=t", "-c", "user.email=t@example.org"),
        )
        shutil.copytree(ROOT / "burnsev", source / "burnsev", ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
            shutil.copy(ROOT / name, source)
        for words in ("init", "add .", "commit -m source"):
            run(*git, *words.split(), cwd=source)
        url, uv = f"git+{source.as_uri()}", servers.BIN / "uv"
        if way == "wheel":
            run(uv, "build", "--python", PYTHON, "--out-dir", tmp_path, source)
            url = next(tmp_path.glob("*.whl")).as_uri()
        run(uv, "venv", "--python", PYTHON, venv := tmp_path / "venv")
        run(uv, "pip", "install", "-p", venv, "-c", ROOT / "requirements.lock", f"burnsev{extras} @ {url}")
        shutil.rmtree(source)
        return venv / "bin"

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("UV_PYTHON_DOWNLOADS", "never")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    return installed


@pytest.mark.parametrize("way", ["wheel", "git"][:WAYS])
def test_the_base_runs_the_demo_and_names_what_it_lacks(install, way, tmp_path):
    programs = install(way)
    assert "dNBR is off by 0.0" in run(programs / "burnsev", "demo")
    assert len(list(tmp_path.glob("burnsev-demo/composite-*/*/*/report.html"))) == 3
    for module in ("prefect", "fastapi"):
        assert "No module named" in run(programs / "python", "-c", f"import {module}", status=1)
    (tmp_path / "service.yaml").write_text("name: test\nout: out\ncatalog: none.json\n")
    fires, scenes = (
        next(tmp_path.glob(f"burnsev-demo/simulated/{name}")) for name in ("*.geojson", "*.json")
    )
    for extra, words in (
        ("portal", "serve burnsev-demo"),
        ("service", "service --config service.yaml"),
        ("cluster", f"map {fires} --catalog {scenes} --out out --cluster local"),
    ):
        assert f"burnsev[{extra}]" in run(programs / "burnsev", *words.split(), status=2)


@pytest.mark.parametrize("way", ["git", "wheel"][:WAYS])
def test_the_extras_run_a_flow_and_the_portal(install, way, world, web):
    burnsev, (port, site) = install(way, "[service,portal]") / "burnsev", servers.free_ports(2)
    region, log = Region(world, web), world.folder / "service.log"
    region.settings |= {"watch": {}, "mature": {"cron": None}}
    region.overpass(PRE[0], POST[0])
    env = os.environ | {"PREFECT_HOME": str(world.folder / "prefect"), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    command = [burnsev, "service", "--config", region.file(), "--port", str(port)]
    with servers.running(command, lambda: "Serving" in log.read_text(), signal.SIGTERM, log, env=env):
        prefect = Prefect(f"http://127.0.0.1:{port}/api", "test")
        prefect.post_fire(
            {"id": "a", "start": str(START), "end": str(END), "geometry": world.box().__geo_interface__}
        )
        prefect.ended("map-fire", 1)
    world.assert_truth(Product(world.out))

    url, page = f"http://127.0.0.1:{site}", "composite-sentinel-2/a_initial_nbr"
    with servers.running([burnsev, "serve", world.out, "--port", str(site)], lambda: servers.answers(url)):
        servers.eventually(lambda: requests.get(f"{url}/maps/{page}", headers={"Accept-Language": "pt"}).ok)
        for path in (
            "static/vendor/maplibre-gl.mjs",
            f"tiles/{page}/dnbr/12/1951/1549.png",
            "stac/items.parquet",
        ):
            assert requests.get(f"{url}/{path}").ok, path
