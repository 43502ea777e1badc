"""Work that is done once: stored layers, a provisional fire's scenes, and planning on the workers."""

import json
import shutil
import subprocess
import sys
from datetime import timedelta
from unittest import mock

import fsspec
import numpy as np
import pytest
from support.planted import END, POST, PRE, START, severity

pytestmark = pytest.mark.slow


def published(fs, root):
    """Every file of a catalog's products, by its name within its product's folder."""
    files = {
        "/".join(parts[:2] + parts[3:]): fs.cat_file(f"{root}/{'/'.join(parts)}")
        for parts in (path.removeprefix(f"{root}/").split("/") for path in fs.find(root))
        if len(parts) > 2 and parts[0] not in ("_versions", "_decisions")
    }
    for name in [name for name in files if name.count("/") == 1]:
        item = json.loads(files[name])
        item["assets"] = {key: asset | {"href": ""} for key, asset in item["assets"].items()}
        files[name] = item | {"properties": item["properties"] | {"created": "", "updated": ""}}
    return files


def on_disk(root):
    return published(fsspec.filesystem("file"), str(root))


def noisy_season(world, half=1500, days=(*PRE, *POST), **options):
    random = np.random.default_rng(len(world.items))
    for day in days:
        world.scene(
            day,
            half=half,
            nbr=lambda x, y, day=day: 0.5 - severity(x, y) * (day > START) + random.normal(0, 0.03, x.shape),
            # Some ground is brighter than the images can hold.
            light=lambda key, x, y: 1 + (y > 300) * 0.7,
            labels={"water": lambda x, y: (x > 400) & (y < -400), "cloud": lambda x, y: (x < -500) & (y > 0)},
            **options,
        )


def without_scenes():
    return mock.patch("burnsev.pipeline.inputs.preflight", side_effect=AssertionError("a scene was opened"))


FIT = {"index": "dnbr", "a": 0.05, "b": 0.04, "c": 1.0}
CLASSES = "--classes", "rbr:0.05,0.2,0.5"
CHANGES = {
    "classes": ((), CLASSES),
    "the atlas's classes": (
        ("--method", "atlas", "--sensor", "sentinel-2"),
        ("--method", "atlas", "--sensor", "sentinel-2", *CLASSES),
    ),
    "an outline that was found": (("--delineate",), ("--delineate", *CLASSES)),
    "calibration": ((), ("--calibration", "fit.json", "--set", "tree_loss=true")),
    "back from a calibration": (("--calibration", "fit.json", "--set", "tree_loss=true"), ()),
    "COGs from the Zarr": (("--assets", "zarr"), ("--assets", "dnbr,rbr,severity,cbi,visual,perimeter")),
    "a Zarr from the COGs": (
        (
            "--assets",
            "dnbr,rdnbr,rbr,nbr_pre,nbr_post,mask,count_pre,count_post,dnbr_se,dnbr_offset,image_pre,image_post,"
            "burn_date,burn_date_days",
        ),
        ("--assets", "zarr,thumbnail"),
    ),
}


@pytest.mark.parametrize(("before", "after"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_made_from_the_stored_layers_and_equals_a_fresh_run(
    world, cli, monkeypatch, before, after
):
    noisy_season(world)
    monkeypatch.chdir(world.folder)
    (world.folder / "fit.json").write_text(json.dumps(FIT))
    earlier = world.mapped(cli, *before).item
    with without_scenes():
        assert world.mapped(cli, *after).item != earlier
    reused = on_disk(world.out)
    shutil.rmtree(world.out)
    world.mapped(cli, *after)
    assert reused == on_disk(world.out)


def test_a_fire_of_several_tiles_is_classed_anew_for_review(world, cli, place):
    (fs, path, url), about = place, {"id": "long", "start": str(START), "end": str(END)}
    noisy_season(world, 6500, (*PRE[1:], *POST[:2]))
    fires = world.fires((world.box(-5500, -900, 5500, 900), about))
    command = "map", fires, "--fire", "long", "--catalog", world.catalog()
    assert cli(*command, "--out", f"{url}/a").status == 0
    with without_scenes():
        assert "in review" in cli(*command, "--out", f"{url}/a", "--review", *CLASSES).out
    assert cli("approve", f"{url}/a", "long").status == 0
    assert cli(*command, "--out", f"{url}/b", *CLASSES).status == 0
    assert published(fs, f"{path}/a") == published(fs, f"{path}/b")


@pytest.mark.parametrize("lost", ["layers.zarr/dnbr/c.0.0", "image_pre.tif", "report.html"])
def test_damaged_layers_only_cost_a_run_from_the_scenes(world, cli, lost):
    noisy_season(world)
    path = world.mapped(cli).asset("dnbr").parent / lost
    path.write_bytes(path.read_bytes()[:2000])
    world.mapped(cli, *CLASSES)
    mended = on_disk(world.out)
    shutil.rmtree(world.out)
    world.mapped(cli, *CLASSES)
    assert mended == on_disk(world.out)


def test_another_scene_or_offset_is_no_mere_change_of_classes(world, cli):
    world.season(days=(*PRE, POST[0]))
    world.mapped(cli)
    world.scene(POST[1])
    assert world.mapped(cli, *CLASSES).at("count_post", world, 0, 0) == 2
    assert world.mapped(cli, "--offset", "0.1").at("dnbr", world, 300, 0) == pytest.approx(0.7, abs=1e-3)


def test_an_up_to_date_product_is_found_without_the_array_libraries(world, cli):
    world.season()
    fires, catalog = world.fires(), world.catalog()
    world.mapped(cli)
    command = "-X", "importtime", "-m", "burnsev", "map", fires, "--catalog", catalog, "--out", world.out
    done = subprocess.run([sys.executable, *map(str, command)], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "up to date" in done.stdout
    assert "shapely" in loaded and not loaded & {"dask", "xarray", "numba", "scipy", "rasterio", "stackstac"}


class Maturing:
    """A provisional fire whose scenes are on a web server."""

    def __init__(self, world, cli, web):
        self.world, self.cli, self.web, self.kept = world, cli, web, world.folder / "kept"

    def run(self):
        """Map it, and give the bytes that were fetched."""
        self.web.requests.clear()
        self.product = self.world.mapped(
            self.cli, catalog=self.world.catalog(self.world.hosted(self.web.url))
        )
        return sum(len(self.web.serve_file(request)[1]) for request in self.web.requests)

    def pieces(self):
        return sorted(self.kept.glob("*/*-*-*"))

    def assert_as_if_fresh(self):
        found = on_disk(self.world.out)
        shutil.rmtree(self.world.out)
        shutil.rmtree(self.kept, ignore_errors=True)
        fetched = self.run()
        assert found == on_disk(self.world.out)
        return fetched


@pytest.fixture
def maturing(world, cli, web, today, monkeypatch):
    monkeypatch.setenv("BURNSEV_KEEP_MB", "100")
    monkeypatch.setenv("BURNSEV_KEEP_DIR", str(world.folder / "kept"))
    today(END + timedelta(30))
    noisy_season(world, 3000, (*PRE, *POST[:2]))
    return Maturing(world, cli, web)


def test_a_provisional_fire_fetches_only_its_new_scene_and_keeps_none_once_final(maturing, world, today):
    noisy_season(world, 3000, [START - timedelta(30 + n) for n in range(18)])
    maturing.run()
    noisy_season(world, 3000, POST[2:])
    later = maturing.run()
    assert later < (whole := maturing.assert_as_if_fresh()) / 5
    assert str(POST[2]) in {scene["day"] for scene in maturing.product["scenes"]}
    today(END + timedelta(61))
    assert maturing.run() < whole / 5
    assert maturing.product["status"] == "final" and not list(maturing.kept.iterdir())


@pytest.mark.parametrize("mishap", ["damaged", "lost", "replaced at the provider", "no folder"])
def test_a_mishap_to_the_kept_scenes_changes_no_result(maturing, world, mishap):
    maturing.run()
    for number, piece in enumerate(pieces := maturing.pieces()):
        data = piece.read_bytes()
        if mishap == "damaged":
            piece.write_bytes(data[:-9] + b"?" + data[-8:] if number % 2 else data[:100])
        elif mishap == "lost" and number % 2:
            piece.unlink()
    if mishap == "no folder":
        shutil.rmtree(maturing.kept)
        maturing.kept.write_text("")
    if mishap == "replaced at the provider":
        noisy_season(world, 3000, POST[1:2], id=world.items[-1]["id"])
        world.items.pop()
    noisy_season(world, 3000, POST[2:])
    maturing.run()
    assert pieces and not maturing.product["unreadable"]
    maturing.assert_as_if_fresh()


def test_damage_that_a_provider_once_sent_is_not_kept(maturing, world):
    path = world.folder / world.items[0]["assets"]["B12"]["href"]
    whole = path.read_bytes()
    path.write_bytes(whole[:5000] + bytes(len(whole) - 5000))
    maturing.run()
    assert maturing.product["unreadable"]
    path.write_bytes(whole)
    maturing.run()
    assert not maturing.product["unreadable"]


def test_the_kept_scenes_stay_within_their_budget(maturing, monkeypatch):
    monkeypatch.setenv("BURNSEV_KEEP_MB", "1")
    noisy_season(maturing.world, 3000, [START - timedelta(30 + n) for n in range(4)])
    assert maturing.run() > 1 << 20
    assert 0 < sum(piece.stat().st_size for piece in maturing.pieces()) <= 1 << 20


def test_workers_search_and_plan_a_season_and_give_the_same_products(
    world, cli, web, dask_cluster, monkeypatch
):
    noisy_season(world)
    days = {"start": str(START), "end": str(END)}
    # They lie in one another's rings, so each worker must know of the others' fires.
    near = [(world.box(700, y, 900, y + 150), days | {"id": f"at{y}"}) for y in range(-300, 1100, 200)]
    catalog, fires = web.stac_api(world.hosted(web.url)), world.fires(*near)
    world.mapped(cli, fires=fires, catalog=catalog)
    expected = on_disk(world.out)
    monkeypatch.setattr("burnsev.pipeline.run.BATCH_FIRES", 3)

    def on_workers(state, *options):
        run = world.map(cli, "--scheduler", dask_cluster[0], *options, fires=fires, catalog=catalog)
        assert f"8 {state}" in run.out, run.err

    shutil.rmtree(world.out)
    with mock.patch(
        "burnsev.pipeline.planner.Planner.plan", side_effect=AssertionError("the client planned")
    ):
        on_workers("made")
        on_workers("up to date")
        on_workers("made", *CLASSES)
        on_workers("made")
    assert on_disk(world.out) == expected

    # Workers that cannot reach the catalog leave the planning to the command.
    def cut_off():
        from burnsev.errors import CatalogError
        from burnsev.imagery.search.api import StacApi

        StacApi.search = mock.Mock(side_effect=CatalogError("It is down", "Wait."))

    dask_cluster[1].run(cut_off)
    shutil.rmtree(world.out)
    on_workers("made")
    assert on_disk(world.out) == expected
