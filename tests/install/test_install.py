"""burnsev as a stranger installs it: outside the checkout, with no tests' packages.

BURNSEV_TEST_PYTHON names another interpreter. BURNSEV_TEST_INSTALL=all also swaps the wheel and the git URL.
"""

import io
import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib

import pypdf
import pytest
import requests
from playwright.sync_api import expect
from support import servers
from support.browser import click_map, download, drawn, launched, tab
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


def test_one_command_takes_a_stranger_from_a_drawn_outline_to_its_pdf(install, world, tmp_path):
    burnsev, (port,) = install("wheel", "[portal]") / "burnsev", servers.free_ports(1)
    world.season()
    (empty := tmp_path / "empty").mkdir()
    log, centre = tmp_path / "serve.log", world.box().centroid
    command = [burnsev, "serve", "maps", "--port", str(port), "--catalog", world.catalog()]
    with (
        servers.running(command, lambda: "token=" in log.read_text(), signal.SIGTERM, log, cwd=empty),
        launched() as browser,
    ):
        link = re.search(r"http\S+token=\S+", log.read_text())[0]
        with tab(browser) as page:
            page.goto(link)
            expect(page.locator("h1")).to_have_text("Map a fire")
            assert "token" not in page.url
            page.goto(f"http://127.0.0.1:{port}/runs?lang=en#map=12/{centre.y}/{centre.x}")
            drawn(page)
            for corner in (-40, -40), (40, -40), (40, 40), (-40, 40):
                click_map(page, *corner)
            for name, value in (("name", "Mine"), ("start", START), ("end", END)):
                page.fill(f"[name={name}]", str(value))
            outline = page.input_value("[name=outline]")
            page.click("text=Start the run")
            page.wait_for_selector("progress[value]")
            page.click("text=Open the map", timeout=240_000)
            name, sheet = download(page, page.locator("a[href*='export/pdf']").first)
        assert (
            name.startswith("mine") and "Mine" in pypdf.PdfReader(io.BytesIO(sheet)).pages[0].extract_text()
        )
        assert Product(empty / "maps")["mean_dnbr"] == pytest.approx(0.5, abs=0.03)

        with tab(browser) as page:
            page.goto(url := f"http://127.0.0.1:{port}/runs")
            assert "/login" in page.url
            form = {
                "csrf": page.input_value("[name=csrf]"),
                "name": "B",
                "start": str(START),
                "outline": outline,
            }
            assert page.request.post(url, form=form, max_redirects=0).status == 401
            assert page.goto(link[:-2]).status == 403


@pytest.mark.parametrize(
    "system", ["x86_64-pc-windows-msvc", "aarch64-apple-darwin", "aarch64-manylinux_2_28"]
)
def test_every_extra_comes_as_wheels(system):
    """The exceptions are pyhdf, which only Windows is asked for, and version-parser, which is pure Python."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    chosen = [f"--extra={name}" for name in extras if not name.startswith(("test", "lint", "docs"))]
    wheels = "--only-binary=:all:", "--no-binary=version-parser"
    wheels += f"--python-platform={system}", "--python-version=3.12"
    files = "-c", ROOT / "requirements.lock", ROOT / "pyproject.toml"
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "15.0", "UV_PYTHON_DOWNLOADS": "never"}
    resolved = run(servers.BIN / "uv", "pip", "compile", *chosen, *wheels, *files, env=env)
    assert "prefect==" in resolved and ("pyhdf==" in resolved) == ("windows" in system)
