"""MOSEV against a loop written from the paper."""

import json
import math
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
from affine import Affine
from pyhdf.SD import SD
from rio_cogeo.cogeo import cog_validate
from support.downloads import JUNE, LAND, SIZE, Downloads
from support.modis import CORNER, PIXEL, SINUSOIDAL, composites
from support.needs import data
from support.planted import Product, write_raster
from support.providers import address_variable
from support.stac import validate
from support.web import Web

from burnsev.imagery.search import providers
from burnsev.imagery.sensors.modis import tile_area, tiles_over
from burnsev.io.rasters import tiles
from burnsev.jobs.cluster import open_engine
from burnsev.monthly.mosev.kernels import first_choices
from burnsev.service import monthly
from burnsev.service.config import ServiceConfig


@pytest.fixture
def downloads(tmp_path, cli):
    return Downloads(tmp_path, cli)


def bands_of(product):
    with product.open("mosev") as file:
        return file.read()


def paper_pixel(year, day, uncertainty, looks, lag, most_steps):
    """`looks` has every composite's first day, with Terra's and Aqua's (NIR, SWIR, state), if any."""
    if day <= 0:
        return [{0: -32767, -2: 32767, -1: -18000}[day]] * 7

    def nbr(first):
        for nir, swir, state in looks[first]:
            is_clear = state % 4 in (0, 3) and not state & (4 | 1 << 12 | 1 << 15) and state // 8 % 8 == 1
            if is_clear and -28672 not in (nir, swir) and nir + swir > 0:
                return (nir - swir) / (nir + swir) * 1000
        return None

    def walk(firsts):
        found = ((nbr(first), steps) for steps, first in enumerate(firsts[: most_steps + 1]))
        return next((pair for pair in found if pair[0] is not None), (None, None))

    burned = date(year, 1, 1) + timedelta(day - 1)
    pre, pre_steps = walk(
        [first for first in reversed(looks) if first + timedelta(lag) < burned - timedelta(uncertainty)]
    )
    post, post_steps = walk(
        [first for first in looks if first + timedelta(lag) > burned + timedelta(uncertainty + 8)]
    )
    dnbr = None if pre is None or post is None else pre - post
    rdnbr = dnbr / math.sqrt(abs(pre) / 1000) if dnbr is not None and pre else None
    limits = 2000, 4000, 1000, 1000, 99, 99, 366
    values = dnbr, rdnbr, pre, post, pre_steps, post_steps, day
    return [
        -18000 if v is None or abs(round(v)) > limit else round(v)
        for v, limit in zip(values, limits, strict=True)
    ]


@pytest.mark.parametrize(
    ("month", "lag", "most_steps"),
    [
        (date(2016, 12, 1), 7, 46),
        (date(2017, 1, 1), 7, 3),
        (date(2019, 12, 1), 0, 46),
        (date(2020, 2, 1), 7, 5),
    ],
)
def test_it_equals_the_papers_loop(downloads, month, lag, most_steps):
    random, shape = np.random.default_rng(month.toordinal()), (SIZE, SIZE)
    days = month.timetuple().tm_yday + random.integers(0, 29 if month.month == 2 else 31, shape)
    days = np.where(random.random(shape) < 0.85, days, random.choice([0, -1, -2], shape))
    uncertainty, cloudiness = random.integers(0, 20, shape), random.random(shape) ** 0.5
    downloads.burn(month, days, uncertainty)
    stack = {first: [] for first in composites(month - timedelta(500), month + timedelta(500))}
    for first in composites(month - timedelta(70), month + timedelta(110)):
        for product in (product for product in ("MOD09A1", "MYD09A1") if random.random() < 0.85):
            nir, swir = random.choice([-28672, -90, 0, 60, 1000, 1001, *range(700, 4000, 313)], (2, *shape))
            bad = random.choice([9, 10, 12, LAND + (1 << 12), LAND + (1 << 15), 0, 40, 56], shape)
            state = np.where(
                random.random(shape) < cloudiness, bad, random.choice([LAND, 11, LAND + (1 << 10)], shape)
            )
            downloads.reflect(first, nir, swir, state, product)
            stack[first].append(np.array([nir, swir, state]))

    settings = "--set", f"composite_date={'last' if lag else 'first'}", "--set", f"max_steps={most_steps}"
    assert downloads.run(*settings, month=f"{month:%Y-%m}").status == 0
    product = Product(downloads.out, f"MOSEV.A{month:%Y%j}.h17v04")
    found = bands_of(product)
    for y, x in np.ndindex(shape):
        looks = {first: [layers[:, y, x].tolist() for layers in both] for first, both in stack.items()}
        assert found[:, y, x].tolist() == paper_pixel(
            month.year, int(days[y, x]), int(uncertainty[y, x]), looks, lag, most_steps
        )
    # The stack has out-of-range RdNBR and NBR, pixels that never fill, and long walks.
    assert ((found[1] == -18000) & (found[0] != -18000)).any() and (
        (found[2] == -18000) & (found[4] >= 0)
    ).any()
    assert ((found[5] == -18000) & (days > 0)).any() and (found[4] == 3).any()
    assert downloads.cli("reproduce", product.path).status == 0


@pytest.mark.slow
def test_each_burned_pixel_of_the_real_granule_gets_a_value_and_only_its_tiles_are_read(
    downloads, monkeypatch
):
    granule = data("modis/mcd64a1-hdf-h08v04-2001/*A2001213*")
    (downloads.folder / granule.name).symlink_to(granule)
    burn = SD(str(granule)).select("Burn Date")[:]
    corner = Affine(PIXEL, 0, -24_000 * PIXEL, 0, -PIXEL, 12_000 * PIXEL)
    for first in composites(date(2001, 4, 1), date(2001, 12, 31)):
        is_scar = (burn > 0) & (burn <= first.timetuple().tm_yday + 7)
        layers = {
            "b02": np.where(is_scar, 1400, 3000),
            "b07": np.where(is_scar, 2600, 1000),
            "state_500m": np.full(burn.shape, LAND),
        }
        for name, values in layers.items():
            path = downloads.folder / f"MOD09A1.A{first:%Y%j}.h08v04.006.sur_refl_{name}.tif"
            write_raster(
                path,
                values.astype("int16"),
                SINUSOIDAL,
                corner,
                blockxsize=256,
                blockysize=256,
                compress="zstd",
                zstd_level=1,
            )
    catalog, blocks, read = downloads.catalog(), [], tiles._read_blocks
    with monkeypatch.context() as patch:
        patch.setattr(tiles, "_read_blocks", lambda *a: blocks.extend(a[2]) or read(*a))
        assert (
            downloads.cli(
                "mosev",
                "--bbox",
                "-123,41,-122,42",
                "--month",
                "2001-08",
                "--catalog",
                catalog,
                "--out",
                downloads.out,
            ).status
            == 0
        )
    product = Product(downloads.out, "MOSEV.A2001213.h08v04")
    bands = bands_of(product)
    assert cog_validate(product.asset("mosev"), strict=True, quiet=True)[0]
    assert product["burned_pixels"] == (bands[0] == 800).sum() == 2242 and product["coverage"] == 1
    np.testing.assert_array_equal(
        bands[6], np.select([burn > 0, burn == 0, burn == -2], [burn, -32767, 32767], -18000)
    )
    assert blocks and all(max(b.shape) <= 256 and (burn[b.slices] > 0).any() for b in blocks)


def test_ranges_the_empty_scene_and_the_papers_files(downloads, tmp_path):
    downloads.season()
    downloads.burn(date(2017, 7, 1), np.where(np.eye(SIZE), -2, 0))
    run = downloads.run(month="2017-06/2017-08")
    assert run.status == 1 and "2 made, 1 failed" in run.out.replace("1 failed, 2 made", "2 made, 1 failed")
    assert "does not mean that nothing burned" in run.err and len(validate(downloads.out)) == 2
    june = Product(downloads.out, "*A2017152*")
    assert bands_of(june)[:, 0, 0].tolist() == [800, 1131, 500, -300, 0, 0, 168] and june["status"] == "final"
    assert [scene["id"][9:16] for scene in june["scenes"]] == ["2017153", "2017177"]

    downloads.reflect(date(2017, 8, 5))
    assert "2 up to date" in downloads.run(month="2017-06/2017-07").out
    assert (
        downloads.cli("export", downloads.out, "--format", "mosev", "--out", tmp_path / "files").status == 0
    )
    with rasterio.open(tmp_path / "files/h17v04/MOSEV.A2017152.h17v04.tif") as file:
        assert (file.compression.name, set(file.dtypes), file.descriptions[:2], file.count) == (
            "lzw",
            {"int16"},
            ("dNBR", "RdNBR"),
            7,
        )
        assert file.transform.almost_equals(CORNER, 1e-3) and (file.read() == bands_of(june)).all()
    with rasterio.open(tmp_path / "files/h17v04/MOSEV.A2017182.h17v04.tif") as file:
        assert file.descriptions == ("burndate_from_MCD64A1",) and np.unique(file.read()).tolist() == [
            -32767,
            32767,
        ]


def test_a_month_without_its_post_fire_composites_is_provisional_until_they_come(downloads, today):
    today(date(2017, 7, 2))
    downloads.season(last=date(2017, 6, 20))
    assert "made, provisional" in downloads.run().out
    assert bands_of(Product(downloads.out))[:, 0, 0].tolist() == [-18000, -18000, 500, -18000, 0, -18000, 168]
    assert "waiting" in downloads.run(month="2017-07").err

    downloads.reflect(date(2017, 6, 26), state=9)
    assert "made, provisional" in downloads.run().out
    downloads.reflect(date(2017, 7, 4), 1400, 2600, product="MYD09A1")
    assert downloads.run().status == 0
    assert Product(downloads.out)["status"] == "final" and bands_of(Product(downloads.out))[
        [0, 5], 0, 0
    ].tolist() == [800, 1]


def test_an_export_that_tags_0_as_no_data_and_a_catalog_that_begins_late(downloads):
    burn = np.where(np.eye(SIZE), 168, 0).astype("int16")
    write_raster(downloads.folder / "MCD64A1.A2017152.h17v04.061.Burn_Date.tif", burn, SINUSOIDAL, CORNER, 0)
    downloads.reflect(date(2017, 6, 26))
    assert "composites within reach: 1" in downloads.run("--dry-run").out and not downloads.out.exists()
    assert "composites begin on 2017-06-26" in downloads.run().err
    assert bands_of(Product(downloads.out))[2, 0, :2].tolist() == [-18000, -32767]


@pytest.fixture
def nasa(tmp_path):
    with Web(tmp_path) as server:
        yield server


def test_nasa_takes_over_where_planetary_computer_ends_if_there_is_a_login(
    tmp_path, cli, web, nasa, monkeypatch
):
    early, late = Downloads(tmp_path / "early", cli), Downloads(tmp_path / "late", cli)
    early.reflect(date(2017, 6, 2))
    late.season()
    for real, source, server in zip(providers.PROVIDERS[::4], (early, late), (web, nasa), strict=True):
        items = json.loads(source.catalog().read_text())["features"]
        for item in items:
            item["collection"] = real.collections[f"modis/{item['id'][3:7]}"][0]
            item["geometry"] = tile_area("h17v04").__geo_interface__
            item["bbox"] = tile_area("h17v04").bounds
            for asset in item["assets"].values():
                asset["href"] = f"{web.url}/{source.folder.parent.name}/{asset['href'].removeprefix('./')}"
        monkeypatch.setenv(address_variable(real.name), server.stac_api(items))
    command = (
        "mosev",
        "--tile",
        "h17v04",
        "--month",
        "2017-06",
        "--catalog",
        providers.DEFAULT,
        "--out",
        early.out,
    )

    run = cli(*command)
    assert run.status == 1 and "NASA's needs a login" in run.err and "EARTHDATA_TOKEN" in run.err
    assert not nasa.requests
    monkeypatch.setenv("EARTHDATA_TOKEN", "token")
    assert cli(*command).status == 0 and bands_of(Product(early.out))[0, 0, 0] == 800


def test_the_service_backfills_and_then_keeps_up(downloads, today):
    today(date(2017, 8, 15))
    downloads.season()
    settings = {
        "out": str(downloads.out),
        "region": [-8.6, 40.2, -8, 40.6],
        "mosev": {"cron": "0 3 5 * *", "first_month": "2017-06"},
    }

    def run():
        with open_engine() as engine:
            return str(monthly.mosev(ServiceConfig(catalog=str(downloads.catalog()), **settings), engine))

    assert run() == "1 made, 0 up to date, 1 waiting, 0 failed"
    downloads.burn(date(2017, 7, 1), 0)
    assert run() == "1 made, 1 up to date, 0 waiting, 0 failed"


@pytest.mark.parametrize(
    ("bounds", "names"),
    [
        ((-9.5, 37, -6.2, 42.1), ["h17v04", "h17v05"]),
        ((152.5, -29.9, 153, -29.5), ["h31v11"]),  # The paper's New South Wales.
        ((179.5, -17, -179.5, -16.5), ["h00v10", "h35v10"]),
    ],
)
def test_the_tiles_of_an_area(bounds, names):
    assert tiles_over(bounds) == names


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--tile", "h40v04", "--month", "2017-06"), "not a MODIS tile"),
        (("--tile", "h00v00", "--month", "2017-06"), "off the globe"),
        (("--tile", "H17-18V4", "--month", "2017-13"), "not a month"),
        (("--tile", "h17v04", "--month", "1999"), "begins in November 2000"),
        (("--month", "2017-06"), "--tile h17v04 or --bbox"),
        (("--tile", "h17v04", "--month", "2017-06", "--set", "steps=3"), "max_steps"),
    ],
)
def test_mistakes_are_named(downloads, options, words):
    downloads.burn(JUNE, 0)
    run = downloads.cli("mosev", *options, "--catalog", downloads.catalog(), "--out", downloads.out)
    assert run.status == 2 and words in run.err


def test_a_scene_says_its_sides_and_serves_as_burn_dates(downloads, cli):
    downloads.season()
    assert downloads.run().status == 0
    product = Product(downloads.out)
    # 10 to 17 June holds the fire, and 18 to 25 June ends within eight days of it.
    sides = {scene["id"].split(".")[1]: scene["side"] for scene in product["scenes"]}
    assert sides == {"A2017153": "pre", "A2017177": "post"}
    (patch,) = json.loads(cli("patches", product.asset("mosev"), "--geojson").out)["features"]
    assert (patch["properties"]["pixels"], patch["properties"]["start"]) == (SIZE, "2017-06-17")
    reference = np.zeros((SIZE, SIZE), "int16")
    reference[:2] = 1
    path = write_raster(downloads.folder / "reference.tif", reference, SINUSOIDAL, CORNER)
    assert json.loads(cli("accuracy", product.asset("mosev"), path, "--json").out)["omission"] == 0.5


def test_a_first_sighting_is_in_doubt_only_backwards():
    dated, burn, lag = np.arange(0, 80, 8), np.array([30]), np.array([9])
    assert [dated[at[0]] for at in first_choices(dated, burn, lag)] == [16, 48]
    assert [dated[at[0]] for at in first_choices(dated, burn, lag, is_latest=True)] == [16, 40]
