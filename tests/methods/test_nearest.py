"""The default statistic, which measures each pixel when it burned, on planted truth."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
import shapely
from support import simulated
from support.planted import END, HIGH, LOW, POST, PRE, START, Product, in_fire, severity

import burnsev
from burnsev.errors import InputError
from burnsev.fires.stored import fire_from, fire_payload

pytestmark = pytest.mark.slow

EVERYWHERE = {"cloud": lambda x, y: x == x}


def after(days):
    return START + timedelta(days)


def spreading(world, ages, start=START, burn=severity, **options):
    """The fire crosses its square from west to east, a third of it on each of days 0, 20 and 40."""
    for age in ages:
        world.scene(
            start + timedelta(age), nbr=lambda x, y, n=age: 0.5 - burn(x, y) * (n > day_of(x)), **options
        )


def day_of(x):
    return 20 * np.clip((x + 600) // 400, 0, 2)


def across(product, world, key):
    return [product.at(key, world, x, 0) for x in (-400, 100, 400)]


def reasons(product):
    return [reason.partition(":")[0] for reason in product["quality_reasons"]]


def test_a_scar_that_fades_reads_as_its_first_look_did(world, cli):
    world.season(days=PRE)
    for age in range(3, 60, 5):
        world.scene(after(age), nbr=lambda x, y, n=age: 0.5 - 0.002 * n - severity(x, y) * np.exp(-n / 17))
    product = world.mapped(cli)
    assert across(product, world, "dnbr")[::2] == pytest.approx(
        np.exp(-3 / 17) * np.array([LOW, HIGH]), abs=0.005
    )
    pre, post, offset, dnbr = map(product.read, ("nbr_pre", "nbr_post", "dnbr_offset", "dnbr"))
    np.testing.assert_allclose(pre - post - offset, dnbr, atol=1e-6)
    assert product["offset"] == pytest.approx(0.006, abs=0.001)
    assert cli("reproduce", product.path).status == 0
    assert world.mapped(cli, "--set", "statistic=median").at("dnbr", world, 400, 0) < 0.2


@pytest.mark.parametrize(
    ("first", "fades", "quality"),
    [(3, np.inf, "good"), (8, 17, "poor"), (8, 80, "fair"), (20, np.inf, "good"), (35, np.inf, "fair")],
)
def test_a_late_first_look_is_a_reason_where_the_scar_heals(world, cli, first, fades, quality):
    world.season(days=PRE)
    for age in range(first, first + 20, 5):
        world.scene(after(age), nbr=lambda x, y, n=age: 0.5 - severity(x, y) * np.exp(-n / fades))
    product = world.mapped(cli)
    assert (product["quality"], reasons(product)) == (quality, ["A late first look"] * (quality != "good"))


def test_a_scar_that_healed_before_it_was_seen_is_not_graded_good(world, cli):
    world.season(days=[*PRE, after(20), after(25), after(30)], nbr=lambda x, y: 0.5)
    assert reasons(world.mapped(cli)) == ["No burn", "A late first look"]


@pytest.mark.parametrize("spoiled", [-0.45, None], ids=["dark", "bright"])
def test_a_first_look_that_qa_missed_is_outvoted(world, cli, spoiled):
    world.season(days=[*PRE, after(5), after(7)])

    def hazy(x, y):
        return (np.abs(y) < 200) & (x < 0) & in_fire(x, y)

    if spoiled:
        world.scene(after(3), nbr=lambda x, y: np.where(hazy(x, y), spoiled, 0.5 - severity(x, y)))
    else:
        world.scene(after(3), light=lambda key, x, y: np.where(hazy(x, y), {"B8A": 1.5, "B12": 2.5}[key], 1))
    world.assert_truth(world.mapped(cli))


@pytest.mark.parametrize("start", [START, date(2023, 12, 10)], ids=["in one year", "over New Year"])
def test_each_pixel_is_dated_and_the_report_draws_the_spread(world, cli, start):
    spreading(world, range(-12, 60, 5), start)
    fires = world.fires(start=str(start), end=str(start + timedelta(40)))
    product = world.mapped(cli, fires=fires)
    world.assert_truth(product)
    for found, span, truth in zip(
        across(product, world, "burn_date"),
        across(product, world, "burn_date_days"),
        (0, 20, 40),
        strict=True,
    ):
        assert abs((found - start.timetuple().tm_yday) % 365 - truth) <= span / 2 <= 2.5
    assert product.at("burn_date", world, 800, 0) == -1
    assert [product.at(key, world, 400, 0) for key in ("count_pre", "count_post")] == [11, 4]
    report = product.asset("report").read_text()
    assert "s spread</h2>" in report and f"<span>{start + timedelta(39)}</span>" in report


def test_a_weak_burn_takes_its_neighbours_date(world, cli):
    def burn(x, y):
        return np.where(np.abs(y) < 40, 0.07, HIGH) * in_fire(x, y)

    for age in range(-12, 90, 5):  # The weak burn is gone in three weeks.
        world.scene(
            after(age),
            nbr=lambda x, y, n=age: (
                0.5 - burn(x, y) * (n > day_of(x)) * ((np.abs(y) > 40) | (n < day_of(x) + 20))
            ),
        )
    product = world.mapped(cli, fires=world.fires(end=str(after(70))))
    assert product.at("dnbr", world, -450, 0) == pytest.approx(0.07, abs=0.005)
    assert product.at("burn_date", world, -450, 0) == 0


def test_hotspots_date_the_ground_that_cloud_hid_while_it_burned(world, cli, tmp_path):
    spreading(world, (-12, -7, -2, 43, 48, 53))
    rows = ["latitude,longitude,acq_date,acq_time,satellite"]
    for x, day in ((-400, 0), (-450, 10), (0, 20), (50, 30), (400, 40)):
        for y in (-400, 0, 400):
            point = world.box(x - 1, y - 1, x + 1, y + 1).centroid
            rows.append(f"{point.y},{point.x},{after(day)},1300,N")
    (tmp_path / "hotspots.csv").write_text("\n".join(rows))
    fires = world.fires(end=str(after(40)))
    first = START.timetuple().tm_yday
    assert np.ptp(across(world.mapped(cli, fires=fires), world, "burn_date")) == 0
    product = world.mapped(cli, "--hotspots", tmp_path / "hotspots.csv", fires=fires)
    assert np.array(across(product, world, "burn_date")) - first == pytest.approx([0, 20, 40], abs=6)
    assert cli("reproduce", product.path).status == 0


def test_a_fire_that_still_burns_has_no_end_and_no_unburned_ground_ahead_of_it(world, cli, today):
    spreading(world, range(-12, 25, 5))
    today(after(26))
    fires = world.fires(end=None)
    product = world.mapped(cli, fires=fires)
    assert (product["end"], product["end_estimated"], product["status"]) == (None, False, "provisional")
    assert "may still be burning" in product.warnings
    assert across(product, world, "mask") == [1, 1, 2] and product["area_ha"]["unburned"] == 0
    assert product.at("burn_date", world, 400, 0) == -1 and product.at(
        "dnbr", world, 900, 0
    ) == pytest.approx(0, abs=1e-3)

    today(after(200))
    assert cli("reproduce", product.path).status == 0
    spreading(world, range(28, 80, 5))
    product = world.mapped(cli, fires=fires)
    assert (product["end"], product["end_estimated"], product["status"]) == (str(after(42)), True, "final")
    assert "still be burning" not in product.warnings and cli("reproduce", product.path).status == 0
    world.assert_truth(product)


def test_ground_that_was_last_seen_before_the_end_is_unseen(world, cli):
    spreading(world, range(-12, 40, 5))
    spreading(world, (43, 48), labels={"cloud": lambda x, y: y > 0})
    product = world.mapped(cli, fires=world.fires(end=str(after(40))))
    assert [product.at("mask", world, x, y) for x, y in ((-400, 300), (450, 300), (450, -300))] == [1, 2, 1]


def test_char_overrules_an_end_that_is_too_early(world, cli):
    spreading(world, range(-12, 60, 5), burn=lambda x, y: HIGH * in_fire(x, y))
    product = world.mapped(cli)
    assert across(product, world, "dnbr") == pytest.approx([HIGH] * 3, abs=0.002)
    assert f"growing until about {after(42)}" in product.warnings


def test_an_end_that_is_too_early_with_a_tight_perimeter_does_not_erase_the_fire(world, cli):
    def burn(x, y):
        return HIGH * (np.maximum(np.abs(x), np.abs(y)) < 750)

    for age in range(-12, 60, 5):
        world.scene(after(age), nbr=lambda x, y, n=age: 0.5 - burn(x, y) * (n > 6))
    assert world.mapped(cli)["mean_dnbr"] == pytest.approx(HIGH, abs=0.005)


def test_grass_that_darkens_after_the_end_is_mapped_too(world, cli):
    for age in range(-12, 60, 5):

        def is_burned(x, y, n=age):
            return in_fire(x, y) & (n > day_of(x))

        world.scene(
            after(age),
            nbr=lambda x, y, burned=is_burned: 0.35 - 0.3 * burned(x, y),
            light=lambda key, x, y, burned=is_burned: 1 - 0.2 * burned(x, y),
        )
    assert across(world.mapped(cli), world, "dnbr") == pytest.approx([0.3] * 3, abs=0.002)


def test_ground_that_burns_after_the_window_of_a_wrong_end_is_unseen(world, cli):
    for age in range(-12, 90, 5):
        world.scene(after(age), nbr=lambda x, y, n=age: 0.5 - HIGH * in_fire(x, y) * (n > (x + 600) / 15))
    product = world.mapped(cli)
    assert [product.at("mask", world, x, 0) for x in (200, 550)] == [1, 2] and product["area_ha"][
        "unburned"
    ] == 0


def test_a_scar_from_before_the_start_is_measured_from_earlier_looks(world, cli):
    for age in range(-27, 30, 5):
        world.scene(after(age), nbr=lambda x, y, n=age: 0.5 - severity(x, y) * (n > -4))
    product = world.mapped(cli)
    world.assert_truth(product)
    assert f"was there by {after(-2)}" in product.warnings
    assert -7 <= product.at("burn_date", world, 400, 0) - START.timetuple().tm_yday <= -2


def test_thin_haze_does_not_cost_a_fading_scar_its_first_look(world, cli):
    for age in range(-17, 30, 5):
        fall = 0.4 * np.exp(-age / 17) * (age > 0)
        world.scene(
            after(age),
            nbr=lambda x, y, f=fall: 0.5 - f * in_fire(x, y),
            more={"B02": 0.08 if age == 3 else 0.04},
        )
    assert world.mapped(cli)["mean_dnbr"] == pytest.approx(0.4 * np.exp(-3 / 17), abs=0.005)


def test_a_harvest_after_the_end_is_no_part_of_the_fire(world, cli):
    for age in range(-12, 60, 5):
        world.scene(
            after(age), total=0.6, nbr=lambda x, y, n=age: 0.6 - 0.5 * in_fire(x, y) * (n > 20 * (x > 0))
        )
    assert across(world.mapped(cli), world, "dnbr")[::2] == pytest.approx([0.5, 0], abs=0.002)


def biased(world, days, **options):
    """Landsat scenes that read 0.06 lower than Sentinel-2's."""
    for day in days:
        world.scene(day, "landsat", nbr=lambda x, y, d=day: 0.44 - severity(x, y) * (d > START), **options)


def test_whichever_sensor_saw_the_ground_first_gives_the_map_which_stays_in_one_place(world, cli, today):
    world.season(days=PRE)
    biased(world, [after(-9), after(4)], labels={"cloud": lambda x, y: y > 300})
    today(after(5))
    first = world.mapped(cli)
    assert (first["sensor"], first["sensors"]) == ("sentinel-2", ["sentinel-2", "landsat"])
    assert across(first, world, "dnbr")[::2] == pytest.approx([LOW, HIGH], abs=0.003)
    assert 0.7 < first["coverage"] < 0.8 and "resampled" not in first.warnings
    assert "Copernicus" in first["credit"] and "Geological Survey" in first["credit"]
    assert "Sentinel-2 and Landsat" in first.asset("report").read_text()

    world.season(days=POST)
    today(after(100))
    final = world.mapped(cli)
    assert (final.path, final["coverage"], final["status"]) == (first.path, 1, "final")
    world.assert_truth(final, 0.01)  # Even at its edges, which Landsat's pixels straddle.
    assert cli("reproduce", final.path).status == 0 and "up to date" in world.map(cli).out
    assert world.mapped(cli, "--sensor", "sentinel-2")["sensors"] == ["sentinel-2"]


def test_a_map_on_landsats_grid_stays_there_when_sentinel_2_gains_earlier_scenes(world, cli):
    biased(world, (*PRE, *POST))
    first = world.mapped(cli)
    world.season(days=[day + timedelta(1) for day in (*PRE, *POST)])
    second = world.mapped(cli)
    assert (second.path, second["sensors"]) == (first.path, ["landsat", "sentinel-2"])


def test_a_median_that_fell_back_on_landsat_is_replaced_where_it_stands(world, cli):
    biased(world, (*PRE, *POST))
    world.season(days=PRE)
    first = world.mapped(cli, "--set", "statistic=median")
    assert first["sensor"] == "landsat" and world.mapped(cli).path == first.path


@pytest.mark.parametrize("statistic", ["nearest", "median"])
def test_a_map_of_a_named_sensor_stands_beside_the_default(world, cli, statistic):
    biased(world, (*PRE, *POST))
    world.season()
    assert world.mapped(cli, "--sensor", "landsat", "--set", f"statistic={statistic}")["sensors"] == [
        "landsat"
    ]
    assert world.map(cli).status == 0
    assert sorted(path.parts[-3] for path in world.out.glob("*/*/planted*.json")) == [
        "composite-landsat",
        "composite-sentinel-2",
    ]


def test_a_second_sensor_that_would_be_billed_is_left_out(world, cli):
    biased(world, (*PRE, *POST))
    billed = world.hosted("s3://usgs-landsat")
    product = world.mapped(cli, catalog=world.catalog(billed + world.season()))
    assert product["sensors"] == ["sentinel-2"] and not product["unreadable"]


def test_hidden_ground_is_waited_for_until_after_the_snow(world, cli, today):
    world.season(days=PRE)
    world.season(days=POST, labels=EVERYWHERE)
    today(after(70))
    run = world.map(cli)
    assert run.status == 1 and "waiting" in run.out + run.err

    world.scene(after(75), labels={"snow": lambda x, y: x > 0})
    world.season(days=[after(120), after(200)], labels={"snow": lambda x, y: x == x})
    today(after(210))
    product = world.mapped(cli)
    assert (product["status"], product["coverage"]) == ("provisional", pytest.approx(0.5, abs=0.01))
    assert "runs on to its first clear days" in product.warnings and "up to date" in world.map(cli).out
    assert len(product["left_out"]) == 2 and cli("reproduce", product.path).status == 0

    world.season(days=[after(280), after(290)])
    today(after(295))
    assert world.mapped(cli)["status"] == "provisional"
    today(after(305))
    product = world.mapped(cli)
    assert (product["status"], product["post_window"]) == ("final", f"{after(1)}/{after(300)}")
    world.assert_truth(product)
    assert "A late first look" in reasons(product) and cli("reproduce", product.path).status == 0
    world.scene(after(320))
    today(after(330))
    assert "up to date" in world.map(cli).out


@pytest.mark.parametrize("end", [str(END), None])
def test_a_window_with_no_scenes_runs_on_to_the_first(world, cli, end):
    world.season(days=[*PRE, after(90), after(100), after(200)])
    product = world.mapped(cli, fires=world.fires(end=end))
    world.assert_truth(product)
    assert product["post_window"] == f"{after(1)}/{after(110)}" and "A late first look" in reasons(product)
    assert cli("reproduce", product.path).status == 0


def test_clear_ground_is_not_waited_for_and_later_scenes_are_not_opened(world, cli):
    world.season()
    for asset in world.scene(after(100))["assets"].values():
        (world.folder / asset["href"]).unlink()
    product = world.mapped(cli)
    assert (product["status"], product["post_window"]) == ("final", f"{after(1)}/{END + timedelta(60)}")


def test_a_fire_in_the_days_that_were_waited_is_kept_out(world, cli):
    world.season(days=PRE)
    world.season(days=POST, labels=EVERYWHERE)
    world.season(days=[after(280), after(290)])
    later = world.box(0, -600, 600, 600), {"id": "later", "start": str(after(270)), "end": str(after(271))}
    world.map(cli, "--fire", "planted", fires=world.fires(later))
    product = Product(world.out, "planted*")
    assert across(product, world, "mask") == [1, 2, 2] and "Reburn" in product.warnings


@pytest.mark.parametrize("sign", ["flagged", "blue", "earlier"])
def test_thin_snow_before_the_fire_does_not_cost_the_offset(world, cli, sign):
    """Dormant grass, whose NBR is just below 0, lies under thin snow that QA passes."""
    for day in (*PRE, *POST):
        is_snowy = day < START and (sign != "earlier" or day > PRE[0])
        world.scene(
            day,
            nbr=lambda x, y, d=day, s=is_snowy: 0.4 if s else -0.1 - 0.3 * in_fire(x, y) * (d > START),
            total=0.55 if is_snowy else 0.42,
            labels={"snow": lambda x, y: y > 900} if sign == "flagged" and is_snowy else {},
            more={"B02": 0.3 if is_snowy else 0.06} if sign == "blue" else {},
        )
    product = world.mapped(cli)
    assert product["mean_dnbr"] == pytest.approx(0.3, abs=0.01) and "No controls" not in reasons(product)


def test_char_that_qa_calls_shadow_until_it_fades_is_measured(world, cli):
    world.season(days=PRE)
    for age in range(3, 40, 5):
        flagged = {"shadow": in_fire} if age == 3 else {}
        world.scene(
            after(age), nbr=lambda x, y, n=age: 0.5 - HIGH * in_fire(x, y) * np.exp(-n / 17), labels=flagged
        )
    assert world.mapped(cli)["mean_dnbr"] == pytest.approx(HIGH * np.exp(-3 / 17), abs=0.01)


def test_no_value_depends_on_the_blocks_or_on_the_other_indices(tmp_path, cli, monkeypatch):
    fire = simulated.LONG._replace(days=20, until=40).write(tmp_path)

    def layers(out, *options):
        assert (
            cli("map", fire.fires(), "--catalog", fire.catalog, "--out", tmp_path / out, *options).status == 0
        )
        product = Product(tmp_path / out, "*_nbr")
        return [product.read(key) for key in ("dnbr", "dnbr_se", "burn_date", "burn_date_days", "count_post")]

    whole = layers("whole")
    monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", 50)
    for ours, theirs in zip(whole, layers("cut", "--index", "nbr,csi"), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_the_interval_holds_the_truth_in_a_simulated_burn(tmp_path, cli):
    fire = simulated.Scenario().write(tmp_path)
    options = "--catalog", fire.catalog, "--out", tmp_path / "out", "--sensor", "sentinel-2"
    assert cli("map", fire.fires(), *options).status == 0
    product = Product(tmp_path / "out")
    off = np.abs(fire.read(product, "dnbr") - fire.land.severity) / fire.read(product, "dnbr_se")
    assert 0.9 < np.mean(off[fire.read(product, "mask") == 1] < 1.96) < 0.99


def test_the_papers_presets_refuse_nearest(world, cli):
    world.season()
    run = world.map(cli, "--preset", "extended", "--set", "statistic=nearest")
    assert run.status == 2 and "has no nearest days" in run.err


def test_a_service_remembers_a_fires_hotspots(world):
    points = shapely.multipoints([(-8.5, 40.1, START.toordinal())])
    payload = json.loads(json.dumps(fire_payload(burnsev.Fire("a", world.box(), START, hotspots=points))))
    assert fire_from(payload).hotspots == points
    with pytest.raises(InputError, match="cannot be used"):
        fire_from(payload | {"hotspots": "AAAA"})
