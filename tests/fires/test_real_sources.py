"""Real agency files, hotspots and burn dates. Expected values are those published with each."""

import csv
import json
from datetime import datetime

import pytest
from support.needs import data

pytestmark = pytest.mark.slow

ACRE = 0.40468564


@pytest.mark.parametrize(
    ("pattern", "count", "name", "start", "end", "hectares"),
    [
        ("calfire*/*.shp", 1, "thomas", "2017-12-04", "2018-01-12", 114_037),
        ("calfire*/*.geojson", 1, "thomas", "2017-12-04", "2018-01-12", 114_037),
        ("effis*/burnt_dated.geojson", 13, "porge", "2026-07-22", None, 38_170),
        ("mtbs*/*.gpkg", 2, "moonshine bay", "2007-02-24", None, 15_647),
        ("mtbs*/*.gpkg", 2, "sour orange", "2007-02-09", None, 1006),
        ("nifc-wfigs*/*.geojson", 7, "palisades", "2025-01-07", None, 23_448 * ACRE),
        ("nifc-wfigs*/*.geojson", 7, "eaton", "2025-01-08", None, 14_021 * ACRE),
        ("nsw*/*.json", 39, "gospers mountain", None, None, 514_551),
        ("nsw*/*.json", 39, "dunns road", None, None, 334_434),
        ("rediam*/*.shp", 1, "lanjaron", "2005-09-22", "2005-09-24", 3384),
    ],
)
def test_agency_files_need_no_flags(fires, pattern, count, name, start, end, hectares):
    found = fires(data(f"perimeters/{pattern}"))
    fire = max((fire for fire in found if name in fire["name"].lower()), key=lambda fire: fire["area_ha"])
    assert (len(found), fire["start"], fire["end"]) == (count, start, end)
    assert fire["area_ha"] == pytest.approx(hectares, rel=0.001)
    assert all(fire["shape"].is_valid for fire in found)


def test_rings_in_the_wrong_order_give_the_agencys_own_area(fires):
    path = data("perimeters/nifc-wfigs*/*.geojson")
    stated = [
        feature["properties"]["poly_Acres_AutoCalc"] * ACRE
        for feature in json.loads(path.read_text())["features"]
    ]
    assert [fire["area_ha"] for fire in fires(path)] == pytest.approx(stated, rel=0.001)


# Dixie's is the sum of its own GIS_Acres, which leaves out eight islands that share one inner boundary.
@pytest.mark.parametrize(("name", "hectares"), [("Dixie", 197_290), ("Tamarack", 27_750)])
def test_an_infrared_kmz_is_one_fire_and_not_its_clouds(fires, name, hectares):
    """The hectares are of the Heat_Perimeter layer, measured with geopandas."""
    (fire,) = fires(data(f"perimeters/nifc-infrared*/*{name}*"))
    assert (fire["name"], fire["start"]) == (name, None)
    assert fire["area_ha"] == pytest.approx(hectares, rel=0.001)


def test_records_with_no_date_or_no_polygon_are_accounted_for(cli, world):
    path = data("perimeters/effis*/burnt_nrt.geojson")
    assert cli("fires", path).out.count("no start date") == 64
    run = world.map(cli, fires=path)
    assert run.status == 2 and "--start" in run.err
    assert cli("fires", data("perimeters/nsw*/*.json")).err.count("holds no polygon") == 27


@pytest.mark.parametrize(
    ("pattern", "spelling"),
    [
        ("firms-modis-archive*/*.csv", "%m/%d/%Y"),
        ("firms-nrt*/MODIS*", "%Y-%m-%d"),
        ("firms-nrt*/VNP*", "%Y-%m-%d"),
    ],
)
def test_hotspot_tables_give_their_dates(fires, pattern, spelling):
    path = data(f"hotspots/{pattern}")
    with path.open() as file:
        days = {
            datetime.strptime(f"{row['acq_date']}Z", f"{spelling}%z").date().isoformat()
            for row in csv.DictReader(file)
        }
    assert {fire[edge] for fire in fires(path) for edge in ("start", "end")} == days


def test_the_french_hotspots_give_the_effis_fire(fires):
    perimeters, hotspots = (
        data("perimeters/effis*/burnt_dated.geojson"),
        data("hotspots/firms-france*/*.geojson"),
    )
    (truth,) = (fire["shape"] for fire in fires(perimeters) if fire["id"] == "562583")
    events = fires(hotspots)
    (event,) = (event for event in events if event["shape"].intersects(truth))
    overlap = (event["shape"] & truth).area / (event["shape"] | truth).area
    assert overlap >= 0.6 and event["start"] == "2026-07-22"
    assert (min(e["start"] for e in events), max(e["end"] for e in events)) == ("2026-07-21", "2026-07-28")
    (dated,) = (fire for fire in fires(perimeters, "--hotspots", hotspots) if fire["id"] == "562583")
    assert (dated["start"], dated["end"]) == ("2026-07-22", "2026-07-28")
    print(f"IoU {overlap:.2f}")


def test_the_portuguese_season_of_2017_has_pedrogao_grande_in_june(fires):
    season = fires(data("modis/mcd64a1-portugal-2017"))
    assert sum(fire["area_ha"] for fire in season) == pytest.approx(
        (3111 + 3347 + 4455 + 776) * 21.35, rel=0.005
    )
    largest = max(season, key=lambda fire: fire["area_ha"])
    assert largest["start"] == "2017-06-14"
    assert largest["area_ha"] == pytest.approx(50_421, rel=0.01)
    assert largest["shape"].centroid.coords[0] == pytest.approx((-8.175, 39.970), abs=0.005)


def test_a_missing_month_of_burn_dates_is_reported(cli):
    run = cli("fires", *(data(f"modis/mcd64a1-portugal-2017/*_{day}.tif") for day in (152, 244)))
    assert "no burn dates for 2017-07, 2017-08" in run.err


def test_hdf_granules_give_every_burned_pixel(fires):
    found = fires(data("modis/mcd64a1-hdf*"))
    assert sum(fire["area_ha"] for fire in found) == pytest.approx((2242 + 61) * 21.466, rel=0.005)
    assert {fire["start"][:7] for fire in found} == {"2001-08", "2001-09"}


def test_the_feeds_prescribed_burn_is_labelled_and_can_be_left_out(fires, cli):
    path = data("perimeters/nifc-wfigs*/*.geojson")
    assert [fire["name"] for fire in fires(path) if fire.get("prescribed")] == ["Buttram RX"]
    assert len(fires(path, "--no-prescribed")) == 6 and "(prescribed)" in cli("fires", path).out
    assert not any(fire.get("prescribed") for fire in fires(data("perimeters/mtbs*/*.gpkg")))
