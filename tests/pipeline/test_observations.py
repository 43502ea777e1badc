"""Which looks enter a composite: masks, duplicates, windows, and fires with no end date."""

from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
from support.planted import END, HIGH, POST, PRE, START, Product, World, in_fire, severity, write_raster

pytestmark = pytest.mark.slow

MEDIAN = "--set", "statistic=median"


@pytest.mark.parametrize("sensor", ["sentinel-2", "landsat"])
@pytest.mark.parametrize("label", ["water", "shadow"])
def test_a_scar_labelled_water_or_shadow_is_still_mapped(world, cli, sensor, label):
    world.season(sensor, PRE)
    world.season(sensor, POST, labels={label: in_fire})
    product = world.mapped(cli)
    world.assert_truth(product, edge=1)
    assert product["coverage"] == 1


def test_a_passing_shadow_is_masked(world, cli):
    world.season(days=(*PRE, *POST[:2]))
    world.scene(POST[2], nbr=lambda x, y: 0.9, labels={"shadow": lambda x, y: True})
    world.assert_truth(world.mapped(cli, "--set", "statistic=mean"))


def test_water_no_data_and_unburned_stay_apart(world, cli):
    def lake(x, y):
        return in_fire(x, y) & (y > 400)

    world.season(days=PRE, labels={"water": lake})
    world.season(days=POST, labels={"cloud": lambda x, y: in_fire(x, y) & (y < -400)})
    product = world.mapped(cli)
    places = {"water": (50, 500), "no_clear_look": (50, -500), "valid": (50, 0), "outside": (900, 0)}
    codes = {
        entry["name"]: entry["value"] for entry in product.item["assets"]["mask"]["classification:classes"]
    }
    assert {name: product.at("mask", world, *place) for name, place in places.items()} == codes
    np.testing.assert_allclose(
        [product.at("dnbr", world, *p) for p in places.values()], [np.nan, np.nan, HIGH, 0], atol=1e-6
    )
    assert [product.at("severity", world, *place) for place in places.values()] == [0, 0, 7, 0]
    assert product["coverage"] == pytest.approx(0.8, abs=1e-4)
    assert (product["water_ha"], product["no_clear_look_ha"]) == pytest.approx((24, 24), rel=1e-3)
    assert {name: round(ha) for name, ha in product["area_ha"].items() if ha} == {"low": 48, "high": 48}
    assert "Coverage is only 80%" in product.warnings


def test_scenes_of_one_day_are_masked_apart_and_each_band_keeps_its_own_fill(world, cli):
    """Merged before masking, the west scene's clear QA would pass the other's cloud."""
    for day in (PRE[0], POST[0]):
        world.scene(day, "landsat", labels={"fill": lambda x, y: x > 300, "cloud": lambda x, y: x < -300})
        world.scene(
            day,
            "landsat",
            labels={"cloud": lambda x, y: np.abs(x) < 300, "fill": lambda x, y: np.abs(x) < 100},
        )
    product = world.mapped(cli)
    world.assert_truth(product, edge=1)
    assert np.all(product.read("count_post") == 1)


def test_saturated_landsat_pixels_are_masked_by_band(world, cli):
    world.season("landsat", (*PRE, POST[0]))
    item = world.scene(POST[1], "landsat")
    with rasterio.open(world.folder / item["assets"]["qa_pixel"]["href"]) as qa:
        x, _ = world.ground(qa.crs, qa.transform, qa.shape)
        flags = np.where(x < 0, 1 << 6, 1 << 1).astype("uint16")  # SWIR2 in the west, blue in the east.
        item["assets"]["qa_radsat"] = {
            "href": str(write_raster(world.folder / "radsat.tif", flags, qa.crs, qa.transform))
        }
    product = world.mapped(cli)
    assert [product.at("count_post", world, x, 0) for x in (-300, 300)] == [1, 2]


def strip(start, made):
    datastrip = f"S2B_OPER_MSI_L2A_DS_2BPS_{made}0101T000000_S20230808T{start}_N05.09"
    return {
        "s2:mgrs_tile": "29TNE",
        "s2:datastrip_id": datastrip,
        "s2:generation_time": f"{made}-01-01T00:00:00Z",
    }


def test_the_newest_processing_is_kept_with_the_other_datastrip_as_one_look(world, cli):
    world.season(days=PRE)
    world.scene(POST[0], id="old", nbr=lambda x, y: 0.9, properties=strip("110000", 2023))
    world.scene(POST[0], id="north", labels={"fill": lambda x, y: y < 0}, properties=strip("110002", 2025))
    world.scene(POST[0], id="south", labels={"fill": lambda x, y: y > 0}, properties=strip("110412", 2022))
    product = world.mapped(cli)
    world.assert_truth(product)
    assert np.all(product.read("count_post") == 1)
    assert product["left_out"] == {"old": "superseded by north"}
    assert {link["title"] for link in product.item["links"] if link["rel"] == "derived_from"} >= {
        "north",
        "south",
    }


def test_one_overpass_across_midnight_utc_is_one_day(tmp_path, cli):
    world = World(tmp_path, "EPSG:32755", (600_000, 6_000_000))
    world.season(days=PRE, time="00:05")
    world.scene(POST[0], time="23:59")
    world.scene(POST[0] + timedelta(1), time="00:01")
    assert np.all(world.mapped(cli).read("count_post") == 1)


def test_the_windows_are_60_days_and_a_median_leaves_out_the_fires_own_days(world, cli):
    world.season(
        days=[START + timedelta(n) for n in (-61, -60, -1, 0)] + [END + timedelta(n) for n in (0, 1, 60, 61)]
    )
    days = ["2023-06-02", "2023-07-31", "2023-08-04", "2023-10-02"]
    assert [scene["day"] for scene in world.mapped(cli, *MEDIAN)["scenes"]] == days
    assert [scene["day"] for scene in world.mapped(cli)["scenes"]] == sorted([*days, str(END)])
    given = "--pre-window", "2023-06-01/2023-06-02", "--post-window", "2023-10-03/2023-10-03"
    assert [scene["day"] for scene in world.mapped(cli, *given)["scenes"]] == [
        "2023-06-01",
        "2023-06-02",
        "2023-10-03",
    ]


def spreading(world, days, looks, cloud=0.0):
    """The fire crosses its square from south to north, while the whole land dries."""
    random = np.random.default_rng(5)
    for n in (-20, -10, -5, *looks):

        def nbr(x, y, n=n):
            burned = (y + 600) / 1200 * days < n
            return 0.5 - 0.0005 * n - severity(x, y) * burned + random.normal(0, 0.01, x.shape)

        world.scene(
            START + timedelta(n),
            nbr=nbr,
            labels={"cloud": lambda x, y, n=n: random.random(x.shape) < cloud * (n != -10)},
        )


@pytest.mark.parametrize(
    ("days", "looks", "earliest", "latest"),
    [
        (21, range(2, 100, 5), 20, 22),
        (21, (2, 4, 6, 8, 10, 12, 14, 17, 23, 40, 70), 20, 22),  # Most looks come while it burns.
        (21, (10, 66, 71, 76, 100), 65, 65),  # The first look is of half the scar, and then none for weeks.
        (75, range(3, 150, 6), 72, 81),
        (1, range(4, 100, 8), 0, 0),
    ],
)
def test_a_fire_with_no_end_date_gets_its_planted_severity(world, cli, days, looks, earliest, latest):
    spreading(world, days, looks, cloud=0.02)
    fires = world.fires(end=None, LASTUPDATE=str(START + timedelta(1)))
    product = world.mapped(cli, fires=fires)
    world.assert_truth(product, tolerance=0.06)
    assert earliest <= (date.fromisoformat(product["end"]) - START).days <= latest
    assert product["end_estimated"] and f"{product['end']} was estimated" in product.warnings


def test_a_small_late_run_is_not_composited_with_its_unburned_looks(world, cli):
    for n in (-10, *range(2, 60, 5)):
        world.scene(
            START + timedelta(n),
            nbr=lambda x, y, n=n: 0.5 - severity(x, y) * (np.where((x > 540) & (y > 540), 44, 0) < n),
        )
    for options in ((), MEDIAN):
        world.assert_truth(world.mapped(cli, *options, fires=world.fires(end=None)))


def test_the_ring_offset_is_the_median_of_land_that_no_known_fire_burned(world, cli):
    def lake(x, y):
        return y > 600

    def neighbour(x, y):
        return (np.abs(x) > 600) & (y < 600)

    world.season(days=PRE, labels={"water": lake})
    world.season(days=POST, nbr=lambda x, y: 0.47 - severity(x, y) - 0.15 * (lake(x, y) | neighbour(x, y)))
    others = world.box(-900, -900, -600, 600) | world.box(600, -900, 900, 600)
    fires = world.fires((others, {"id": "other", "start": str(START), "end": str(END)}))
    product = world.mapped(cli, "--fire", "planted", "--offset", "ring", fires=fires)
    assert product["offset"] == pytest.approx(0.03, abs=1e-4)
    assert product.at("dnbr", world, 300, 0) == pytest.approx(HIGH, abs=1e-4)
    assert product.at("rdnbr", world, 300, 0) == pytest.approx(HIGH / 0.5**0.5, abs=1e-4)
    assert product.at("rbr", world, 300, 0) == pytest.approx(HIGH / 1.501, abs=1e-4)


def test_a_median_takes_the_finest_sensor_with_scenes_on_both_sides(world, cli):
    world.season("landsat")
    world.season(days=POST)
    assert world.mapped(cli, *MEDIAN)["sensor"] == "landsat"
    world.season(days=PRE)
    assert world.map(cli, *MEDIAN).status == 0
    assert Product(world.out.parent, "composite-sentinel-2/*")["sensor"] == "sentinel-2"
