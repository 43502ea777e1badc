"""The atlas method on planted clouds. The fire is a 2400 m square of 576 ha, in four strips of 144 ha."""

import csv
import itertools
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.planted import END, START, Product, World

from burnsev.errors import NoImageryError
from burnsev.methods.atlas.pairs import View, choose_pairs
from burnsev.methods.atlas.settings import AtlasSettings

HALF = 1200
PRE_LAGS, POST_LAGS = (4, 20, 36), (6, 23, 40)
ATLAS = "--method", "atlas"


@pytest.fixture
def world(tmp_path):
    return World(tmp_path, centre=(540_015, 4_440_015))  # On the corners of Landsat's pixels.


def inside(x, y, half=HALF):
    return (abs(x) < half) & (abs(y) < half)


def strips(*numbers):
    return lambda x, y: np.isin((x + HALF) // 600, numbers)


def truth(lag):
    """NBR, different on each day. Lags before the fire are negative."""
    return lambda x, y: 0.5 - 0.001 * lag + 0.00005 * y - (0.4 + 0.0001 * x) * inside(x, y) * (lag > 0)


def plant(world, clouds, lags=(*(-lag for lag in PRE_LAGS), *POST_LAGS), start=START, end=END, **options):
    for lag in lags:
        hidden = clouds.get(lag, {})
        labels = hidden if isinstance(hidden, dict) else {"cloud": hidden}
        day = (start if lag < 0 else end) + timedelta(lag)
        defaults = {"nbr": truth(lag), "more": {"red": 0.06, "blue": 0.04}, "id": f"day{lag}", "half": 1800}
        world.scene(day, "landsat", labels=labels, **defaults | options)


def mapped(world, cli, *options, half=HALF, **dates):
    fires = world.fires(
        (world.box(-half, -half, half, half), {"id": "big", "start": str(START), "end": str(END)} | dates)
    )
    run = world.map(cli, *ATLAS, "--fire", "big", *options, fires=fires)
    assert run.status == 0, run.err
    return Product(world.out, "big*")


def lags_of(product):
    return [(pair["pre_lag_days"], pair["post_lag_days"]) for pair in product["pairs"]]


@pytest.mark.parametrize(
    ("clouds", "by_strip"),
    [
        # Confidence is 100 - 0.45 * (the sum of the lags), rounded: 95.5, 88.3, 87.85, 80.65, 81.1, 73.45.
        ({-4: strips(0)}, [(20, 6, 88), *[(4, 6, 96)] * 3]),
        ({6: strips(3)}, [*[(4, 6, 96)] * 3, (4, 23, 88)]),
        ({-4: strips(0), 6: strips(3)}, [(20, 6, 88), (4, 6, 96), (4, 6, 96), (4, 23, 88)]),
        ({-4: strips(0, 1), 6: strips(1, 2)}, [(20, 6, 88), (20, 23, 81), (4, 23, 88), (4, 6, 96)]),
        (
            {-4: strips(0, 1), -20: strips(1), 6: strips(1)},
            [(20, 6, 88), (36, 23, 73), (4, 6, 96), (4, 6, 96)],
        ),
    ],
    ids=["pre", "post", "disjoint", "overlapping", "overlapping twice"],
)
def test_the_gap_cases_take_the_most_suitable_pairs(world, cli, clouds, by_strip):
    plant(world, clouds)
    product = mapped(world, cli, "--offset", "none")
    assert lags_of(product) == sorted({pair[:2] for pair in by_strip}, key=sum)
    assert product["coverage"] == 1 and product["classes"]["name"] == "effis"
    for x, (pre, post, confidence) in zip((-885, -285, 315, 915), by_strip, strict=True):
        assert product.at("confidence", world, x, 15) == confidence
        assert lags_of(product)[product.at("iteration", world, x, 15) - 1] == (pre, post)
        assert product.at("dnbr", world, x, 15) == pytest.approx(
            truth(-pre)(x, 15) - truth(post)(x, 15), abs=2e-4
        )
    for pair, lags in zip(product["pairs"], lags_of(product), strict=True):
        assert pair["area_ha"] == pytest.approx(144 * sum(strip[:2] == lags for strip in by_strip), rel=2e-3)


def test_a_30_ha_gap_stays_open_unless_asked(world, cli):
    plant(world, {6: lambda x, y: (x > 0) & (x < 600) & (y > 0) & (y < 510)})
    product = mapped(world, cli)
    assert lags_of(product) == [(4, 6)] and product["no_clear_look_ha"] == pytest.approx(30.6, abs=0.1)
    assert product.at("confidence", world, 300, 300) == 0 and np.isnan(product.at("dnbr", world, 300, 300))
    product = mapped(world, cli, "--set", "min_gap_ha=0")
    assert lags_of(product) == [(4, 6), (4, 23)] and product["no_clear_look_ha"] == 0


def test_a_small_fire_is_filled_while_a_tenth_is_missing(world, cli):
    """Of 36 ha, 5.4 are hidden, and the next pair shows only 3.6 of those."""
    plant(world, {6: lambda x, y: x > 210, 23: lambda x, y: x > 270})
    product = mapped(world, cli, half=300)
    assert lags_of(product) == [(4, 6), (4, 23)] and product["coverage"] == pytest.approx(0.95)


def test_each_index_loses_its_own_ring_mean_in_each_pair(world, cli):
    plant(world, {6: strips(3)})
    product = mapped(world, cli)
    with product.open("dnbr") as file:
        x, y = world.ground(file.crs, file.transform, file.shape)
    ring = ~inside(x, y) & (np.hypot(np.maximum(abs(x) - HALF, 0), np.maximum(abs(y) - HALF, 0)) < 180)
    rows = list(csv.DictReader(product.asset("pairs").read_text().splitlines()))
    for row, lag, used, filled in (
        (rows[0], 6, ring & ~strips(3)(x, y), ~strips(3)(x, y)),
        (rows[1], 23, ring, strips(3)(x, y)),
    ):
        pre, post = truth(-4)(x, y), truth(lag)(x, y)
        nir = 0.4 * (1 + post) / 2
        raw = {
            "dnbr": pre - post,
            "rdnbr": (pre - post) / np.sqrt(abs(pre)),
            "rbr": (pre - post) / (pre + 1.001),
        }
        raw["dnbr_evi"] = pre - post + 2.5 * (nir - 0.06) / (nir + 6 * 0.06 - 7.5 * 0.04 + 1)
        for key, values in raw.items():
            offset = values[used].mean()
            assert float(row[f"offset_{key}"]) == pytest.approx(offset, abs=1e-4)
            np.testing.assert_allclose(
                product.read(key)[filled], (values - offset * (key != "dnbr_evi"))[filled], atol=4e-4
            )
        assert (row["post_day"], row["post_scenes"]) == (str(END + timedelta(lag)), f"day{lag}")
    assert cli("reproduce", product.path).status == 0


def test_days_must_cover_the_fire_and_show_some_of_it_and_only_needed_ones_are_read(world, cli, web):
    clouds = {-4: {"fill": strips(0)}, -20: strips(), 6: lambda x, y: x < 1000}
    plant(world, clouds)
    fires = world.fires(
        (world.box(-HALF, -HALF, HALF, HALF), {"id": "big", "start": str(START), "end": str(END)})
    )
    catalog = web.stac_api(world.hosted(web.url))
    assert world.map(cli, *ATLAS, "--fire", "big", fires=fires, catalog=catalog).status == 0
    product = Product(world.out)
    assert lags_of(product) == [(20, 23)] and [scene["id"] for scene in product["scenes"]] == [
        "day-20",
        "day23",
    ]
    assert product["left_out"] == {
        "day-4": "its day covers only 75% of the fire",
        "day6": "91% of the fire is masked on its day",
    }
    # One byte of every file is asked for, to learn whether it has changed.
    read = [r for r in web.requests if r.path.endswith(".tif") and r.headers["Range"] != "bytes=1-1"]
    touched = {request.path.split("/")[2] for request in read}
    assert touched == {"day-4", "day-20", "day6", "day23"}


def test_a_rejected_days_reflectance_is_never_decoded(world, cli, monkeypatch):
    from burnsev.io.rasters import tiles

    decoded, decode = set(), tiles._decode
    monkeypatch.setattr(
        tiles,
        "_decode",
        lambda file, *rest: decoded.add("/".join(file.href.split("/")[-2:])) or decode(file, *rest),
    )
    plant(world, {6: lambda x, y: x < 1000})
    mapped(world, cli)
    assert {name for name in decoded if "qa_pixel" not in name} == {
        *(f"day-4/{band}.tif" for band in ("nir08", "swir22")),
        *(f"day23/{band}.tif" for band in ("nir08", "swir22", "red", "blue")),
    }


@pytest.mark.parametrize(
    ("lags", "expected"),
    [((-111, -110, 0, 2, 3), (110, 3)), ((-1, 110, 111), (1, 110)), ((-1, 2, 111), None)],
)
@pytest.mark.parametrize("start", [date(2020, 3, 1), date(2019, 11, 30)])
def test_window_edges(world, cli, start, lags, expected):
    plant(world, {}, lags, start, start)
    run = world.map(cli, *ATLAS, "--start", start, "--end", start, "--assets", "dnbr")
    if expected:
        assert lags_of(Product(world.out)) == [expected]
    else:
        assert run.status == 1 and f"{start + timedelta(3)}/{start + timedelta(110)}" in run.err


@pytest.mark.parametrize(
    ("year", "options", "platform"),
    [
        (2001, (), 5),
        (2002, (), 7),
        (2011, (), 5),
        (2012, (), 7),
        (2014, (), 8),
        (2011, ("--sensor", "Landsat 7"), 7),
    ],
)
def test_the_sensor_follows_the_year(world, cli, year, options, platform):
    day = date(year, 4, 1)
    for n, number in enumerate((5, 7, 8)):
        for lag in (-3 - n, 5 + n):
            plant(world, {}, [lag], day, day, properties={"platform": f"landsat-{number}"})
    product = world.mapped(cli, *ATLAS, "--start", day, "--end", day, "--assets", "dnbr", *options)
    assert {scene["platform"] for scene in product["scenes"]} == {f"landsat-{platform}"}


def test_scan_line_gaps_count_as_covered_and_are_filled(world, cli):
    """Three rows in ten are lost, so by its pixels no day would cover enough."""
    day = date(2012, 8, 1)
    gaps = {
        lag: {"fill": lambda x, y, n=n: (y // 30 + 3 * n) % 10 < 3} for n, lag in enumerate((-4, -20, 6, 23))
    }
    plant(world, gaps, list(gaps), day, day, properties={"platform": "landsat-7"})
    product = mapped(world, cli, "--set", "min_gap_ha=0", start=str(day), end=str(day))
    assert lags_of(product)[0] == (4, 6) and product["pairs"][0]["area_ha"] == pytest.approx(
        0.4 * 576, rel=0.01
    )
    assert product["coverage"] == 1


def test_lasting_shadow_is_char_and_water_is_no_gap(world, cli):
    char, lake = {"shadow": strips(3)}, {"water": strips(0)}
    plant(world, {-4: lake, 6: char | lake, 23: char, 40: {}})
    product = mapped(world, cli)
    assert lags_of(product) == [(4, 6)] and product["coverage"] == 1
    assert product["water_ha"] == pytest.approx(144, rel=0.01)


def test_a_damaged_scene_gives_way_to_the_next_and_is_tried_again(world, cli):
    plant(world, {})
    (world.folder / "scenes/day6/swir22.tif").write_bytes(b"II*\0")
    product = mapped(world, cli)
    assert lags_of(product) == [(4, 23)] and list(product["unreadable"]) == ["day6"]


@pytest.mark.slow
def test_blocks_and_a_rough_outline_change_nothing(world, cli, monkeypatch):
    plant(world, {6: strips(3), -4: {"shadow": strips(0)}}, half=2700, total=0.2)
    whole = mapped(world, cli)
    expected = {key: whole.read(key) for key in ("dnbr", "confidence", "dnbr_evi")}
    monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", 32)
    for key, values in expected.items():
        np.testing.assert_allclose(mapped(world, cli, "--force").read(key), values, atol=1e-7)
    rough = mapped(world, cli, "--delineate", half=1900)
    assert rough["total_ha"] == pytest.approx(576, rel=0.01) and lags_of(rough) == lags_of(whole)


def test_sentinel_2_on_request_and_without_the_bands_of_evi(world, cli):
    world.season()
    assert "No scenes of landsat" in world.map(cli, *ATLAS).err
    product = world.mapped(cli, *ATLAS, "--sensor", "sentinel-2")
    world.assert_truth(product, edge=30)
    assert np.isnan(product.read("dnbr_evi")).all() and "lacks a red or a blue band" in product.warnings


def test_with_no_end_date_the_first_look_at_the_whole_scar_is_used(world, cli):
    for day, reach in ((-4, -HALF), (5, 0), (21, HALF), (37, HALF), (53, HALF)):
        world.scene(
            START + timedelta(day),
            "landsat",
            half=1800,
            nbr=lambda x, y, r=reach: 0.5 - 0.5 * inside(x, y) * (x < r),
        )
    product = mapped(world, cli, end=None)
    assert product["pairs"][0]["post_day"] == str(START + timedelta(21)) and product["end_estimated"]


def slow_pairs(pre, post, size, min_gap, max_pairs):
    """The documented rule, with sets. `pre` and `post` map lags to clear pixels, of one hectare each."""
    pre, post = (
        {lag: clear for lag, clear in side.items() if size - len(clear) < 0.9 * size} for side in (pre, post)
    )
    if not (pre and post):
        return None
    chosen = [(min(pre), min(post))]
    gap = set(range(size)) - (pre[min(pre)] & post[min(post)])
    allowed, least = (min(size / 10, min_gap), 1) if size < 100 else (min_gap, 5 if min_gap else 1)
    while len(gap) > allowed and len(chosen) < max_pairs:
        useful = [(a, b) for a, b in itertools.product(pre, post) if len(gap & pre[a] & post[b]) >= least]
        if not useful:
            break
        chosen.append(min(useful, key=lambda pair: (sum(pair), pair[1])))
        gap -= pre[chosen[-1][0]] & post[chosen[-1][1]]
    return chosen


@given(
    st.integers(0, 2**32), st.sampled_from([40, 99, 100, 600]), st.sampled_from([0, 70]), st.integers(1, 9)
)
def test_the_choice_equals_its_slow_twin(seed, size, min_gap, max_pairs):
    random = np.random.default_rng(seed)
    clear = {
        side: {
            int(lag): set(np.flatnonzero(random.random(size) < random.random()).tolist())
            for lag in random.integers(1, 30, 5)
        }
        for side in ("pre", "post")
    }
    lags = {
        side: {START + timedelta(sign * lag): lag for lag in clear[side]}
        for side, sign in (("pre", -1), ("post", 1))
    }

    def view(side, day, _):
        return View(2**size - 1, sum(1 << pixel for pixel in clear[side][lags[side][day]]), 0, 0)

    settings = AtlasSettings(min_gap_ha=min_gap, max_pairs=max_pairs)
    try:
        choice = choose_pairs(lags, view, 2**size - 1, 1, settings, NoImageryError)
        fast = [(lags["pre"][pre], lags["post"][post]) for pre, post in choice.pairs]
    except NoImageryError:
        fast = None
    assert fast == slow_pairs(clear["pre"], clear["post"], size, min_gap, max_pairs)
