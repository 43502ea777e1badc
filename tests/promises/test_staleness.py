"""A product is stale when its rules or its settings change, and not when the package gains a setting."""

from typing import Annotated

import pytest
from pydantic import create_model
from support.planted import POST, PRE, Product, in_fire
from support.tour import END, START, Tour

from burnsev import notices
from burnsev.core.revisions import Formerly, stated
from burnsev.fires.fire import Fire
from burnsev.methods.registry import METHODS, method_settings
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.portal.language.words import Words
from burnsev.products.product import Product as Stored

# How many of each method's default settings are in the fingerprints of stored products.
HASHED = {"composite": 28, "atlas": 31, "multitemporal": 20, "trajectory": 23, "recovery": 19}


@pytest.fixture(scope="module")
def tour(tmp_path_factory):
    tour = Tour(tmp_path_factory.mktemp("tour"))
    return tour.catalog(), Fire("FIRE", tour.box(), START, END)


@pytest.fixture(params=["composite", "multitemporal"])
def fingerprints(request, tour):
    """Give a plan's two fingerprints, in a later burnsev whose method has these new `fields`."""
    (catalog, fire), method = tour, request.param

    def of(fields=None, revision=None, **given):
        later = create_model("Later", __base__=METHODS[method].settings, **(fields or {}))
        later.revision = revision or later.revision
        wanted = Request((later(**given),), method, catalog)
        plan = Planner(wanted).plan(fire, wanted.settings)
        return {plan.fingerprint, plan.indices_fingerprint}

    return of


def test_a_new_setting_at_its_default_makes_nothing_stale(fingerprints):
    new = {"rounds": (Annotated[int, Formerly(3)], 3), "limit": (float | None, None)}
    stored = fingerprints()
    assert fingerprints(new) == fingerprints(new, rounds=3) == stored
    assert not stored & (fingerprints(new, rounds=4) | fingerprints(new, limit=0))


@pytest.mark.parametrize(
    "changed",
    [
        {"shadow_looks": (int, 4)},
        {"reflectance_scale": (float | None, 0.0001)},
        {"rounds": (Annotated[int, Formerly(3)], 4)},
        {"rounds": (Annotated[int | None, Formerly(3)], None)},
    ],
)
def test_a_changed_default_makes_a_product_stale(fingerprints, changed):
    assert not fingerprints() & fingerprints(changed)


def test_a_correction_or_another_value_makes_a_product_stale(fingerprints):
    assert not fingerprints() & (fingerprints(revision=99) | fingerprints(cloud_buffer_m=500))


def test_another_version_of_the_package_makes_nothing_stale(fingerprints, monkeypatch):
    stored = fingerprints()
    for module in ("burnsev", "burnsev.products.stac"):
        monkeypatch.setattr(f"{module}.__version__", "9.0")
    assert fingerprints() == stored


def test_every_new_setting_says_what_it_was_formerly():
    hashed = {method: len(stated(method_settings(method, {})[0])) for method in HASHED}
    assert hashed == HASHED, "Mark the new setting with `revisions.Formerly`, or every product goes stale."


def test_rewording_every_notice_makes_nothing_stale_and_breaks_no_translation(world, cli, monkeypatch):
    world.season(days=PRE)
    world.season(days=POST, labels={"cloud": lambda x, y: in_fire(x, y) & (y > 200)})
    fires = world.fires((world.box(300, -600, 900, 0), {"id": "later", "start": "2023-08-20"}))

    def run(*options):
        mapped = world.map(cli, "--fire", "planted", *options, fires=fires)
        stored = Stored.at(str(Product(world.out, "planted*").path))
        said = (*stored.properties.warnings, *stored.properties.quality_reasons)
        is_new = ["up to date" not in each.out for each in (mapped, cli("mosaic", world.out, "--year", 2023))]
        return is_new, said, (stored.version, stored.properties.quality, Words("pt").message(*said))

    is_new, said, first = run()
    assert is_new == [True, True] and {"coverage", "reburn_after"} <= {each.code for each in said}
    for code, english in notices.ENGLISH.items():
        monkeypatch.setitem(notices.ENGLISH, code, f"In other words: {english}")
    assert run() == ([False, False], said, first)
    _, reworded, again = run("--force")
    assert all(each.startswith("In other words") for each in reworded)
    assert again == first and "cobertura" in again[-1]
