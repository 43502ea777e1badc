"""Fires on the meridian where a world's map is cut, in mosaics, cubes, histories and exports."""

import json
import shutil
from datetime import date

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from pyproj import Transformer
from rasterio.windows import Window
from support.planted import HIGH, LOW, Product, World, in_fire, severity, write_raster

from burnsev.cli import main
from burnsev.io.rasters import gdal

pytestmark = pytest.mark.slow

PLANTED_HA = 144
SINUSOIDAL, MOLLWEIDE, EQUAL_EARTH, PACIFIC = "ESRI:54008", "ESRI:54009", "EPSG:8857", "EPSG:3832"
# The longitude and latitude of the seam, and its UTM zone. The fire's centre lies 200 m west of it.
PLACES = {"fiji": (180, -16.8, 32760), "chukotka": (180, 66, 32660), "greenland": (-30, 69, 32626)}


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    made = {}

    def at(place, *options):
        if (place, options) not in made:
            longitude, latitude, zone = PLACES[place]
            x, y = Transformer.from_crs(4326, zone, always_xy=True).transform(longitude, latitude)
            world = World(tmp_path_factory.mktemp(place), f"EPSG:{zone}", (x // 20 * 20 - 200, y // 20 * 20))
            world.season(more={"red": 0.06, "blue": 0.04})
            arguments = "map", world.fires(), "--catalog", world.catalog(), "--out", world.out, *options
            with pytest.raises(SystemExit, check=lambda stopped: not stopped.code):
                main(list(map(str, arguments)))
            made[place, options] = world
        return made[place, options]

    return at


def planted_points(world, crs):
    """Points all over the fire, in `crs`, and the dNBR that was planted at each."""
    east, north = (a.ravel() for a in np.meshgrid([-450, -150, 100, 320, 450], [-450, 0, 450]))
    to_map = Transformer.from_crs(world.crs, crs, always_xy=True)
    x, y = to_map.transform(east + world.centre[0], north + world.centre[1])
    return x, y, np.where(east < 0, LOW, HIGH)


def assert_planted(world, path):
    with rasterio.open(path) as file:
        x, y, expected = planted_points(world, file.crs)
        found = [
            file.read(1, window=Window(*file.index(*at)[::-1], 1, 1)).item() for at in zip(x, y, strict=True)
        ]
    np.testing.assert_allclose(found, expected, atol=0.005)


@pytest.mark.parametrize(
    ("place", "crs"),
    [
        *(("fiji", crs) for crs in ("EPSG:6933", "EPSG:4326", "EPSG:3857", SINUSOIDAL, EQUAL_EARTH, PACIFIC)),
        *(("chukotka", crs) for crs in (SINUSOIDAL, MOLLWEIDE, "EPSG:4284", "EPSG:3995")),
        ("greenland", PACIFIC),
    ],
)
def test_a_fire_on_the_seam_keeps_its_hectares(mapped, cli, tmp_path, place, crs):
    world = mapped(place)
    out = shutil.copytree(world.out, tmp_path / "out")
    run = cli("mosaic", out, "--year", 2023, "--crs", crs)
    assert run.status == 0, run.err
    mosaic = Product(out, "2023_*")
    row = mosaic.item["properties"]["burnsev:statistics"]
    assert (row["low_ha"], row["high_ha"]) == pytest.approx(
        (PLANTED_HA / 2,) * 2, rel=0.04
    )  # A pixel's width.
    assert_planted(world, mosaic.asset("dnbr"))

    cube = Product(out, "years_*")
    for item in mosaic.item, cube.item:
        footprint = shapely.geometry.shape(item["geometry"])
        assert footprint.is_valid and footprint.area < 0.01 and item["bbox"][3] - item["bbox"][1] < 0.3
        assert shapely.intersects_xy(footprint, *planted_points(world, 4326)[:2]).all()
    assert_in_cube(world, cube, crs)

    run = cli("history", out, "--crs", crs, "--json")
    assert run.status == 0, run.err
    found = json.loads(run.out)
    assert found["years"][0]["burned_ha"] == pytest.approx(PLANTED_HA, rel=0.02)
    assert found["times_burned_ha"] == pytest.approx({"1": PLANTED_HA}, rel=0.02)
    assert_planted(world, f"{found['folder']}/mean_dnbr.tif")


def assert_in_cube(world, cube, crs):
    x, y, expected = planted_points(world, crs)
    layer = xr.open_zarr(cube.asset("zarr"), chunks=None).dnbr.sel(year=2023)
    found = [layer.sel(x=a, y=b, method="nearest").item() for a, b in zip(x, y, strict=True)]
    np.testing.assert_allclose(found, expected, atol=0.005)


@pytest.mark.parametrize(
    ("first", "then"), [(MOLLWEIDE, "EPSG:4326"), ("EPSG:32760", "EPSG:6933"), ("EPSG:6933", "EPSG:32760")]
)
def test_a_cube_takes_a_year_whose_mosaic_has_another_crs(mapped, cli, tmp_path, monkeypatch, first, then):
    widths, read = [], gdal.read_block
    monkeypatch.setattr(gdal, "read_block", lambda *how: widths.append(how[2].shape[1]) or read(*how))
    world = mapped("fiji")
    out = shutil.copytree(world.out, tmp_path / "out")
    later = World(tmp_path / "later", world.crs, (world.centre[0] - 5000, world.centre[1]))
    for day, nbr in (date(2024, 7, 25), 0.5), (date(2024, 8, 10), 0.1):
        later.scene(day, nbr=lambda x, y, nbr=nbr: np.where(in_fire(x, y), nbr, 0.5))
    fires = later.fires(id="later", start="2024-08-01", end="2024-08-03")
    assert cli("map", fires, "--catalog", later.catalog(), "--out", out).status == 0
    for year, crs in (2023, first), (2024, then):
        assert cli("mosaic", out, "--year", year, "--crs", crs).status == 0
    assert_in_cube(world, Product(out, "years_*"), then)
    assert max(widths) < 1000  # Of a world that is 2 million pixels wide.


@pytest.mark.parametrize("crs", ["EPSG:6933", "EPSG:4326"])
def test_a_year_is_exported_whole(mapped, cli, tmp_path, crs):
    world = mapped("fiji", "--method", "atlas", "--sensor", "sentinel-2", "--assets", "dnbr,severity")
    run = cli("export", world.out, "--format", "atlas", "--crs", crs, "--out", tmp_path)
    assert run.status == 0, run.err
    assert_planted(world, next(tmp_path.glob("2023/dNBR_*.tif")))
    outline = geopandas.read_file(next(tmp_path.glob("2023/*.shp")))
    assert outline.to_crs(6933).area.item() / 1e4 == pytest.approx(PLANTED_HA, rel=0.005)
    assert shapely.intersects_xy(outline.geometry[0], *planted_points(world, crs)[:2]).all()


def test_own_rasters_whose_longitudes_run_past_180(cli, tmp_path):
    world, place = (
        World(tmp_path, "EPSG:32760", (819_600, 8_140_000)),
        Affine(2e-4, 0, 179.98, 0, -2e-4, -16.78),
    )
    x, y = world.ground("EPSG:4326", place, (200, 200))
    for name, nbr in ("pre", 0.5 + 0 * x), ("post", 0.5 - severity(x, y)):
        bands = np.float32([0.2 * (1 + nbr), 0.2 * (1 - nbr)])
        write_raster(tmp_path / f"{name}.tif", bands, "EPSG:4326", place)
    pair = "--pre", tmp_path / "pre.tif", "--post", tmp_path / "post.tif", "--bands", "nir=1,swir2=2"
    run = cli("map", world.fires(), *pair, "--set", "reflectance_offset=0", "--out", world.out)
    assert run.status == 0, run.err
    for options in (), ("--crs", "EPSG:6933"), ("--crs", "EPSG:32760"):
        found = json.loads(cli("history", world.out, "--json", *options).out)
        assert found["years"][0]["burned_ha"] == pytest.approx(PLANTED_HA, rel=0.02)


def test_burn_dates_of_the_whole_world_fall_in_their_own_cells(cli, tmp_path):
    days = np.zeros((4, 1440), "int16")
    days[1, [1, 700, 1438]] = 200
    for month in range(1, 13):
        name = f"2020{month:02}01-ESACCI-L3S_FIRE-BA-MODIS-AREA_1-fv5.1-JD.tif"
        write_raster(
            tmp_path / "dates" / name, days * (month == 7), "EPSG:4326", Affine(0.25, 0, -180, 0, -0.25, 1)
        )
    run = cli("history", tmp_path / "dates", "--out", tmp_path / "out")
    assert run.status == 0, run.err
    regime = xr.open_zarr(tmp_path / "out/regime.zarr").mean_annual_ha.sum("y").compute()
    assert regime.x[regime > 0].values.tolist() == [-179.5, -4.5, 179.5]
