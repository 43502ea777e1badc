"""Plots against indices: real ones, planted ones, and plain twins of the statistics."""

import json
import re
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer
from scipy import optimize, stats
from support.needs import data
from support.planted import PRE, START, in_fire

from burnsev.analysis.positions import Positions
from burnsev.io.storage import Store
from burnsev.validation import agreement, fitting
from burnsev.validation.sampling import sample_products
from burnsev.validation.scoring import score


@pytest.fixture
def validate(cli):
    def run(*arguments, status=0):
        done = cli("validate", *arguments, "--json")
        assert done.status == status, done.err
        return (json.loads(done.out) if done.out else {}) | {"said": done.err}

    return run


def sheet(folder, **columns):
    lines = [",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))]
    (path := folder / "plots.csv").write_text("\n".join(lines))
    return path


def test_the_sierra_plots_give_the_authors_figures(validate, tmp_path):
    plots = data("plots/koontz-sierra-cbi/*.geojson"), "--cbi", "cbi_over", "--where", "conifer_forest=1"
    found = validate(*plots, "--index", "RBR")
    assert (found["n"], len(found["left_out"])) == (202, 6)
    assert [round(found["fit"][key], 3) for key in "abc"] == [0.014, 0.028, 1.001]

    indices = [part for name in ("dNBR", "RdNBR", "RBR") for part in ("--index", name)]
    ranking = validate(*plots, *indices, "--report", tmp_path / "r.html")["ranking"]
    expected = [("RBR", 0.8173), ("RdNBR", 0.7979), ("dNBR", 0.7742)]
    assert [(row["index"], round(row["fit"]["r2"], 4)) for row in ranking] == expected
    assert (tmp_path / "r.html").read_text().count("<circle") == 3 * 202

    # Its RdNBR is on neither of the usual scales.
    saving = "--index", "RdNBR", "--save-calibration", tmp_path / "fit.json"
    assert "--multiplied-by" in validate(*plots, *saving, status=2)["said"]
    validate(*plots, *saving, "--multiplied-by", 1000**0.5)
    assert json.loads((tmp_path / "fit.json").read_text())["b"] == pytest.approx(3.219 / 1000**0.5, rel=1e-3)


def test_the_chilean_sheet_reads_as_it_is(validate, tmp_path):
    path, columns = data("plots/chile-*/burnseverity.csv"), ("--cbi", "cbi dosel", "--index", "NBR2017")
    found, text = validate(path, *columns), path.read_text("cp1252")
    rows = [line.split(";") for line in text.splitlines()[1:]]
    pairs = np.array([(row[5], row[24]) for row in rows if row[24]], float)
    assert (found["n"], found["spearman"]) == (75, pytest.approx(stats.spearmanr(pairs).statistic))
    assert "decimal point a spreadsheet has lost" in found.pop("said")

    for encoding in ("utf-8-sig", "utf-16", "latin-1"):
        (copy := tmp_path / "copy.csv").write_text("Campaña 2017\n" + re.sub(r"\.", ",", text), encoding)
        again = validate(copy, *columns)
        assert (again["fit"], again["intervals"]) == (found["fit"], found["intervals"])

    assert (
        "B8_2017#1, B8_2017#2" in validate(path, "--cbi", "Geo CBI", "--index", "B8_2017", status=2)["said"]
    )
    assert validate(path, "--cbi", "CBI Dosel", "--index", "B8_2017#2")["n"] == 75
    refusal = validate(path, "--cbi", "Geo CBI", "--products", tmp_path, status=2)["said"]
    assert "--crs EPSG:CODE to use MapX and MapY" in refusal


@given(st.integers(0, 2**32), st.integers(-6, 6), st.sampled_from([-2.0, -0.4, 0.3, 1.5]))
def test_the_fit_needs_no_start_at_any_scale(seed, power, rate):
    random = np.random.default_rng(seed)
    x = random.uniform(0, 3, 60)
    y = 0.3 + 0.5 * np.exp(rate * x) + random.normal(0, 0.01, 60)
    twin = optimize.curve_fit(lambda x, a, b, c: a + b * np.exp(c * x), x, y, (0.3, 0.5, rate), xtol=1e-12)[0]
    scale = 10.0**power
    assert np.array(fitting.fit(x, y * scale)[:3]) == pytest.approx(twin * (scale, scale, 1), rel=1e-3)
    assert fitting.fit(x * scale, y).c == pytest.approx(twin[2] / scale, rel=1e-3)


@given(st.integers(0, 2**32))
def test_weights_stand_for_plots_drawn_again(seed):
    random = np.random.default_rng(seed)
    x = random.integers(0, 13, 40) / 4
    y, times = (np.exp(x) + random.normal(0, 1, 40)).round(), random.integers(0, 4, (1, 40))
    drawn = np.repeat(x, times[0]), np.repeat(y, times[0])
    assert agreement.spearman(x, y, times) == pytest.approx([stats.spearmanr(*drawn).statistic])
    assert fitting.fit_weighted(x, y, times).r2 == pytest.approx([float(fitting.fit(*drawn).r2)], abs=1e-4)


def test_the_nonlinear_correlation_sees_a_bend():
    x, noise = np.linspace(0, 3, 200), np.random.default_rng(0).normal(0, 0.05, 200)
    assert abs(np.corrcoef(x, np.abs(x - 1.5))[0, 1]) < 1e-9
    assert agreement.nonlinear(x, np.abs(x - 1.5) + noise) > 0.98 and agreement.nonlinear(x, noise) < 0.2


def test_kappa_and_the_matrix():
    matrix = agreement.confusion(np.array([0.1, 0.11, 1.24, 1.25, 2.25, 3]), np.array([0, 0, 1, 2, 2, 2.5]))
    assert matrix.tolist() == [[1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1]]
    assert agreement.kappa(np.array([[20, 5], [10, 15]])) == pytest.approx((0.7 - 0.5) / (1 - 0.5))


def test_each_fire_is_predicted_without_it():
    random = np.random.default_rng(3)
    fires, x = np.repeat(np.arange(10), 12), random.uniform(0, 3, 120)
    y = 0.05 * np.exp(x) + random.normal(0, 0.1, 10)[fires] + random.normal(0, 0.02, 120)
    misses = [y[fires == n] - fitting.fit(x[fires != n], y[fires != n]).at(x[fires == n]) for n in range(10)]
    by_fire, by_plot = score(x, y, fires).figures, score(x, y, None).figures
    assert by_fire["cross_validation"]["r2"] == pytest.approx(
        1 - np.mean(np.square(misses)) / y.var(), abs=1e-3
    )
    assert by_plot["cross_validation"] is None
    # Plots of one fire err together, which only drawing fires can see.
    assert np.ptp(by_fire["intervals"]["breaks"][1]) > 2 * np.ptp(by_plot["intervals"]["breaks"][1])


@pytest.mark.slow
def test_the_intervals_hold_the_planted_break():
    held = 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        x = random.uniform(0, 3, 80)
        low, high = score(x, 0.05 * np.exp(x) + random.normal(0, 0.08, 80), None).figures["intervals"][
            "breaks"
        ][2]
        held += low < 0.05 * np.exp(2.25) < high
    assert 88 <= held <= 99


@pytest.mark.parametrize(
    ("cbi", "index", "message"),
    [
        ([0, 1, 2, 3], [0, 1, 4, 9], "too few plots: 4, and needs 5"),
        ([0, 0.5, 1, 2, 3], [1, 2, 3, 5, 7], "does not converge: the plots follow a straight line"),
        ([0, 1, 2, 2.9, 3], [0.1, 0, 0.1, 0, 1], "does not converge: the closest curve is a step"),
        ([0, 1, 2, 2.9, 3], [1] * 5, "too few different values"),
        ([4, "NA", "x", "", -1], [1] * 5, "cbi is 'x', which is not a number"),
    ],
)
def test_a_fit_that_fails_says_so(validate, tmp_path, cbi, index, message):
    path = sheet(tmp_path, cbi=cbi, dnbr=index)
    found = validate(path, "--cbi", "cbi", "--index", "dnbr", "--report", tmp_path / "r.html", status=1)
    assert found["fit"] is None and message in found["said"]


def test_a_form_serves_as_it_is_and_a_scaled_index_is_saved_unscaled(validate, tmp_path):
    scores = np.arange(7) / 2
    path = sheet(tmp_path, A1_LitterLF=scores, dNBR=20 + 60 * np.exp(0.8 * scores))
    validate(path, "--cbi", "GeoCBI", "--index", "dNBR", "--save-calibration", tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert [saved[key] for key in "abc"] == pytest.approx([0.02, 0.06, 0.8], rel=1e-4)


def field_cbi(x):
    return 1.5 + x / 400


def planted(x, y, gain=1.0):
    return 0.5 - gain * in_fire(x, y) * (0.02 + 0.04 * np.exp(field_cbi(x)))


def places(world, x, y):
    east, north = world.centre[0] + np.array(x), world.centre[1] + np.array(y)
    return Transformer.from_crs(world.crs, 4326, always_xy=True).transform(east, north)


@pytest.mark.slow
def test_products_are_sampled_and_ranked(cli, validate, world):
    random = np.random.default_rng(0)
    for sensor, noise in (("sentinel-2", 0), ("landsat", 0.05)):
        world.scene(PRE[0], sensor)
        world.scene(
            START + timedelta(20),
            sensor,
            nbr=lambda x, y, noise=noise: planted(x, y) + random.normal(0, noise, x.shape),
            labels={"cloud": lambda x, y: y > 400},
        )
        assert world.map(cli, "--sensor", sensor).status == 0
    x = np.r_[np.arange(-530, 540, 20), 10, 10, 9000, 10, 10]
    lon, lat = places(world, x, np.r_[np.tile([-290, 110], 27), 510, 10, 0, 10, 10])
    lon[-2], lat[-2] = lat[-2], lon[-2]
    scores = [*field_cbi(x[:54]), 1, "", 1, 1, 1]
    names = [f"<p{n}>" for n in range(59)]
    path = sheet(world.folder, plot=names, cbi=scores, lat=[*lat[:-1], "40.123.456"], lon=lon)

    page, saved = world.folder / "r.html", world.folder / "fit.json"
    against = "--cbi", "cbi", "--products", world.out
    found = validate(path, *against, "--report", page, "--save-calibration", saved)
    assert [(plot["plot"], plot["reason"]) for plot in found["left_out"]] == [
        ("<p54>", "planted_initial_nbr has no data there"),
        ("<p55>", "cbi is missing"),
        ("<p56>", "it lies outside every product"),
        ("<p57>", "its coordinates are swapped"),
        ("<p58>", "lat is '40.123.456', which is not a coordinate"),
    ]
    assert [row["sensor"] for row in found["ranking"]] == ["sentinel-2"] * 9 + ["landsat"] * 9
    dnbr = {
        (row["sensor"], row["buffer_m"]): row["fit"] for row in found["ranking"] if row["index"] == "dnbr"
    }
    assert [dnbr["sentinel-2", 0][key] for key in "abc"] == pytest.approx([0.02, 0.04, 1], abs=1e-3)
    assert dnbr["landsat", 0]["r2"] < dnbr["landsat", 20]["r2"] < dnbr["landsat", 30]["r2"]
    assert "&lt;p54&gt;" in page.read_text() and "<p54>" not in page.read_text()

    assert world.map(cli, "--calibration", saved, "--name", "local").status == 0
    again = validate(path, *against, "--index", "cbi", "--buffer", 0)
    assert {row["series"] for row in again["ranking"]} == {"initial", "initial local"}

    swapped = sheet(world.folder, cbi=scores[:9], lat=lon[:9], lon=lat[:9])
    assert "coordinates are swapped" in validate(swapped, *against, status=2)["said"]
    metres = sheet(world.folder, cbi=scores[:54], x=x[:54] + world.centre[0], y=[world.centre[1] + 10] * 54)
    assert "Give --crs" in validate(metres, *against, status=2)["said"]
    assert validate(metres, *against, "--crs", world.crs)["n"] == 54


@pytest.mark.slow
def test_a_buffer_weights_pixels_by_their_area(cli, world):
    """A disc of 30 m whose centre is 15 m from a step has 19.55 % of its area beyond it."""
    world.season()
    world.mapped(cli)
    plot = Positions(np.array([world.centre[0] - 15.0]), np.array([world.centre[1] + 3.0]), world.crs, {})
    found = sample_products(Store.open(world.out), plot, None, np.array([True]), ["dNBR"], (0, 30))
    assert [v.values[0] for v in found.values()] == pytest.approx([0.2, 0.2 + 0.6 * 0.1955], abs=0.003)


@pytest.mark.slow
def test_each_plot_takes_the_period_of_its_survey(cli, validate, world):
    for days, gain in ((40, 1), (130, 0.5)):
        world.scene(START + timedelta(days - 365), "landsat")
        world.scene(START + timedelta(days), "landsat", nbr=lambda x, y, gain=gain: planted(x, y, gain))
    assert world.map(cli, "--preset", "severuspt", "--period", "3,6").status == 0
    x = np.r_[np.arange(-480, 481, 120), 0, 0]
    lon, lat = places(world, x, 0 * x)
    for days, gain in ((90, 1), (91, 0.5)):
        dates = [START + timedelta(n) for n in (*[days] * 9, 200, -3)]
        path = sheet(world.folder, cbi=field_cbi(x), lat=lat, lon=lon, survey_date=dates)
        found = validate(path, "--cbi", "cbi", "--products", world.out, "--index", "dnbr", "--buffer", 0)
        assert found["fit"]["b"] == pytest.approx(0.04 * gain, rel=0.1)
        assert "no period holds its survey date" in found["said"] and "before the fire" in found["said"]
