"""The published equations, and a calibration of one's own."""

import json
from datetime import timedelta

import numpy as np
import pytest
from support.planted import END, HIGH, LOW, PRE, Product, in_fire

from burnsev.core import cbi

# With a dNBR of 0.2 and 0.8 on an NBR of 0.5.
RDNBR = np.array([LOW, HIGH]) / 0.5**0.5
LOCAL = {"index": "rbr", "a": 0.014, "b": 0.028, "c": 1.0, "source": "<b>Sierra</b>", "n": 202}


def test_the_equation_gives_the_breaks_of_miller_and_thode():
    found = cbi.published("extended").cbi(np.array([0.069, 0.316, 0.641, -2, 9, np.nan]))
    np.testing.assert_allclose(found, [0.1, 1.25, 2.25, 0, 3, np.nan], atol=0.005)


def test_tree_loss_runs_from_none_to_all():
    """RAVG's curve for basal area runs from an RdNBR of 166.5 to 777.5, so half is lost at 472."""
    found = cbi.tree_loss(np.array([-1, 0.1665, 0.472, 0.778, 3]), "extended")
    np.testing.assert_allclose(found["basal_area_loss"], [0, 0, 50, 100, 100], atol=0.1)
    np.testing.assert_allclose(found["canopy_loss"][[0, 3, 4]], [0, 100, 100], atol=0.1)


@pytest.mark.parametrize(("days", "ash"), [(5, 1.1438), pytest.param(330, 1, marks=pytest.mark.slow)])
def test_fresh_ash_is_allowed_for(cli, world, days, ash):
    world.season(days=(PRE[0], END + timedelta(days)))
    product = world.mapped(cli, "--set", f"post_delay_days={days - 2}", "--set", "tree_loss=true")
    low = 1000 * RDNBR[0] / ash
    expected = {
        "cbi": (np.log((low + 369) / 421.7) / 0.389, 3),
        "basal_area_loss": (100 * np.sin((low - 166.5) / 389) ** 2, 100),
        "canopy_loss": (100 * np.sin((low - 161) / 392.6) ** 2, 100),
    }
    for key, values in expected.items():
        assert [product.at(key, world, x, 0) for x in (-300, 300)] == pytest.approx(values, rel=0.01)
    assert "California&#39;s forests" in product.asset("report").read_text()


@pytest.mark.slow
def test_a_calibration_sets_cbi_and_the_classes(cli, world):
    world.season()
    (path := world.folder / "local.json").write_text(json.dumps(LOCAL))
    product = world.mapped(cli, "--calibration", path)
    assert product.at("cbi", world, -300, 0) == pytest.approx(np.log((LOW / 1.501 - 0.014) / 0.028), abs=0.01)
    assert product["classes"]["index"] == "rbr"
    assert product["classes"]["breaks"] == pytest.approx(0.014 + 0.028 * np.exp([0.1, 1.25, 2.25]), abs=1e-6)
    assert [name for name, area in product["area_ha"].items() if area] == ["moderate", "high"]
    page = product.asset("report").read_text()
    assert "&lt;b&gt;Sierra" in page and "California" not in page

    path.unlink()  # The product holds all that it was made from.
    assert cli("reproduce", product.path).status == 0
    assert cli("mosaic", world.out, "--year", 2023).status == 0
    path.write_text(json.dumps(LOCAL))
    assert world.map(cli, "--calibration", path, "--classes", "usgs", "--name", "x").status == 0
    assert Product(world.out, "planted*x")["classes"]["name"] == "usgs"


@pytest.mark.parametrize(
    ("change", "message"),
    [({"b": -0.028}, "rises with cbi"), ({"a": 14, "b": 28}, "unscaled"), ({"index": "ndvi"}, "index input")],
)
def test_a_calibration_that_cannot_serve_is_refused(cli, world, change, message):
    (path := world.folder / "local.json").write_text(json.dumps(LOCAL | change))
    run = world.map(cli, "--calibration", path)
    assert run.status == 2 and message in run.err and "local.json" in run.err


@pytest.mark.slow
def test_the_published_equations_give_no_value_on_sparse_cover(cli, world):
    for day in (PRE[0], END + timedelta(5)):
        fall = 0.2 * (day > END)
        world.scene(day, nbr=lambda x, y, fall=fall: np.where(y > 0, 0.5, 0.02) - fall * in_fire(x, y))

    def has_values(*options):
        product = world.mapped(cli, "--set", "tree_loss=true", "--offset", "ring", *options)
        assert product.at("severity", world, 0, -300) and product.at("cbi", world, 0, 300) > 0
        return [np.isfinite(product.at(key, world, 0, -300)) for key in ("cbi", "canopy_loss")]

    assert has_values() == [False, False]
    page = Product(world.out).asset("report").read_text()
    assert "class and its CBI can differ" in page and "50.0 % of the mapped land" in page
    # These are made from the stored layers.
    (path := world.folder / "local.json").write_text(json.dumps(LOCAL))
    assert has_values("--calibration", path) == [True, False]
    assert has_values("--set", "sparse_nbr=-1") == [True, True]
    assert has_values() == [False, False]
