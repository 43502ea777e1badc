"""Terrain correction on planted hills, lit by Eq. 2 of Veraverbeke et al. (2011) from their true slopes."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
import shapely
from affine import Affine
from support.needs import data
from support.planted import POST, PRE, in_fire, severity, write_raster

from burnsev.core import geo
from burnsev.imagery.ancillary.copernicus import copernicus_href
from burnsev.imagery.search.items import recognise
from burnsev.kernels.terrain import sun_position

pytestmark = pytest.mark.slow

C = {"B8A": 0.6, "B12": 0.1}
SUNS = {PRE[0]: (25, 130), POST[0]: (50, 165)}
WAVE = 2 * np.pi / 2400


def height(x, y):
    return 500 + 130 * np.sin(WAVE * x) + 110 * np.cos(WAVE * y)


def lighting(zenith, azimuth, north):
    def light(key, x, y):
        east, up = 130 * WAVE * np.cos(WAVE * x), -110 * WAVE * np.sin(WAVE * y)
        slope, aspect = np.arctan(np.hypot(east, up)), np.arctan2(-east, -up) - np.radians(north)
        z, a = np.radians(zenith), np.radians(azimuth)
        cosine = np.cos(slope) * np.cos(z) + np.sin(slope) * np.sin(z) * np.cos(a - aspect)
        return (cosine + C[key]) / (1 + C[key])

    return light


@pytest.fixture
def hills(world):
    """It lies 2° west of its zone's meridian, where true north is 1.3° right of the grid's."""
    world.centre = 329_000, 4_440_000
    for day, (zenith, azimuth) in SUNS.items():
        sun = {"view:sun_elevation": 90 - zenith, "view:sun_azimuth": azimuth}
        world.scene(day, half=2800, light=lighting(zenith, azimuth, 1.29), properties=sun)
    return world


def error(world, product):
    with product.open("dnbr") as file:
        x, y = world.ground(file.crs, file.transform, file.shape)
        return np.abs(file.read(1) - severity(x, y))[in_fire(x, y)].max()


def write_dem(world, name, crs, transform, shape):
    heights = height(*world.ground(crs, transform, shape)).astype("float32")
    return write_raster(world.folder / name, heights, crs, transform)


def own_dem(world, size):
    transform = Affine(size, 0, world.centre[0] - 3000, 0, -size, world.centre[1] + 3000)
    return write_dem(world, "dem.tif", world.crs, transform, (6000 // size,) * 2)


@pytest.mark.parametrize(
    ("size", "options"), [(30, ()), (5, ()), (20, ("--method", "atlas", "--sensor", "sentinel-2"))]
)
def test_it_removes_a_planted_illumination_effect(hills, cli, size, options):
    before = error(hills, hills.mapped(cli, *options))
    product = hills.mapped(cli, *options, "--terrain", own_dem(hills, size))
    assert before > 0.05 and error(hills, product) < 0.002
    assert all(
        "terrain c 0.60 in NIR and 0.10 in SWIR2" in scene["calibration"] for scene in product["scenes"]
    )
    assert cli("reproduce", product.path).status == 0
    print(f"The largest error falls from {before:.4f} to {error(hills, product):.4f}")


def test_the_copernicus_dem_is_found_in_the_catalog_and_mosaicked(hills, cli, web):
    longitude, latitude = geo.centre(hills.box())
    for n, west in enumerate((round(longitude, 2) - 0.05, round(longitude, 2))):
        transform = Affine(1 / 3600, 0, west, 0, -1 / 3600, round(latitude, 2) + 0.05)
        write_dem(hills, f"dem{n}.tif", "EPSG:4326", transform, (360, 180))
        box = shapely.box(west, transform.f - 0.1, west + 0.05, transform.f)
        item = {
            "id": f"Copernicus_DSM_{n}",
            "collection": "cop-dem-glo-30",
            "geometry": box.__geo_interface__,
            "bbox": box.bounds,
        }
        hills.items.append(
            hills.items[0]
            | item
            | {
                "properties": {"datetime": "2021-04-22T00:00:00Z"},
                "assets": {"data": {"href": f"dem{n}.tif"}},
            }
        )
    for catalog in (hills.catalog(), web.stac_api(hills.hosted(web.url))):
        assert error(hills, hills.mapped(cli, "--terrain", "copernicus", catalog=catalog)) < 0.003
    run = hills.map(cli, "--terrain", "copernicus", catalog=hills.catalog(hills.items[:2]))
    assert run.status == 2 and "has no cop-dem-glo-30 tile" in run.err


def test_flat_ground_is_left_alone_and_a_wrong_dem_is_named(world, cli):
    world.season()
    transform = Affine(30, 0, world.centre[0] - 3000, 0, -30, world.centre[1] + 3000)
    flat = write_raster(world.folder / "flat.tif", np.full((200, 200), 90, "int16"), world.crs, transform)
    product = world.mapped(cli, "--terrain", flat)
    world.assert_truth(product)
    assert "Terrain is not corrected" in product.warnings
    small = write_raster(world.folder / "small.tif", np.zeros((90, 90), "int16"), world.crs, transform)
    for path, words in (
        (small, "small.tif does not cover the fire"),
        (world.folder / "none.tif", "no such file"),
    ):
        run = world.map(cli, "--terrain", path)
        assert run.status == 2 and words in run.err


def test_the_suns_position_is_that_of_nrels_worked_example():
    """Reda and Andreas 2004, Table A5.1, whose zenith includes 0.016° of refraction."""
    position = sun_position(datetime(2003, 10, 17, 19, 30, 30, tzinfo=UTC), -105.1786, 39.742476)
    assert position == pytest.approx((50.11162, 194.34024), abs=0.03)


def test_real_items_give_their_sun_and_their_dem(monkeypatch):
    monkeypatch.delenv("BURNSEV_COPERNICUS_DEM_URL")  # Nothing is read here.
    for name in ("planetary*/*LC08*", "usgs*/*LT05*"):
        scene = recognise(json.loads(data(f"stac-items/{name}").read_text()))
        assert scene.sun == pytest.approx(sun_position(scene.time, *geo.centre(scene.footprint)), abs=0.5)
    for provider, host in (("planetary*", "elevationeuwest.blob"), ("earth-search", "copernicus-dem-30m.s3")):
        assert copernicus_href(
            json.loads(data(f"stac-items/{provider}/cop-dem*").read_text()), ""
        ).startswith(f"https://{host}")


@pytest.mark.parametrize("clouded", list(SUNS))
def test_an_atlas_corrects_both_days_of_a_pair_or_neither(hills, cli, clouded):
    zenith, azimuth = SUNS[clouded]
    hills.items = [item for item in hills.items if str(clouded) not in item["id"]]
    sun = {"view:sun_elevation": 90 - zenith, "view:sun_azimuth": azimuth}
    labels = {"cloud": lambda x, y: ~in_fire(x, y)}
    hills.scene(clouded, light=lighting(zenith, azimuth, 1.29), properties=sun, labels=labels, id="clouded")
    product = hills.mapped(
        cli, "--method", "atlas", "--sensor", "sentinel-2", "--terrain", own_dem(hills, 20)
    )
    assert ["terrain c 0.60" in scene["calibration"] for scene in product["scenes"]] == [clouded > PRE[0]] * 2


def test_patchy_cover_on_gentle_slopes_is_not_taken_for_lighting(world, cli):
    patches = np.random.default_rng(1).uniform(0.3, 1.7, (40, 40))
    world.season(days=SUNS, light=lambda key, x, y: patches[(x // 100).astype(int), (y // 100).astype(int)])
    transform = Affine(30, 0, world.centre[0] - 3000, 0, -30, world.centre[1] + 3000)
    heights = height(*world.ground(world.crs, transform, (200, 200))).astype("float32") / 4
    dem = write_raster(world.folder / "dem.tif", heights, world.crs, transform)
    assert "Terrain is not corrected" in world.mapped(cli, "--terrain", dem).warnings
