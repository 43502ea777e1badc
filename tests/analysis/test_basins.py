"""Basins and their likelihood of a debris flow, on planted valleys and on the USGS's records."""

import json
import math

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine
from scipy import stats
from support import real
from support.needs import data
from support.planted import HIGH, LOW, POST, PRE, write_raster
from support.valleys import FLOOR, heights, write_dem, write_shapes

import burnsev
from burnsev.analysis.basins import catchments
from burnsev.analysis.basins.likelihood import likelihood, susceptibility

pytestmark = pytest.mark.slow


@pytest.fixture
def basins(world, cli):
    def run(*options, dem=None, status=0):
        done = cli("basins", world.out, "--dem", dem or write_dem(world), "--json", *options)
        assert done.status == status, done.err
        run.err = done.err
        return done.out and {row["basin"]: row for row in json.loads(done.out)}

    world.season(days=(PRE[-1], POST[0]))
    world.mapped(cli)
    return run


def outlets(world, **places):
    return "--outlets", write_shapes(world, "outlets.gpkg", {k: shapely.Point(v) for k, v in places.items()})


@pytest.mark.parametrize(("crs", "cell"), [(None, 10), (None, 2.5), ("EPSG:4326", 1e-4), ("EPSG:3763", 10)])
def test_every_burned_valley_is_found_with_the_unburned_ground_above_it(world, basins, crs, cell):
    """Each is 600 m wide, and 1200 m of its 1800 burned."""
    east, west = basins("--soil-k", 0.2, "--rain", 20, dem=write_dem(world, crs, cell)).values()
    for row, dnbr, steep in ((east, HIGH, 2 / 3), (west, LOW, 0)):
        assert row["area_km2"] == pytest.approx(1.08, rel=0.02) and not row["caution"]
        assert row["burned_share"] == pytest.approx(2 / 3, abs=0.02)
        assert row["mean_dnbr"] == pytest.approx(dnbr * 2 / 3, abs=0.015)
        assert row["steep_burned_share"] == pytest.approx(steep, abs=0.05)
        per_mm = 0.41 * row["steep_burned_share"] + 0.67 * row["mean_dnbr"] + 0.7 * 0.2
        assert row["likelihood"] == pytest.approx(1 / (1 + math.exp(3.63 - 5 * per_mm)), abs=1e-3)
        assert row["threshold_mm_per_hour"] == pytest.approx(4 * 3.63 / per_mm, rel=1e-3)
        assert "southern California" in row["model"] and "no warning service" in row["model"]


def test_outlets_move_onto_the_channel_nest_and_are_named_when_they_miss(world, basins):
    found = basins(*outlets(world, mouth=(FLOOR + 35, -1200), head=(FLOOR, 0), ridge=(0, 0), far=(9e4, 0)))
    assert {name: row["area_km2"] for name, row in found.items()} == pytest.approx(
        {"mouth": 1.44, "head": 0.72}, rel=0.02
    )
    assert found["mouth"]["mean_dnbr"] == pytest.approx(HIGH / 2, abs=0.01)
    assert "ridge" in basins.err and "far" in basins.err
    assert "likelihood" not in found["head"] and "terrain and burn alone" in basins.err


def test_a_basin_that_runs_off_the_dem_or_was_not_seen_is_marked(world, cli, basins):
    cut = basins(dem=write_dem(world, north=900))
    assert [(row["runs_off_dem"], row["caution"]) for row in cut.values()] == [(True, "runs off the DEM")] * 2
    world.items.clear()
    world.season(days=PRE)
    world.season(days=POST, labels={"cloud": lambda x, y: (abs(y) < 620) & ((x < 20) & (x > -620) | (y > 0))})
    world.mapped(cli, "--force", "--set", "post_days=30")
    east, west = basins("--soil-k", 0.2).values()
    assert east["mean_dnbr"] == pytest.approx(HIGH * 2 / 3, abs=0.02) and "not seen" in east["caution"]
    assert west["mean_dnbr"] is west["likelihood"] is None and west["unseen_share"] > 0.6


def test_what_lies_in_and_below_a_basin_and_its_files(world, cli, basins, tmp_path):
    shapes = {
        "=Mill road": shapely.LineString([(100, -1000), (500, -1000)]),
        "Too far": shapely.Point(FLOOR, -1900),
        "Hut": shapely.Point(-200, 900).buffer(5),
        "": shapely.Point(FLOOR + 50, -700),
    }
    files = [tmp_path / f"basins.{suffix}" for suffix in ("gpkg", "geojson", "csv", "xlsx")]
    east, west = basins(
        "--at-risk", write_shapes(world, "values.gpkg", shapes), *(f"--out={file}" for file in files)
    ).values()
    assert (east["at_risk_in"], east["at_risk_below"]) == ("", "1 of values, =Mill road")
    assert (west["at_risk_in"], west["at_risk_below"]) == ("Hut", "")
    for table in *map(geopandas.read_file, files[:2]), pd.read_csv(files[2]), pd.read_excel(files[3]):
        assert table.area_km2.tolist() == [east["area_km2"], west["area_km2"]] and table.model.all()
    zones = burnsev.summarize(world.out, zones=files[0], slope="none").set_index("zone")
    assert zones.high_ha["1"] == pytest.approx(72, rel=0.03) == zones.low_ha["2"]


def test_soils_as_a_raster_and_in_other_units(world, basins):
    x, _ = world.ground(world.crs, place := Affine(100, 0, 537_000, 0, -100, 4_443_000), (60, 60))
    soils = write_raster(world.folder / "kf.tif", np.where(x > 0, 0.3, -0.1), world.crs, place)
    east, west = basins("--soil-k", soils).values()
    assert east["soil_k"] == pytest.approx(0.3) and (west["likelihood"], west["caution"]) == (None, "no soil")
    assert not basins("--soil-k", 0.03, status=2) and "0.03:si" in basins.err
    assert basins("--soil-k", "0.03:si")[1]["soil_k"] == pytest.approx(0.228, abs=1e-3)
    assert not basins("--soil-k", 25, status=2) and not basins("--rain", -1, status=2)


def test_no_dem_one_of_elsewhere_and_one_that_is_too_large_are_refused(world, cli, basins, monkeypatch):
    assert "No DEM was found" in cli("basins", world.out).err
    elsewhere = write_raster(
        world.folder / "far.tif", heights(*np.indices((9, 9))), world.crs, Affine(10, 0, 4e5, 0, -10, 4e6)
    )
    assert not basins(dem=elsewhere, status=2) and "does not reach the fire" in basins.err
    monkeypatch.setattr(catchments, "MOST_CELLS", 1000)
    monkeypatch.setattr(catchments.Dem, "heights", None)
    assert not basins(status=2) and "limit of 1,000" in basins.err


def test_buckweed_has_the_usgs_areas_and_dnbr(cli, tmp_path):
    maps, source = real.map_buckweed(cli, tmp_path)
    theirs = pd.read_csv(source / "basins.csv").set_index("segment")
    theirs = theirs[(theirs.computed_area_km2 / theirs.usgs_area_km2 - 1).abs() < 0.25]
    with rasterio.open(source / "dem.tif") as file:
        points = geopandas.points_from_xy(*file.xy(theirs.row, theirs.col), crs=file.crs)
    geopandas.GeoDataFrame({"name": theirs.index}, geometry=points).to_file(tmp_path / "outlets.gpkg")
    ours = burnsev.basins(maps, dem=source / "dem.tif", outlets=tmp_path / "outlets.gpkg").set_index("basin")
    areas, dnbr = ours.area_km2 / theirs.usgs_area_km2 - 1, ours.mean_dnbr - theirs.usgs_F
    print(areas.round(3).tolist(), dnbr.round(3).tolist())
    assert len(ours) == 7 and (areas.abs() < 0.25).all() and (dnbr.abs() < 0.09).all()


@pytest.mark.parametrize(
    ("part", "count", "threat", "auc"), [("Training", 815, 0.416, 0.862), ("Test", 428, 0.386, 0.748)]
)
def test_the_usgs_records_give_their_scores(part, count, threat, auc):
    book = pd.read_excel(data("severity/debris-flows-*/*.xlsx"), None)
    columns = ["PropHM23", "dNBR/1000", "KF", "Acc015_mm"]
    (records,) = (sheet.dropna(subset=columns) for sheet in book.values() if "KF" in sheet)
    records = records[records.Database == part]
    steep, dnbr, soil, millimetres = records[columns].to_numpy(float).T
    odds, flowed = (
        likelihood(susceptibility(steep, dnbr, soil), 4 * millimetres),
        records.Response.to_numpy() == 1,
    )
    assert len(odds) == count
    assert ((odds >= 0.5) & flowed).sum() / ((odds >= 0.5) | flowed).sum() == pytest.approx(threat, abs=1e-3)
    wins = stats.mannwhitneyu(odds[flowed], odds[~flowed]).statistic
    assert wins / flowed.sum() / (~flowed).sum() == pytest.approx(auc, abs=1e-3)
