import json
import shutil

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from support.planted import END, POST, PRE, START, Product, severity, write_raster


def differences(run):
    rows = (line.split(None, 1) for line in run.out.splitlines()[1:-1])
    return {part: text for part, text in rows if text != "the same"}


@pytest.mark.parametrize(
    ("options", "about"),
    [
        ((), {}),
        (("--classes", "0.1,0.5", "--set", "statistic=mean", "--name", "x"), {"end": None}),
        (("--delineate", "--assets", "dnbr,perimeter"), {"rough": True, "precision_m": 375}),
    ],
)
def test_the_item_is_all_that_is_needed(world, web, cli, options, about):
    noise = np.random.default_rng(1)
    for day in (*PRE, *POST):
        world.scene(
            day, total=0.3, nbr=lambda x, y, day=day: noise.normal(0.5 - severity(x, y) * (day > START), 0.02)
        )
    neighbour = world.box(620, -900, 900, 900), {"id": "next-door", "start": str(START), "end": str(END)}
    fires, catalog = world.fires(neighbour, **about), world.catalog(world.hosted(web.url))
    product = world.mapped(cli, *options, "--fire", "planted", fires=fires, catalog=catalog)
    fires.unlink(), catalog.unlink()
    run = cli("reproduce", f"{web.url}/{product.path.relative_to(world.folder)}")
    assert (run.status, differences(run)) == (0, {})
    assert "dnbr" in run.out and "perimeter" in run.out


def test_own_rasters_in_a_moved_catalog(world, cli):
    grid = Affine(20, 0, world.centre[0] - 1500, 0, -20, world.centre[1] + 1500)
    for name, swir in (("pre", 0.04), ("post", 0.07)):
        write_raster(
            world.folder / f"{name}.tif",
            np.full((2, 150, 150), [[[0.3]], [[swir]]], "float32"),
            world.crs,
            grid,
        )
    rasters = (
        "--pre",
        world.folder / "pre.tif",
        "--post",
        world.folder / "post.tif",
        "--bands",
        "nir=1,swir2=2",
    )
    assert cli("map", world.fires(), *rasters, "--offset", "none", "--out", world.out).status == 0
    moved = shutil.move(world.out, world.folder / "moved")
    assert cli("reproduce", Product(moved).path.parent).status == 0


def test_each_kind_of_damage_is_found_and_nothing_else(world, cli):
    world.season()
    product = world.mapped(cli)
    with rasterio.open(product.asset("dnbr"), "r+", IGNORE_COG_LAYOUT_BREAK=True) as file:
        values = file.read(1)
        values[50, 50:53] += 0.25
        values[0, 0] = np.nan
        file.write(values, 1)
    layers = xr.open_zarr(product.asset("zarr")).load()
    (layers[["rbr"]].isel(x=[5], y=[7]) + 1).drop_vars(layers.coords).to_zarr(
        product.asset("zarr"), region={"x": slice(5, 6), "y": slice(7, 8)}, consolidated=False
    )
    product.asset("mask").unlink()
    product.item["properties"]["burnsev:total_ha"] = 1
    product.path.write_text(json.dumps(product.item))

    run = cli("reproduce", product.path)
    found = differences(run)
    assert run.status == 1 and found.keys() == {"dnbr", "zarr", "mask", "figures"}
    assert found["dnbr"] == "4 pixels differ, by up to 0.25; 1 have data in only one"
    assert found["zarr"] == "1 pixel differs, by up to 1"
    assert "no such file" in found["mask"] and found["figures"].startswith("total_ha was 1.0, and is now 144")


def test_a_withdrawn_scene_is_named(world, cli):
    lost = world.season()[-1]["id"]
    product = world.mapped(cli)
    shutil.rmtree(world.folder / "scenes" / lost)
    found = differences(cli("reproduce", product.path))
    assert found.keys() == {"scenes", "count_post", "dnbr_se", "zarr"} and lost in found["scenes"]


def test_what_is_no_item(world, cli):
    world.season(days=(PRE[0], POST[0]))
    product = world.mapped(cli)
    assert cli("mosaic", world.out, "--year", START.year).status == 0
    del product.item["burnsev:recipe"]["pre"]
    product.path.write_text(json.dumps(product.item))
    for path, words in (
        (world.out / "catalog.json", "not the Item of a burnsev product"),
        (world.out / "none.json", "Cannot read the Item"),
        (product.path, "damaged"),
        (Product(world.out, f"{START.year}_*").path, "is a mosaic"),
        (Product(world.out, "years_*").path, "is a mosaic"),
    ):
        run = cli("reproduce", path)
        assert run.status == 2 and words in run.err
