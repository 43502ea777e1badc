"""MODIS: real granules and Items, and planted composites on the sinusoidal grid."""

import json
import shutil
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from pyhdf.SD import SD
from support.modis import PIXEL, SINUSOIDAL, write_granule
from support.needs import data
from support.planted import Product, World, write_raster
from support.stac import validate

from burnsev.core.grid import Block
from burnsev.imagery.search.fallback import open_catalog
from burnsev.imagery.search.items import recognise
from burnsev.imagery.sensors import qa_flags
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.kernels.kinds import LAND, MASKED, SHADOW


def read(scene, name, dtype="int32", block=None):
    band = scene.bands[name]
    file = File.at(band.href, Access())
    grid = reader.header(file, band.index).grid
    return grid, reader.read(file, band.index, grid[block] if block else grid, np.dtype(dtype), band.nodata)


@pytest.fixture
def real(cli, tmp_path):
    assert cli("index", data("modis"), "--out", tmp_path / "modis.json").status == 0
    return {scene.id: scene for scene in open_catalog(tmp_path / "modis.json").scenes}


def test_the_real_reflectance_granule(real):
    scene = real["MOD09A1.A2017193.h18v04.006.2017202035302"]
    grid, state = read(scene, "qa")
    assert (scene.time.date(), scene.last_day, scene.platform) == (
        date(2017, 7, 12),
        date(2017, 7, 19),
        "terra",
    )
    assert grid.shape == (73, 66)
    assert grid.transform.almost_equals(Affine(PIXEL, 0, 753346.477, 0, -PIXEL, 5132114.961), 1e-3)
    assert (state.min(), state.max()) == (8, 8396)
    assert set(np.unique(read(scene, "day_of_year")[1])) <= set(range(193, 201))

    def kind(value):
        bits = f"{value:016b}"[::-1]
        return (
            MASKED
            if bits[:2] in ("01", "10") or "1" in bits[10] + bits[12] + bits[15]
            else SHADOW
            if bits[2] == "1"
            else LAND
        )

    on_land = [value for value in np.unique(state) if value >> 3 & 7 in (1, 2)]
    assert [qa_flags.table(scene.qa_rule)[value] for value in on_land] == [kind(value) for value in on_land]
    granule = SD(scene.bands["nir"].href)
    np.testing.assert_array_equal(read(scene, "nir")[1], granule.select("sur_refl_b02")[:])
    np.testing.assert_array_equal(
        read(scene, "swir2", block=Block(5, 7, 30, 40))[1], granule.select("sur_refl_b07")[5:30, 7:40]
    )


def test_the_real_burned_area_granule_and_ground_beyond_it_is_unmapped_not_unburned(real):
    scene = real["MCD64A1.A2001213.h08v04.006.2017012140005"]
    grid, days = read(scene, "burn_date", block=Block(0, 0, 2400, 2410))
    assert (grid.transform.c, grid.transform.f) == pytest.approx(
        (-20015109.3558 + 8 * 2400 * PIXEL, 10007554.6779 - 4 * 2400 * PIXEL), abs=0.01
    )
    assert ((days > 0).sum(), scene.last_day) == (2242, date(2001, 8, 31))
    assert (days[:, 2400:] == -1).all()


def test_the_real_exports(real):
    series = [scene for scene in real.values() if scene.product == "13Q1"]
    assert (len(series), series[1].time.date(), series[1].last_day) == (
        69,
        date(2011, 1, 17),
        date(2011, 2, 1),
    )
    grid, _ = read(series[0], "ndvi")
    assert (grid.crs, grid.shape, series[0].bands["ndvi"].scale, series[0].bands["ndvi"].nodata) == (
        "EPSG:32630",
        (369, 189),
        0.0001,
        -3000,
    )
    assert (read(real["MCD64A1.A2017152"], "burn_date")[1] > 0).sum() == 3111


@pytest.mark.parametrize(
    ("pattern", "platform", "first", "last", "band", "ending", "scale", "nodata"),
    [
        ("planetary*/*09A1*", "aqua", "2025-02-26", "2025-03-05", "swir2", "b07.tif", 0.0001, -28672),
        ("planetary*/*09Q1*", "aqua", "2025-02-26", "2025-03-05", "nir", "b02.tif", 0.0001, -28672),
        ("planetary*/*11A2*", "aqua", "2025-02-26", "2025-03-05", "lst", "LST_Day_1km.tif", 0.02, 0),
        ("planetary*/*64A1*", "terra,aqua", "2024-12-01", "2024-12-31", "burn_date", "Burn_Date.tif", 1, -1),
        ("generator*/*09A1*", "terra", "2022-02-02", "2022-02-09", "qa", "state_500m.tif", 1, 65535),
    ],
)
def test_real_items_with_null_dates_and_empty_platforms(
    pattern, platform, first, last, band, ending, scale, nodata
):
    scene = recognise(json.loads(data(f"stac-items/{pattern}").read_text()))
    assert (scene.sensor, scene.platform, str(scene.day(-170)), str(scene.last_day)) == (
        "modis",
        platform,
        first,
        last,
    )
    assert scene.bands[band].href.endswith(ending)
    assert (scene.bands[band].scale, scene.bands[band].nodata) == (scale, nodata)


class Planted(World):
    """A 12 by 12 pixel scar with a dNBR of 0.8, from 1 August 2023, in a 40 by 40 pixel granule."""

    transform = Affine(PIXEL, 0, -1500 * PIXEL, 0, -PIXEL, 9600 * PIXEL)

    def __init__(self, folder):
        super().__init__(folder, SINUSOIDAL, self.transform @ (20, 20))
        self.downloads = folder / "downloads"
        self.downloads.mkdir()

    def box(self):
        return super().box(*np.array([-6, -6, 6, 6]) * PIXEL)

    def bands(self, first, days):
        nir, swir = np.full((40, 40), 3000, "int16"), np.full((40, 40), 1000, "int16")
        if first + timedelta(days) > date(2023, 8, 1):
            nir[14:26, 14:26], swir[14:26, 14:26] = 1400, 2600
        return nir, swir

    def check(self, product, product_code):
        margin = 9 if product["settings"].get("statistic") == "nearest" else 2
        with product.open("dnbr") as file:
            assert file.crs == rasterio.CRS.from_proj4(SINUSOIDAL)
            assert file.transform.almost_equals(
                self.transform @ Affine.translation(14 - margin, 14 - margin), 1e-3
            )
            np.testing.assert_allclose(file.read(1), np.pad(np.full((12, 12), 0.8), margin), atol=1e-6)
        assert product["settings"]["ring_width_m"] == 500 and "resampled" not in product.warnings
        assert product["total_ha"] == pytest.approx(144 * 21.466, rel=0.005)
        assert {scene["id"][3:7] for scene in product["scenes"]} == {product_code}
        validate(self.out)


def periods(step, first=153, last=273):
    return [date(2023, 1, 1) + timedelta(n) for n in range(0, last, step) if n + 1 >= first]


def test_planetary_computer_composites_that_straddle_the_fire_are_not_used_and_holes_are_reported(
    tmp_path, web, cli
):
    world = Planted(tmp_path)
    for first in set(periods(8)) - {date(2023, 8, 21)}:
        name = f"{'MYD' if first.month == 9 else 'MOD'}09A1.A{first:%Y%j}.h17v04.061.2024001000000"
        state = np.full((40, 40), 8 + (first.day == 13), "uint16")
        nir, swir = world.bands(first, 8)
        if first.day in (13, 5):  # Cloud, and a fill that no file or Item declares.
            nir[:] = 7000 if first.day == 13 else -28672
        layers = {"sur_refl_b02": nir, "sur_refl_b07": swir, "sur_refl_state_500m": state}
        assets = {
            key: {
                "href": write_raster(tmp_path / f"{name}_{key}.tif", values, SINUSOIDAL, world.transform).name
            }
            for key, values in layers.items()
        }
        span = {"start_datetime": f"{first}T00:00:00Z", "end_datetime": f"{first + timedelta(7)}T23:59:59Z"}
        about = {"datetime": None, "platform": "", "proj:epsg": None, **span}
        world.items.append(
            {
                "type": "Feature",
                "id": name,
                "geometry": shapely.geometry.mapping(shapely.box(-13, 40 - 1, 0, 50)),
                "properties": about,
                "assets": assets,
            }
        )

    product = world.mapped(cli, "--set", "statistic=mean", catalog=web.stac_api(world.hosted(web.url)))

    world.check(product, "09A1")
    assert "2023-07-28" not in [scene["day"] for scene in product["scenes"]]
    assert "lacks MODIS 09A1 h17v04 for the periods from 2023-08-21." in product.warnings


def test_nasa_daily_granules_are_downloaded_and_their_coarser_qa_is_applied(tmp_path, web, cli):
    world = Planted(tmp_path)
    for first in (date(2023, 7, 20), date(2023, 8, 10), date(2023, 8, 11)):
        name, (nir, swir) = f"MOD09GA.A{first:%Y%j}.h17v04.061.2024001000000", world.bands(first, 1)
        state = np.full((20, 20), 8, "uint16")
        if first.day == 11:
            state[:10], nir[:20] = 9, 7000
        write_granule(
            tmp_path / f"{name}.hdf",
            {"sur_refl_b02_1": nir, "sur_refl_b07_1": swir, "state_1km_1": state},
            world.transform,
            40,
        )
        assets = {
            "s3_2024001000000": {"href": f"s3://lp-prod-protected/{name}.hdf"},
            "2024001000000": {"href": f"{web.url}/{name}.hdf"},
        }
        world.items.append(
            {
                "type": "Feature",
                "id": name,
                "bbox": [-13, 39, 0, 50],
                "properties": {"datetime": f"{first}T00:00:00Z"},
                "assets": assets,
            }
        )
    product = world.mapped(cli, "--sensor", "modis")
    world.check(product, "09GA")
    assert product.read("count_post")[[0, -1], 0].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "layers", "clear"),
    [
        (
            "MOD13Q1.061__250m_16_days_{}_doy{:%Y%j}_aid0001.tif",
            ("NIR_reflectance", "MIR_reflectance", "pixel_reliability"),
            0,
        ),
        ("MOD13Q1_{}_{:%Y_%j}.tif", ("b2_NIR", "b7_SWIR", "Rely"), 1),
        ("MOD09A1_{}_{:%Y_%j}.tif", ("b2_NIR", "b7_SWIR", "sur_refl_state"), 8),
        ("MYD09A1.061_sur_refl_{}_{:%Y%m%d}T000000_aid0001.tif", ("b02", "b07", "state_500m"), 8),
    ],
)
def test_exports_of_appeears_and_modistsp(tmp_path, cli, name, layers, clear):
    world = Planted(tmp_path)
    for first in periods(16):
        for layer, values in zip(
            layers,
            (*world.bands(first, 16 if "13Q1" in name else 8), np.full((40, 40), clear, "int16")),
            strict=True,
        ):
            write_raster(world.downloads / name.format(layer, first), values, SINUSOIDAL, world.transform)
    write_raster(
        world.downloads / "MOD09GQ.061_sur_refl_b01_1_doy2017152_aid0001.tif",
        values,
        SINUSOIDAL,
        world.transform,
    )
    run = cli("index", world.downloads, "--out", tmp_path / "scenes.json")
    assert run.err == "" and "MODIS 09GQ" in run.out and "2017-06-01" in run.out
    world.check(world.mapped(cli, catalog=tmp_path / "scenes.json"), name[3:7])


def test_burn_dates_from_a_catalog_join_across_tiles_and_a_hole_is_not_no_fire(tmp_path, cli, fires):
    world = Planted(tmp_path)
    for tile, shift, columns, day in (("h17v04", 0, slice(38, 40), 213), ("h18v04", 40, slice(0, 3), 215)):
        days = np.zeros((40, 40), "int16")
        days[10, columns] = day
        write_granule(
            world.downloads / f"VNP64A1.A2023213.{tile}.002.2024001000000.hdf",
            {"Burn Date": days},
            world.transform @ Affine.translation(shift, 0),
            40,
        )
    cli("index", world.downloads, "--out", tmp_path / "scenes.json")
    feed = "mcd64a1", "--catalog", tmp_path / "scenes.json", "--bbox", "-9,39,-7,41"

    (fire,) = fires(*feed, "--start", "2023-08-01", "--end", "2023-08-31")
    assert (fire["start"], fire["end"], round(fire["area_ha"] / 21.466)) == ("2023-08-01", "2023-08-03", 5)
    assert (
        "no burn dates for 2023-09 in h17v04"
        in cli("fires", *feed, "--start", "2023-08-01", "--end", "2023-09-30").err
    )
    run = cli("fires", *feed, "--start", "2023-09-01", "--end", "2023-09-30")
    assert run.status == 1 and "does not mean that nothing burned" in run.err


def test_a_damaged_granule_is_listed(tmp_path, cli):
    source = data("modis/mod09a1-hdf*/*.hdf")
    shutil.copy(source, tmp_path)
    (tmp_path / source.name.replace("193", "201")).write_bytes(source.read_bytes()[:5000])
    run = cli("index", tmp_path, "--out", tmp_path / "scenes.json")
    assert run.status == 0 and "A2017201" in run.err and "damaged" in run.err


def test_severuspt_takes_mod13q1_and_exports_it_at_250_m(tmp_path, cli):
    world = Planted(tmp_path)
    for first in (date(2022, 8, 13), date(2023, 8, 13)):
        (nir, swir), name = world.bands(first, 16), f"A{first:%Y%j}.h17v04.061.2024001000000.hdf"
        layers = {
            "NIR reflectance": nir,
            "MIR reflectance": swir,
            "pixel reliability": np.zeros((40, 40), "int8"),
        }
        layers = {f"250m 16 days {key}": values for key, values in layers.items()}
        write_granule(world.downloads / f"MOD13Q1.{name}", layers, world.transform, 40)
        other = {
            "sur_refl_b02": swir,
            "sur_refl_b07": nir,
            "sur_refl_state_500m": np.full((40, 40), 8, "uint16"),
        }
        write_granule(world.downloads / f"MOD09A1.{name}", other, world.transform, 40)
    assert cli("index", world.downloads, "--out", tmp_path / "scenes.json").status == 0
    world.check(world.mapped(cli, "--preset", "severuspt", catalog=tmp_path / "scenes.json"), "13Q1")

    assert cli("export", world.out, "--format", "severuspt", "--out", tmp_path / "export").status == 0
    (path,) = (tmp_path / "export").glob("*-DELTA-NBR-MO-*/*_MOD_U2023_R003P003_3763_*.tif")
    with rasterio.open(path) as file:
        assert file.res == (250, 250) and (file.read(1) == 8000).sum() * 6.25 == pytest.approx(
            144 * 21.466, rel=0.02
        )


def test_an_atlas_from_modis_and_its_mosaic_in_utm(tmp_path, cli):
    world = Planted(tmp_path)
    for first in periods(8, 193, 233):
        (nir, swir), state = world.bands(first, 8), np.full((40, 40), 8, "uint16")
        state[:18] += first == date(2023, 8, 13)
        layers = {
            "sur_refl_b02": nir,
            "sur_refl_b07": swir,
            "sur_refl_b01": nir // 5,
            "sur_refl_b03": nir // 8,
        }
        name = f"MOD09A1.A{first:%Y%j}.h17v04.061.2024001000000.hdf"
        write_granule(world.downloads / name, layers | {"sur_refl_state_500m": state}, world.transform, 40)
    assert cli("index", world.downloads, "--out", tmp_path / "scenes.json").status == 0
    product = world.mapped(cli, "--method", "atlas", "--sensor", "modis", catalog=tmp_path / "scenes.json")
    world.check(product, "09A1")
    assert [pair["post_day"] for pair in product["pairs"]] == ["2023-08-13", "2023-08-21"]

    assert cli("mosaic", world.out, "--year", 2023, "--crs", "EPSG:32629").status == 0
    assert Product(world.out, "2023_*").item["properties"]["proj:transform"][0] == pytest.approx(463, abs=2)
