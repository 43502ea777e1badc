import numpy as np
import pytest
import rasterio
from affine import Affine
from support.planted import Product, severity, write_raster

GRID = "EPSG:32629", Affine(20, 0, 538_500, 0, -20, 4_441_500)


def pair(world, stored=lambda r: r.astype("float32"), grids=(GRID, GRID), **options):
    """Two rasters of SWIR2 and NIR, with a pond north of the fire."""
    arguments = []
    for side, (crs, transform) in zip(("pre", "post"), grids, strict=True):
        x, y = world.ground(crs, transform, (150, 150))
        nbr = 0.5 - severity(x, y) * (side == "post")
        bands = np.stack([0.2 * (1 - nbr), 0.2 * (1 + nbr)]) * np.where((y > 900) & (np.abs(x) < 200), 0.1, 1)
        arguments += [
            f"--{side}",
            write_raster(world.folder / f"{side}.tif", stored(bands), crs, transform, **options),
        ]
    return "map", world.fires(start=None, end=None), *arguments, "--out", world.out


@pytest.mark.parametrize(
    ("stored", "settings"),
    [
        (lambda r: r, ()),
        (lambda r: np.rint(r * 10_000).astype("int16"), ()),
        (lambda r: np.rint(r * 400).astype("uint8"), ()),
        (
            lambda r: np.rint((r + 0.2) / 2.75e-5).astype("uint16"),
            ("--set", "reflectance_scale=2.75e-5", "--set", "reflectance_offset=-0.2"),
        ),
    ],
)
def test_any_number_format_gives_the_planted_severity_and_finds_the_pond(world, cli, stored, settings):
    assert cli(*pair(world, stored), "--bands", "nir=2,swir2=1", *settings).status == 0
    product = Product(world.out)
    assert [product.at("dnbr", world, x, 0) for x in (-900, -300, 300)] == pytest.approx(
        [0, 0.2, 0.8], abs=1e-3
    )
    assert product.at("mask", world, 0, 1000) == 3


def test_the_files_own_scale_offset_and_band_names_are_used(world, cli):
    command = pair(world, lambda r: np.rint((r + 0.2) / 2.75e-5).astype("uint16"))
    assert "look like Landsat Level-2" in cli(*command, "--bands", "nir=2,swir2=1").err
    for side in ("pre", "post"):
        with rasterio.open(world.folder / f"{side}.tif", "r+") as file:
            file.scales, file.offsets, file.descriptions = (2.75e-5,) * 2, (-0.2,) * 2, ("SWIR2", "NIR")
    assert cli(*command).status == 0
    assert Product(world.out).at("dnbr", world, 300, 0) == pytest.approx(0.8, abs=1e-3)


def test_a_post_raster_in_degrees_is_put_on_the_pre_rasters_grid(world, cli):
    west, _, _, north = world.box(-1500, -1500, 1500, 1500).bounds
    degrees = "EPSG:4326", Affine(0.00024, 0, west, 0, -0.00018, north)
    run = cli(*pair(world, grids=(GRID, degrees)), "--bands", "nir=2,swir2=1")
    assert "resampled" in run.err
    assert Product(world.out).at("dnbr", world, 300, 0) == pytest.approx(0.8, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--bands", "nir=2,swir2=6"), 2, "has no band 6 for swir2"),
        (("--bands", "nir=2"), 2, "which band of"),
        (("--bands", "nir=2,swir2=2"), 2, "the same band"),
        (("--bands", "nir:2"), 2, "nir=4,swir2=6"),
        (("--bands", "nir=2,swir2=1", "--post", "absent.tif"), 2, "absent.tif: there is no such file"),
    ],
)
def test_bad_bands_and_files(world, cli, options, status, message):
    run = cli(*pair(world), *options)
    assert (run.status, message in run.err) == (status, True), run.err


def test_a_raster_with_no_crs_or_of_another_place(world, cli):
    command = *pair(world), "--bands", "nir=2,swir2=1"
    write_raster(world.folder / "post.tif", np.ones((2, 9, 9), "uint8"), None, GRID[1])
    run = cli(*command)
    assert run.status == 2 and "post.tif: it has no coordinate reference system" in run.err
    write_raster(world.folder / "post.tif", np.ones((2, 9, 9), "uint8"), "EPSG:32630", GRID[1])
    run = cli(*command)
    assert run.status == 1 and "may not overlap" in run.err and not list(world.out.rglob("*.tif"))
