"""Fires that share scenes share their searches and reads, and get the same maps as they would alone."""

import pickle
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from support.planted import END, POST, PRE, START, Product, severity

import burnsev
from burnsev.imagery.stack import building
from burnsev.io import spill
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.pipeline.job import FireJob
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.pipeline.run import map_fires

pytestmark = pytest.mark.slow


def season(world, cloudy_day=None):
    """Noisy scenes of many tiles, and nine fires on them."""
    random = np.random.default_rng(0)
    for day in (*PRE, *POST):
        world.scene(
            day,
            half=6000,
            nbr=lambda x, y, day=day: 0.5 - severity(x, y) * (day in POST) + random.normal(0, 0.03, x.shape),
            labels={"cloud": lambda x, y, day=day: (day == cloudy_day) | (random.random(x.shape) < 0.2)},
        )
    corners = [(x, y) for x in (-2000, 0, 2000) for y in (-2000, 0, 2000) if x or y]
    dates = {"start": str(START), "end": str(END)}
    return world.fires(
        *((world.box(x - 700, y - 700, x + 700, y + 700), {"id": f"at{x}{y}", **dates}) for x, y in corners)
    )


def test_a_season_takes_one_search_reads_no_byte_twice_and_equals_its_fires_alone(world, web, cli):
    fires = season(world)
    assert world.map(cli, fires=fires, catalog=web.stac_api(world.hosted(web.url))).status == 0

    assert sum(request.method == "POST" for request in web.requests) == 1
    reads = [
        (r.path, *map(int, r.headers["Range"][6:].split("-")))
        for r in web.requests
        if r.path.endswith(".tif")
    ]
    for path, count in Counter(path for path, *_ in reads).items():
        header, *tiles = sorted((first, last) for name, first, last in reads if name == path)
        assert header[0] == 0 and all(a[1] < b[0] for a, b in pairwise(tiles))
        assert count <= 3

    known = burnsev.read_fires(fires)
    for fire in known[::4]:
        alone = burnsev.severity(fire, catalog=world.catalog(), other_fires=known)
        np.testing.assert_array_equal(Product(world.out, f"{fire.id}_*").read("dnbr"), alone.dnbr)


@pytest.mark.parametrize("options", [(), ("--fire", "planted")])
def test_reflectance_is_not_read_where_qa_shows_only_cloud(world, cli, monkeypatch, options):
    fires = season(world, cloudy_day=POST[1])
    decoded, decode = set(), burnsev.io.rasters.tiles._decode
    monkeypatch.setattr(
        "burnsev.io.rasters.tiles._decode", lambda file, *rest: decoded.add(file.href) or decode(file, *rest)
    )
    assert world.map(cli, *options, fires=fires).status == 0
    assert [href.rpartition("/")[2] for href in decoded if str(POST[1]) in href] == ["SCL.tif"]
    assert len(decoded) == 16


def test_blocks_far_from_the_fire_are_not_read(world, cli, monkeypatch):
    world.season(days=(PRE[0], POST[0]), half=16_000, blockxsize=512, blockysize=512)
    spots = world.box(-15_000, 14_000, -14_000, 15_000) | world.box(14_000, -15_000, 15_000, -14_000)
    decoded, decode = [], burnsev.io.rasters.tiles._decode
    monkeypatch.setattr(
        "burnsev.io.rasters.tiles._decode", lambda *arguments: decoded.append(1) or decode(*arguments)
    )
    burnsev.publish(
        burnsev.severity(burnsev.Fire("spots", spots, START, END), catalog=world.catalog()), world.out
    )
    assert len(decoded) <= 6 * 5  # Of the 16 tiles in each of the six files.


def test_a_damaged_tile_costs_only_the_fires_that_lie_on_it(world, cli):
    fires = season(world)
    path = world.folder / world.items[4]["assets"]["B12"]["href"]
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 3] + b"\xff" * 40_000 + content[len(content) // 3 + 40_000 :])
    assert world.map(cli, fires=fires).status == 0
    skipped = [bool(Product(world.out, folder.name)["unreadable"]) for folder in world.out.glob("*/*_nbr")]
    assert len(skipped) == 9 and 0 < sum(skipped) < 9


class Counting(ThreadPoolExecutor):
    """Notes how much is submitted at once, and loses any batch with the fire called `deadly`."""

    def __init__(self, deadly):
        super().__init__(1)
        self.deadly, self.jobs, self.most = deadly, [], 0

    def submit(self, run, *arguments):
        self.most = max(self.most, 1 + sum(not job.done() for job in self.jobs))
        if any(job.plan.fire.id == self.deadly for job in run.__self__.jobs):
            self.jobs.append(Future())
            self.jobs[-1].set_exception(RuntimeError("the worker died"))
        else:
            self.jobs.append(super().submit(run, *arguments))
        return self.jobs[-1]


@pytest.mark.parametrize(("deadly", "size"), [(None, 1), ("planted", 3)])
def test_submission_is_bounded_and_a_fire_that_kills_its_worker_costs_no_other(
    world, monkeypatch, deadly, size
):
    monkeypatch.setattr("burnsev.pipeline.run.BATCH_FIRES", size)
    fires = burnsev.read_fires(season(world))
    with Counting(deadly) as pool:
        planner = Planner(Request(catalog=world.catalog(), assets=("dnbr",)))
        done = list(map_fires(fires, planner, Store.open(world.out), Engine(pool, lambda: 2, 1)))
    assert {outcome.id: outcome.state for outcome in done} == {
        f.id: "failed" if f.id == deadly else "made" for f in fires
    }
    assert deadly or pool.most == 2


def test_large_and_small_fires_mix_in_one_run(world, cli, monkeypatch):
    monkeypatch.setattr("burnsev.pipeline.job.BATCH_BYTES", 480_000)
    monkeypatch.setattr(building, "BLOCK_SIZE", 64)
    run = world.map(cli, fires=season(world))
    assert run.status == 0 and "9 made" in run.out


def test_a_value_goes_to_disk_only_while_memory_is_short_and_travels_by_content(monkeypatch):
    def is_in_memory(spilled):
        return any(isinstance(held, np.ndarray) for held in vars(spilled).values())

    monkeypatch.setenv("BURNSEV_SPILL_MB", "12")
    monkeypatch.setattr(spill, "_memory", spill._Memory())
    values = np.arange(1 << 20)
    first, second = spill.Spilled(values), spill.Spilled(values)
    assert is_in_memory(first) and not is_in_memory(second)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(second)).load(), values)
    del first
    assert is_in_memory(spill.Spilled(values))


@pytest.mark.parametrize("alone", [True, False])
def test_every_product_comes_from_its_jobs_draft(world, cli, monkeypatch, alone):
    drafted, draft = [], FireJob.draft

    def spy(job, *opened):
        drafted.append("layers" if job.source else "scenes")
        return draft(job, *opened)

    def sources(*options):
        drafted.clear()
        assert world.map(cli, *options, fires=fires).status == 0
        return Counter(drafted)

    monkeypatch.setattr(FireJob, "draft", spy)
    world.season(more={"B04": 0.05})
    other = world.box(700, 700, 900, 900), {"id": "other", "start": str(START), "end": str(END)}
    fires, count = (world.fires(), 1) if alone else (world.fires(other), 2)
    assert sources("--index", "nbr,ndvi") == {"scenes": 2 * count}
    assert sources("--classes", "rbr:0.05,0.2,0.5") == {"layers": count}
    # A damaged product costs only its own fire a run from the scenes.
    next(world.out.glob("[!_]*/planted*/*/layers.zarr/rbr/c.0.0")).write_bytes(b"damaged")
    assert sources("--classes", "rbr:0.06,0.2,0.5") == {"layers": count, "scenes": 1}


def test_a_crash_over_stored_layers_is_followed_by_a_run_from_the_scenes(world, cli):
    class Fragile(ThreadPoolExecutor):
        def submit(self, run, *arguments):
            if any(job.source and job.plan.fire.id == "planted" for job in run.__self__.jobs):
                return super().submit(lambda: 1 / 0)
            return super().submit(run, *arguments)

    fires = season(world)
    assert world.map(cli, "--assets", "dnbr,zarr", fires=fires).status == 0
    with Fragile(1) as pool:
        planner = Planner(Request(catalog=world.catalog(), assets=("rbr",)))
        engine = Engine(pool, lambda: 2, 1)
        done = list(map_fires(burnsev.read_fires(fires), planner, Store.open(world.out), engine))
    assert [outcome.state for outcome in done] == ["made"] * 9
