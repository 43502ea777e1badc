"""Adjusting a product's classes. The planted fire has 72 ha at dNBR 0.2 in the west, and 72 at 0.8."""

import json
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import real, stac
from support.planted import POST, PRE, Product

from burnsev.pipeline.adjusting.fitting import fit_breaks

pytestmark = pytest.mark.slow


@pytest.fixture
def parent(world, cli):
    world.season(
        days=(PRE[-1], POST[0]), labels={"cloud": lambda x, y: (y > 500) & (y < 600) & (np.abs(x) < 600)}
    )
    return world.mapped(cli)


@pytest.fixture
def classify(cli):
    def run(item, *options):
        done = cli("classify", item, *options, "--json")
        assert done.status == 0, done.err
        found = json.loads(done.out)
        return found, Product(Path(found["item"]).parents[2], Path(found["item"]).stem)

    return run


def areas(product):
    return {name: round(hectares) for name, hectares in product["area_ha"].items() if hectares}


def polygons(world, name, boxes, /, **columns):
    frame = geopandas.GeoDataFrame(columns, geometry=[world.box(*box) for box in boxes], crs=4326)
    frame.to_crs(3857).to_file(world.folder / name)
    return world.folder / name


def test_moved_breaks_make_a_product_of_its_own_with_no_imagery(world, cli, parent, classify):
    before = parent.path.read_bytes()
    shutil.rmtree(world.folder / "scenes")
    found, child = classify(parent.path, "--classes", "0.05,0.15,0.9")
    assert found["breaks"] == [0.05, 0.15, 0.9] and areas(child) == {"moderate": 132}
    assert child["classified_from"]["item"] == parent.item["id"] and parent.path.read_bytes() == before
    assert "0.05, 0.15, 0.9" in child.asset("report").read_text()
    with child.open("image_post") as ours, parent.open("image_post") as theirs:
        assert np.array_equal(ours.read(), theirs.read())
    assert len(stac.validate(world.out)) == 2
    assert cli("reproduce", child.path).status == 0
    # The mistake is undone in the same place, and no mosaic counts the fire twice.
    _, again = classify(child.path, "--classes", "0.1,0.3,0.6")
    assert again.path == child.path and areas(again) == {"low": 66, "high": 66}
    assert again["classified_from"]["item"] == parent.item["id"]
    assert cli("mosaic", world.out, "--year", 2023).status == 0 and not list(
        world.out.glob("mosaic*/*classified*")
    )


def test_it_follows_its_parent_and_is_reproduced(world, cli, parent, classify):
    _, child = classify(parent.path, "--classes", "0.1,0.3,0.6", "--min-patch", 1)
    assert world.map(cli, "--offset", "0.15").status == 0
    child = Product(world.out, "*classified")
    assert child["offset"] == 0.15 and cli("reproduce", child.path).status == 0
    with rasterio.open(child.asset("severity"), "r+", IGNORE_COG_LAYOUT_BREAK="YES") as file:
        file.write(np.minimum(file.read(), 3))
    assert cli("reproduce", child.path).status == 1


def test_zones_and_overrides(world, cli, parent, classify):
    zones = polygons(world, "zones.gpkg", [(-700, -700, 700, 0), (-700, 0, 700, 700)], name=["Pine", "Oak"])
    fixes = polygons(world, "fixes.shp", [(0, 400, 600, 700)], SBS=["Low severity"], crew=["b"])
    options = "--zones", zones, "--zone-breaks", "pine=0.25,0.5,0.9", "--overrides", fixes
    _, child = classify(parent.path, "--classes", "0.1,0.3,0.6", *options)
    # The override takes 6 ha of high, and 6 ha that a cloud hid.
    assert areas(child) == {"unburned": 36, "moderate": 36, "low": 42, "high": 24}
    assert child["mean_dnbr"] == pytest.approx(0.5, abs=0.002) and cli("reproduce", child.path).status == 0
    assert areas(classify(child.path, "--overrides", "none")[1]) == {
        "unburned": 36,
        "moderate": 36,
        "low": 30,
        "high": 30,
    }
    assert (
        "Choose from Pine, Oak"
        in cli("classify", parent.path, "--zones", zones, "--zone-breaks", "Fir=0.1").err
    )


def test_in_map_a_scheme_keeps_its_names_when_its_breaks_move(world, cli, parent):
    assert areas(world.mapped(cli, "--classes", "barc:0.25,0.5,0.9")) == {"unburned": 66, "moderate": 66}
    assert areas(world.mapped(cli, "--classes", "0.25,0.5,0.9")) == {"unburned": 66, "moderate": 66}
    assert "barc has 3 breaks" in world.map(cli, "--classes", "barc:0.1,0.2").err


@pytest.mark.parametrize(
    "classes", [("Unburned", "LOW", "Mod."), (1, 2, 3), (0.05, 0.9, 2.2), ("No quemado", "Baja", "Media")]
)
def test_observations_may_be_words_codes_or_cbi(world, parent, classify, classes):
    rows = [
        (*world.box(x, y, x + 1, y + 1).centroid.coords[0], kind)
        for x, kind in zip((900, -300, 300), classes, strict=True)
        for y in range(-500, 500, 100)
    ]
    pd.DataFrame(rows, columns=["lon", "lat", "seen"]).to_csv(world.folder / "a.csv", sep=";")
    found, _ = classify(parent.path, "--points", world.folder / "a.csv", "--class-field", "seen")
    assert found["breaks"][:2] == pytest.approx([0.1, 0.5], abs=0.002)
    assert found["before"]["confusion"][2] == [0, 0, 0, 10] and found["before"]["accuracy"] == pytest.approx(
        2 / 3
    )


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(1, 4)), max_size=12))
def test_no_breaks_class_more_points_rightly(points):
    values, observed = np.array([*points, (0, 1), (8, 4)]).T

    def right(breaks):
        return (np.searchsorted(breaks, values / 10) + 1 == observed).sum()

    cuts = np.arange(-1, 10) / 10 + 0.05
    best = max(right((a, b, c)) for a in cuts for b in cuts for c in cuts if a <= b <= c)
    assert right(fit_breaks(values / 10, observed, (0.1, 0.3, 0.6))) == best


@pytest.mark.parametrize("name", real.MTBS)
def test_thirty_points_a_class_find_the_breaks_of_mtbs(cli, tmp_path, classify, name):
    folder, offset = real.map_as_mtbs(cli, name, tmp_path / "out")
    random = np.random.default_rng(0)
    with rasterio.open(next(folder.glob("*dnbr6.tif"))) as file:
        theirs = file.read(1)
        cells = np.concatenate([random.choice(np.argwhere(theirs == n), 30) for n in (1, 2, 3, 4)])
        places = geopandas.points_from_xy(*file.xy(*cells.T), crs=file.crs)
    geopandas.GeoDataFrame({"sbs": np.repeat([1, 2, 3, 4], 30)}, geometry=places).to_file(tmp_path / "a.gpkg")
    found, _ = classify(
        Product(tmp_path / "out").path, "--points", tmp_path / "a.gpkg", "--class-field", "sbs"
    )
    assert np.add(found["breaks"], offset) == pytest.approx(np.divide(real.MTBS_BREAKS[name], 1000), abs=0.04)
    assert found["kappa"] > 0.95 and 0.9 < found["cross_validation"]["accuracy"] <= found["accuracy"]


def test_no_patch_of_wragg_stays_under_the_least_size(cli, tmp_path, classify):
    real.map_as_mtbs(cli, "wragg", tmp_path)
    parent = Product(tmp_path)
    _, child = classify(parent.path, "--min-patch", 0.45)
    severity, was = child.read("severity"), parent.read("severity")
    islands = ndimage.label(was > 0)[0]
    can_join = np.bincount(islands.ravel())[islands] >= 5
    for value in range(1, 8):
        patches = ndimage.label(severity == value)[0]
        assert (np.bincount(patches.ravel())[patches][(patches > 0) & can_join] >= 5).all()
    assert np.array_equal(severity > 0, was > 0) and 0.85 < np.mean((severity == was)[was > 0]) < 1
