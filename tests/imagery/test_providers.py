"""Each public provider, played by a stand-in that has its recorded replies, Items and file layouts."""

import json
import logging
import re
import shlex
from datetime import date, timedelta

import numpy as np
import pytest
from support.needs import ROOT
from support.planted import END, HIGH, LOW, POST, PRE, START, Product
from support.providers import KINDS, PC

from burnsev.core.threads import thread_pool
from burnsev.io import outages

pytestmark = pytest.mark.slow


@pytest.fixture
def no_catalog(monkeypatch):
    """The default catalog. Every provider's address is still a local one."""
    monkeypatch.delenv("BURNSEV_CATALOG")


def by_default(world, cli, *options):
    return cli("map", world.fires(), "--out", world.out, *options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_planted_burn_is_mapped(world, cli, provider, kind):
    name, sensor = KINDS[kind].provider, kind.partition("/")[2]
    provider(name).season(kind)
    product = world.mapped(cli, "--sensor", sensor, "--requester-pays", catalog=name)
    world.assert_truth(product)
    assert (product["catalog"], product["sensor"], product["unreadable"]) == (name, sensor, {})
    assert [product.at("count_post", world, x, x) for x in (0, 450)] == [3, 2]
    assert "resampled" not in product.warnings and "QA" not in product.warnings
    with product.open("dnbr") as file:
        assert file.crs.to_epsg() == 32629
    assert cli("reproduce", product.path, "--requester-pays").status == 0
    assert cli("doctor", "--catalog", name, "--sensor", sensor, "--requester-pays").status == 0


def test_the_readmes_real_fire(world, cli, provider, no_catalog, monkeypatch):
    command = shlex.split(re.search(r"^burnsev (map --bbox .*)$", (ROOT / "README.md").read_text(), re.M)[1])
    world.centre, start = (568_000, 4_422_000), date(2017, 6, 17)
    days = [start + timedelta(n) for n in (-34, -18, -2, 14, 30, 46)]
    provider(PC).season("planetary-computer/landsat", days, start=start, half=15_000)
    monkeypatch.chdir(world.folder)
    run = cli(*command)
    assert run.status == 0, run.err
    product = Product(world.folder / "maps")
    assert product["catalog"] == PC and product["total_ha"] == pytest.approx(144, rel=0.06)
    assert [product.at("dnbr", world, x, 0) for x in (-300, 300)] == pytest.approx([LOW, HIGH], abs=1e-3)


@pytest.mark.parametrize(("name", "largest_page"), [(PC, 1000), (PC, 25), ("earth-search", 37)])
def test_with_next_links_left_out_the_plan_has_every_scene(world, cli, provider, name, largest_page):
    stand_in = provider(name).season(f"{name}/sentinel-2", [PRE[0]])
    stand_in.links_next, stand_in.largest_page, (first,) = False, largest_page, stand_in.items
    days = [START - timedelta(n) for n in range(1, 49)] + [END + timedelta(n) for n in range(1, 51)]
    stand_in.items = [
        first
        | {"id": f"S2A_{day}_{tile}", "properties": first["properties"] | {"datetime": f"{day}T11:00:00Z"}}
        for day in days
        for tile in "ab"
    ]
    run = world.map(cli, "--dry-run", catalog=name)
    assert len(set(re.findall(r"S2A_\S{10}_[ab]", run.out))) == 196, run.err
    assert len(stand_in.searches) < 40


def test_a_list_that_is_whole_is_asked_for_once(world, cli, provider):
    stand_in = provider(PC).season("planetary-computer/sentinel-2")
    assert world.map(cli, "--dry-run", catalog=PC).status == 0
    assert [search["collections"] for search in stand_in.searches] == [["sentinel-2-l2a"], ["landsat-c2-l2"]]


@pytest.fixture
def clock(monkeypatch):
    """The real retry settings, with sleeps that take no time. Gives the seconds that have passed."""
    now = [0.0]

    def sleep(seconds):
        now[0] += seconds

    monkeypatch.delenv("BURNSEV_RETRY_WAIT")
    for target in ("burnsev.io.net.sleep", "burnsev.io.outages.sleep"):
        monkeypatch.setattr(target, sleep)
    monkeypatch.setattr(
        "urllib3.util.retry.Retry._sleep_backoff", lambda retry: sleep(retry.get_backoff_time())
    )
    monkeypatch.setattr(outages, "monotonic", lambda: now[0])
    # One reader at a time, or their sleeps would add up.
    pool = thread_pool(1)
    for module in ("preflight", "preload", "scene_reader"):
        monkeypatch.setattr(f"burnsev.imagery.stack.{module}.downloads", lambda: pool)
    return lambda: now[0]


@pytest.mark.parametrize(
    ("part", "status"),
    [("api", 504), ("api", 502), ("api", 429), ("tokens", 404), ("files", 503), ("files", 429)],
)
def test_three_minutes_down_cost_no_fire(world, web, cli, provider, clock, caplog, part, status):
    stand_in = provider(PC).season("planetary-computer/sentinel-2")

    def failure():
        return status * (clock() < 180)

    if part == "files":
        # It begins once the first scene's files have been opened.
        web.hooks.insert(0, lambda r: (status, "busy") if len(web.requests) > 7 and failure() else None)
    else:
        setattr(stand_in, {"api": "is_down", "tokens": "tokens_are_down"}[part], failure)
    with caplog.at_level(logging.WARNING):
        run = world.map(cli, catalog=PC)
    product = Product(world.out)
    world.assert_truth(product)
    assert run.status == 0 and len(product["scenes"]) == 6 and product["unreadable"] == {}
    assert 180 <= clock() < 260 and "Waiting up to 300 s" in run.err


def test_a_longer_outage_is_waited_for_once_and_names_no_paid_catalog(world, cli, provider, clock):
    provider(PC).season("planetary-computer/landsat").tokens_are_down = lambda: 504
    others = [(world.box(x, 900, x + 100, 1000), {"id": f"f{x}", "start": str(START)}) for x in (0, 400)]
    run = world.map(cli, catalog=PC, fires=world.fires(*others))
    assert run.status == 1 and "For Sentinel-2, --catalog earth-search is free" in " ".join(run.err.split())
    assert 300 <= clock() < 420


def test_one_bad_file_is_not_taken_for_an_outage(world, web, cli, provider, clock):
    provider("earth-search").season("earth-search/sentinel-2")
    web.hooks.insert(0, lambda r: (500, "broken") if f"{POST[2]:%Y%m%d}" in r.path else None)
    assert len(world.mapped(cli, catalog="earth-search")["unreadable"]) == 1 and clock() < 60


def test_a_login_page_stored_as_a_file_costs_only_its_scene(world, cli, provider):
    stand_in = provider(PC).season("planetary-computer/landsat")
    (path,) = world.folder.rglob(f"*{POST[2]:%Y%m%d}*_SR_B7.TIF")
    path.write_text("<!DOCTYPE html><title>Login - EROS Registration System</title><input type=password>")
    product = world.mapped(cli, catalog=PC)
    world.assert_truth(product)
    assert list(product["unreadable"]) == [stand_in.items[-1]["id"]]


@pytest.mark.parametrize("part", ["is_down", "tokens_are_down"])
def test_the_default_falls_back_says_so_and_goes_back(world, cli, provider, no_catalog, part):
    first = provider(PC).season("planetary-computer/sentinel-2")
    provider("earth-search").season("earth-search/sentinel-2")
    setattr(first, part, lambda: 503)
    assert by_default(world, cli).status == 0
    product = Product(world.out)
    world.assert_truth(product)
    assert (product["catalog"], product["fallback_from"]) == ("earth-search", [PC])
    assert f"from earth-search, because {PC} was down" in product.asset("report").read_text()

    setattr(first, part, bool)
    assert by_default(world, cli).status == 0
    assert Product(world.out)["catalog"] == PC and "was down" not in Product(world.out).warnings


def test_a_stand_in_replaces_a_product_only_if_it_adds_to_it(world, cli, provider, no_catalog):
    first = provider(PC).season("planetary-computer/sentinel-2", (*PRE, *POST[:2]))
    second = provider("earth-search").season("earth-search/sentinel-2", (*PRE, POST[0]))
    by_default(world, cli)
    first.is_down = lambda: 503
    assert "is kept" in " ".join(by_default(world, cli).err.split()) and Product(world.out)["catalog"] == PC
    second.season("earth-search/sentinel-2", POST[1:])
    assert by_default(world, cli).status == 0 and Product(world.out)["catalog"] == "earth-search"


def test_the_default_never_falls_back_on_what_costs_money(world, web, cli, provider, no_catalog):
    provider(PC).is_down = lambda: 503
    paid = provider("earth-search").season("earth-search/landsat")
    run = by_default(world, cli, "--requester-pays")
    assert run.status == 1 and "HTTP 503" in run.err.partition("Error:")[2]
    assert paid.searches and "landsat" not in json.dumps(paid.searches)

    provider("digital-earth-australia").season("digital-earth-australia/landsat")
    assert by_default(world, cli, "--requester-pays").status == 0
    assert Product(world.out)["catalog"] == "digital-earth-australia"
    assert not [request for request in web.requests if "usgs-landsat" in request.path]


def test_a_replaced_default_falls_back_on_no_public_host(no_catalog, monkeypatch):
    from burnsev.imagery.search.fallback import Catalogs

    monkeypatch.delenv("BURNSEV_EARTH_SEARCH_URL")  # Nothing is asked here.
    assert [catalog.name for catalog in Catalogs(None).opened()] == [
        PC,
        "digital-earth-australia",
        "digital-earth-africa",
    ]


def test_a_list_is_tried_in_order_and_a_slip_in_it_shows_at_once(world, web, cli, provider):
    world.season()
    down = "http://127.0.0.1:1/stac"
    product = world.mapped(cli, catalog=f"{down}, usgs,{world.catalog()}")
    assert product["catalog"].endswith("/items.json") and product["fallback_from"] == [down, "usgs"]
    run = world.map(cli, catalog=f"{world.catalog()},earth-serch")
    assert run.status == 2 and "earth-serch is neither a provider" in run.err


def test_what_a_provider_is_known_to_lack_is_said(world, cli, provider):
    provider(PC)
    assert "its hls begins in 2020" in " ".join(world.map(cli, "--sensor", "hls", catalog=PC).err.split())


def test_terrain_is_not_corrected_twice(world, cli, provider):
    provider("digital-earth-australia").season("digital-earth-australia/landsat")
    run = world.map(cli, "--terrain", "copernicus", catalog="dea")
    assert run.status != 0 and "corrected for terrain by their producer" in " ".join(run.err.split())


def test_a_zarr_scene_without_its_array_is_skipped(world, cli, provider):
    stand_in = provider("eopf").season("eopf/sentinel-2")
    next(world.folder.rglob(f"*{POST[2]:%Y%m%d}*.zarr/**/b12/.zarray")).unlink()
    next(world.folder.rglob(f"*{PRE[0]:%Y%m%d}*.zarr/**/b12/0.0")).write_bytes(b"\xff" * 99)
    product = world.mapped(cli, catalog="eopf")
    world.assert_truth(product)
    assert set(product["unreadable"]) == {stand_in.items[0]["id"], stand_in.items[-1]["id"]}
    assert np.unique(product.read("count_pre")).tolist() == [1, 2]


@pytest.mark.parametrize("failures", range(4, 10))
def test_pages_grow_back_once_an_outage_has_shrunk_them(world, cli, provider, clock, failures):
    replies = iter([0] + [502] * failures)  # The root answers, and then the searches fail.
    provider(PC).season("planetary-computer/sentinel-2").is_down = lambda: next(replies, 0)
    assert world.map(cli, catalog=PC).status == 0
    assert len(Product(world.out)["scenes"]) == 6
