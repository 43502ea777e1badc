"""The matched offset, the ring's guard and the map's quality, on planted truth."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
import shapely
from affine import Affine
from support import real
from support.planted import END, HIGH, POST, PRE, START, Product, in_fire, severity

import burnsev
from burnsev.core.grid import Grid
from burnsev.simulate.scenes import Weather, write_catalog
from burnsev.simulate.seasons import SeasonalLandscape

pytestmark = pytest.mark.slow


def stripes(x, y):
    """Broadleaf woods among conifers."""
    return y % 400 < 160


def autumn(world, burn=severity, before=None, fall=None, days=(*PRE, *POST), noise=0.0, **options):
    """Broadleaves begin at an NBR of 0.7 and lose 0.4. Conifers stay at 0.5."""
    before = before or (lambda x, y: np.where(stripes(x, y), 0.7, 0.5))
    fall = fall or (lambda x, y: 0.4 * stripes(x, y))
    random = np.random.default_rng(0)
    for day in days:

        def nbr(x, y, after=day > START):
            return before(x, y) - after * (fall(x, y) + burn(x, y)) + random.normal(0, noise, x.shape)

        world.scene(day, nbr=nbr, **options)


def errors(world, product, burn=severity):
    """Of each valid pixel: dNBR less the truth, and its stated error."""
    with product.open("dnbr") as file:
        x, y = world.ground(file.crs, file.transform, file.shape)
    valid = product.read("mask") == 1
    return (product.read("dnbr") - burn(x, y))[valid], product.read("dnbr_se")[valid]


def reasons(product):
    return [reason.partition(":")[0] for reason in product["quality_reasons"]]


def test_each_cover_loses_its_own_season(world, cli):
    autumn(world)
    product = world.mapped(cli)
    assert np.abs(errors(world, product)[0]).max() < 0.003
    assert [product.at("dnbr_offset", world, 300, y) for y in (50, 250)] == pytest.approx([0.4, 0], abs=0.003)
    pre, post, offset, dnbr = map(product.read, ("nbr_pre", "nbr_post", "dnbr_offset", "dnbr"))
    np.testing.assert_allclose(pre - post - offset, dnbr, atol=1e-6)
    assert product["offset"] == pytest.approx(np.median(offset[product.read("mask") == 1]), abs=1e-7)
    assert cli("reproduce", product.path).status == 0
    ring = world.mapped(cli, "--offset", "ring")
    assert np.abs(errors(world, ring)[0]).max() > 0.39 and "dnbr_offset" not in ring.item["assets"]


def test_cover_that_alternates_by_the_pixel_has_controls_of_each_kind(world, cli):
    def rows(x, y):
        return y % 40 < 20

    autumn(world, before=lambda x, y: 0.5 + 0.2 * rows(x, y), fall=lambda x, y: 0.4 * rows(x, y))
    assert np.abs(errors(world, world.mapped(cli))[0]).max() < 0.003


def test_the_datasets_offset_is_one_number(world):
    autumn(world, fall=lambda x, y: 0.1 + 0.2 * stripes(x, y))
    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog())
    assert result.offset.shape == () and float(result.offset) == pytest.approx(0.1, abs=0.003)
    assert result.dnbr_offset.dims == ("y", "x")


def test_another_index_is_matched_by_its_own_change(world, cli):
    for day in (*PRE, *POST):
        red = {
            "B04": lambda x, y, after=day > START: 0.05 + after * (0.05 * stripes(x, y) + 0.1 * in_fire(x, y))
        }
        world.scene(day, nbr=lambda x, y: np.where(stripes(x, y), 0.75, 0.5), more=red)
    product = world.mapped(cli, "--index", "ndvi")
    # NIR is 0.35 and 0.3. Red goes to 0.1 and 0.05 outside the fire, and to 0.2 and 0.15 in it.
    expected = [0.25 / 0.45 - 0.15 / 0.55, 0.25 / 0.35 - 0.15 / 0.45]
    assert [product.at("dndvi", world, 300, y) for y in (50, 250)] == pytest.approx(expected, abs=0.003)


def test_only_initial_on_a_catalog_is_matched_and_screened(world, cli):
    world.season()

    def settings(*options):
        run = world.map(cli, "--dry-run", *options)
        assert run.status == 0, run.err
        return dict(word.split("=") for word in run.out.split() if "=" in word)

    windows = "--pre-window", f"{PRE[0]}/{PRE[-1]}", "--post-window", f"{POST[0]}/{POST[-1]}"
    for options, expected in (
        ((), ("matched", "True")),
        (("--set", "screen=false"), ("matched", "False")),
        (("--offset", "ring"), ("ring", "True")),
        (("--set", "statistic=median"), ("matched", "True")),
        (("--set", "statistic=median", "--offset", "ring"), ("ring", "False")),
        (("--set", "statistic=median", "--offset", "ring", "--set", "screen=true"), ("ring", "True")),
        (("--preset", "extended", *windows), ("ring", "False")),
        (("--preset", "severuspt", *windows), ("none", "False")),
    ):
        found = settings(*options)
        assert (found["offset"], found["screen"]) == expected
    refused = world.map(cli, "--method", "atlas", "--offset", "matched")
    assert refused.status == 2 and "only the composite method has matched" in refused.err


def test_deep_inside_a_large_fire_whatever_the_blocks(world, cli, monkeypatch):
    """It is 16 km across, and the season is stronger towards the east."""

    def burn(x, y):
        return 0.5 * (np.maximum(np.abs(x), np.abs(y)) < 8000)

    autumn(world, burn, fall=lambda x, y: 0.3 * stripes(x, y) + x / 200_000, noise=0.01, half=8700)
    fire = real.write_fires(
        world.folder / "large.geojson", world.box(-8000, -8000, 8000, 8000), start=START, end=END
    )
    found = []
    for size in (512, 96):
        monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", size)
        assert world.map(cli, "--force", fires=fire).status == 0
        found.append([Product(world.out).read(key) for key in ("dnbr", "dnbr_se")])
    np.testing.assert_array_equal(*found)
    error, stated = errors(world, Product(world.out), burn)
    assert np.sqrt(np.mean(error**2)) < 0.015 and np.mean(np.abs(error) < 1.96 * stated) > 0.93


def test_parts_far_apart_each_take_their_own_ground(world, cli):
    """The same cover dries around the large part, and greens around the small one, 12 km away."""
    parts = (-7500, -1500, -4500, 1500), (7000, -300, 7600, 300)

    def burn(x, y):
        return 0.5 * sum((x > w) & (y > s) & (x < e) & (y < n) for w, s, e, n in parts)

    autumn(world, burn, lambda x, y: 0.5, lambda x, y: np.where(x < 0, -0.1, 0.15), noise=0.01, half=8200)
    shape = shapely.union_all([world.box(*part) for part in parts])
    assert (
        world.map(
            cli, fires=real.write_fires(world.folder / "parts.geojson", shape, start=START, end=END)
        ).status
        == 0
    )
    offsets = [Product(world.out).at("dnbr_offset", world, x, 0) for x in (-6000, 7300)]
    assert offsets == pytest.approx([-0.1, 0.15], abs=0.02)


@pytest.mark.parametrize("spill", [0.15, 0.4, 0.9])
def test_a_burn_beyond_the_outline_is_not_subtracted(world, cli, spill):
    def burn(x, y):
        return spill * (np.maximum(np.abs(x), np.abs(y)) < 760)

    autumn(world, burn, fall=lambda x, y: 0.05 * stripes(x, y), noise=0.02)
    product = world.mapped(cli)
    assert product["mean_dnbr"] == pytest.approx(spill, abs=0.01) and "is 0" not in product.warnings


@pytest.mark.parametrize("reach", [150, 300])
def test_a_change_that_stops_beyond_the_ring_is_a_burn_even_without_char(world, cli, reach):
    autumn(
        world,
        lambda x, y: 0.6 * (np.maximum(np.abs(x), np.abs(y)) < 600 + reach),
        lambda x, y: 0.7,
        lambda x, y: 0,
        noise=0.01,
    )
    matched = world.mapped(cli)
    assert matched["mean_dnbr"] == pytest.approx(0.6, abs=0.01) and matched["quality"] == "good"
    ring = world.mapped(cli, "--offset", "ring")
    assert ring["offset"] == 0 and "hardly changed, so it probably burned too" in ring.warnings


def test_cascade_creeks_burned_surroundings_are_no_controls(cli, tmp_path):
    pair = real.pair("5-6_CASCADE")
    fire = real.write_fires(tmp_path / "fire.geojson", pair.perimeter)
    assert cli("map", fire, *pair.options, "--offset", "matched", "--out", tmp_path / "out").status == 0
    product = Product(tmp_path / "out")
    assert (product["offset"], product["quality"]) == (0, "poor") and "burned too" in product.warnings


def test_with_no_like_ground_it_falls_back_widens_the_error_and_says_so(world, cli):
    """The fire took the only conifers, and all around the leaves fell."""
    autumn(
        world,
        before=lambda x, y: np.where(in_fire(x, y), 0.5, 0.75),
        fall=lambda x, y: 0.25 * ~in_fire(x, y),
        noise=0.01,
    )
    product = world.mapped(cli)
    error, stated = errors(world, product)
    assert product["offset"] == pytest.approx(0.25, abs=0.03) and np.mean(np.abs(error) < 1.96 * stated) > 0.9
    assert product["quality"] == "poor" and "Unlike controls" in reasons(product)


def test_with_no_ground_at_all_it_says_so(world, cli):
    world.season(half=600)
    product = world.mapped(cli)
    assert product["offset"] == 0 and "only 0 usable pixels" in product.warnings
    assert (product["quality"], reasons(product)[0]) == ("poor", "No controls")
    assert np.nanmin(product.read("dnbr_se")) >= 0.1


def test_a_pixel_seen_on_fewer_days_loses_the_season_of_those_days(world, cli):
    days = [START + timedelta(n) for n in range(-55, 60, 10)]
    for day in days:
        clouds = {"cloud": lambda x, y, late=day > POST[1]: late & in_fire(x, y) & (y > 0)}
        season = 0.002 * (day - START).days
        world.scene(
            day, nbr=lambda x, y, s=season, d=day: 0.5 - s - severity(x, y) * (d > START), labels=clouds
        )
    assert np.abs(errors(world, world.mapped(cli))[0]).max() < 0.003


@pytest.mark.parametrize(
    "method", [("--offset", "ring"), ("--offset", "matched"), ("--method", "atlas")], ids=" ".join
)
@pytest.mark.parametrize(
    ("before", "after", "offset"),
    [(0.75, 0.25, 0.5), (0.2, 0.6, -0.4), (0.5, -0.3, 0)],
    ids=["leaf fall", "green-up", "burned"],
)
def test_a_season_is_told_from_a_burned_ring(world, cli, method, before, after, offset):
    autumn(world, lambda x, y: 0.3 * in_fire(x, y), lambda x, y: before, lambda x, y: before - after)
    product = world.mapped(cli, *method, "--sensor", "sentinel-2")
    assert product["offset"] == pytest.approx(offset, abs=1e-3)
    assert ("probably burned too" in product.warnings) == (offset == 0)
    assert ("A change of season" if offset else "No controls") in reasons(product)
    limited = world.mapped(cli, *method, "--sensor", "sentinel-2", "--set", "max_offset=0.2")
    assert limited["offset"] == 0 and "max_offset of ±0.2" in limited.warnings


def test_max_offset_limits_each_pixel_too(world, cli):
    autumn(world)
    assert np.nanmax(world.mapped(cli, "--set", "max_offset=0.25").read("dnbr_offset")) == pytest.approx(0.25)


def test_a_green_up_does_not_hide_a_fires_end(world, cli):
    """The east half burns 20 days late, and by less than the land greened."""
    for day in (*PRE, *(START + timedelta(n) for n in range(5, 60, 5))):
        burned = (day > START, START + timedelta(20) < day)
        world.scene(
            day, nbr=lambda x, y, b=burned: 0.2 + 0.4 * b[0] - 0.3 * in_fire(x, y) * np.where(x < 0, *b)
        )
    product = world.mapped(cli, fires=world.fires(end=None))
    assert product["end"] == str(START + timedelta(24))


@pytest.mark.parametrize(
    ("days", "options", "quality", "why"),
    [
        ((*PRE, *POST), {}, "good", []),
        ((*PRE, POST[0]), {}, "fair", ["Few observations"]),
        ((*PRE, *POST), {"labels": {"cloud": lambda x, y: x > -300}}, "poor", ["Gaps"]),
    ],
)
def test_quality_heads_the_report(world, cli, days, options, quality, why):
    world.season(days=days, **options)
    run = world.map(cli)
    product = Product(world.out)
    assert (product["quality"], reasons(product)) == (quality, why) and quality in run.out
    page = product.asset("report").read_text()
    assert page.index(f"Quality: {quality}") < page.index("<h2>") and "seen clearly" in page
    assert all(page.index(reason) < page.index("<h2>") and reason in run.out for reason in why)


@pytest.mark.parametrize("sensor", ["sentinel-2", "landsat", "hls"])
def test_snow_is_a_reason(world, cli, sensor):
    world.season(sensor)
    world.scene(POST[0] + timedelta(1), sensor, labels={"snow": lambda x, y: y > 0})
    assert reasons(world.mapped(cli)) == ["Snow"]


def test_with_no_qa_nothing_is_said_to_be_seen_clearly(world, cli):
    for item in world.season():
        del item["assets"]["SCL"]
    product = world.mapped(cli)
    assert (product["quality"], reasons(product)) == ("fair", ["No cloud mask"])
    assert "seen clearly" not in product.asset("report").read_text()
    assert product.at("dnbr", world, 300, 0) == pytest.approx(HIGH, abs=1e-3)


@pytest.mark.parametrize("start", [date(2023, 4, 20), date(2023, 7, 15), date(2023, 10, 20)], ids=str)
def test_a_simulated_year_with_haze_snow_and_missed_clouds(cli, tmp_path, start):
    grid = Grid("EPSG:32629", Affine(20, 0, 560_000, 0, -20, 4_440_000), 260, 260)
    land, random = (
        SeasonalLandscape.generate(grid, start - timedelta(60), seed=start.month),
        np.random.default_rng(1),
    )
    fire = land.burn("Trial", (130, 130), 8000, start, days=2, wind=0.5)
    land.severity *= 0.6
    weather = [
        Weather(day, 0.3, *(random.random(2) < 0.3) * (0.3, 1), snow=0.3 * (day.month in (2, 12)))
        for day in (start + timedelta(n) for n in range(-55, 60, 10))
    ]
    catalog = write_catalog(land, weather, tmp_path / "scenes")
    (tmp_path / "fire.geojson").write_text(json.dumps(fire.__geo_interface__))

    def scored(*options):
        assert (
            cli(
                "map", tmp_path / "fire.geojson", "--catalog", catalog, "--out", tmp_path / "out", *options
            ).status
            == 0
        )
        product = Product(tmp_path / "out")
        with product.open("dnbr") as file:
            top, left = Grid(grid.crs, file.transform, *file.shape).offset_in(grid)
        rows, columns = np.nonzero(product.read("mask") == 1)
        error = product.read("dnbr")[rows, columns] - land.severity[rows + top, columns + left]
        return np.sqrt(np.mean(error**2)), np.mean(
            np.abs(error) < 1.96 * product.read("dnbr_se")[rows, columns]
        )

    (rmse, held), (ring_rmse, _) = scored(), scored("--offset", "ring")
    print(f"\n{start}: RMSE {rmse:.3f}, and {ring_rmse:.3f} with the ring; the interval holds {held:.1%}")
    assert rmse < 0.65 * ring_rmse and held >= 0.9
