"""Areas by zone. The planted fire has 72 ha of low severity in the west, and 72 of high."""

import json
import subprocess

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine
from support.needs import data, program
from support.planted import END, POST, PRE, START, Product, write_raster
from support.region import Region

from burnsev.pipeline.zoning import own_dem

pytestmark = pytest.mark.slow


@pytest.fixture
def summarize(cli):
    def run(*arguments):
        done = cli("summarize", *arguments, "--json")
        assert done.status == 0, done.err
        return {row["zone"]: row for row in json.loads(done.out)}, done.err

    return run


@pytest.fixture
def product(world, cli):
    world.season(days=(PRE[-1], POST[0]))
    return world.mapped(cli)


def zones(world, boxes, crs=4326):
    frame = geopandas.GeoDataFrame(
        {"owner": list(boxes), "size": 1}, geometry=[world.box(*b) for b in boxes.values()], crs=4326
    )
    frame.to_crs(crs).to_file(world.folder / f"zones{crs}.gpkg")
    return "--zones", world.folder / f"zones{crs}.gpkg", "--zone-field", "owner"


def raster(world, name, values, dtype):
    """A raster in degrees of `values(x, y)`."""
    west, _, _, north = world.box(-2000, -2000, 2000, 2000).bounds
    transform = Affine(0.0002, 0, west, 0, -0.0002, north)
    stored = values(*world.ground("EPSG:4326", transform, (180, 240))).astype(dtype)
    return write_raster(world.folder / name, stored, "EPSG:4326", transform)


def ridge(x, y):
    """The north slopes by 30 degrees, and the south by 10."""
    return 2000 + y * np.tan(np.radians(np.where(y > 0, 30, 10)))


@pytest.mark.parametrize("crs", [32629, 4326, 3035])
def test_zones_that_tile_a_fire_sum_to_it(world, product, summarize, crs):
    # These edges pass through pixel centres.
    tiles = {
        f"{x},{y}": (x, y, x + 500, y + 500) for x in (-990, -490, 10, 510) for y in (-990, -490, 10, 510)
    }
    rows, said = summarize(product.path, *zones(world, tiles, crs))
    for name, hectares in product["area_ha"].items():
        assert sum(row["area_ha"][name] for row in rows.values()) == pytest.approx(hectares, abs=0.01)
    assert "overlap" not in said and "no zone" not in said
    assert (
        rows["10,10"]["mean_dnbr"] == pytest.approx(0.8, abs=0.002) and rows["10,10"]["fire_id"] == "planted"
    )


def test_overlaps_and_ground_in_no_zone_are_reported(world, product, summarize):
    rows, said = summarize(
        world.out, *zones(world, {"a": (-600, -600, 200, 600), "b": (0, -600, 400, 600)}), "--units", "acres"
    )
    assert "overlap on 24.0 ha" in said and "24.0 ha of the fire lie in no zone" in said
    assert rows["(no zone)"]["area_acres"]["high"] == pytest.approx(24 * 2.471, rel=0.002)


def test_zones_are_ranked_by_steep_and_badly_burned_ground(world, cli, product, summarize):
    quarters = {"SE": (0, -600, 600, 0), "NW": (-600, 0, 0, 600), "NE": (0, 100, 600, 600)}
    options = *zones(world, quarters), "--slope", raster(world, "dem.tif", ridge, "float32")
    rows, _ = summarize(product.path, *options)
    assert (rows["NE"]["rank"], rows["NE"]["steep_burned_ha"]) == (1, pytest.approx(30, abs=0.05))
    assert rows["SE"]["steep_burned_ha"] < 1.3 and rows["NW"]["steep_burned_ha"] == 0
    page = world.mapped(cli, *options).asset("report").read_text()
    assert (
        "Hectares by zone" in page
        and page.index("<td>NE<") < page.index("<td>NW<")
        and "Steep and burned" in page
    )


def test_land_cover_and_slope_come_from_the_catalog(world, cli, summarize):
    world.season(days=(PRE[-1], POST[0]))
    raster(world, "dem.tif", ridge, "float32")
    raster(world, "cover.tif", lambda x, y: np.where(y > 0, 71, 120), "uint8")
    about = {
        "type": "Feature",
        "geometry": None,
        "bbox": world.box().bounds,
        "properties": {"datetime": "2020-01-01T00:00:00Z"},
    }
    world.items += [
        about | {"id": "Copernicus_DSM", "assets": {"data": {"href": "dem.tif"}}},
        about | {"id": "cover", "assets": {"lccs_class": {"href": "cover.tif"}}},
    ]
    rows, _ = summarize(world.mapped(cli).path)
    assert list(rows) == ["Tree cover, needleleaved, evergreen", "Shrubland"]
    assert (
        rows["Shrubland"]["area_ha"]["high"] == pytest.approx(36, abs=1.3) and rows["Shrubland"]["rank"] == 2
    )
    assert set(summarize(world.out, "--zones", world.folder / "cover.tif")[0]) == {"71", "120"}


def test_a_zones_name_stays_text(world, cli, product):
    options = zones(world, {"=cmd()": (-600, -600, 0, 600), "<b>Lāhainā": (0, -600, 600, 600)})
    for name in ("a.csv", "a.xlsx"):
        assert cli("summarize", product.path, *options, "--out", world.folder / name).status == 0
    assert set(pd.read_csv(world.folder / "a.csv").zone) == {"'=cmd()", "<b>Lāhainā"}
    cells = {
        cell.value: cell.data_type
        for row in openpyxl.load_workbook(world.folder / "a.xlsx").active
        for cell in row
    }
    assert cells["=cmd()"] == "s" and "high_ha" in cells
    assert "&lt;b&gt;Lāhainā" in world.mapped(cli, *options).asset("report").read_text()


def test_mistakes_are_named(world, cli, product):
    *file, _, _ = zones(world, {"a": (0, 0, 1, 1)})
    assert "--zone-field one of owner, size" in cli("summarize", product.path, *file).err
    assert "not classes" in cli("summarize", product.asset("dnbr")).err
    assert "has no column 'name'" in world.map(cli, *file, "--zone-field", "name").err
    geopandas.GeoSeries([shapely.box(100, -5, 101, -4)], crs=4326).to_file(world.folder / "far.geojson")
    assert (
        "No zone reaches the fire"
        in cli("summarize", product.path, "--zones", world.folder / "far.geojson").err
    )


def test_wragg_by_county(summarize):
    counties = "--zones", data("zones/*/counties.geojson"), "--zone-field", "NAME"
    rows, _ = summarize(data("imagery/mtbs-wragg-*/*dnbr6.tif"), *counties)
    cells = {
        "Napa": (122, 203, 256, 601, 0, 0),
        "Solano": (846, 4589, 11280, 16350, 3, 1930),
        "Yolo": (393, 936, 964, 16, 1, 137),
    }
    for county, counts in cells.items():
        assert list(rows[county]["area_ha"].values()) == pytest.approx(np.multiply(counts, 0.09), rel=0.01)


@pytest.mark.parametrize(
    ("pattern", "hectares"),
    [
        ("sbs-cameron-*/*.tif", (6914, 12155, 16521, 4584)),
        ("barc-bc-*/*clip.tif", (1288.7, 4109.1, 7517.4, 842.2)),
    ],
)
def test_agencies_maps_give_their_areas(cli, summarize, pattern, hectares):
    path = data(f"severity/{pattern}")
    (row,) = summarize(path)[0].values()
    assert list(row["area_ha"].values()) == pytest.approx(hectares, abs=0.6)
    found = json.loads(cli("compare", path, path, "--json").out)
    assert (found["classes"], found["kappa"]) == ([1, 2, 3, 4], 1)


def test_slopes_agree_with_gdaldem(tmp_path):
    path = data("severity/buckweed-*/dem.tif")
    subprocess.run([program("gdaldem"), "slope", "-q", path, tmp_path / "slope.tif"], check=True)
    dem = own_dem(str(path))
    with rasterio.open(tmp_path / "slope.tif") as file:
        theirs = file.read(1, masked=True)
    assert theirs.count() > 100_000 and np.abs(dem.slopes(dem.grid) - theirs).max() < 0.01


def test_the_service_puts_the_zones_in_its_report(world, web):
    region, (_, file, _, field) = Region(world, web), zones(world, {"Forest Service": (-600, -600, 0, 600)})
    region.settings["products"] = [{"settings": {"zones": str(file), "zone_field": field}}]
    region.overpass(PRE[-1], POST[0])
    fire = {"id": "planted", "start": str(START), "end": str(END), "geometry": world.box().__geo_interface__}
    assert region.map(fire) == ["made final"]
    assert "<td>Forest Service</td>" in Product(world.out).asset("report").read_text()
