"""Catalogs of other producers: each Item is read on its own terms, or refused for its true reason."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
import yaml
from support.needs import data
from support.planted import POST, PRE, START, Product
from support.providers import recorded

from burnsev.imagery.search.items import recognise

pytestmark = pytest.mark.slow

# The ends of the NIR, SWIR2 and QA addresses, then the offset, the first day and any last one. From the
# Items' own fields and their SOURCE.md. Every scale is 0.0001.
EXPECTED = {
    "digital*/ga_ls8c*": ("band05.tif", "band07.tif", "fmask.tif", 0, "2020-05-25", None),
    "digital*/ga_s2am*": ("band08a.tif", "band12.tif", "fmask.tif", 0, "2016-12-14", None),
    "eopf*/eodc*": ("r20m/b8a", "r20m/b12", "r20m/scl", -0.1, "2025-11-13", None),
    "eopf*/explorer*": ("r20m/b8a", "r20m/b12", "r20m/scl", -0.1, "2025-08-31", None),
    "sentinel*/S2A*": ("B8A.tif", "B12.tif", "SCL.tif", 0, "2022-11-06", None),
    "sentinel*/deafrica*": ("B8A.tif", "B12.tif", "SCL.tif", -0.1, "2024-07-10", None),
    "viirs*/*.json": ("_M7.tif", "_M11.tif", "_State.tif", 0, "2012-01-17", date(2012, 1, 24)),
}


@pytest.mark.parametrize("pattern", EXPECTED)
def test_bands_scale_and_dates(pattern):
    *endings, offset, first, last = EXPECTED[pattern]
    scene = recognise(recorded(f"more-catalogs/{pattern}"))
    for name, ending in zip(("nir", "swir2", "qa"), endings, strict=True):
        assert scene.bands[name].href.endswith(ending)
    names = "blue", "green", "red", "nir", "swir1", "swir2"
    assert {(scene.bands[name].scale, scene.bands[name].offset) for name in names} == {(0.0001, offset)}
    assert (str(scene.time.date()), scene.last_day) == (first, last)
    assert not (scene.refusal or scene.offset_in_doubt)


def test_every_other_item_is_known_too():
    listed = {data(f"more-catalogs/{pattern}") for pattern in EXPECTED}
    found = {}
    for path in set(data("more-catalogs").glob("*/*.json")) - listed:
        document = json.loads(path.read_text())
        for item in document.get("features", [document] if "assets" in document else []):
            scene = recognise(item)
            found[item["id"][:9]] = scene and (scene.refusal[:29] or scene.bands["nir"].scale)
    assert found == {
        "57814bc4-": "it is a composite of 365 days",
        "S2A_13TDE": 0.0001,
        "LC08_L2SP": 0.0000275,
        "MOD13Q1.A": 0.0001,
        "mt_m_4911": None,  # An aerial photograph.
    }


def test_eopfs_zenith_is_not_taken_for_the_suns_height():
    # At 44.7° N on 13 November the sun stands at most 27.4° high. The Item says 63.3.
    assert recognise(recorded("more-catalogs/eopf*/eodc*")).sun[0] == pytest.approx(63.3, abs=0.01)


def said(run):
    return " ".join(run.err.split())


def rewritten(world, sensor="landsat", keys=("nir08", "swir22", "mask"), **properties):
    """Scenes of someone who stores reflectance times 10,000, with a QA in which 7 is clear and 9 is cloud."""
    for day in (*PRE, *POST):
        cloud = {"cloud": lambda x, y, day=day: (x > 300) & (day == POST[1])}
        item = world.scene(day, "hls", id=f"own-{day}", labels=cloud)
        with rasterio.open(world.folder / item["assets"]["Fmask"]["href"], "r+") as file:
            file.write(np.where(file.read() == 64, 7, 9).astype("uint8"))
        for key, asset in zip(keys, list(item["assets"].values()), strict=True):
            path = world.folder / asset["href"]
            asset["href"] = str(path.rename(path.with_name(f"{key}.tif")))
        item["assets"] = dict(zip(keys, item["assets"].values(), strict=True))
        item["properties"] |= {"platform": {"landsat": "landsat-8", "sentinel-2": "sentinel-2a"}[sensor]}
        item["properties"] |= properties
        item["collection"] = "own"


@pytest.mark.parametrize(
    ("sensor", "keys"),
    [
        ("landsat", ("nir08", "swir22", "mask")),
        ("sentinel-2", ("B8A", "B12", "CLM")),
        ("landsat", ("nir08", "swir22", "fmask")),
    ],
)
def test_an_unknown_scale_is_refused_with_the_keys_and_the_setting_that_cures_it(world, cli, sensor, keys):
    rewritten(world, sensor, keys)
    run = world.map(cli)
    assert run.status == 1 and ", ".join(sorted(keys)) in said(run) and "--set reflectance_scale" in said(run)
    product = world.mapped(cli, "--set", "reflectance_scale=0.0001")
    world.assert_truth(product)
    assert "no QA band" in product.warnings and cli("reproduce", product.path).status == 0


def test_usgss_keys_do_not_lend_its_scale_to_signed_numbers(world, cli):
    rewritten(world, keys=("nir08", "swir22", "qa_pixel"))
    run = world.map(cli)
    assert run.status == 1 and "int16 numbers" in said(run) and "reflectance_scale" in said(run)


def test_a_stated_scale_does_not_bring_usgss_offset(world, cli):
    rewritten(world)
    for item in world.items:
        for key in ("nir08", "swir22"):
            item["assets"][key]["raster:bands"] = [{"scale": 0.0001}]
    product = world.mapped(cli, "--set", "reflectance_scale=1")
    world.assert_truth(product)
    assert product.at("nbr_pre", world, 0, 0) == pytest.approx(0.5, abs=1e-3)
    assert "has no effect" in product.warnings


def test_a_composite_that_reaches_past_the_fire_is_no_pre_fire_scene(world, cli):
    world.season()
    for name, first, days in (("yearly", PRE[0], 365), ("16-day", START - timedelta(6), 16)):
        span = {
            "start_datetime": f"{first}T00:00:00Z",
            "end_datetime": f"{first + timedelta(days - 1)}T23:59:59Z",
        }
        world.scene(
            first,
            id=name,
            nbr=lambda x, y: -0.5,
            properties=span,
            band={"raster:scale": 1e-4, "raster:offset": -0.1},
        )
    product = world.mapped(cli)
    assert {scene["id"] for scene in product["scenes"]} == {item["id"] for item in world.items[:6]}
    assert "composite of 365 days" in product.warnings
    run = world.map(cli, catalog=world.catalog(world.items[6:7]))
    assert (
        run.status == 1
        and "composite of 365 days" in said(run)
        and "Check the outline and dates" not in said(run)
    )


@pytest.mark.parametrize("is_api", [False, True])
def test_collection_chooses_among_a_catalogs_collections(world, web, cli, is_api):
    for item in world.season():
        item["collection"] = "good"
    for item in world.season(nbr=lambda x, y: 0):
        item["collection"] = "trial"
    catalog = web.stac_api(world.hosted(web.url)) if is_api else None
    product = world.mapped(cli, "--collection", "good", catalog=catalog)
    world.assert_truth(product)
    assert len(product["scenes"]) == 6
    run = world.map(cli, "--collection", "god", catalog=catalog)
    assert run.status != 0 and "collection god" in said(run)


DESCRIPTION = {
    "url": "items.json",
    "sensor": "Landsat",
    "bands": {"nir": "r865", "swir2": "r2200", "qa": "sky"},
    "scale": 0.0001,
    "qa": {"clear": 7},
}


def described(world, **changes):
    world.catalog()
    (path := world.folder / "own.yaml").write_text(yaml.safe_dump(DESCRIPTION | changes))
    return path


@pytest.mark.parametrize("qa", [{"clear": [7], "water": 5}, {"masked_bits": [3]}])
def test_a_description_says_how_to_read_any_catalog(world, cli, qa):
    rewritten(world, keys=("r865", "r2200", "sky"))
    assert "(r2200, r865, sky)" in said(world.map(cli))

    # The mistake: cloud is called clear. Correcting it makes the map again.
    assert (
        world.mapped(cli, "--set", "screen=false", catalog=described(world, qa={"clear": [7, 9]})).at(
            "count_post", world, 450, 0
        )
        == 3
    )
    product = world.mapped(cli, "--set", "screen=false", catalog=described(world, qa=qa))
    world.assert_truth(product)
    assert [product.at("count_post", world, x, 0) for x in (0, 450)] == [3, 2]
    assert cli("reproduce", Product(world.out).path).status == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scale": None}, "scale should be a valid number"),
        ({"sacle": 1}, "sacle is not a known key"),
        ({"bands": {"nir": "r865"}}, "should have nir and swir2"),
        ({"qa": None}, "should have both"),
        ({"qa": "fmask4"}, "should be one of scl"),
        ({"qa": {"water": 5}}, "either clear or masked_bits"),
        ({"url": "own.yaml"}, "names another description"),
        ({"bands": {"nir": "B5", "swir2": "B7", "qa": "sky"}}, "but r2200, r865, sky"),
    ],
)
def test_a_wrong_description_is_named(world, cli, changes, words):
    rewritten(world, keys=("r865", "r2200", "sky"))
    run = world.map(cli, catalog=described(world, **changes))
    assert run.status != 0 and words in said(run)
