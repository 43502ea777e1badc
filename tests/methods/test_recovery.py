"""Recovery over the years, on planted regrowth and on real composites."""

from datetime import date

import geopandas
import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio.vrt import WarpedVRT
from support import real
from support.needs import data
from support.planted import Product, in_fire
from support.region import Region

from burnsev.core.classes import REASONS
from burnsev.kernels.recovery import recovery
from burnsev.kernels.trajectories import departure

pytestmark = pytest.mark.slow

WHY = {each.value: each.name for each in REASONS}


def plant(world, years):
    """NBR is 0.6, and after the fire of 2013 regains 0.1 a year: from 0.4 in the west, and from 0 in the
    east.
    """
    for year in years:
        regrown = lambda x, y, n=year - 2014: np.minimum(np.where(x < 0, 0.4, 0) + 0.1 * n, 0.6)  # noqa: E731
        world.scene(
            date(year, 7, 15),
            "landsat",
            nbr=lambda x, y, year=year, r=regrown: np.where(in_fire(x, y) & (year > 2013), r(x, y), 0.6),
        )


def test_planted_regrowth_with_a_later_fire(world, cli):
    plant(world, range(2011, 2025))
    world.scene(date(2016, 1, 15), "landsat", nbr=lambda x, y: -0.5)  # Out of season.
    later = world.box(-600, 300, 900, 900), {"id": "later", "start": "2016-09-01", "end": "2016-09-02"}
    fires = world.fires(later, start="2013-08-01", end="2013-08-03")
    product = world.mapped(cli, "--method", "recovery", "--fire", "planted", fires=fires)

    def at(x, y):
        return [product.at(key, world, x, y) for key in ("r80p", "y2r", "rri")]

    assert at(300, 0) == pytest.approx([0.5 / 0.48, 5, 0.5 / 0.6], abs=0.001)
    assert at(-300, 0) == pytest.approx([1.25, 1, 1], abs=0.001)
    assert at(-300, 450) == pytest.approx([np.nan, 1, np.nan], nan_ok=True) and np.isnan(at(300, 450)).all()
    assert WHY[product.at("y2r_reason", world, 300, 450)] == "other_fire" and product["status"] == "final"
    assert all(
        f"></i>{line} " in product.asset("report").read_text() for line in ("Low", "Moderate", "Control")
    )
    assert xr.open_zarr(product.asset("zarr")).yearly_nbr.sizes["time"] == 14
    assert cli("reproduce", product.path).status == 0


def test_the_service_extends_it_once_a_year(world, web, today):
    region = Region(world, web)
    region.settings["products"] = [{"method": "recovery", "settings": {"years": 2, "follow_years": 2}}]
    plant(world, range(2011, 2017))
    region.overpass()
    today(date(2014, 8, 1))
    fire = {
        "id": "planted",
        "start": "2013-08-01",
        "end": "2013-08-03",
        "geometry": world.box().__geo_interface__,
    }
    assert region.map(fire) == ["waiting"]
    today(date(2014, 10, 5))
    assert region.mature() == ["made provisional"]
    assert WHY[Product(world.out).at("r80p_reason", world, 300, 0)] == "too_early"
    today(date(2015, 8, 1))
    assert region.mature() == ["up to date provisional"]
    today(date(2015, 10, 5))
    assert region.mature() == ["made provisional"]
    today(date(2017, 1, 5))
    assert region.mature() == ["made final"] and region.mature() == []
    assert Product(world.out).at("r80p", world, 300, 0) == pytest.approx(0.2 / 0.48, abs=0.001)


def test_a_missing_year_or_a_small_fall_gives_a_reason_and_no_number():
    nan = np.nan
    after = np.array(
        [[0.1, nan, 0.6, 0.6], [0.1, 0.6, nan, 0.6], [0.59, 0.6, 0.6, 0.6], [0.1, 0.2, 0.3, nan]], "f4"
    ).T
    found = recovery(after, np.full(4, 0.6), np.full(4, 0.6), 3, 0.05, 0.02)
    reasons = {key: [WHY[code] for code in found[f"{key}_reason"]] for key in ("r80p", "y2r", "rri")}
    assert reasons["y2r"] == ["missing_year", "valid", "valid", "missing_year"]
    assert reasons["rri"] == ["valid", "missing_year", "small_fall", "missing_year"]
    assert all(
        np.isfinite(found[key]).tolist() == [why == "valid" for why in whys] for key, whys in reasons.items()
    )


@pytest.mark.parametrize("start", ["2005-08-15", "2005-06-15"])
def test_real_composites_give_the_reference(cli, tmp_path, start):
    folder, scenes = data("imagery/recovery-bc-2005"), None
    for year in range(2000, 2024):
        with rasterio.open(folder / f"{year}.tif") as file:
            scenes = scenes or real.Scenes(tmp_path, file.crs, file.transform)
            scenes.add(
                f"L_{year}", f"{year}-08-01", "landsat-5", {"nir08": file.read(4), "swir22": file.read(6)}
            )
    for asset in (asset for item in scenes.items for asset in item["assets"].values()):
        asset["raster:bands"] = [{"scale": 1}]
    site = geopandas.read_file(folder / "wildfire_516.gpkg").to_crs(4326).union_all()
    fires = real.write_fires(tmp_path / "fire.geojson", site, start=start)
    done = cli("map", fires, "--method", "recovery", "--catalog", scenes.catalog, "--out", tmp_path / "out")
    assert done.status == 0, done.err
    product = Product(tmp_path / "out")
    with rasterio.open(folder / "reference_metrics.tif") as reference:
        for key in ("r80p", "rri", "y2r"):
            theirs = reference.read(reference.descriptions.index(key.upper()) + 1)
            with product.open(key) as file:
                ours = WarpedVRT(
                    file, transform=reference.transform, width=reference.width, height=reference.height
                ).read(1)
            both = np.isfinite(ours + theirs)
            assert both.sum() >= 1500 and np.abs(ours - theirs)[both].max() < 0.001


def test_s95_has_the_sign_of_a_fall_that_heals_in_120_days():
    series = np.random.default_rng(0).normal(0, 0.02, (184, 500))
    series[138:153] -= np.linspace(0.4, 0, 15)[:, None]
    series[153:] += 0.02
    assert (departure(series, series, slice(0, 138), slice(138, 184), 95).peak < -0.25).all()
