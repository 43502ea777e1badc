"""Points for the field crews, and their way back into the map."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.spatial.distance import pdist
from support import real
from support.planted import POST, PRE
from support.valleys import write_shapes

import burnsev

pytestmark = pytest.mark.slow


@pytest.fixture
def product(world, cli):
    world.season(days=(PRE[-1], POST[0]))
    return world.mapped(cli)


def metres(world, points):
    places = geopandas.points_from_xy(points.longitude, points.latitude, crs=4326).to_crs(world.crs)
    return shapely.get_coordinates(places) - world.centre


def test_points_are_seeded_apart_and_inside_their_patches(world, product):
    points = burnsev.sample(product.path, per_class=12)
    x, y = (places := metres(world, points)).T
    assert points.mapped.value_counts().to_dict() == {"Low": 12, "High": 12}
    assert ((x > 0) == (points.mapped == "High")).all() and pdist(places).min() >= 99
    assert np.abs(x).min() > 20 and np.abs(places).max() < 580 and np.ptp(y) > 900
    assert points.equals(burnsev.sample(product.path, per_class=12))
    assert not points.equals(burnsev.sample(product.path, per_class=12, seed=1))


def test_they_keep_near_the_roads_and_open_in_each_format(world, cli, product, tmp_path):
    roads = write_shapes(world, "roads.gpkg", {"A": shapely.LineString([(-900, 400), (900, 400)])})
    files = [tmp_path / f"points.{suffix}" for suffix in ("csv", "gpx", "kmz", "gpkg")]
    command = "sample", world.out, "--per-class", 5, "--near", roads, *(f"--out={file}" for file in files)
    assert cli(*command).status == cli(*command).status == 0
    sheet = pd.read_csv(files[0])
    away = np.abs(metres(world, sheet)[:, 1] - 400)
    assert away.max() <= 250 and sheet.road_m.tolist() == pytest.approx(away, abs=1)
    for file in files[1:]:
        points = geopandas.read_file(file, layer="waypoints" if file.suffix == ".gpx" else None)
        assert points.geometry.x.tolist() == pytest.approx(sheet.longitude.tolist(), abs=1e-6)

    sheet.assign(observed=sheet.mapped).to_csv(files[0], index=False)
    again = cli(*command)
    assert again.status == 2 and "not a blank sheet" in again.err and pd.read_csv(files[0]).observed.all()


@pytest.mark.parametrize("name", real.MTBS)
def test_a_sheet_that_is_filled_in_from_mtbs_gives_its_breaks(cli, tmp_path, name):
    folder, offset = real.map_as_mtbs(cli, name, tmp_path / "maps")
    sheet = tmp_path / "points.csv"
    assert cli("sample", tmp_path / "maps", "--out", sheet).status == 0
    points = pd.read_csv(sheet)
    with rasterio.open(next(folder.glob("*dnbr6.tif"))) as file:
        places = geopandas.points_from_xy(points.longitude, points.latitude, crs=4326).to_crs(file.crs)
        points["observed"] = [code for (code,) in file.sample(shapely.get_coordinates(places))]
    points.to_csv(sheet, index=False)
    done = cli("classify", next(tmp_path.glob("maps/composite*/*_nbr")), "--points", sheet, "--json")
    theirs = np.array(real.MTBS_BREAKS[name]) / 1000 - offset
    print(name, np.round(json.loads(done.out)["breaks"] - theirs, 3))
    assert json.loads(done.out)["breaks"] == pytest.approx(theirs, abs=0.04)
