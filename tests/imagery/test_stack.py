"""stackstac's array, the reader behind it, and the fused reading that must equal it."""

import pickle
import sys
import threading
from collections import Counter
from datetime import date, timedelta
from importlib.metadata import EntryPoint, EntryPoints
from unittest import mock

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 (adds .rio)
import shapely
import stackstac
from support.modis import CORNER, PIXEL, SINUSOIDAL, write_granule
from support.planted import POST, PRE, START, World, severity

import burnsev
from burnsev.imagery.stack import building
from burnsev.imagery.stack.stackstac_array import AssetReader, through_stackstac
from burnsev.io.buffers import Buffers
from burnsev.io.rasters import reader
from burnsev.methods.registry import METHODS, method_settings
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.plugins import Method


@pytest.fixture
def blocks_of(monkeypatch):
    return lambda size: monkeypatch.setattr(building, "BLOCK_SIZE", size)


@pytest.fixture
def only_stackstac(monkeypatch):
    """Forbids the fused reading, and counts the calls of `Reader.read` by the module that made them."""
    callers, read = Counter(), AssetReader.read

    def spy(self, window):
        callers.update([sys._getframe(1).f_globals["__name__"]])
        return read(self, window)

    monkeypatch.setattr(AssetReader, "read", spy)
    monkeypatch.setattr(building.SceneReader, "read_block", mock.Mock(side_effect=AssertionError("fused")))
    return callers


def patchy(world, *sensors):
    """One scene ends inside the fire, one is in the next zone, one is all cloud, and one lies far away."""
    noise = np.random.default_rng(0)

    def add(day, **options):
        def nbr(x, y):
            return 0.5 - severity(x, y) * (day > START) + noise.normal(0, 0.03, x.shape)

        return world.scene(day, sensors[len(world.items) % len(sensors)], nbr=nbr, **options)

    add(PRE[0])
    add(PRE[1], labels={"cloud": lambda x, y: (x > 200) & (y > 0), "fill": lambda x, y: y < -900})
    add(POST[0], shift=-1800)
    add(POST[1], crs="EPSG:32630", shift=1800)
    add(POST[1], time="11:01", shift=-900, id="HLS.L30.T29TME.2023230T110100.v2.0" * ("hls" in sensors))
    add(POST[1] + timedelta(1), labels={"cloud": lambda x, y: True})
    add(POST[2], shift=9000).update(geometry=None, bbox=None)


def fused(fires, catalog, **settings):
    request = Request(method_settings("composite", settings), catalog=catalog)
    return OpenPlan(Planner(request).plan(burnsev.read_fires(fires)[0], request.settings)).stack_all()[0]


def assert_same(stack):
    theirs = through_stackstac(stack).data
    assert theirs.name.startswith("fetch_raster_window") and theirs.chunks == stack.data.chunks
    np.testing.assert_array_equal(theirs.compute(), stack.data.compute(), strict=True)


@pytest.mark.parametrize("size", [16, 512])
@pytest.mark.parametrize(
    ("sensors", "dtype"),
    [
        (["sentinel-2"], "uint16"),
        (["landsat"], "uint16"),
        (["hls"], "int16"),
        (["sentinel-2", "landsat"], "uint16"),
    ],
)
def test_the_fused_reading_equals_stackstacs_array(world, blocks_of, sensors, dtype, size):
    patchy(world, *sensors)
    blocks_of(size)
    mask = world.folder / "mask.geojson"
    mask.write_text(shapely.to_geojson(world.box(-300, -300, 0, 0)))
    stack = fused(world.fires(), world.catalog(), mask=str(mask), cloud_buffer_m=60)
    assert stack.data.dtype == dtype and len(stack.scenes) == 7 and stack.resampled
    assert (len(stack.blocks) > 20) == (size == 16)
    assert_same(stack)


def test_so_it_does_for_floats_and_for_a_file_that_is_damaged(world, blocks_of):
    patchy(world, "sentinel-2")
    floats, damaged = (world.folder / item["assets"]["B8A"]["href"] for item in world.items[:2])
    with rasterio.open(floats) as file:
        values, profile = file.read(), file.profile | {"dtype": "float32"}
    with rasterio.open(floats, "w", **profile) as file:
        file.write(values)
    content = damaged.read_bytes()
    damaged.write_bytes(content[:2000] + bytes(200) + content[2200:])
    blocks_of(32)
    stack = fused(world.fires(), world.catalog())
    assert stack.data.dtype == "float32" and 0 < np.isinf(stack.data[1, 0].compute()).mean() < 1
    assert_same(stack)


@pytest.mark.parametrize("size", [16, 512])
def test_stackstac_computes_the_stack_of_a_small_fire_and_a_large(world, blocks_of, only_stackstac, size):
    world.season(days=(PRE[0], POST[0]))
    world.scene(POST[1], shift=-1800)
    blocks_of(size)
    scenes = burnsev.stack(burnsev.read_fires(world.fires())[0], catalog=world.catalog())
    assert not only_stackstac
    nir, swir = pickle.loads(pickle.dumps(scenes)).transpose("band", ...).values
    assert set(only_stackstac) == {"stackstac.to_dask"}
    x, y = np.meshgrid(scenes.x - world.centre[0], scenes.y - world.centre[1])
    after = 0.5 - severity(x, y)
    truth = [np.full(x.shape, 0.5), after, np.where(x < -300, after, np.nan)]
    np.testing.assert_allclose((nir - swir) / (nir + swir), truth, atol=1e-3)


def test_stackstac_computes_a_grid_that_has_no_epsg_code(
    tmp_path, cli, blocks_of, only_stackstac, monkeypatch
):
    world, downloads = World(tmp_path, SINUSOIDAL, CORNER @ (20, 20)), tmp_path / "downloads"
    downloads.mkdir()
    for day in date(2023, 7, 20), date(2023, 8, 5):
        nir, swir, state = (np.full((40, 40), value, "int16") for value in (3000, 1000, 8))
        nir[14:26, 14:26] = 1400 if day > START else 3000
        layers = {"sur_refl_b02": nir, "sur_refl_b07": swir, "sur_refl_state_500m": state.astype("uint16")}
        write_granule(downloads / f"MOD09A1.A{day:%Y%j}.h17v04.061.2024001000000.hdf", layers, CORNER, 40)
    catalog = tmp_path / "scenes.json"
    square = world.box(*np.array([-6, -6, 6, 6]) * PIXEL)
    monkeypatch.setattr(world, "box", lambda: square)
    fires = world.fires()
    assert cli("index", downloads, "--out", catalog).status == 0
    blocks_of(8)
    scenes = burnsev.stack(burnsev.read_fires(fires)[0], catalog=catalog, bands="nir")
    assert scenes.rio.crs == rasterio.CRS.from_proj4(SINUSOIDAL) and scenes.data.npartitions > 1
    np.testing.assert_allclose(scenes[-1, 0], np.pad(np.full((12, 12), 0.14), 2, constant_values=0.3), 1e-6)
    assert set(only_stackstac) == {"stackstac.to_dask"}
    monkeypatch.undo()
    blocks_of(8)
    assert_same(fused(fires, catalog))


def test_stackstac_fetches_remote_scenes_side_by_side(world, web):
    world.season()
    stack = fused(world.fires(), world.catalog(world.hosted(web.url)))
    together, read = threading.Barrier(len(world.items), timeout=20), building.SceneReader.read_scene
    with mock.patch.object(
        building.SceneReader, "read_scene", lambda *given: (together.wait(), read(*given))[1]
    ):
        values = through_stackstac(stack).data.compute(scheduler="sync")
    np.testing.assert_array_equal(values, fused(world.fires(), world.catalog()).data.compute())


GIVEN = []


def ends(before, after):
    GIVEN.append(after)
    sides = before[0], after[0]
    return [
        (s.sel(band="nir") - s.sel(band="swir2")) / (s.sel(band="nir") + s.sel(band="swir2")) for s in sides
    ]


ENDS = Method(composite=ends, description="the first NBR before the fire, less the first after it")


@pytest.mark.parametrize("size", [48, 512])
def test_an_outside_method_computes_from_stackstacs_array(
    world, cli, monkeypatch, blocks_of, only_stackstac, size
):
    entry = EntryPoint("ends", f"{__name__}:ENDS", "burnsev.methods")
    monkeypatch.setattr("burnsev.core.registry._installed", lambda: EntryPoints([entry]))
    monkeypatch.setitem(vars(METHODS), "outside", type(METHODS).outside.func(METHODS))
    world.season(days=(*PRE, POST[0]))
    world.scene(POST[1], labels={"cloud": lambda x, y: x > 0})
    blocks_of(size)
    GIVEN.clear()
    world.assert_truth(world.mapped(cli, "--method", "ends"))
    assert set(only_stackstac) == {"stackstac.to_dask"} and (len(GIVEN) > 1) == (size == 48)
    scenes = burnsev.stack(burnsev.read_fires(world.fires())[0], catalog=world.catalog()).compute()
    for given in GIVEN:
        np.testing.assert_array_equal(given, scenes.sel(time=given.time, y=given.y, x=given.x))


def test_burnsevs_own_methods_do_not_call_stackstac(world, cli, blocks_of):
    world.season()
    blocks_of(48)
    with mock.patch.object(stackstac, "stack", side_effect=AssertionError("stackstac was called")):
        world.assert_truth(world.mapped(cli))


@pytest.mark.parametrize("way", [lambda stack: stack, through_stackstac], ids=["fused", "stackstac"])
def test_a_scene_is_not_asked_for_a_block_that_it_does_not_reach(world, blocks_of, monkeypatch, way):
    patchy(world, "sentinel-2")
    blocks_of(16)
    stack, asked, read = way(fused(world.fires(), world.catalog())), Counter(), reader.read_into
    monkeypatch.setattr(reader, "read_into", lambda *given: (asked.update([given[1].href]), read(*given)))
    stack.data.compute(scheduler="sync")
    whole, _, *partly = (asked[str(world.folder / item["assets"]["SCL"]["href"])] for item in world.items[:4])
    assert whole == len(stack.blocks) and all(0 < count <= whole / 2 for count in partly)


def test_no_pixel_is_lost_to_the_rectangle_of_a_scene(world, blocks_of):
    patchy(world, "sentinel-2")
    in_one = fused(world.fires(), world.catalog()).data[:, -1].compute()  # QA, which is read under cloud too.
    blocks_of(8)
    np.testing.assert_array_equal(fused(world.fires(), world.catalog()).data[:, -1].compute(), in_one)


def test_memory_is_lent_again_only_when_no_view_of_it_is_left():
    buffers, shape = Buffers(), (3000, 3000)
    first = buffers.empty(shape, np.dtype("uint16"))
    address, corner = first.ctypes.data, first[:2, :2].T
    del first
    second = buffers.empty(shape, np.dtype("uint16"))
    assert not np.shares_memory(second, corner)
    del corner
    assert buffers.empty(shape, np.dtype("uint16")).ctypes.data == address
