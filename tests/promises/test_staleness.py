"""A product is stale when its rules change, and not when the package's version does."""

import json

import pytest
import shapely
from support.tour import END, START, Tour

from burnsev.core import revisions
from burnsev.fires.fire import Fire
from burnsev.methods.registry import method_settings
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request

pytestmark = pytest.mark.slow

# How the fingerprints that c3fdaeb gives begin.
RELEASED = {
    "multitemporal": "e0d47bf72c7bfb7e",
    "trajectory": "374380772cb98e36",
    "composite": "bb069024ff7914d0",
    "month": "6e92ce4f1170c99f",
}


@pytest.fixture(scope="module")
def fingerprint(tmp_path_factory):
    """Of a plan. Its scenes get a fixed address, which planning does not visit."""
    tour = Tour(tmp_path_factory.mktemp("tour"))
    items = json.loads(tour.catalog().read_text())
    for item in items["features"]:
        for key, asset in item["assets"].items():
            asset["href"] = f"http://127.0.0.1:1/{item['id']}/{key}.tif"
    (catalog := tour.folder / "fixed.json").write_text(json.dumps(items))
    fire = Fire("FIRE", shapely.box(*(round(edge, 3) for edge in tour.box().bounds)), START, END)

    def of(method, **settings):
        request = Request(method_settings(method, {"index": "nbr"} | settings), method, catalog)
        return Planner(request).plan(fire, request.settings).fingerprint[:16]

    return of


def test_what_no_correction_touched_stays_up_to_date_in_any_version(fingerprint, monkeypatch):
    monkeypatch.setattr("burnsev.products.stac.__version__", "9.0")
    assert revisions.fingerprint(1, {"a": 1})[:16] == RELEASED["month"]
    assert fingerprint("multitemporal") == RELEASED["multitemporal"]


def test_a_correction_or_a_new_setting_makes_a_product_stale(fingerprint):
    assert fingerprint("composite", offset="ring", max_offset=0.2) != RELEASED["composite"]
    assert fingerprint("trajectory") != RELEASED["trajectory"]
    assert fingerprint("multitemporal", cloud_buffer_m=500) != RELEASED["multitemporal"]
