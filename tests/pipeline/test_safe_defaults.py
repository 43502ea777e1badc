"""Defaults that once gave a wrong result with at most a warning."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from support.planted import END, POST, PRE, START, Product, in_fire, severity, write_raster
from support.site import serving

pytestmark = pytest.mark.slow


def test_a_fire_that_is_mapped_alone_heeds_a_reburn_in_its_catalog(world, office):
    world.scene(PRE[-1])
    world.scene(POST[0], labels={"cloud": lambda x, y: x < 0})
    world.scene(POST[2], nbr=lambda x, y: 0.5 - severity(x, y) - 0.6 * (x > -900) * (x < 0) * (abs(y) < 600))
    second = {"id": "second", "start": str(POST[1]), "end": str(POST[1] + timedelta(1))}
    office.map(fires=world.fires((world.box(-900, -600, 0, 600), second)))
    assert "up to date" in office.map().out
    office.map("--force")
    assert office.hectares() == {"high": 72}


def test_one_date_is_not_given_to_fires_of_several(world, office):
    world.season()
    fires = world.fires((world.box(900, 900, 1100, 1100), {"id": "b", "start": str(END), "end": str(END)}))
    run = office.map("--start", PRE[-1], fires=fires)
    assert run.status == 2 and "2 different dates" in run.err and office.items() == {}
    assert office.map("--start", START - timedelta(1), "--fire", "planted", fires=fires).status == 0


def test_a_rolling_file_of_hotspots_continues_its_event(world, office):
    world.season()
    seen = [
        (world.box(x, y, x + 1, y + 1).centroid, START + timedelta(x > 0))
        for x in (-400, -100, 200, 500)
        for y in (-300, 0, 300)
    ]
    for first in (START, START + timedelta(1)):
        rows = [(at.y, at.x, day, 1200, "n") for at, day in seen if day >= first]
        table = pd.DataFrame(rows, columns=["latitude", "longitude", "acq_date", "acq_time", "confidence"])
        table.to_csv(world.folder / "firms.csv", index=False)
        assert office.map(fires=world.folder / "firms.csv").status == 0
        assert list(office.fires("start").values()) == [str(START)]


def test_a_map_with_no_burn_is_poor(world, cli):
    world.season(nbr=lambda x, y: 0.5 + 0 * x)
    product = world.mapped(cli)
    assert product["quality"] == "poor" and product["quality_reasons"][0].startswith("No burn")


def test_a_slip_in_a_scenes_name_stops_a_run_of_one_fire(world, office):
    world.season()
    run = office.map("--skip-scene", "2023-08-09")
    assert run.status == 2 and "names no scene" in run.err and office.items() == {}


def test_an_offset_that_an_item_denies_against_its_pixels_is_asked_for(world, cli):
    world.season(days=(PRE[-1], POST[0]), band={"raster:bands": [{"scale": 1e-4, "offset": 0}]})
    run = world.map(cli)
    assert run.status != 0 and "reflectance_offset" in run.err.replace("-", "_")
    world.assert_truth(
        world.mapped(cli, "--set", "reflectance_scale=0.0001", "--set", "reflectance_offset=-0.1")
    )


def test_accuracy_takes_an_unburned_class_for_unburned(world, office, cli):
    world.season(days=(PRE[-1], POST[0]))
    office.map(fires=office.file((world.box(-900, -900, 900, 900), {"id": "planted"})))
    (truth := world.folder / "truth.geojson").write_text(shapely.to_geojson(world.box()))
    found = json.loads(cli("accuracy", Product(world.out).asset("severity"), truth, "--json").out)
    assert found["dice"] == pytest.approx(1, abs=0.01)


def test_a_history_invents_no_years_beyond_its_catalog(world, office):
    world.season(days=(PRE[-1], POST[0]))
    office.map()
    found = json.loads(office.do("history", "--years", "2016-2025", "--json").out)
    assert [row["year"] for row in found["years"]] == [2023] and not any(found["trends"].values())
    with rasterio.open(f"{found['folder']}/years_since_fire.tif") as file:
        assert np.nanmax(file.read()) == 2


def test_compare_asks_for_a_scale_that_it_cannot_assume(world, cli):
    world.season(days=(PRE[-1], POST[0]))
    with (product := world.mapped(cli)).open("dnbr") as file:
        x, y = world.ground(file.crs, file.transform, file.shape)
        values = np.rint(severity(x, y) * in_fire(x, y) * 10_000).astype("int16")
        theirs = write_raster(world.folder / "theirs.tif", values, file.crs, file.transform)
    assert "--scale-b" in cli("compare", product.asset("dnbr"), theirs).err
    run = cli("compare", product.asset("dnbr"), theirs, "--scale-b", 0.0001, "--json")
    assert json.loads(run.out)["slope"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("settings", "allowed"), [({}, None), ({"origins": "*"}, "*")])
def test_no_other_site_reads_a_laptops_portal(tmp_path, settings, allowed):
    (tmp_path / "maps").mkdir()
    with serving(tmp_path / "maps", tmp_path / "portal.db", **settings) as site:
        reply = site.visitor().get("/stac/search", headers={"Origin": "https://example.org"})
        assert reply.ok and reply.headers.get("Access-Control-Allow-Origin") == allowed
