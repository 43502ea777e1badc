"""Looks that QA gets wrong, the analyst's say in them, and other fires in a window."""

import base64
import io
import json
import re
from datetime import UTC, date, datetime, timedelta

import geopandas
import numpy as np
import pytest
import rasterio
from affine import Affine
from PIL import Image
from support import real, stacks
from support.planted import END, HIGH, LOW, POST, PRE, START, Product, in_fire, severity, write_raster

import burnsev
from burnsev.io.rasters import tiles

pytestmark = pytest.mark.slow

MEDIAN = "--set", "statistic=median"
RING = "--offset", "ring", *MEDIAN


def east(x, y):
    return in_fire(x, y) & (x > 0)


def halves(world, product):
    return [product.at("dnbr", world, x, 10) for x in (-300, 300)]


def missed_cloud(world, day, where=lambda x, y: np.hypot(x + 300, y) < 150, **options):
    """QA calls it clear."""
    total = np.where(where(*np.meshgrid(np.arange(-1490, 1500, 20), np.arange(1490, -1500, -20))), 0.8, 0.4)
    return world.scene(
        day, nbr=lambda x, y: np.where(where(x, y), 0.1, 0.5 - severity(x, y)), total=total, **options
    )


def test_a_missed_cloud_is_screened_with_matched_and_not_otherwise(world, cli):
    world.season(days=(*PRE, POST[0]))
    missed_cloud(world, POST[1])
    product = world.mapped(cli)
    world.assert_truth(product)
    assert [scene["screened"] for scene in product["scenes"]] == pytest.approx([0] * 4 + [0.049], abs=0.003)
    assert "5 % screened out" in product.asset("report").read_text()
    assert halves(world, world.mapped(cli, *RING))[0] == pytest.approx(0.3, abs=1e-3)
    world.assert_truth(world.mapped(cli, *RING, "--set", "screen=true"))


@pytest.mark.parametrize("blue", [True, False])
def test_the_real_cloud_of_19_november_2017_is_no_scar(cli, tmp_path, blue):
    """It is the only look in this window."""
    scenes, start = stacks.ARDENNES.scenes(tmp_path, blue=blue), date(2017, 11, 7)
    fire = real.write_fires(tmp_path / "fire.geojson", scenes.box(10, 10, 20, 20), start=start, end=start)
    burned = []
    for screen in (False, True):
        assert (
            cli(
                "map",
                fire,
                "--catalog",
                scenes.catalog,
                "--set",
                f"screen={screen}",
                "--post-window",
                "2017-11-08/2018-01-06",
                "--out",
                tmp_path / "out",
            ).status
            == 0
        )
        burned.append(int((Product(tmp_path / "out").read("severity") >= 5).sum()))
    assert burned[0] > 60 and burned[1] <= 5


def with_fine_blue(world, item, reflectance):
    """As providers store it: at 10 m, with overviews."""
    path = world.folder / "scenes" / item["id"] / "B02.tif"
    transform = Affine(10, 0, world.centre[0] - 1500, 0, -10, world.centre[1] + 1500)
    values = 1000 + 10_000 * reflectance(*world.ground(world.crs, transform, (300, 300)))
    with rasterio.open(write_raster(path, values.astype("uint16"), world.crs, transform, 0), "r+") as file:
        file.build_overviews([2, 4, 8])
    item["assets"]["B02"] = {"href": f"scenes/{item['id']}/B02.tif"}
    return path


def test_smoke_is_screened_by_an_overview_of_the_blue_band(world, cli, monkeypatch):
    for item in world.season(days=(*PRE, POST[1])):
        with_fine_blue(world, item, lambda x, y: np.full(x.shape, 0.03))
    smoky = world.scene(POST[0], nbr=lambda x, y: 0.5 - severity(x, y) + 0.2 * east(x, y))
    with_fine_blue(world, smoky, lambda x, y: 0.03 + 0.06 * (x > -20))
    widths, decode = set(), tiles._decode

    def spy(file, header, data):
        widths.update([header.grid.width] * file.href.endswith("B02.tif"))
        return decode(file, header, data)

    monkeypatch.setattr(tiles, "_decode", spy)
    product = world.mapped(cli)
    world.assert_truth(product)
    assert widths == {75} and cli("reproduce", product.path).status == 0
    assert halves(world, world.mapped(cli, "--set", "screen=false"))[1] == pytest.approx(HIGH - 0.2, abs=1e-3)
    world.assert_truth(world.mapped(cli, *MEDIAN))


def test_a_scene_whose_blue_band_is_missing_is_still_used(world, cli):
    for item in world.season():
        item["assets"]["B02"] = {"href": "never-downloaded.tif"}
    product = world.mapped(cli)
    assert not product["unreadable"] and product.at("count_post", world, 0, 0) == 3


@pytest.mark.parametrize("block", [512, 32])
def test_a_buffer_around_clouds(world, cli, monkeypatch, block):
    monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", block)
    world.season(days=PRE)
    world.scene(POST[0], labels={"cloud": lambda x, y: y > 300, "fill": lambda x, y: y < -500})
    product = world.mapped(cli, "--set", "cloud_buffer_m=60")
    # Three rows go beside the cloud, and none beside the scene's edge.
    assert product["no_clear_look_ha"] == pytest.approx((300 + 60 + 100) * 1200 / 1e4, rel=0.002)


@pytest.mark.parametrize("added", [0, 1000])
def test_edge_pixels_of_1_are_no_look_but_water_stays_water(world, cli, added):
    lake = {"water": lambda x, y: (y > 400) & (x > 0)}
    for item in world.season(days=(PRE[0], POST[0]), labels=lake, added=added):
        with rasterio.open(world.folder / item["assets"]["B12"]["href"], "r+") as file:
            x, y = world.ground(file.crs, file.transform, file.shape)
            clipped = lake["water"](x, y) | ((x < 0) & (item is world.items[1]))
            file.write(np.where(clipped, 1, file.read(1)), 1)
    product = world.mapped(cli)
    found = product["area_ha"]["high"], product["no_clear_look_ha"], product["water_ha"]
    assert found == pytest.approx((60, 72, 12), rel=0.002)


def test_a_scene_with_no_qa_is_left_out_when_others_have_it(world, cli):
    world.season(days=(*PRE, POST[0]))
    cloudy = world.scene(POST[1], labels={"cloud": lambda x, y: True})
    del cloudy["assets"]["SCL"]
    product = world.mapped(cli, *RING)
    world.assert_truth(product)
    assert "no QA band" in product["left_out"][cloudy["id"]] and cloudy["id"] in product.warnings
    assert world.mapped(cli, *RING, "--only-scene", POST[1], "--only-scene", POST[0])["left_out"] == {}


def pictures(product):
    found = re.findall(
        r'<img src="data:image/jpeg;base64,([^"]+)" alt="(\S+)', product.asset("report").read_text()
    )
    return {name: np.asarray(Image.open(io.BytesIO(base64.b64decode(text))), int) for text, name in found}


def test_an_analyst_sees_a_bad_scene_leaves_it_out_and_undoes_a_slip(world, cli, monkeypatch):
    monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", 48)
    good = world.season(days=(*PRE, POST[0]))[-1]["id"]
    bad = missed_cloud(world, POST[1], lambda x, y: (x < 0) & (y > 0))["id"]
    shown = pictures(world.mapped(cli, *RING))
    assert len(shown) == 5 and shown[bad].shape[0] <= 96
    brighter = (shown[bad] - shown[good]).mean(axis=2) > 40
    half = len(brighter) // 2
    assert brighter[: half - 1, : half - 1].all() and brighter.mean() == pytest.approx(0.25, abs=0.02)

    slip = world.map(cli, *RING, "--skip-scene", POST[1] + timedelta(1))
    assert slip.status == 2 and "names no scene" in slip.err and len(Product(world.out)["scenes"]) == 5
    for choice in (
        ("--skip-scene", bad.upper()),
        ("--skip-scene", f"{POST[1]:%Y%m%d}"),
        ("--only-scene", POST[0]),
        ("--set", f"only_scene={good}"),
    ):
        assert len(world.mapped(cli, *RING, "--skip-scene", "none", "--only-scene", "none")["scenes"]) == 5
        product = world.mapped(cli, *RING, *choice)
        world.assert_truth(product)
        assert list(product["left_out"]) == [bad] and len(product["scenes"]) == 4
    assert cli("reproduce", product.path).status == 0
    assert len(world.mapped(cli, *RING)["scenes"]) == 4


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        (("--only-scene", "nothing"), 1, "--only-scene nothing names no scene"),
        (("--skip-scene", ",".join(map(str, POST))), 1, "3 left out: --skip-scene names it"),
        (("--skip-scene", "08/09/2023"), 2, "YYYY-MM-DD"),
        (("--skip-scene", "2023-02-30"), 2, "a day that exists"),
        (("--mask", "nowhere.gpkg"), 2, "The mask cannot be used"),
    ],
)
def test_choices_that_cannot_work_are_explained(world, cli, options, status, said):
    world.season()
    run = world.map(cli, *options)
    assert run.status == status and said in run.err


def write_mask(world, name):
    path = world.folder / name
    if path.suffix == ".tif":
        transform = Affine(20, 0, world.centre[0] - 1000, 0, -20, world.centre[1] + 1000)
        x, _ = world.ground(world.crs, transform, (100, 100))
        return write_raster(path, np.where(x < -800, 255, x > 0).astype("uint8"), world.crs, transform, 255)
    geopandas.GeoSeries([world.box(0, -1000, 1000, 1000)], crs=4326).to_crs(world.crs).to_file(path)
    return path


@pytest.mark.parametrize(
    ("name", "method"), [("mask.gpkg", "composite"), ("mask.tif", "composite"), ("mask.shp", "atlas")]
)
def test_masked_ground_has_no_value_and_is_no_control(world, cli, name, method):
    world.season(days=PRE)
    world.season(
        days=POST, nbr=lambda x, y: 0.5 - severity(x, y) - 0.1 * ((x > 0) & (np.maximum(x, np.abs(y)) < 1000))
    )
    mask = write_mask(world, name)
    product = world.mapped(cli, "--mask", mask, "--method", method, "--sensor", "sentinel-2")
    assert halves(world, product) == pytest.approx([LOW, np.nan], abs=1e-3, nan_ok=True)
    assert (
        product["no_clear_look_ha"] == pytest.approx(72, rel=0.002)
        and "leaves out 72.1 ha" in product.warnings
    )
    mask.unlink()
    assert cli("reproduce", product.path).status == 0


def test_an_edited_mask_makes_the_product_again(world, cli):
    world.season()
    mask = world.folder / "mask.geojson"
    for shapes, hectares in (([world.box(0, 0, 600, 600)], 36), ([world.box(0, 0, 600, 300)], 18), ([], 0)):
        product = world.mapped(cli, "--mask", real.write_fires(mask, *shapes))
        assert product["no_clear_look_ha"] == pytest.approx(hectares, rel=0.002)
    assert "does not reach this fire" in product.warnings
    run = world.map(cli, "--mask", real.write_fires(mask, world.box(-700, -700, 700, 700)))
    assert run.status and "covers the whole fire" in run.err


def test_the_mask_of_an_mtbs_analyst_is_read_as_it_is(cli, tmp_path):
    pair = real.pair("wragg")
    fire, mask = (
        real.write_fires(tmp_path / "fire.geojson", pair.perimeter),
        next(pair.pre.parent.glob("*mask.shp")),
    )
    assert cli("map", fire, *pair.options, "--mask", mask, "--out", tmp_path / "out").status == 0
    hectares = geopandas.read_file(mask).to_crs(4326).clip(pair.perimeter).to_crs(6933).union_all().area / 1e4
    assert Product(tmp_path / "out")["no_clear_look_ha"] == pytest.approx(hectares, rel=0.03)


SECOND = END + timedelta(12)


def twice(world, **second):
    """A burn of 0.15, whose east half burns again 12 days later by 0.6."""
    for day in (*PRE, *(END + timedelta(n) for n in range(2, 60, 8))):
        world.scene(
            day,
            nbr=lambda x, y, d=day: (
                0.5 - 0.15 * in_fire(x, y) * (d > START) - 0.6 * east(x, y) * (d > SECOND)
            ),
        )
    return world.box(0, -600, 600, 600), {"id": "second", "start": str(SECOND), "end": str(SECOND)} | second


@pytest.mark.parametrize("end", [str(END), None])
def test_each_of_two_fires_is_charged_its_own_burn(world, cli, end):
    fires = world.fires(twice(world), end=end)
    first = world.mapped(cli, fires=fires)
    assert halves(world, first) == pytest.approx([0.15, 0.15], abs=1e-3)
    assert "Reburn: second burned 72.1 ha" in first.warnings and first.at("count_post", world, 300, 0) == 2
    second = Product(world.out, "second*")
    assert second["mean_dnbr"] == pytest.approx(0.6, abs=1e-3) and "Reburn: planted" in second.warnings
    assert cli("reproduce", first.path).status == 0


def test_the_earlier_rule_charges_both_to_the_first(world, cli):
    fires = world.fires(twice(world))
    assert world.mapped(cli, *MEDIAN, "--set", "reburns=false", fires=fires)["mean_dnbr"] == pytest.approx(
        0.45, abs=1e-3
    )
    assert world.mapped(cli, fires=fires)["mean_dnbr"] == pytest.approx(0.15, abs=1e-3)


def test_ground_with_no_look_between_two_fires_has_no_value(world, cli):
    fires = world.fires(twice(world))
    product = world.mapped(cli, "--set", "post_delay_days=15", "--fire", "planted", fires=fires)
    assert halves(world, product) == pytest.approx([0.15, np.nan], abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("east_edge", "about"),
    [
        (0, {"id": "other", "start": str(START + timedelta(1))}),
        (580, {"id": "other", "start": str(SECOND)}),
        (0, {"id": "other", "name": "RIDGE", "start": str(SECOND)}),
        (0, {"id": "other", "start": str(END + timedelta(90))}),
    ],
    ids=["another feed's dates", "the same outline", "the same name", "after the window"],
)
def test_a_duplicate_is_no_reburn(world, cli, east_edge, about):
    world.season()
    product = world.mapped(
        cli, "--fire", "planted", fires=world.fires((world.box(east=east_edge), about), name="Ridge")
    )
    assert "Reburn" not in product.warnings and product.at("count_post", world, -300, 0) == 3
    assert "exclusions" not in json.dumps(product.item["burnsev:recipe"])


@pytest.mark.parametrize(
    ("end", "other", "is_cut", "is_doubted"),
    [
        (None, {"start": str(START + timedelta(5)), "end": str(SECOND)}, False, True),
        (None, {}, True, True),
        (str(END), {"start": str(END + timedelta(2)), "end": str(SECOND)}, True, False),
        (str(END), {"start": str(END)}, False, True),
        (str(END), {"name": "Ridge"}, False, True),
    ],
    ids=["perhaps still burning", "no end", "soon after, and for long", "at once", "a namesake"],
)
def test_fires_that_the_dates_do_not_part_lower_the_quality(world, cli, end, other, is_cut, is_doubted):
    product = world.mapped(
        cli, *MEDIAN, "--fire", "planted", fires=world.fires(twice(world, **other), end=end, name="Ridge")
    )
    assert ("Reburn" in product.warnings, halves(world, product)[1] > 0.7) == (is_cut, not is_cut)
    assert any(reason.startswith("Overlapping fires") for reason in product["quality_reasons"]) == is_doubted


def test_python_takes_days_in_any_collection_and_keeps_the_results_dimensions(world):
    world.season()
    days = {POST[0], datetime(*POST[1].timetuple()[:3], 11, tzinfo=UTC)}
    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog(), skip_scene=days)
    assert dict(result.sizes) == {"y": len(result.y), "x": len(result.x), "scene": 4}
    for each, count in ((result, 4), (result.compute(), 0)):
        burnsev.publish(each, world.out)
        assert len(pictures(Product(world.out))) == count


@pytest.mark.parametrize("kind", [{"type": "feature"}, {"type": None}, {}], ids=str)
def test_a_feature_with_a_wrong_type_is_not_dropped_from_fires_or_a_mask(world, cli, fires, kind):
    world.season()
    path = real.write_fires(
        world.folder / "two.geojson", world.box(0, 0, 300, 600), world.box(-600, 0, -300, 600)
    )
    collection = json.loads(path.read_text())
    del collection["features"][1]["type"]
    collection["features"][1] |= kind
    path.write_text(json.dumps(collection))
    assert len(fires(path)) == 2
    assert world.mapped(cli, "--mask", path)["no_clear_look_ha"] == pytest.approx(36, rel=0.002)
