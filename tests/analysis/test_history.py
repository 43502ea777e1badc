"""A catalog over the years: its table, its reburns and its trends."""

import json
import shutil
from datetime import date
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from pyproj import Geod
from scipy import stats
from support.needs import data
from support.planted import World

import burnsev
from burnsev.analysis.history.findings import trend
from burnsev.cli import main
from burnsev.kernels.patches import paper_shape_index, size_slope

pytestmark = pytest.mark.slow

# Each fire's year, its western and eastern edge, its dNBR and its sensor. All run from -300 to 300 in y.
FIRES = (
    (2014, -600, 0, 0.8, "landsat"),
    (2017, -300, 300, 0.2, "sentinel-2"),
    (2023, -120, 600, 0.5, "sentinel-2"),
)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    world, records = World(tmp_path_factory.mktemp("archive")), []
    for year, west, east, dnbr, sensor in FIRES:
        world.scene(date(year, 7, 20), sensor, nbr=lambda x, y: 0.6)
        world.scene(
            date(year, 8, 10),
            sensor,
            nbr=lambda x, y, w=west, e=east, d=dnbr: 0.6 - d * ((w < x) & (x < e) & (abs(y) < 300)),
        )
        about = {
            "id": f"f{year}",
            "start": f"{year}-08-01",
            "end": f"{year}-08-03",
            "Status": "=out",
            "crew": year if year > 2014 else "none yet",
        }
        records.append(
            {
                "type": "Feature",
                "geometry": world.box(west, -300, east, 300).__geo_interface__,
                "properties": about,
            }
        )
    (path := world.folder / "fires.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": records})
    )
    with pytest.raises(SystemExit, check=lambda stopped: not stopped.code):
        options = "--catalog", world.catalog(), "--out", world.out, "--offset", "none", "--columns", "all"
        main(["map", *map(str, (path, *options))])
    return world


@pytest.fixture
def history(cli):
    def run(*arguments):
        done = cli("history", *arguments, "--json")
        assert done.status == 0, done.err
        return (found := json.loads(done.out)), Path(found["folder"])

    return run


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "gpkg"])
def test_the_table_has_a_row_for_each_product_and_reads_no_raster(archive, cli, tmp_path, monkeypatch, kind):
    monkeypatch.setattr("burnsev.io.files.File.read", None)
    assert cli("table", archive.out, "--out", tmp_path / f"a.{kind}").status == 0
    read = {
        "csv": pd.read_csv,
        "xlsx": pd.read_excel,
        "parquet": geopandas.read_parquet,
        "gpkg": geopandas.read_file,
    }[kind]
    table = read(tmp_path / f"a.{kind}")
    assert table.year.tolist() == [2014, 2017, 2023] and table.low_ha[1] == pytest.approx(36, rel=0.002)
    assert table.source_Status[0].lstrip("'") == "=out" and table.status[0] == "final"
    if kind != "xlsx":
        outline = shapely.from_wkt(table.wkt[0]) if kind == "csv" else table.geometry[0]
        assert outline.area == pytest.approx(archive.box(-600, -300, 0, 300).area, rel=1e-4)


def test_the_table_in_python(archive):
    frame = burnsev.table(archive.out, years=range(2015, 2030))
    assert frame.start.dt.year.tolist() == [2017, 2023] and frame.crs == "EPSG:4326"


@pytest.mark.parametrize("engine", [(), ("--cluster", "local", "--workers", 2)], ids=["threads", "workers"])
def test_reburns(archive, history, engine):
    found, folder = history(archive.out, "--years", "2014-2025", *engine)
    layers = xr.open_zarr(folder / "history.zarr")
    across = layers.sel(
        x=np.add(archive.centre[0], [-450, -210, -50, 150, 450]), y=archive.centre[1], method="nearest"
    )
    expected = {
        "times_burned": [1, 2, 3, 2, 1],
        "years_since_fire": [11, 8, 2, 2, 2],
        "mean_interval": [np.nan, 3, 4.5, 6, np.nan],
        "mean_dnbr": [0.8, 0.5, 0.5, 0.35, 0.5],
        "highest_dnbr": [0.8, 0.8, 0.8, 0.5, 0.5],
        "highest_severity": [7, 7, 7, 6, 6],
    }
    for key, values in expected.items():
        np.testing.assert_allclose(across[key], values, atol=0.003)
        with rasterio.open(folder / f"{key}.tif") as file:
            np.testing.assert_array_equal(file.read(1), layers[key])
    reburns = pd.read_csv(folder / "reburns.csv", index_col="fire_id")
    assert (reburns.reburned_ha.f2014, reburns.earlier_low_ha.f2023) == pytest.approx((0, 25.2), rel=0.002)
    # Landsat's pixel centres lie on that outline, so a row and a column of them are lost.
    assert reburns.earlier_high_ha.f2017 == pytest.approx(27 * 0.57, rel=0.03)
    assert [row["fires"] for row in found["years"]] == [1, 0, 0, 1, 0, 0, 0, 0, 0, 1]
    assert found["percentiles"]["dnbr"] == pytest.approx([0.2, 0.5, 0.5, 0.8], abs=0.003)
    assert "from landsat to sentinel-2 in 2017" in (folder / "report.html").read_text()


def test_the_216_real_months_give_what_numpy_does(history, tmp_path):
    source, geod = data("modis/firecci51-para-*"), Geod(ellps="WGS84")
    burned = []
    for path in sorted(source.glob("*JD*")):
        with rasterio.open(path) as file:
            burned.append(file.read(1) > 0)
            transform = file.transform
    rows = (shapely.box(*transform @ (0, row + 1), *transform @ (1, row)) for row in range(len(burned[0])))
    hectares = np.array([abs(geod.geometry_area_perimeter(pixel)[0]) / 1e4 for pixel in rows])
    yearly = (np.reshape(burned, (18, 12, *burned[0].shape)).sum(axis=(1, 3)) * hectares).sum(axis=1)
    found, folder = history(source, "--out", tmp_path, "--cell", 5)
    with rasterio.open(folder / "times_burned.tif") as file:
        np.testing.assert_array_equal(file.read(1), np.sum(burned, axis=0))
    assert [row["burned_ha"] for row in found["years"]] == pytest.approx(yearly, rel=1e-4)
    regime = xr.open_zarr(folder / "regime.zarr")
    assert (regime.mean_annual_ha.values.item(), regime.variability.values.item()) == pytest.approx(
        (yearly.mean(), yearly.std(ddof=1) / yearly.mean()), rel=1e-4
    )
    assert found["trends"]["burned_ha"]["slope"] == pytest.approx(
        stats.theilslopes(yearly).slope, rel=1e-3, abs=1e-3
    )


def test_a_planted_trend_is_found_and_shuffled_years_give_none():
    random, years = np.random.default_rng(0), np.arange(1984, 2024)
    areas = 1000 + 50 * (years - 1984) + random.normal(0, 300, 40)
    found = trend(years, areas)
    pairs = [(areas[j] - areas[i]) / (j - i) for j in range(40) for i in range(j)]
    assert (
        found["is_trend"]
        and found["low"] < 50 < found["high"]
        and found["slope"] == pytest.approx(np.median(pairs))
    )
    assert np.mean([trend(years, random.permutation(areas))["is_trend"] for _ in range(400)]) < 0.08


@pytest.mark.parametrize("beta", [0.6, 1.0, 1.8])
def test_planted_slopes(beta):
    shares, power = np.random.default_rng(0).uniform(size=2000), 1 - beta
    sizes = 107 * (1 + shares * (1000**power - 1)) ** (1 / power) if power else 107 * 1000**shares
    found, error = size_slope(sizes, 107)
    assert abs(found - beta) < min(0.05, 3 * error) and error < 0.03


def test_the_papers_shape_index():
    assert paper_shape_index(np.ones((4, 4), bool)) == pytest.approx(np.log(16) / 4)


def test_a_damaged_product_costs_only_itself(archive, cli, tmp_path):
    copy = shutil.copytree(archive.out, tmp_path / "maps")
    (item,), (raster,) = copy.glob("*/f2014*/*.json"), copy.glob("*/f2017*/*/severity.tif")
    item.write_text(json.dumps(json.loads(item.read_text()) | {"burnsev:recipe": {"outline": "AAAA"}}))
    raster.write_bytes(b"damaged")
    done = cli("table", copy, "--out", tmp_path / "a.csv")
    assert (
        done.status == 1
        and "f2014" in done.err
        and pd.read_csv(tmp_path / "a.csv").year.tolist() == [2017, 2023]
    )
    done = cli("history", copy, "--json")
    assert (
        done.status == 1
        and "f2017 is left out" in done.err
        and list(json.loads(done.out)["times_burned_ha"]) == ["1"]
    )
