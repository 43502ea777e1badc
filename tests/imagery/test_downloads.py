"""`burnsev index`, and mapping from what it writes."""

import json
import shutil
import tarfile

import numpy as np
import pystac
import pytest
import shapely
from pystac.validation import set_validator
from support.needs import data
from support.planted import POST, PRE, Product
from support.stac import OfflineValidator


def indexed(world, cli, folder):
    run = cli("index", folder, "--out", folder / "scenes.json")
    assert run.status == 0, run.err
    set_validator(OfflineValidator())
    for item in pystac.ItemCollection.from_file(folder / "scenes.json"):
        item.validate()
    # It holds relative links, and so survives a move.
    return shutil.move(folder, world.folder / "moved") / "scenes.json", run.err


@pytest.mark.parametrize(("satellite", "nir"), [("LC08", "B5"), ("LT05", "B4")])
def test_landsat_level_2_unpacked_or_in_a_tar(world, cli, satellite, nir):
    folder = world.folder / "downloads"
    (folder / "unpacked").mkdir(parents=True)
    for day in (PRE[0], POST[0]):
        item, name = world.scene(day, "landsat"), f"{satellite}_L2SP_204032_{day:%Y%m%d}_20240101_02_T1"
        files = {
            f"{name}_{band}.TIF": world.folder / a["href"]
            for band, a in zip((f"SR_{nir}", "SR_B7", "QA_PIXEL"), item["assets"].values(), strict=True)
        }
        if day in PRE:
            for target, source in files.items():
                shutil.copy(source, folder / "unpacked" / target)
        else:
            with tarfile.open(folder / f"{name}.tar", "w") as tar:
                for target, source in files.items():
                    tar.add(source, target)
    (folder / "holiday.jpg").write_text("x")
    (folder / "partial.tar").write_text("x")
    shutil.copy(source, folder / "LC08_L2SP_204032_20200101_20240101_02_T1_SR_B5.TIF")

    catalog, listed = indexed(world, cli, folder)

    world.assert_truth(world.mapped(cli, catalog=catalog), edge=1)
    assert [
        word in line
        for word, line in zip(
            ("partial.tar: the archive is damaged", "holiday.jpg", "no SWIR2 band"),
            listed.splitlines(),
            strict=True,
        )
    ] == [True] * 3


def test_sentinel_2_safe_as_a_folder_or_a_zip(world, cli):
    folder = world.folder / "downloads"
    for day, baseline, added in ((PRE[0], "0301", 0), (POST[0], "0509", 1000)):
        item = world.scene(day, added=added, driver="JP2OpenJPEG", reversible=True, quality=100, codec="JP2")
        safe = folder / f"S2A_MSIL2A_{day:%Y%m%d}T112121_N{baseline}_R037_T29TNE_20240101T000000.SAFE"
        images = safe / "GRANULE/L2A_T29TNE/IMG_DATA/R20m"
        images.mkdir(parents=True)
        for band, asset in item["assets"].items():
            shutil.copy(world.folder / asset["href"], images / f"T29TNE_{day:%Y%m%d}T112121_{band}_20m.jp2")
            (images.parent / f"MSK_DETFOO_{band}.jp2").write_text("x")
            (images.parent / f"T29TNE_{day:%Y%m%d}T112121_{band}_60m.jp2").write_text("x")
        if added:
            (safe / "MTD_MSIL2A.xml").write_text('<a><BOA_ADD_OFFSET band_id="0">-1000</BOA_ADD_OFFSET></a>')
            shutil.make_archive(safe, "zip", folder, safe.name)
            shutil.rmtree(safe)
    catalog, listed = indexed(world, cli, folder)
    world.assert_truth(world.mapped(cli, "--offset", "none", catalog=catalog))
    assert listed == ""


def test_lahaina_shows_the_scar_on_the_coast_and_no_burned_ocean(cli, tmp_path):
    catalog = tmp_path / "scenes.json"
    assert cli("index", data("imagery/landsat-c2-lahaina*"), "--out", catalog).status == 0
    band = json.loads(catalog.read_text())["features"][0]["assets"]["nir08"]["raster:bands"][0]
    assert (band["scale"], band["offset"]) == pytest.approx(
        np.array([2e-5, -0.1]) / np.sin(np.radians(66.18265267))
    )

    run = cli(
        "map",
        "--bbox",
        "-156.72,20.83,-156.62,20.93",
        "--start",
        "2023-08-08",
        "--catalog",
        catalog,
        "--out",
        tmp_path / "out",
    )

    assert run.status == 0
    product = Product(tmp_path / "out")
    town, ocean = shapely.Point(-156.675, 20.875), shapely.box(-156.72, 20.83, -156.68, 20.865)
    assert product.perimeter().contains(town) and not product.perimeter().intersects(ocean)
    drying_slopes = shapely.box(-156.662, 20.89, -156.645, 20.92)
    assert not product.perimeter().intersects(drying_slopes)
    water = product.read("mask") == 3
    assert water.mean() > 0.15 and not product.read("severity")[water].any()
    assert 600 < product["total_ha"] < 1100 and product["water_ha"] < 5


def test_an_empty_folder_and_someone_elses_file(cli, tmp_path):
    assert "holds no scenes" in cli("index", tmp_path, "--out", tmp_path / "a.json").err
    (tmp_path / "a.json").write_text("{}")
    run = cli("index", data("imagery/landsat-c2-lahaina*"), "--out", tmp_path / "a.json")
    assert run.status == 2 and (tmp_path / "a.json").read_text() == "{}"
