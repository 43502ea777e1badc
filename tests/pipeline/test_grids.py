"""Products lie on the scenes' own pixels, wherever on the globe the fire is."""

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 (adds .rio)
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support.planted import POST, PRE, Product, World, severity

import burnsev
from burnsev.imagery.stack import building


@pytest.mark.parametrize(("sensor", "size", "edge"), [("sentinel-2", 20, 0), ("landsat", 30, 15)])
def test_output_is_the_scenes_pixels_with_no_half_pixel_shift(world, cli, sensor, size, edge):
    noise = np.random.default_rng(0).uniform(0.2, 0.6, (3000 // size,) * 2)
    first = world.scene(PRE[0], sensor, nbr=lambda x, y: noise)
    world.scene(POST[0], sensor)
    product = world.mapped(cli)

    with (
        product.open("nbr_pre") as ours,
        rasterio.open(world.folder / next(iter(first["assets"].values()))["href"]) as scene,
    ):
        assert (ours.res, ours.transform.c % size, ours.transform.f % size) == ((size, size), edge, edge)
        row, column = scene.index(*ours.xy(0, 0))
        np.testing.assert_allclose(
            ours.read(1), noise[row : row + ours.height, column : column + ours.width], atol=6e-4
        )
        assert 1100 <= world.centre[0] - ours.bounds.left <= 1101 + size
        assert xr.open_zarr(product.asset("zarr")).rio.transform(recalc=True) == ours.transform


@pytest.mark.parametrize("where", ["item", "asset", "nowhere"])
@pytest.mark.parametrize("field", [{"proj:epsg": 32629}, {"proj:code": "EPSG:32629"}])
def test_the_grid_does_not_depend_on_how_the_item_states_its_crs(world, cli, where, field):
    for item in world.season(days=(PRE[0], POST[0])):
        del item["properties"]["proj:code"]
        for holder in {"item": [item["properties"]], "asset": item["assets"].values(), "nowhere": []}[where]:
            holder.update(field)
    with world.mapped(cli).open("dnbr") as file:
        assert (file.crs.to_epsg(), file.res) == (32629, (20, 20))


def test_across_two_utm_zones_the_fire_chooses_the_crs(tmp_path, cli):
    world = World(tmp_path, "EPSG:32611", (762_000, 4_200_000))  # Just west of 114° W.
    world.season(crs="EPSG:32612")
    for day in (PRE[0], POST[0]):
        world.scene(day, shift=-1500)  # It reaches only the west half.
    product = world.mapped(cli)
    assert product.item["properties"]["proj:code"] == "EPSG:32611"
    world.assert_truth(product, edge=20)
    assert product["coverage"] == 1
    assert "resampled" in product.warnings


def test_southern_landsat_keeps_its_northern_code_and_is_not_resampled(tmp_path, cli):
    world = World(tmp_path, "EPSG:32655", (450_015, -4_650_015))
    world.season("landsat")
    product = world.mapped(cli)
    world.assert_truth(product, edge=1)
    assert (product.item["properties"]["proj:code"], product["warnings"]) == ("EPSG:32655", [])


@pytest.mark.parametrize("turn", [0, -360])
def test_a_fire_on_the_antimeridian_is_searched_on_both_sides_and_mapped_whole(tmp_path, web, cli, turn):
    world = World(tmp_path, "EPSG:32760", (819_800, 8_140_000))
    for item in world.season(time="22:30"):  # Footprints that run past 180°, or past -180°.
        ring = [(x % 360 + turn, y) for x, y in item["geometry"]["coordinates"][0]]
        item["geometry"] = {"type": "Polygon", "coordinates": [ring]}
    product = world.mapped(cli, catalog=web.stac_api(world.hosted(web.url)))
    world.assert_truth(product)
    assert (product["coverage"], len(product["scenes"])) == (1, 6)
    assert product["total_ha"] == pytest.approx(144, rel=0.005)
    assert product.item["bbox"][0] > 179.9 and product.item["bbox"][2] < -179.9
    assert all(part.bounds[2] - part.bounds[0] < 1 for part in shapely.get_parts(product.perimeter()))


def test_a_fire_beside_the_antimeridian_finds_scenes_filed_on_the_other_side(tmp_path, web, cli):
    world = World(tmp_path, "EPSG:32760", (818_400, 8_140_000))
    for item in world.season(shift=200):
        ring = [(x % 360 - 360, y) for x, y in item["geometry"]["coordinates"][0]]
        item["geometry"] = {"type": "Polygon", "coordinates": [ring]}
    world.assert_truth(world.mapped(cli, catalog=web.stac_api(world.hosted(web.url))))


def test_the_stack_holds_integers_and_each_chunk_has_all_dates(world, monkeypatch):
    world.season()
    built, build = [], building.build_stack
    monkeypatch.setattr(
        "burnsev.pipeline.inputs.build_stack", lambda *a: built.append(build(*a, block_size=64)) or built[-1]
    )
    burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog())
    (data,) = (made.data for made in built)
    assert (data.dtype, data.chunks[:2], data.numblocks[2:]) == (np.uint16, ((6,), (3,)), (3, 3))
    assert data.chunks[2][1] == data.chunks[3][1] == 64  # The middle block is one source tile.
    assert data.shape[2] < 115  # Cropped: the scenes are 150 pixels high.


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    world, random = World(tmp_path_factory.mktemp("noisy")), np.random.default_rng(3)
    for day in (*PRE, *POST):
        for crs in ("EPSG:32629", "EPSG:32630", "EPSG:32629"):
            world.scene(
                day,
                crs=crs,
                nbr=lambda x, y, day=day: (
                    0.5 - severity(x, y) * (day in POST) + random.normal(0, 0.03, x.shape)
                ),
                labels={"cloud": lambda x, y: random.random(x.shape) < 0.6},
            )
    fire = burnsev.read_fires(world.fires())[0]
    return world, fire, burnsev.severity(fire, catalog=world.catalog()).compute()


@pytest.mark.slow
@settings(max_examples=8)
@given(block=st.integers(23, 130), order=st.permutations(range(18)), direct=st.booleans())
def test_the_result_depends_on_neither_block_size_nor_scene_order_nor_the_reader(noisy, block, order, direct):
    world, fire, expected = noisy
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(building, "BLOCK_SIZE", block)
        if not direct:
            patch.setattr("burnsev.io.rasters.reader.header", burnsev.io.rasters.gdal.read_header)
        result = burnsev.severity(fire, catalog=world.catalog([world.items[n] for n in order]))
        xr.testing.assert_equal(result.compute(), expected)


def test_a_large_fire_leaves_out_ground_far_from_it(world, cli):
    world.season(days=(PRE[0], POST[0]), half=12_000, blockxsize=256, blockysize=256)
    spots = world.box() | world.box(-11_400, -11_400, -11_000, -11_000) | world.box(8000, 8000, 8400, 8400)
    assert world.map(cli, fires=world.fires((spots, {"id": "planted"}))).status == 0
    product = Product(world.out)
    assert product["coverage"] == 1
    assert product.at("dnbr", world, 1090, 0) == 0
    assert np.isnan(product.at("dnbr", world, -8000, 8000)) and product.at("mask", world, -8000, 8000) == 0
