"""A tile-month is made again when one of its remote files is replaced."""

import json
from datetime import date

from support.daily import TRANSFORM, Daily
from support.downloads import Downloads
from support.modis import SINUSOIDAL
from support.planted import Product, write_raster


def host(catalog, web):
    index = json.loads(catalog.read_text())
    for asset in (asset for item in index["features"] for asset in item["assets"].values()):
        asset["href"] = f"{web.url}/{asset['href'].removeprefix('./')}"
    catalog.write_text(json.dumps(index))
    return catalog


def test_a_composite_of_mosev(tmp_path, cli, web):
    downloads = Downloads(tmp_path, cli)
    downloads.season()
    catalog = host(downloads.catalog(), web)
    command = "mosev", "--tile", "h17v04", "--month", "2017-06", "--catalog", catalog, "--out", downloads.out
    assert "1 made" in cli(*command).out and "1 up to date" in cli(*command).out
    assert Product(downloads.out).read("mosev")[0, 0] == 800
    next(downloads.folder.glob("MOD09A1.A2017177*")).unlink()
    downloads.reflect(date(2017, 6, 26), 2000, 2000)
    assert "1 made" in cli(*command).out and Product(downloads.out).read("mosev")[0, 0] == 500


def test_a_day_and_the_land_cover_of_burned_area(tmp_path, cli, web):
    daily = Daily(tmp_path).fire(date(2017, 6, 17)).write(step=4)
    host(daily.catalog, web)
    command = *daily.arguments(tmp_path / "out", cover=False), "--land-cover", f"{web.url}/cover.tif"
    assert "1 made" in cli(*command).out and "1 up to date" in cli(*command).out
    daily.codes[:, :16] = 122
    write_raster(daily.cover, daily.codes, SINUSOIDAL, TRANSFORM, 0)
    assert "1 made" in cli(*command).out
    daily.write(day := date(2017, 6, 21), day, look=lambda _: daily.look(date(2017, 6, 1)))
    host(daily.catalog, web)
    assert "1 made" in cli(*command).out
