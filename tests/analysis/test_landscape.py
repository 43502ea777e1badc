"""The pattern of severity, against Buonanduci et al. (2023), Stevens et al. (2017) and planted squares."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from support.needs import data
from support.planted import POST, PRE, write_raster

from burnsev.kernels.landscape import decay_coefficient

pytestmark = pytest.mark.slow

GRID = "EPSG:5070", Affine(30, 0, -2e6, 0, -30, 2e6)


@pytest.fixture
def landscape(cli):
    def run(*arguments):
        done = cli("landscape", *arguments, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return run


@pytest.mark.parametrize(
    ("fire", "core", "sdc"),
    [
        ("OR4310612253920020714", 3.33, 0.00978),
        ("OR4317212252420090913", 397.08, 0.00428),
        ("WY4437710988020190902", 943.2, 0.00317),
    ],
)
def test_published_patches(cli, landscape, fire, core, sdc):
    path = data(f"severity/patches-*/{fire}_HS.tif")
    theirs = pd.read_csv(path.with_name("fire_metrics.csv"), index_col="Fire_ID").loc[fire]
    found = landscape(path, "--high", 2)
    assert (found["patches"], found["patches_over_1_ha"]) == (theirs.n_patches, theirs.n_patches_gte1)
    ours = [found[key] for key in ("high_ha", "mean_patch_ha", "weighted_mean_patch_ha", "core_ha", "sdc")]
    assert ours == pytest.approx(
        [theirs.HS_area, theirs.patch_area_mean, theirs.patch_area_AW_mean, core, sdc], rel=0.002
    )
    assert "--high 2" in cli("landscape", path).err


def test_all_of_stevenss_coefficients():
    curves = pd.read_csv(data("severity/sdc-*/all_fires_Long.csv")).groupby("name")
    ratios = [
        decay_coefficient(c.width.to_numpy(), c["prop.hs"].to_numpy()) / c.sdc.iloc[0] for _, c in curves
    ]
    assert ratios == pytest.approx([1] * 483, rel=1e-4)


def test_refuges_and_the_distance_to_forest(landscape, tmp_path):
    codes = np.full((21, 21), 2, "uint8")
    codes[3:18, 3:18], codes[0, :2], codes[1, 2], codes[20, 20] = 4, 1, 1, 1
    path = write_raster(tmp_path / "a.tif", codes, *GRID)
    found = landscape(path, "--out", tmp_path / "d.tif")
    assert (found["refuges"], found["refuge_ha"], found["core_ha"]) == pytest.approx((2, 0.36, 25 * 0.09))
    assert landscape(path, "--neighbours", 4)["refuges"] == 3
    forest = np.ones_like(codes) * 42
    forest[:, :3] = forest[:3] = forest[18:] = 71
    options = "--forest", write_raster(tmp_path / "f.tif", forest, *GRID), "--forest-codes", "41,42"
    landscape(path, *options, "--out", tmp_path / "e.tif")
    with rasterio.open(tmp_path / "d.tif") as plain, rasterio.open(tmp_path / "e.tif") as in_forest:
        assert plain.read(1)[10, [3, 10]].tolist() == [30, 240] and np.isnan(plain.read(1)[0, 0])
        assert in_forest.read(1)[10, [3, 17]].tolist() == [450, 30]


def test_a_products_figures_join_the_table(world, cli, landscape):
    world.season(days=(PRE[-1], POST[0]))
    found = landscape(world.mapped(cli).path)
    # Cores begin 160 m from the centres outside, so 7 pixels in from each side.
    assert (found["patches"], found["core_ha"]) == (1, pytest.approx(16 * 46 * 0.04, rel=0.002))
    assert cli("table", world.out, "--landscape", "--out", world.folder / "a.csv").status == 0
    assert pd.read_csv(world.folder / "a.csv").landscape_sdc[0] == pytest.approx(found["sdc"])
