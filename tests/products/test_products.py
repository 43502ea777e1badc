import json
import shutil
import threading
import time
import zlib
from html.parser import HTMLParser

import dask
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 (adds .rio)
import xarray as xr
from PIL import Image
from rio_cogeo.cogeo import cog_validate
from support.planted import POST, PRE, Product, World, severity
from support.stac import validate

import burnsev
from burnsev.core.grid import Grid
from burnsev.errors import StorageError
from burnsev.io.storage import Store
from burnsev.products import cog
from burnsev.products.assets import ASSETS

LAYERS = ("dnbr", "rdnbr", "rbr", "nbr_pre", "nbr_post", "severity", "mask", "count_pre", "count_post")
LAYERS += ("dnbr_se", "dnbr_offset", "cbi", "burn_date", "burn_date_days")


@pytest.fixture(
    scope="module", params=[1500, pytest.param(11_000, marks=pytest.mark.slow)], ids=["one tile", "overviews"]
)
def published(request, tmp_path_factory):
    world, half = World(tmp_path_factory.mktemp("published")), request.param
    random = np.random.default_rng(0)
    world.scene(PRE[0], half=half, blockxsize=256, blockysize=256)
    noisy = {
        "nbr": lambda x, y: random.uniform(-0.5, 0.9, x.shape),
        "labels": {"cloud": lambda x, y: random.random(x.shape) < 0.1},
    }
    world.scene(POST[0], half=half, **noisy)
    fire = burnsev.Fire(
        "big", world.box(510 - half, 930 - half, half - 510, half - 530), "2023-08-01", "2023-08-03"
    )
    result = burnsev.severity(fire, catalog=world.catalog())
    burnsev.publish(result, world.out)
    return world, result.compute(), Product(world.out)


def test_every_cog_is_valid_and_equals_the_result(published):
    _, result, product = published
    for key in (*LAYERS, "visual"):
        assert cog_validate(product.asset(key), strict=True, quiet=True) == (True, [], [])
    for key in LAYERS:
        with product.open(key) as file:
            assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert (file.crs, file.transform, file.descriptions) == (
                result.rio.crs,
                result.rio.transform(),
                (key,),
            )
            np.testing.assert_array_equal(file.read(1), result[key].values, strict=True)
    with product.open("dnbr") as file:
        assert file.dtypes == ("float32",) and np.isnan(file.nodata)


def test_overviews_average_the_index_and_sample_the_classes(published):
    _, result, product = published
    if result.sizes["x"] <= 512:
        with product.open("dnbr") as file:
            assert file.overviews(1) == []
        return
    with rasterio.open(product.asset("dnbr"), overview_level=0) as file:
        np.testing.assert_allclose(
            file.read(1), result.dnbr.coarsen(x=2, y=2, boundary="pad").mean(), atol=1e-6
        )
    with rasterio.open(product.asset("severity"), overview_level=1) as file:
        np.testing.assert_array_equal(file.read(1), result.severity[::4, ::4])


def test_a_bigtiff_is_valid_too(published, monkeypatch, tmp_path):
    monkeypatch.setattr(cog, "BIGTIFF_BYTES", 0)
    path = burnsev.publish(published[1], tmp_path, assets="dnbr").assets["dnbr"].href
    assert cog_validate(path, strict=True, quiet=True)[0]
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(1), published[1].dnbr)


@pytest.mark.slow
def test_a_tile_has_the_same_bytes_wherever_its_threads_stack_lies():
    spec = cog.CogSpec(ASSETS["severity"], Grid("EPSG:32629", rasterio.Affine.identity(), 48, 48))
    pixels = np.random.default_rng(0).integers(256, size=(48, 48), dtype="uint8")
    pixels[8, 2:], pixels[16] = pixels[0, 2:], pixels[0]  # Repeats of its start show a stray first hash.
    found, usual = [], threading.stack_size()
    try:
        for size in range(8, 12_000):
            threading.stack_size(size << 16)
            thread = threading.Thread(target=lambda: found.append(hash(spec.encode(pixels))))
            thread.start()
            thread.join()
    finally:
        threading.stack_size(usual)
    assert len(set(found)) == 1 and zlib.decompress(spec.encode(pixels)) == pixels.tobytes()


def test_the_zarr_has_its_crs_and_equals_the_cogs(published):
    product = published[2]
    for options in ({}, {"consolidated": False, "decode_coords": "all"}):
        cube = xr.open_zarr(product.asset("zarr"), **options)
        assert set(cube.data_vars) == set(LAYERS)
        for key in LAYERS:
            with product.open(key) as file:
                assert (cube[key].rio.crs, cube[key].rio.transform()) == (file.crs, file.transform)
                np.testing.assert_array_equal(cube[key].values, file.read(1), strict=True)


def test_the_classes_have_names_and_the_same_colours_everywhere(published):
    product = published[2]
    with product.open("severity") as classes, product.open("visual") as visual:
        values, pixels = classes.read(1), visual.read()
        assert [band.name for band in visual.colorinterp] == ["red", "green", "blue", "alpha"]
        assert not pixels[3][values == 0].any()
        for entry in product.item["assets"]["severity"]["classification:classes"]:
            colour = (*bytes.fromhex(entry["color_hint"]), 255)
            assert classes.colormap(1)[entry["value"]] == colour
            assert classes.tags()[f"CLASS_{entry['value']}"] == entry["name"]
            assert {
                tuple(pixel) for pixel in np.unique(pixels[:, values == entry["value"]][:, :99], axis=1).T
            } == {colour}
            # A UTM pixel here is 0.08 % larger on the ground than on the map.
            assert product["area_ha"][entry["name"]] == pytest.approx(
                (values == entry["value"]).sum() * 0.04 / 0.9996**2, rel=2e-4
            )
    with Image.open(product.asset("thumbnail")) as thumbnail:
        assert (thumbnail.format, max(thumbnail.size)) == ("PNG", 512)


def test_the_catalog_is_valid_and_can_be_moved(published, tmp_path):
    shutil.copytree(published[0].out, tmp_path / "moved")
    (item,) = validate(tmp_path / "moved")
    assert set(item.assets) == {
        *LAYERS,
        "visual",
        "image_pre",
        "image_post",
        "perimeter",
        "zarr",
        "report",
        "thumbnail",
    }
    for asset in item.assets.values():
        assert (tmp_path / "moved" / item.collection_id / item.id / asset.href).exists()
        assert asset.get_absolute_href().startswith(str(tmp_path))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_a_name_stays_text(world, cli):
    scenes = world.season()
    name = "<script>alert(1)</script> [red]Pedrógão"
    run = world.map(cli, fires=world.fires(id="../../x", name=name))
    product = Product(world.out)
    page = Page(product.asset("report"))
    assert name in page.text and name in run.out and "script" not in page.tags
    assert [link[:10] for link in page.links if not link.startswith("#")] == ["data:image"] * (
        5 + len(PRE) + len(POST)
    )
    for expected in (
        "Hectares per class",
        "72.1",
        "500 m",
        "coverage 100.0 %",
        *(scene["id"] for scene in scenes),
    ):
        assert expected in page.text
    assert product["fire_id"] == "../../x" and product.path.is_relative_to(world.out / "composite-sentinel-2")


@pytest.mark.parametrize(
    ("scheme", "west", "east"),
    [
        # The planted dNBR is 0.2 and 0.5, and RdNBR 0.283 and 0.707.
        ("usgs", "low", "moderate_high"),
        ("EFFIS", "low", "high"),
        ("miller-thode", "low", "high"),
        ("miller-thode-dnbr", "moderate", "high"),
        ("Botella-Martínez", "low", "high"),
        ("botella-martinez-rdnbr", "low", "moderate"),
        ("barc", "low", "moderate"),
        ("-0.1,0.3,0.4,0.6", "class_2", "class_4"),
    ],
)
def test_class_schemes(world, cli, scheme, west, east):
    world.scene(PRE[0])
    world.scene(POST[0], nbr=lambda x, y: 0.5 - np.minimum(severity(x, y), 0.5))
    product = world.mapped(cli, "--classes", scheme, "--assets", "severity")
    assert {name: round(ha) for name, ha in product["area_ha"].items() if ha} == {west: 72, east: 72}


def test_only_the_named_assets_are_written(world, cli):
    world.season()
    world.mapped(cli, "--assets", "dnbr,rbr")
    assert {path.name for path in world.out.rglob("*.*") if "/out/_" not in path.as_posix()} == {
        "catalog.json",
        "collection.json",
        "planted_initial_nbr.json",
        "dnbr.tif",
        "rbr.tif",
    }
    validate(world.out)


def test_a_product_is_skipped_when_current_and_replaced_when_anything_changed(world, cli):
    world.season()
    first = world.mapped(cli).asset("dnbr")
    assert "up to date" in world.map(cli).out
    assert "made" in world.map(cli, "--force").out and not first.exists()
    assert "made" in world.map(cli, "--end", "2023-08-04").out
    assert "made" in world.map(cli, "--end", "2023-08-04", "--offset", "0.01").out
    world.scene(POST[0].replace(day=20))
    assert "made" in world.map(cli, "--end", "2023-08-04", "--offset", "0.01").out
    Product(world.out).asset("rbr").unlink()
    assert "made" in world.map(cli, "--end", "2023-08-04", "--offset", "0.01").out
    assert len(list(world.out.glob("composite*/**/dnbr.tif"))) == 1

    assert world.map(cli, "--name", "second").status == 0
    assert [item.id for item in validate(world.out)] == ["planted_initial_nbr", "planted_initial_nbr_second"]


def test_a_failed_replacement_leaves_the_earlier_product_whole(world, cli, monkeypatch):
    world.season()
    world.mapped(cli)
    before = {path: path.read_bytes() for path in world.out.rglob("*") if path.is_file()}
    replace = burnsev.io.storage._replace

    def full_disk(target, parts):
        if target.name == "report.html":
            raise OSError(28, "No space left on device")
        replace(target, parts)

    monkeypatch.setattr(burnsev.io.storage, "_replace", full_disk)
    run = world.map(cli, "--force")
    assert run.status == 1 and "No space left" in run.err
    assert {path: path.read_bytes() for path in world.out.rglob("*") if path.is_file()} == before


def test_the_index_is_rebuilt_from_the_items(world, cli):
    world.season()
    world.mapped(cli, "--name", "first")
    for index in (world.out / "catalog.json", *world.out.glob("*/collection.json")):
        index.unlink()
    world.map(cli, "--name", "second")
    assert len(validate(world.out)) == 2


def test_someone_elses_catalog_is_not_written_over(world, cli):
    world.season()
    world.out.mkdir()
    (world.out / "catalog.json").write_text(json.dumps({"type": "Catalog", "id": "scenes", "links": []}))
    run = world.map(cli)
    assert run.status == 2 and "Choose another --out" in run.err


def test_a_product_is_provisional_until_its_window_closes(world, cli, monkeypatch):
    world.season()
    monkeypatch.setattr("burnsev.core.dates.today", lambda: POST[2].replace(month=10, day=2))
    assert world.mapped(cli)["status"] == "provisional"
    monkeypatch.setattr("burnsev.core.dates.today", lambda: POST[2].replace(month=10, day=3))
    assert world.mapped(cli)["status"] == "final"


def test_a_write_that_is_under_way_when_another_fails_leaves_nothing_behind(world, cli, monkeypatch):
    world.season()
    write, has_begun, is_done = Store.write, threading.Event(), threading.Event()

    def slow_or_failing(store, path, content):
        if path == "dnbr.tif":
            has_begun.wait(10)
            raise StorageError("Cannot write", "Make room.")
        has_begun.set()
        time.sleep(0.3)
        write(store, path, content)
        is_done.set()

    monkeypatch.setattr(Store, "write", slow_or_failing)
    with dask.config.set(num_workers=2):
        assert world.map(cli, "--assets", "dnbr,rbr").status == 1
    assert is_done.wait(10) and not list(world.out.rglob("*.tif"))
