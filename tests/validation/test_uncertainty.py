"""`dnbr_se` against planted truth."""

import itertools
import json
from datetime import date, timedelta

import numpy as np
import pytest
import shapely
from affine import Affine
from support.planted import END, HALF, POST, PRE, START, Product, in_fire, severity, write_raster

from burnsev.core.grid import Grid
from burnsev.simulate.landscape import Landscape
from burnsev.simulate.scenes import write_catalog


def looks(world, count, noise=lambda x, y, after: 0.03, haze=0.0, cloud=0.0, sensor="sentinel-2", error=None):
    random = np.random.default_rng(count)
    for day in [d for n in range(count) for d in (START - timedelta(2 * n + 2), END + timedelta(2 * n + 4))]:
        after, shift = day > START, random.normal(0, haze)

        def nbr(x, y, after=after, shift=shift):
            truth = 0.5 - severity(x, y) * after + (error(x, y) if error and after else 0)
            return truth + shift + random.normal(0, noise(x, y, after), x.shape)

        clouds = {"cloud": lambda x, y: random.random(x.shape) < cloud}
        world.scene(day, sensor, nbr=nbr, labels=clouds, half=1200)


def held(world, product, where=in_fire):
    """The share of pixels whose 95 % interval holds the planted dNBR."""
    with product.open("dnbr") as file:
        x, y = world.ground(file.crs, file.transform, file.shape)
    error = (np.abs(product.read("dnbr") - severity(x, y)) / product.read("dnbr_se"))[where(x, y)]
    return np.mean(error[np.isfinite(error)] < 1.96)


@pytest.mark.parametrize("count", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 4, 7, 12, 20))])
def test_the_interval_holds_the_truth(cli, world, count):
    """Char is twice as noisy as the ring, and haze moves whole scenes."""
    looks(world, count, lambda x, y, after: 0.02 + 0.025 * after * severity(x, y), haze=0.01, cloud=0.1)
    for statistic, offset in itertools.product(("median", "mean"), ("matched", "ring")):
        product = world.mapped(cli, "--set", f"statistic={statistic}", "--offset", offset)
        assert 0.92 <= held(world, product) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 3, 5, 8, 13, 20])
def test_the_interval_holds_on_a_simulated_landscape(cli, tmp_path, count):
    """It has slopes, drying, cloud and shadow, and noise in each band's reflectance."""
    grid, start = Grid("EPSG:32629", Affine(20, 0, 560_000, 0, -20, 4_440_000), 300, 300), date(2024, 8, 1)
    land = Landscape.generate(grid, start - timedelta(60), seed=40 + count)
    fire = land.burn("Trial", (150, 150), 12_000, start, days=2, wind=0.5)
    days = [start + timedelta(sign * (3 + n * 54 // count)) for sign in (-1, 1) for n in range(count)]
    catalog = write_catalog(land, [(day, 0.15) for day in days], tmp_path / "scenes")
    (tmp_path / "fire.geojson").write_text(json.dumps(fire.__geo_interface__))
    assert cli("map", tmp_path / "fire.geojson", "--catalog", catalog, "--out", tmp_path / "out").status == 0

    product = Product(tmp_path / "out")
    with product.open("dnbr") as file:
        rows, columns = np.nonzero(product.read("mask") == 1)
        top, left = Grid(grid.crs, file.transform, *file.shape).offset_in(grid)
    error = np.abs(product.read("dnbr")[rows, columns] - land.severity[rows + top, columns + left])
    share = np.mean(error < 1.96 * product.read("dnbr_se")[rows, columns])
    print(f"\n{count} looks a side: {share:.1%}")
    assert 0.92 <= share <= 0.98


def test_a_single_pair_takes_its_error_from_the_ring(cli, world):
    looks(world, 1)
    assert 0.92 <= held(world, world.mapped(cli)) <= 0.98
    assert 0.92 <= held(world, world.mapped(cli, "--offset", "ring")) <= 0.98
    product = world.mapped(cli, "--offset", "ring", "--set", "statistic=median")
    assert np.unique(product.read("dnbr_se")) == pytest.approx([0.03 * 2**0.5], rel=0.06)
    assert 0.92 <= held(world, product) <= 0.98


@pytest.mark.slow
def test_each_pair_of_the_atlas_has_its_own_error(cli, world):
    random = np.random.default_rng(0)

    def nbr(after, noise):
        return lambda x, y: 0.5 - severity(x, y) * after + random.normal(0, noise, x.shape)

    world.scene(PRE[-1], "landsat", nbr=nbr(False, 0))
    world.scene(POST[0], "landsat", nbr=nbr(True, 0.02), labels={"cloud": lambda x, y: y > 0})
    world.scene(POST[1], "landsat", nbr=nbr(True, 0.05))
    product = world.mapped(cli, "--method", "atlas", "--set", "min_gap_ha=1")
    errors = [product.at("dnbr_se", world, 300, y) for y in (-300, 300)]
    assert errors == pytest.approx([0.02, 0.05], rel=0.12)


@pytest.mark.slow
def test_change_that_repeated_looks_cannot_see_is_counted(cli, world):
    patchy = np.random.default_rng(1).normal(0, 0.04, (120, 120))
    looks(world, 6, lambda x, y, after: 0.01, error=lambda x, y: patchy)
    assert 0.92 <= held(world, world.mapped(cli)) <= 0.98


@pytest.mark.slow
def test_a_perimeter_that_is_too_tight_does_not_widen_it(cli, world):
    looks(world, 3)
    tight = world.folder / "tight.geojson"
    outline = shapely.geometry.mapping(world.box(east=HALF - 100))
    about = {"id": "planted", "start": str(START), "end": str(END)}
    tight.write_text(json.dumps({"type": "Feature", "geometry": outline, "properties": about}))
    assert 0.92 <= held(world, world.mapped(cli, fires=tight)) <= 0.98


def test_with_no_ring_and_no_repeats_nothing_is_claimed(cli, world):
    transform = Affine(20, 0, world.centre[0] - HALF, 0, -20, world.centre[1] + HALF)
    for name, swir in (("pre", 0.1), ("post", 0.3)):
        bands = np.stack([np.full((60, 60), value, "float32") for value in (0.3, swir)])
        write_raster(world.folder / f"{name}.tif", bands, world.crs, transform)
    own = ("--pre", world.folder / "pre.tif", "--post", world.folder / "post.tif", "--bands", "nir=1,swir2=2")
    assert cli("map", world.fires(), *own, "--set=reflectance_offset=0", "--out", world.out).status == 0
    product = Product(world.out)
    assert np.isnan(product.read("dnbr_se")).all() and product["area_ha_interval"] == {}
    assert "How sure" not in product.asset("report").read_text()


@pytest.mark.parametrize("breaks", ["0.21,0.5", pytest.param("rbr:0.14,0.33", marks=pytest.mark.slow)])
def test_hectares_get_intervals(cli, world, breaks):
    """The west half lies just under a break, and the east half far from any."""
    looks(world, 3)
    product = world.mapped(cli, "--classes", breaks)
    (low, middle, high), half = product["area_ha_interval"].values(), product["total_ha"] / 2
    assert high == pytest.approx([half, half], rel=1e-3)
    assert low[0] < 0.15 * half and 0.97 * half < low[1] <= half * 1.001
    assert middle[0] < 0.03 * half and middle[1] > 0.85 * half
    assert "How sure the class is" in product.asset("report").read_text()
