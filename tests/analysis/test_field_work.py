"""What was decided about a fire's classes follows it. It has 72 ha at dNBR 0.2 in the west, and 72 at 0.8."""

import json
from datetime import timedelta
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from support.agency import COLLECTION
from support.planted import END, POST, PRE, START, World, severity

import burnsev

pytestmark = pytest.mark.slow

ADJUSTED = "planted_initial_nbr-classified"


@pytest.fixture
def mapped(world, office):
    world.season(days=(PRE[-1], POST[0]))
    assert office.map().status == 0
    return office


def fixes(world, name, box, kind):
    geopandas.GeoDataFrame({"class": [kind]}, geometry=[world.box(*box)], crs=4326).to_file(
        world.folder / name
    )
    return world.folder / name


def points(world, name, *places):
    """Ten points of a class at each easting."""
    rows = [
        (*world.box(x, y, x + 1, y + 1).centroid.coords[0], kind)
        for x, kind in places
        for y in range(-500, 500, 100)
    ]
    pd.DataFrame(rows, columns=["lon", "lat", "seen"]).to_csv(world.folder / name)
    return "--points", world.folder / name, "--class-field", "seen"


def test_new_scenes_a_new_name_and_a_larger_outline_keep_breaks_and_overrides(mapped, world, today):
    today(POST[0] + timedelta(1))
    mapped.map("--force")
    # The polygon reaches beyond the map, onto ground that the fire will take in.
    far = fixes(world, "fix.gpkg", (400, 400, 1400, 600), "unburned")
    mapped.classify("--classes", "0.1,0.15,0.9", "--overrides", far, "--min-patch", 1)
    assert mapped.hectares() == {"moderate": 140, "unburned": 4}

    world.season(days=POST[1:])
    today(END + timedelta(200))
    assert ", adjusted" in mapped.map(fires=world.fires(name="Ridge")).out
    own = mapped.items()[ADJUSTED]["properties"]
    assert (own["title"], own["burnsev:status"], len(own["burnsev:scenes"])) == ("Ridge", "final", 4)
    assert mapped.hectares() == {"moderate": 140, "unburned": 4}

    larger = mapped.file((world.box(east=1200), {"id": "planted"}))
    mapped.map(fires=larger)
    mapped.classify("--classes=-0.05,0.15,0.9")
    assert mapped.hectares() == {"unburned": 16, "low": 60, "moderate": 140}
    before = mapped.items()
    assert "up to date" in mapped.map(fires=larger).out and mapped.items() == before


def test_a_twin_becomes_final_with_its_parent(mapped, today):
    today(POST[0] + timedelta(1))
    mapped.map("--force")
    mapped.classify("--classes", "0.1,0.3,0.6")
    today(END + timedelta(200))
    mapped.map()
    assert mapped.states() == {"planted": "final"}


def test_classify_adds_and_only_reset_discards(mapped, world):
    mapped.classify(
        "--classes", "0.1,0.15,0.9", "--overrides", fixes(world, "a.gpkg", (0, 400, 600, 600), "high")
    )
    mapped.classify("--min-patch", 1)
    mapped.classify("--overrides", fixes(world, "b.gpkg", (-600, -600, -400, -400), "low"))
    assert mapped.hectares() == {"low": 4, "moderate": 128, "high": 12}
    mapped.classify("--reset", "--classes", "0.1,0.3,0.6")
    assert mapped.hectares() == {"low": 72, "high": 72}
    mapped.classify("--reset")
    mapped.map("--classes", "effis")
    assert list(mapped.items()) == ["planted_initial_nbr"]


def test_overrides_keep_their_meaning_under_other_classes(mapped, world):
    mapped.classify("--overrides", fixes(world, "a.gpkg", (0, 400, 600, 600), "Moderate-high"))
    mapped.map("--classes", "effis")
    assert mapped.hectares() == {"low": 72, "moderate_high": 12, "high": 60}
    mapped.classify("--classes", "0.1,0.3,0.6")
    assert mapped.hectares() == {"low": 72, "moderate": 12, "high": 60}


def test_breaks_are_fitted_again_to_all_the_points(mapped, world):
    mapped.classify(*points(world, "a.csv", (900, "unburned"), (-300, "low")))
    found = json.loads(mapped.classify(*points(world, "b.csv", (300, "moderate")), "--json").out)
    assert found["breaks"][:2] == pytest.approx([0.1, 0.5], abs=0.002)

    # Better scenes show half the fall in NBR, at which the first breaks would leave no moderate ground.
    world.items.pop()
    world.scene(POST[1], nbr=lambda x, y: 0.5 - severity(x, y) / 2)
    assert mapped.map("--force").status == 0
    breaks = mapped.items()[ADJUSTED]["properties"]["burnsev:classes"]["breaks"]
    assert breaks[:2] == pytest.approx([0.05, 0.25], abs=0.002)
    assert mapped.hectares() == {"low": 72, "moderate": 72}
    assert mapped.cli("reproduce", world.out / COLLECTION / ADJUSTED).status == 0


def test_field_work_reaches_another_sensor_and_crs(mapped, world):
    mapped.classify(
        "--classes", "0.1,0.15,0.9", "--overrides", fixes(world, "a.gpkg", (0, 0, 600, 600), "high")
    )
    world.season("landsat", days=(PRE[-1], POST[0]), crs="EPSG:32630")
    mapped.map("--sensor", "landsat")
    item = json.loads((world.out / "composite-landsat" / ADJUSTED / f"{ADJUSTED}.json").read_text())
    assert item["properties"]["proj:code"] == "EPSG:32630"
    assert item["properties"]["burnsev:area_ha"]["high"] == pytest.approx(36, abs=1.5)


def test_python_publishes_under_the_same_field_work(mapped, world):
    mapped.classify("--classes", "0.1,0.15,0.9")
    (fire,) = burnsev.read_fires(mapped.file((world.box(east=0), {"id": "planted"})))
    burnsev.publish(burnsev.severity(fire, catalog=world.catalog()), world.out)
    assert mapped.hectares() == {"moderate": 72}


def test_a_map_that_cannot_be_adjusted_fails_aloud_and_loses_no_decision(mapped, world):
    mapped.classify("--classes", "0.1,0.15,0.9")
    run = mapped.map("--assets", "dnbr,severity", "--offset", "none")
    assert run.status != 0 and "could not follow" in run.err and ADJUSTED not in mapped.items()
    assert mapped.map().status == 0 and mapped.hectares() == {"moderate": 144}


def test_a_merge_takes_the_duplicates_field_work_along(world, office):
    world.season(days=(PRE[-1], POST[0]))
    office.map()
    office.map(fires=office.file((world.box(east=400), {"id": "twice"}), name="other.geojson"))
    low = fixes(world, "a.gpkg", (0, 400, 200, 600), "low")
    office.classify("--classes", "0.1,0.15,0.9", "--overrides", low, fire="twice")
    office.classify(
        "--overrides", fixes(world, "b.gpkg", (400, 400, 600, 600), "unburned"), "--classes", "0.1,0.15,0.7"
    )
    office.do("merge", "planted", "twice")
    assert office.hectares() == {"unburned": 4, "low": 4, "moderate": 72, "high": 64}


def test_every_reader_takes_the_adjusted_map(world, office, tmp_path):
    world.season(days=(PRE[-1], POST[0]))
    office.map(
        fires=office.file((world.box(north=0), {"id": "planted"}), (world.box(south=400), {"id": "plain"}))
    )
    office.do("mosaic", "--year", 2023)
    office.do("history")
    office.classify("--classes", "0.1,0.15,0.9")
    # The fire that was left alone has 12 ha of low and 12 of high.
    truth = {"low": 12, "moderate": 72, "high": 12}

    def said():
        pages = [*world.out.glob("mosaic-*/*/*/report.html"), *world.out.glob("_history/*/report.html")]
        pages += [*world.out.glob("mosaic-*/*/*.json"), *world.out.glob("_history/*/history.json")]
        return ["Out of date" in page.read_text() for page in pages]

    assert said() == [True] * 6
    office.do("mosaic", "--year", 2023)
    history = json.loads(office.do("history", "--json").out)
    assert said() == [False] * 6
    assert history["years"][0]["high_share"] == pytest.approx(12 / 96, abs=0.002)

    mosaic = office.items()["2023_initial_nbr"]
    statistics = mosaic["properties"]["burnsev:statistics"]
    assert {name: round(statistics[f"{name}_ha"]) for name in truth} == truth
    with rasterio.open(
        world.out / mosaic["collection"] / mosaic["id"] / mosaic["assets"]["severity"]["href"]
    ) as file:
        assert (np.bincount(file.read(1).ravel())[1:] * 0.04).tolist() == [0, 12, 72, 12]

    table = burnsev.table(world.out).set_index("fire_id")
    assert len(table) == 2 and round(table.moderate_ha["planted"]) == 72 and table.stands_for_fire.all()
    rows = json.loads(office.do("summarize", "--fire", "planted", "--zones", "none", "--json").out)
    assert round(rows[0]["area_ha"]["moderate"]) == 72
    office.do("export", "--fire", "planted", "--format", "gpkg", "--out", tmp_path / "sent")
    (sent,) = (tmp_path / "sent").glob("*.gpkg")
    assert (
        round(geopandas.read_file(sent, layer=0).to_crs(world.crs).area.sum() / 1e4) == 72
        and "classified" in sent.name
    )


def test_a_cube_joins_adjusted_years_with_plain_ones(mapped, world):
    earlier, year = World(world.folder / "earlier"), timedelta(365)
    earlier.out = world.out
    earlier.scene(PRE[-1] - year)
    earlier.scene(POST[0] - year, nbr=lambda x, y: 0.5 - severity(x, y))
    earlier.map(mapped.cli, fires=earlier.fires(id="old", start=str(START - year), end=str(END - year)))
    mapped.classify("--classes", "0.1,0.15,0.9")
    mapped.do("mosaic", "--year", "2022-2023")
    (cube,) = world.out.glob("mosaic-*/years_*/*/*.zarr")
    classes = xr.open_zarr(cube, mask_and_scale=False).severity.values
    assert [np.bincount(each.ravel(), minlength=5)[1:].tolist() for each in classes] == [
        [0, 1800, 0, 1800],
        [0, 0, 3600, 0],
    ]
    years = pd.read_csv(Path(cube).with_name("years.csv"))
    assert years[["low_ha", "moderate_ha", "high_ha"]].round().to_numpy().tolist() == [
        [72, 0, 72],
        [0, 144, 0],
    ]


@pytest.mark.parametrize("kind", ["gpkg", "shp", "geotiff", "kmz", "pdf", "baer", "mtbs", "wildcat"])
def test_an_export_keeps_an_earlier_delivery_that_differs(mapped, world, tmp_path, kind):
    def send():
        run = mapped.do("export", "--format", kind, "--out", tmp_path / "sent")
        files = [path for path in (tmp_path / "sent").rglob("*") if path.is_file()]
        return run.err, {str(path.relative_to(tmp_path / "sent")): path.read_bytes() for path in files}

    first = send()[1]
    assert send()[1] == first
    mapped.map(fires=mapped.file((world.box(east=0), {"id": "planted"})))
    said, second = send()
    kept = {
        name.split("/", 2)[2]: content for name, content in second.items() if name.startswith("replaced/")
    }
    assert kept == first and "replaced" in said and any(second[name] != first[name] for name in first)


def test_scenes_and_ground_that_were_left_out_stay_out(world, office):
    world.season(days=(PRE[-1], POST[1]))
    world.scene(POST[0], id="smoke", nbr=lambda x, y: 0.5 - severity(x, y) - 0.3 * (severity(x, y) > 0))
    mask = fixes(world, "mask.gpkg", (-600, 400, 0, 600), "cloud")
    office.map("--skip-scene", "smoke", "--mask", mask)
    both = world.fires((world.box(900, 900, 1100, 1100), {"id": "b", "start": str(START), "end": str(END)}))
    world.scene(POST[2])
    run = office.map(fires=both)
    assert "--skip-scene none" in run.err and office.hectares() == {"low": 60, "high": 72}
    assert {key: "smoke" in own for key, own in office.fires("left_out").items()} == {
        "planted": True,
        "b": False,
    }
    office.map("--mask", "none")
    office.map()
    assert office.hectares() == {"low": 72, "high": 72}
    office.map("--skip-scene", "none")
    assert "none" not in office.map().err and office.fires("left_out")["planted"] == {}
