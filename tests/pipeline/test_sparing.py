"""The default reads only the scenes that its answer needs."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.planted import END, HIGH, LOW, START, Product, World, severity

pytestmark = pytest.mark.slow

LAYERS = ("dnbr", "nbr_pre", "nbr_post", "dnbr_offset", "severity", "mask", "burn_date", "burn_date_days")
EVERY_FIFTH = [n for n in range(-58, 63, 5) if n]


def plant(world, ages, burns=lambda x: 0, sensor=lambda n: "sentinel-2", labels=lambda n: None):
    """Scenes of land that dries, and that `burns` so many days after the start."""
    for n in ages:
        world.scene(
            START + timedelta(n),
            sensor(n),
            nbr=lambda x, y, n=n: 0.5 - 0.001 * n - severity(x, y) * (n > burns(x)),
            labels=labels(n),
            id=f"day{n}",
        )


def ages_in(product):
    return [int(scene["id"][3:]) for scene in product["scenes"]]


def test_clear_weather_needs_four_days_on_each_side_and_two_that_check_the_end(world, cli):
    plant(world, EVERY_FIFTH)
    needed = [-18, -13, -8, -3, 2, 7, 12, 17, 22, 32, 52]
    for n in set(EVERY_FIFTH) - set(needed):  # Their headers stay whole.
        path = world.folder / "scenes" / f"day{n}" / "B8A.tif"
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    product = world.mapped(cli)
    world.assert_truth(product)
    assert ages_in(product) == needed and product["status"] == "final" and not product["unreadable"]
    assert len(product["left_out"]) == len(EVERY_FIFTH) - len(needed)
    assert "adds nothing" in product.asset("report").read_text()
    assert cli("reproduce", product.path).status == 0 and "up to date" in world.map(cli).out


@pytest.mark.parametrize(
    "option",
    [("--set", "looks=99"), ("--post-window", f"{END}/{END + timedelta(60)}")],
    ids=["looks", "window"],
)
def test_every_scene_is_read_on_request(world, cli, option):
    plant(world, [n for n in EVERY_FIFTH if n != 2])
    assert len(world.mapped(cli, *option)["scenes"]) == len(EVERY_FIFTH) - 1


def test_one_pixel_that_stays_hidden_gets_its_looks(world, cli):
    speck = {"cloud": lambda x, y: np.hypot(x - 410, y - 10) < 5}
    plant(world, EVERY_FIFTH, labels=lambda n: speck if 0 < n < 37 else None)
    product = world.mapped(cli)
    assert {37, 42, 47} <= set(ages_in(product)) and product.at("count_post", world, 410, 10) >= 3
    world.assert_truth(product)


@pytest.mark.parametrize(
    ("day", "said"), [(-14, "there by"), (25, "went on growing"), (48, "went on growing")]
)
def test_a_record_whose_dates_are_wrong_gets_every_scene(world, cli, day, said):
    plant(world, EVERY_FIFTH, burns=lambda x: np.where(x > 0, day, 0))
    product = world.mapped(cli)
    assert ages_in(product) == EVERY_FIFTH and said in product.warnings
    assert [product.at("dnbr", world, x, 0) for x in (-300, 300)] == pytest.approx([LOW, HIGH], abs=0.002)


def test_a_batch_spares_the_same_scenes_as_a_fire_alone(world, cli):
    plant(world, EVERY_FIFTH, labels=lambda n: {"cloud": lambda x, y: x > 100} if n % 3 == 0 else None)
    far = world.box(1100, 1100, 1400, 1400), {"id": "far", "start": str(START), "end": str(END)}
    alone = world.mapped(cli, "--fire", "planted", fires=world.fires(far))
    expected = ages_in(alone), alone.read("dnbr")
    together = world.mapped(cli, "--force", fires=world.fires(far))
    assert ages_in(together) == expected[0] and len(expected[0]) < len(EVERY_FIFTH)
    np.testing.assert_array_equal(together.read("dnbr"), expected[1])


# Clear, overcast, or with a cloud of some size somewhere.
SKIES = st.tuples(st.integers(-1200, 1200), st.integers(-1200, 1200), st.sampled_from([0, 0, 60, 700, 9000]))


@settings(max_examples=8)
@given(st.integers(3, 5), st.lists(st.tuples(SKIES, st.sampled_from("SSSL")), min_size=41, max_size=41))
def test_the_map_is_that_of_reading_every_scene(tmp_path_factory, cli, revisit, passes):
    world = World(tmp_path_factory.mktemp("world"))
    # The first and the last are clear, so that all the ground is seen.
    ages = [n for n in range(-59, 62, revisit) if n]
    by_age = dict(zip(ages, passes, strict=False)) | dict.fromkeys((ages[0], ages[-1]), ((0, 0, 0), "S"))

    def labels(n):
        (east, north, radius), _ = by_age[n]
        return {"cloud": lambda x, y: np.hypot(x - east, y - north) < radius}

    plant(world, ages, sensor=lambda n: "landsat" if by_age[n][1] == "L" else "sentinel-2", labels=labels)
    fewer = world.mapped(cli)
    assert world.map(cli, "--set", "looks=99", "--name", "all").status == 0
    every = Product(world.out, "*all")
    assert len(fewer["scenes"]) < len(every["scenes"]) == len(ages)
    for key in LAYERS:
        np.testing.assert_allclose(fewer.read(key), every.read(key), atol=3e-4, err_msg=key)
