"""Providers state the Sentinel-2 offset wrongly or not at all. Left in, an NBR of 0.5 reads 0.33."""

import numpy as np
import pytest
import rasterio
from support.planted import POST, PRE, write_raster

STATED = {"raster:bands": [{"scale": 0.0001, "offset": -0.1}]}


def earth_search(applied):
    return {"earthsearch:boa_offset_applied": applied, "s2:processing_baseline": "04.00"}


def test_an_offset_that_earth_search_removed_is_not_removed_twice(world, cli):
    world.season(added=0, band=STATED, properties=earth_search(True))
    world.assert_truth(world.mapped(cli))


def test_where_the_flag_is_false_dark_pixels_decide_and_the_decision_is_recorded(world, cli):
    def with_dark_woods(x, y):
        return np.where(y > 1200, 0.8, 0.5)

    world.season(days=PRE, added=0, nbr=with_dark_woods, band=STATED, properties=earth_search(False))
    world.season(days=POST, added=1000, band=STATED, properties=earth_search(False))
    product = world.mapped(cli, "--offset", "none")
    world.assert_truth(product)
    assert [scene["offset"] for scene in product["scenes"]] == [0] * 3 + [-0.1] * 3
    assert "dark pixels" in product.warnings


def test_an_unstated_offset_follows_each_items_baseline_and_not_its_date(world, cli):
    for day, added in zip((*PRE, *POST), (1000, 0, 1000, 0, 0, 1000), strict=True):
        world.scene(day, added=added)
    world.assert_truth(world.mapped(cli, "--offset", "none", "--set", "statistic=mean"))


def test_numbers_below_the_offset_do_not_wrap_around(world, cli):
    world.season(days=PRE, nbr=lambda x, y: 1.02)  # SWIR2 is stored as 960.
    world.season(days=POST)
    assert np.all(world.mapped(cli).read("nbr_pre") == 1)


@pytest.mark.parametrize("sensor", ["sentinel-2", "landsat", "hls"])
def test_each_sensor_gives_the_planted_severity_through_cloud_and_snow(world, cli, sensor):
    for number, day in enumerate((*PRE, *POST)):
        hidden = {"cloud": lambda x, y: y > 0, "snow": lambda x, y: y < -300} if number % 3 else {}
        world.scene(day, sensor, labels=hidden)
    product = world.mapped(cli)
    world.assert_truth(product, edge=1)
    assert product.item["collection"] == f"composite-{sensor}"
    assert [product.at("count_post", world, 50, y) for y in (200, -200, -400)] == [1, 3, 1]


def test_a_stated_scale_of_one_on_integers_means_nothing(world, cli):
    world.season("landsat", band={"raster:bands": [{"scale": 1, "offset": 0}]})
    world.assert_truth(world.mapped(cli), edge=1)


def test_files_that_already_hold_reflectance_are_not_scaled_again(world, cli):
    for item in world.season("landsat"):
        for key in ("nir08", "swir22"):
            path = world.folder / item["assets"][key]["href"]
            with rasterio.open(path) as file:
                values, place = (file.read(1) * 2.75e-5 - 0.2).astype("float32"), (file.crs, file.transform)
            write_raster(path, values, *place)
    world.assert_truth(world.mapped(cli), edge=1)


def test_an_offset_of_0_against_the_baseline_stops_and_an_item_with_no_date_is_warned_of(world, cli):
    items = world.season(added=0, band={"raster:offset": 0}, properties={"s2:processing_baseline": "05.09"})
    items[0]["properties"]["datetime"] = None
    assert "states no offset, though its baseline adds 1000" in world.map(cli).err
    product = world.mapped(cli, "--set", "reflectance_scale=0.0001", "--set", "reflectance_offset=0")
    world.assert_truth(product)
    assert f"may be missing: {items[0]['id']}" in product.warnings
