"""The presets `severuspt` and `extended`, and the base indices."""

import json
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from support.planted import END, POST, PRE, START, Product, in_fire, write_raster

import burnsev
from burnsev.io.rasters import reader

pytestmark = pytest.mark.slow

SEVERUSPT = "--preset", "severuspt"
NORTH, SOUTH = ("--set", "season=06-01/09-30"), ("--set", "season=12-01/03-31")

# Blue, green, red, NIR, SWIR1 and SWIR2.
BEFORE, AFTER = (0.03, 0.05, 0.04, 0.30, 0.17, 0.10), (0.05, 0.06, 0.08, 0.14, 0.22, 0.26)
KEYS = {
    "landsat": ("blue", "green", "red", "nir08", "swir16", "swir22"),
    "sentinel-2": ("B02", "B03", "B04", "B8A", "B11", "B12"),
}
OLI = (
    (0.3029, 0.2786, 0.4733, 0.5599, 0.5080, 0.1872),
    (-0.2941, -0.2430, -0.5424, 0.7276, 0.0713, -0.1608),
    (0.1511, 0.1973, 0.3283, 0.3407, -0.7117, -0.4559),
)


def plain_indices(bands, cap=OLI):
    blue, _, red, nir, swir1, swir2 = bands
    return {
        "nbr": (nir - swir2) / (nir + swir2),
        "nbr2": (swir1 - swir2) / (swir1 + swir2),
        "ndvi": (nir - red) / (nir + red),
        "ndmi": (nir - swir1) / (nir + swir1),
        "evi": 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1),
        "bai": 1 / ((0.1 - red) ** 2 + (0.06 - nir) ** 2),
    } | dict(zip(("tctb", "tctg", "tctw"), np.dot(cap, bands), strict=True))


def plant(world, day, is_burned, sensor="landsat", **options):
    more = {
        key: lambda x, y, a=a, b=b: np.where(in_fire(x, y) & is_burned, b, a)
        for key, a, b in zip(KEYS[sensor], BEFORE, AFTER, strict=True)
    }
    return world.scene(day, sensor, more=more, **options)


def windows(cli, world, start, *options):
    """As --dry-run prints them, or names them where there are no scenes."""
    world.scene(date(2016, 1, 1), "landsat")
    for day in (start + timedelta(n) for n in range(-700, 700, 40)):
        world.items.append(
            world.items[0]
            | {"id": str(day), "properties": {"datetime": f"{day}T11:00:00Z", "platform": "landsat-8"}}
        )
    run = world.map(cli, "--dry-run", "--start", start, "--end", start + timedelta(9), *options)
    assert run.status == 0, run.err
    return [
        line.split()[2].rstrip(":")
        for line in run.out.splitlines()
        if "-fire window 2" in line and "warning" not in line
    ]


@pytest.mark.parametrize(
    ("start", "period", "expected"),
    [
        # Counted on a calendar.
        ("2017-06-17", 3, ["2016-06-18/2016-09-15", "2017-06-18/2017-09-15"]),
        ("2017-06-17", 6, ["2016-09-16/2016-12-14", "2017-09-16/2017-12-14"]),
        ("2017-06-17", 9, ["2016-12-15/2017-03-14", "2017-12-15/2018-03-14"]),
        ("2017-06-17", 12, ["2017-03-15/2017-06-12", "2018-03-15/2018-06-12"]),
        ("2019-06-17", 9, ["2018-12-15/2019-03-13", "2019-12-15/2020-03-13"]),
        ("2019-12-01", 3, ["2018-12-02/2019-02-28", "2019-12-02/2020-02-29"]),
        ("2020-02-28", 3, ["2019-02-28/2019-05-28", "2020-02-29/2020-05-28"]),
        ("2020-11-30", 3, ["2019-12-01/2020-02-28", "2020-12-01/2021-02-28"]),
    ],
)
def test_the_quarters_and_their_twins_a_year_earlier(world, cli, start, period, expected):
    assert windows(cli, world, date.fromisoformat(start), *SEVERUSPT, "--set", f"period={period}") == expected


@pytest.mark.parametrize(
    ("south", "start", "options", "expected"),
    [
        (False, "2020-01-15", NORTH, ["2019-06-01/2019-09-30", "2021-06-01/2021-09-30"]),
        (False, "2020-11-15", NORTH, ["2019-06-01/2019-09-30", "2021-06-01/2021-09-30"]),
        (True, "2019-10-26", SOUTH, ["2018-12-01/2019-03-31", "2020-12-01/2021-03-31"]),
        (True, "2020-01-15", SOUTH, ["2018-12-01/2019-03-31", "2020-12-01/2021-03-31"]),
        (
            True,
            "2019-01-15",
            ("--set", "season=11-01/02-29"),
            ["2017-11-01/2018-02-28", "2019-11-01/2020-02-29"],
        ),
    ],
)
def test_a_given_fire_season_in_both_hemispheres(world, cli, south, start, options, expected):
    world.crs = "EPSG:32755" if south else world.crs
    assert windows(cli, world, date.fromisoformat(start), "--preset", "extended", *options) == expected


def test_extended_takes_the_mean_and_needs_no_end_date(world, cli):
    for day, level in ((1, 0.4), (11, 0.4), (21, 0.7)):
        world.scene(date(2022, 7, day), nbr=lambda x, y, level=level: level)
    world.scene(date(2024, 7, 1), nbr=lambda x, y: 0.45 - 0.3 * in_fire(x, y))
    world.season()
    product = world.mapped(cli, "--preset", "extended", fires=world.fires(end=None))
    assert product.at("nbr_pre", world, 0, 0) == pytest.approx(0.5, abs=1e-3) and product["end"] is None
    assert (product["offset"], product.at("dnbr", world, 0, 0)) == pytest.approx((0.05, 0.3), abs=1e-3)


def test_each_indicator_of_each_index(world, cli):
    world.centre = 540_015, 4_440_015  # On the corners of Landsat's pixels.
    plant(world, date(2022, 9, 1), False)
    plant(world, date(2023, 9, 1), True)
    assert world.map(cli, *SEVERUSPT, "--index", "all").status == 0
    before, after = plain_indices(BEFORE), plain_indices(AFTER)
    for name, pre in before.items():
        product, delta = Product(world.out, f"planted_severuspt_p03_{name}"), pre - after[name]
        expected = {f"{name}_pre": pre, f"{name}_post": after[name], f"d{name}": delta}
        expected |= {
            f"rd{name}": delta / abs(pre) ** 0.5,
            "rbr" if name == "nbr" else f"rbr_{name}": delta / (pre + 1.001),
        }
        assert {key: product.at(key, world, 0, 0) for key in expected} == pytest.approx(
            expected, rel=2e-3, abs=1e-4
        )
        assert product["mean_change"] == pytest.approx(delta, rel=2e-3, abs=1e-4) and product["offset"] == 0
        assert product["area_ha"]["high"] == pytest.approx(144, rel=0.01)
        assert set(xr.open_zarr(product.asset("zarr"))) == {
            *expected,
            "severity",
            "mask",
            "count_pre",
            "count_post",
            *(("dnbr_se", "cbi") if "dnbr" in expected else ()),
        }
    assert cli("reproduce", product.path).status == 0


def test_another_index_has_its_own_ring_offset(world):
    world.scene(PRE[0], more={"B04": 0.05})
    world.scene(POST[0], nbr=lambda x, y: 0.5 - 0.5 * in_fire(x, y), more={"B04": 0.1})
    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog(), index="NDVI")
    offset = 0.25 / 0.35 - 0.2 / 0.4
    assert float(result.offset) == pytest.approx(offset, abs=1e-4)
    assert float(result.dndvi.where(result.inside).mean()) == pytest.approx(
        0.25 / 0.35 - 0.1 / 0.3 - offset, abs=1e-4
    )


@pytest.mark.parametrize("is_large", [False, True])
def test_indices_and_periods_share_their_reads_and_their_search(world, cli, web, monkeypatch, is_large):
    for days in (30, 120, 210, 300):
        plant(world, START + timedelta(days - 365), False)
        plant(world, START + timedelta(days), True)
    monkeypatch.setattr("burnsev.pipeline.job.BATCH_BYTES", 0 if is_large else 256 << 20)
    reads, read = Counter(), reader.read_into
    monkeypatch.setattr(
        reader, "read_into", lambda out, file, *rest: reads.update([file.href]) or read(out, file, *rest)
    )
    catalog = web.stac_api(world.hosted(web.url))
    command = *SEVERUSPT, "--period", "all", "--index", "nbr,ndvi,bai", "--assets", "severity"
    assert world.map(cli, *command, catalog=catalog).out.count(" made ") == 12
    assert len(reads) == 8 * 4 and set(reads.values()) == {1}
    assert (
        sum(
            "search" in request.path and "token" not in str(request.body) + str(request.query)
            for request in web.requests
        )
        == 1
    )

    # Each product is up to date by itself.
    run = world.map(
        cli, *SEVERUSPT, "--period", "6", "--index", "ndvi,tctb", "--assets", "severity", catalog=catalog
    )
    assert "1 up to date, 1 made" in run.out


def test_landsat_5_and_7_are_harmonised_and_8_can_stand_alone(world, cli):
    start = date(2014, 8, 1)
    plant(world, date(2013, 9, 1), False, properties={"platform": "landsat-7"})
    plant(world, date(2014, 9, 1), True)
    command = *SEVERUSPT, "--start", start, "--end", start
    assert world.map(cli, *command, "--index", "nbr,tctw").status == 0
    slopes, intercepts = (
        (0.8474, 0.8483, 0.9047, 0.8462, 0.8937, 0.9071),
        (0.0003, 0.0088, 0.0061, 0.0412, 0.0254, 0.0172),
    )
    before, after = plain_indices(np.multiply(slopes, BEFORE) + intercepts), plain_indices(AFTER)
    for name in ("nbr", "tctw"):
        product = Product(world.out, f"*_{name}")
        assert product.at(f"d{name}", world, 0, 0) == pytest.approx(before[name] - after[name], abs=2e-4)
    assert cli("reproduce", product.path).status == 0
    assert "it is not of landsat-8" in world.map(cli, *command, "--sensor", "landsat-8").err


def test_sentinel_2_takes_b8_averaged_to_20_m(world, cli):
    for day, level in ((date(2022, 9, 1), 0.36), (date(2023, 9, 1), 0.2)):
        item = plant(world, day, False, "sentinel-2")
        path = world.folder / item["assets"]["B12"]["href"]
        with rasterio.open(path) as file:
            fine = np.tile([[-300, 100], [150, 50]], file.shape) + round(level * 10_000) + 1000
            write_raster(
                path.with_name("B08.tif"),
                fine.astype("uint16"),
                file.crs,
                file.transform @ Affine.scale(0.5),
                0,
            )
        item["assets"]["B08"] = {"href": item["assets"]["B12"]["href"].replace("B12", "B08")}
    product = world.mapped(cli, *SEVERUSPT)
    np.testing.assert_allclose(product.read("dnbr"), 0.26 / 0.46 - 0.1 / 0.3, atol=1e-5)
    assert product.item["properties"]["proj:transform"][0] == 20 and not product.warnings.count("B8")
    del item["assets"]["B08"]
    product = world.mapped(cli, *SEVERUSPT)
    assert "B8A is the NIR band in all" in product.warnings and abs(product.read("dnbr")).max() < 1e-5


def test_a_period_that_has_not_ended_is_provisional_or_waits(world, cli, today):
    for days in (30, 120):
        plant(world, START + timedelta(days - 365), False)
        plant(world, START + timedelta(days), True)
    plant(world, START + timedelta(200 - 365), False)
    today(START + timedelta(150))
    run = world.map(cli, *SEVERUSPT, "--period", "3,6,9", "--assets", "dnbr")
    assert run.status == 1 and "severuspt_p09_nbr: waiting" in run.err
    assert [Product(world.out, f"*_p0{n}_*")["status"] for n in (3, 6)] == ["final", "provisional"]


def test_own_rasters_give_any_index_whose_bands_they_have(world, cli):
    transform = Affine(20, 0, world.centre[0] - 1500, 0, -20, world.centre[1] + 1500)
    for name, bands in (("pre", BEFORE), ("post", AFTER)):
        write_raster(
            world.folder / f"{name}.tif",
            np.tile(np.float32(bands)[:, None, None], (150, 150)),
            world.crs,
            transform,
        )
    command = (
        "map",
        world.fires(),
        "--pre",
        world.folder / "pre.tif",
        "--post",
        world.folder / "post.tif",
        "--out",
        world.out,
    )
    assert "which band" in cli(*command, "--index", "ndvi", "--bands", "nir=4,swir2=6").err
    assert (
        cli(*command, "--index", "nbr,ndvi", "--bands", "nir=4,swir2=6,red=3", "--offset", "none").status == 0
    )
    np.testing.assert_allclose(
        Product(world.out, "*ndvi").read("dndvi"), 0.26 / 0.34 - 0.06 / 0.22, atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (
            (*SEVERUSPT, "--sensor", "modis", "--index", "nbr,tctb"),
            2,
            "MODIS 13Q1 has no green or nir12 or swir1 band, which TCTB needs",
        ),
        (("--index", "ndvi"), 1, "6 left out: it has no red band"),
        (("--index", "savi"), 2, "should be among nbr,"),
        (
            ("--method", "atlas", "--start", "1979-08-01", "--end", "1979-08-02"),
            1,
            "Landsat begins on 1982-08-22",
        ),
        (("--method", "atlas", "--sensor", "landsat-5"), 1, "Landsat 5 ended on 2012-05-05"),
        (("--method", "atlas", "--preset", "extended"), 2, "Unknown setting 'preset'"),
        (("--period", "3"), 2, "The preset initial has no period"),
        ((*SEVERUSPT, "--period", "3,5"), 2, "among 3, 6, 9 and 12"),
        ((*SEVERUSPT, "--set", "post_days=30"), 2, "has no post_days"),
        (("--preset", "extended", "--set", "season=June"), 2, "06-01/09-30"),
        (("--index", "ndvi", "--offset", "0.01"), 2, "A fixed offset is in dNBR"),
        (("--assets", "confidence"), 2, "make no confidence"),
        (("--index", "nbr,ndvi", "--assets", "dnbr"), 2, "Add dndvi"),
        (("--sensor", "modis", "--terrain", "copernicus"), 2, "MODIS cannot be corrected for terrain"),
    ],
)
def test_what_cannot_work_is_refused_by_name_before_any_file_is_read(world, cli, web, options, status, words):
    world.season()
    run = world.map(cli, *options, catalog=world.catalog(world.hosted(web.url)))
    assert (run.status, web.requests) == (status, []) and words in run.err


def test_a_service_makes_each_period_as_it_falls_due(world, cli, today):
    for days in (30, 120):
        plant(world, START + timedelta(days - 365), False)
        plant(world, START + timedelta(days), True)
    products = [{"settings": {"preset": "severuspt", "period": [3, 6]}, "assets": "dnbr"}]
    config = world.folder / "service.json"
    config.write_text(
        json.dumps({"out": str(world.out), "catalog": str(world.catalog()), "products": products})
    )
    for days, expected in ((80, "1 made, 0 up to date, 1 waiting"), (200, "2 made, 0 up to date, 0 waiting")):
        today(END + timedelta(days))
        assert expected in cli("backfill", "--config", config, world.fires()).out
