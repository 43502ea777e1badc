"""Rasters as other tools save them. The planted fire has 72 ha of dNBR 0.2 in the west, and 72 of 0.8."""

import json
import math

import geopandas
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine
from support.planted import Product, severity, write_raster

pytestmark = pytest.mark.slow

CRS, PLACE, SHAPE = "EPSG:32629", Affine(20, 0, 538_800, 0, -20, 4_441_200), (120, 120)


def reflectance(world, burned):
    nbr = 0.6 - burned * severity(*world.ground(CRS, PLACE, SHAPE))
    return np.float32([0.16 * (1 + nbr), 0.16 * (1 - nbr)])


def mapped(world, cli, pre, post, *options):
    files = [f"--{side}={file}" for side, own in (("pre", pre), ("post", post)) for file in own]
    run = cli("map", world.fires(), *files, *options, "--out", world.out)
    assert run.status == 0, run.err
    return Product(world.out)


@pytest.mark.parametrize("bands_apart", [False, True])
def test_an_export_in_tiles(world, cli, bands_apart):
    def tiles(side):
        values = reflectance(world, side == "post")
        for top, left in np.ndindex(2, 2):
            part, place = values[:, 70 * top :, 50 * left :], PLACE @ Affine.translation(50 * left, 70 * top)
            part, name = part[:, : None if top else 70, : None if left else 50], f"{side}-{top}-{left}"
            for suffix, bands in zip(("_nir", "_swir2"), part, strict=True) if bands_apart else [("", part)]:
                yield write_raster(world.folder / f"{name}{suffix}.tif", bands, CRS, place)

    product = mapped(
        world, cli, [*tiles("pre")], [*tiles("post")], *["--bands=nir=1,swir2=2"] * (not bands_apart)
    )
    world.assert_truth(product)
    assert product["coverage"] == 1 and cli("reproduce", product.path).status == 0


def test_a_netcdf_with_a_variable_for_each_band(world, cli):
    x, y = PLACE.c + 20 * (np.arange(120) + 0.5), PLACE.f - 20 * (np.arange(120) + 0.5)
    for side in ("pre", "post"):
        nir, swir = reflectance(world, side == "post")
        scene = xr.Dataset({"B12": (("y", "x"), swir), "B8A": (("y", "x"), nir)}, {"x": x, "y": y})
        packed = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1, "grid_mapping": "spatial_ref"}
        scene = scene.rio.write_crs(CRS).rio.write_coordinate_system()
        scene.to_netcdf(world.folder / f"{side}.nc", encoding=dict.fromkeys(scene, packed))
    world.assert_truth(mapped(world, cli, [world.folder / "pre.nc"], [world.folder / "post.nc"]))


@pytest.mark.parametrize(("scale", "offset"), [(0.0000275, -0.2), (0.0001, 0)])
def test_gaps_that_differ_by_band(world, cli, scale, offset):
    pre, post = (np.rint((reflectance(world, burned) - offset) / scale).astype("uint16") for burned in (0, 1))
    post[0, ::10], post[1, 1::10] = 0, 0
    files = (
        [write_raster(world.folder / f"{n}.tif", bands, CRS, PLACE)] for n, bands in enumerate((pre, post))
    )
    product = mapped(world, cli, *files, "--bands", "nir=1,swir2=2")
    assert set(np.unique(product.read("dnbr")[np.isfinite(product.read("dnbr"))].astype(float).round(2))) == {
        0,
        0.2,
        0.8,
    }
    assert product["coverage"] == pytest.approx(0.8) and product["quality"] == "fair"


@pytest.fixture
def summarize(cli, world):
    geopandas.GeoDataFrame(
        {"Νομός": ["Άλφα"], "Δήμος": ["Βόρειος"]}, geometry=[world.box(-2000, -2000, 2000, 2000)], crs=4326
    ).to_file(zones := world.folder / "zones.geojson")
    return lambda source, *options, field="ΔΗΜΟΣ": cli(
        "summarize", source, "--zones", zones, "--zone-field", field, "--json", *options
    )


def classes(world, codes, dtype, nodata=None, more=0):
    """Bands of 10, 20, 40 and 50 columns, which are 48, 96, 192 and 240 ha."""
    values = np.broadcast_to(np.repeat(codes, (10, 20, 40, 50)), (1 + more, *SHAPE)).astype(dtype)
    return write_raster(world.folder / "classes.tif", values, CRS, PLACE, nodata)


def hectares(run):
    assert run.status == 0, run.err
    (row,) = json.loads(run.out)
    assert row["zone"] == "Βόρειος"
    return [round(row["area_ha"][name]) for name in ("unburned", "low", "moderate", "high")]


@pytest.mark.parametrize("nodata", [255, None])
def test_classes_that_may_be_counted_from_0_are_asked_about(world, summarize, nodata):
    path = classes(world, (0, 1, 2, 3), "uint8", nodata)
    assert (run := summarize(path, "--slope", "none")).status == 2 and "--codes 0=unburned" in run.err
    named = summarize(path, "--slope", "none", "--codes", "0=unburned,1=low,2=moderate,3=high")
    assert hectares(named) == [48, 96, 192, 240]
    with rasterio.open(path, "r+") as file:
        file.update_tags(CLASS_0="Unburned", CLASS_1="Low", CLASS_2="Moderate", CLASS_3="High")
    assert hectares(summarize(path, "--slope", "none")) == [48, 96, 192, 240]


def test_minus_one_is_no_class_and_a_band_can_be_chosen(world, summarize):
    assert hectares(summarize(classes(world, (-1, 2, 3, 4), "int16"), "--slope", "none")) == [0, 96, 192, 240]
    path = classes(world, (1, 2, 3, 4), "uint8", more=1)
    assert "--band" in summarize(path, "--slope", "none").err
    assert hectares(summarize(path, "--slope", "none", "--band", 1)) == [48, 96, 192, 240]
    assert "Νομός, Δήμος" in summarize(path, "--slope", "none", "--band", 1, field="Δήμοι").err


def steep(run):
    assert run.status == 0, run.err
    return json.loads(run.out)[0]["steep_burned_ha"]


@pytest.mark.parametrize("void", [-9999, -32768, 32767, 0])
@pytest.mark.parametrize("cell", [10, 2])
def test_a_dems_unmarked_voids_make_no_slope(world, summarize, void, cell):
    place, side = Affine(cell, 0, 538_700, 0, -cell, 4_441_300), 2600 // cell
    heights = np.float32(300 + np.indices((side, side))[1] * cell * math.tan(math.radians(15)))
    heights[side // 2 : side // 2 + 20, side // 2 : side // 2 + 20] = void
    dem = write_raster(world.folder / "dem.tif", heights, CRS, place)
    assert steep(summarize(classes(world, (1, 2, 3, 4), "uint8"), "--slope", dem)) == 0


@pytest.mark.parametrize(("unit", "expected"), [("ft", 0), ("m", 432)])
def test_a_dem_whose_coordinates_are_feet_must_state_its_unit(world, summarize, unit, expected):
    feet = "+proj=utm +zone=29 +datum=WGS84 +units=ft"
    heights = np.float32(1000 + np.indices((300, 300))[1] * 30 * math.tan(math.radians(15)))
    dem = write_raster(
        world.folder / "dem.tif", heights, feet, Affine(30, 0, 538_700 / 0.3048, 0, -30, 4_441_300 / 0.3048)
    )
    path = classes(world, (1, 2, 3, 4), "uint8")
    assert "does not state the unit of its heights" in summarize(path, "--slope", dem).err
    with rasterio.open(dem, "r+") as file:
        file.units = [unit]
    assert steep(summarize(path, "--slope", dem)) == pytest.approx(expected, abs=1)
