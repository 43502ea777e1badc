"""The manual's commands and examples, run as they are written, on a simulated fire and local servers."""

import io
import json
import re
import runpy
import shlex
import shutil
import textwrap
from datetime import date

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401 (it adds .rio)
import shapely
import typer
import yaml
from support import tour as planted
from support.needs import ROOT, data
from support.planted import write_raster
from support.region import Region

from burnsev.cli import app, main
from burnsev.fires.stored import fire_from
from burnsev.service.config import load_config

# These never end, or name a public host. They are only parsed here; tests/install runs the first two.
# Those of Wragg have a test of their own.
NOT_RUN = re.compile(r"^burnsev (service|serve) |--catalog earth-search|Wragg|wragg_|/CA385")


def blocks(page, language):
    found = re.findall(rf"^ *```{language}\n(.*?)^ *```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    return [textwrap.dedent(block) for block in found]


def commands(page):
    lines = (part for block in blocks(page, "sh") for part in re.split(r"\n| && ", block))
    return [line for line in lines if line.startswith("burnsev ")]


def parse(line):
    command, words = typer.main.get_command(app), shlex.split(line, comments=True)[1:]
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    return command.make_context("burnsev", words).params


PAGES = ["README.md", *(str(path.relative_to(ROOT)) for path in sorted(ROOT.glob("docs/**/*.md")))]
REFERENCE = "docs/reference/commands.md"


@pytest.fixture(scope="module")
def tour(tmp_path_factory):
    tour = planted.Tour(tmp_path_factory.mktemp("tour"))
    tour.items_file = tour.catalog()
    with pytest.raises(SystemExit, check=lambda stopped: not stopped.code):
        main(
            [
                "map",
                *map(
                    str,
                    (tour.folder / "fire.gpkg", "--catalog", tour.items_file, "--out", tour.folder / "maps"),
                ),
            ]
        )
    return tour


@pytest.fixture
def desk(tour, tmp_path, web, monkeypatch):
    """A user's folder, with one map made. The default catalog and EFFIS are local."""
    for path in tour.folder.iterdir():
        if path.name != "maps":
            (tmp_path / path.name).symlink_to(path)
    shutil.copytree(tour.folder / "maps", tmp_path / "maps")
    region = Region(tour, web)
    region.report("2017", tour.box(), planted.START, planted.END)
    region.report("2025", tour.box(5000, 0, 9000, 4000), date(2025, 8, 5), None)
    (tmp_path / "examples").mkdir()
    example = (ROOT / "examples" / "portugal.yaml").read_text()
    (tmp_path / "examples" / "portugal.yaml").write_text(f"{example}catalog: {tour.items_file}\n")
    shutil.copy(next(tmp_path.glob("maps/*/*/*/severity.tif")), tmp_path)
    with rasterio.open(tmp_path / "severity.tif") as file:
        low = np.full(file.shape, 2, "uint8")
        for name in ("ca3851412213120150722_dnbr6.tif", "theirs.tif"):
            write_raster(tmp_path / name, low, file.crs, file.transform)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BURNSEV_CATALOG", str(tour.items_file))
    monkeypatch.setenv("BURNSEV_EFFIS_URL", region.feed)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.setattr("sys.stdin", io.StringIO("a long password\n"))
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) and page != REFERENCE])
def test_commands(page, desk, cli, request):
    for line in commands(page):
        if NOT_RUN.search(line):
            assert parse(line)
            continue
        if "s3://bucket" in line:
            request.getfixturevalue("s3")[0].makedirs("bucket", exist_ok=True)
        run = cli(*shlex.split(line, comments=True)[1:])
        assert run.status == 0, f"{line}\n{run.out}{run.err}"
        assert run.out, line


# What an example of the help takes for granted.
BEFORE = {
    "approve": "map fire.gpkg --name a --review --out maps",
    "reject": "map fire.gpkg --name b --review --out maps",
    "merge": "map other.gpkg --out maps",
}


@pytest.mark.slow
@pytest.mark.long
def test_the_examples_of_the_help(desk, cli, monkeypatch):
    geopandas.read_file("fire.gpkg").assign(id="OTHER").to_file("other.gpkg")
    for line in commands(REFERENCE):
        if NOT_RUN.search(line):
            assert parse(line)
            continue
        monkeypatch.setattr("sys.stdin", io.StringIO("a long password\n"))
        words = shlex.split(line)[1:]
        assert words[0] not in BEFORE or cli(*BEFORE[words[0]].split()).status == 0
        run = cli(*words)
        assert run.status == 0 and run.out, f"{line}\n{run.out}{run.err}"


@pytest.mark.slow
def test_wragg_from_the_imagery_to_the_hand_over(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in data("imagery/mtbs-wragg-*").glob("ca*"):
        (
            tmp_path / re.sub(r"^ca\d+_(20150711_20150812_)?", lambda m: "wragg_" * bool(m[1]), path.name)
        ).symlink_to(path)
    counties = geopandas.read_file(data("zones/*/counties.geojson"))
    counties.to_file("counties.geojson")
    counties.to_file("watersheds.gpkg")
    with rasterio.open("wragg_dnbr6.tif") as file:
        theirs, names = file.read(1), np.array(["", "Unburned", "Low", "Moderate", "High"])
        rows, columns = np.indices(file.shape, "float32")
        write_raster(tmp_path / "dem.tif", 20 * rows + 10 * abs(columns % 40 - 20), file.crs, file.transform)
        road = shapely.LineString([file.xy(file.height // 2, column) for column in (0, file.width)])
        geopandas.GeoDataFrame({"name": ["Route 1"]}, geometry=[road], crs=file.crs).to_file("roads.gpkg")
    for line in commands("docs/how-to/handover.md"):
        run = cli(*shlex.split(line)[1:])
        assert run.status == 0, f"{line}\n{run.err}"
        if line.startswith("burnsev sample"):  # The crews find what MTBS mapped.
            sheet = pd.read_csv("soil.csv")
            places = geopandas.points_from_xy(sheet.longitude, sheet.latitude, crs=4326).to_crs(file.crs)
            cells = rasterio.transform.rowcol(file.transform, places.x, places.y)
            sheet.assign(observed=names[theirs[cells]]).to_csv("soil.csv", index=False)
    assert "Route 1" in set(geopandas.read_file("basins.gpkg").at_risk_in)
    assert len(list(tmp_path.glob("handover/*classified.gpkg"))) == 1
    first = pd.read_excel("watersheds.xlsx").iloc[0]  # All of this DEM is steep.
    assert first.zone == "Solano" and first.steep_burned_acres == pytest.approx(
        first.moderate_acres + first.high_acres
    )


def run_python(page):
    """Run each of a page's examples on its own, and give the names that each leaves."""
    for example in blocks(page, "python"):
        exec(example, names := {})
        yield names


def test_each_page_with_python_has_a_test():
    assert [page for page in PAGES if blocks(page, "python")] == ["README.md", "docs/how-to/python.md"]


@pytest.mark.slow
def test_the_readmes_python(desk):
    (names,) = run_python("README.md")
    assert names["item"].properties["burnsev:mean_dnbr"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_the_commands_as_functions(desk):
    """The fire has 144 ha, and its dNBR passes 0.5 in the middle."""
    short, first, paper, second = run_python("docs/how-to/python.md")
    assert short["item"].properties["burnsev:mean_dnbr"] == pytest.approx(0.5, abs=0.01)
    assert all(panel.bbox.width > 2 * paper["figure"].dpi for panel in paper["panels"].flat)
    assert first["agreement"].rmse[0] < 0.02 and first["ranking"]["fit.r2"].iloc[0] > 0.98
    assert first["areas"].high_ha[0] == pytest.approx(72, abs=4)
    assert [geopandas.list_layers(file).empty for file in first["files"] if file.endswith(".gpkg")] == [False]
    assert first["year"].properties["burnsev:statistics"]["area_ha"] == pytest.approx(144, abs=1)
    assert first["years"].burned_ha.sum() == pytest.approx(144, abs=2)
    assert [item.properties["burnsev:fire_id"] for item in second["items"]] == ["FIRE"]
    assert second["error"].cause.startswith(second["fires"][1].label)


@pytest.mark.slow
def test_the_worked_study(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("demo").status == 0
    names = runpy.run_path(str(ROOT / "examples" / "study.py"))
    whole, east = (names[key].properties["burnsev:area_ha"]["high"] for key in ("item", "edited"))
    with rasterio.open("burnsev-demo/simulated/true_dnbr.tif") as file:
        planted = file.read(1, window=file.window(*names["product"].rio.bounds()).round()) > 0.66
    assert whole == pytest.approx(planted.sum() * 0.04, rel=0.03)
    assert east == pytest.approx(planted[:, planted.shape[1] // 2 :].sum() * 0.04, rel=0.03)
    assert names["nbr"][0] - names["nbr"][-1] > 0.66 and (tmp_path / "study.png").exists()


def test_commands_in_containers():
    lines = re.findall(
        r"(?:worker|portal|--) (burnsev .*)", "".join(blocks("docs/how-to/deployment.md", "sh"))
    )
    assert len(lines) == 3 and all(map(parse, lines))


def test_the_event_and_the_configs(tmp_path):
    ((event,),) = map(json.loads, blocks("docs/how-to/service.md", "json"))
    assert fire_from(event["payload"]).start == date(2025, 8, 13)
    (values,) = map(yaml.safe_load, blocks("docs/how-to/deployment.md", "yaml"))
    (tmp_path / "region.yaml").write_text(yaml.safe_dump(values["config"] | {"out": "products"}))
    assert load_config(tmp_path / "region.yaml").name == "portugal"
    (tmp_path / "offline.yaml").write_text(*blocks("docs/how-to/service.md", "yaml"))
    assert list(load_config(tmp_path / "offline.yaml").watch.sources) == ["inbox/"]
