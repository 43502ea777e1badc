"""No fire takes another's place, and none is counted twice."""

from datetime import timedelta

import pytest
from support.planted import POST, PRE, START

import burnsev

DAY_LATER = str(START + timedelta(1))


@pytest.fixture
def halves(world):
    """Two fires that do not touch, of 48 and 24 ha."""
    world.season(days=(PRE[-1], POST[0]))
    return world.box(east=-200), world.box(west=400)


def hectares(agency):
    return {name: round(area) for name, area in agency.fires().items()}


@pytest.mark.parametrize("about", [{"id": 1}, {}])
def test_two_fires_with_one_id_are_both_kept(agency, halves, about):
    first, second = (agency.file((box, about), name=f"{n}/perimeter.geojson") for n, box in enumerate(halves))
    agency.map(fires=first)
    assert "Another fire has the id" in agency.map(fires=second).err
    both = agency.items()
    assert sorted(hectares(agency).values()) == [24, 48]
    assert (
        all("up to date" in agency.map(fires=file).out for file in (second, first)) and agency.items() == both
    )


def test_publish_keeps_both_too(office, world, halves):
    for box in halves * 2:
        (fire,) = burnsev.read_fires(office.file((box, {"id": 1})))
        burnsev.publish(burnsev.severity(fire, catalog=world.catalog()), world.out)
    assert sorted(hectares(office).values()) == [24, 48] and len(office.items()) == 2


def test_a_named_fire_whose_start_is_corrected_keeps_its_id(agency, halves):
    agency.map(fires=agency.file((halves[0], {"name": "Ridge"})))
    (first,) = agency.fires()
    run = agency.map(fires=agency.file((halves[0], {"name": "Ridge", "start": DAY_LATER})))
    assert agency.fires("start") == {first: DAY_LATER} and "keeps that id" in run.err


def test_a_record_added_above_others_with_no_ids_moves_none(office, world, halves):
    records = [(box, {}) for box in halves]
    office.map(fires=office.file(*records))
    before = hectares(office)
    office.map(fires=office.file((world.box(-100, 0, 100, 600), {}), *records))
    assert before.items() <= hectares(office).items() and sorted(hectares(office).values()) == [12, 24, 48]


def test_one_fire_from_two_feeds_is_warned_of_and_merged(agency, world, halves):
    agency.map(fires=agency.file((halves[0], {"id": "EFFIS-7"})))
    second = agency.file((world.box(east=-100), {"id": "PT-12", "start": DAY_LATER}))
    assert "PT-12 may be the same fire as EFFIS-7" in agency.map(fires=second).err
    agency.do("merge", "EFFIS-7", "PT-12")
    assert "withdrawn" in agency.map(fires=second).err and hectares(agency) == {"EFFIS-7": 48}
    assert agency.states("reason")["PT-12"] == "It was merged into EFFIS-7."
    agency.do("restore", "PT-12")
    assert hectares(agency) == {"EFFIS-7": 48, "PT-12": 60}


def test_the_same_ground_in_another_year_is_another_fire(office, world, halves):
    world.season(days=[day.replace(year=2021) for day in (PRE[-1], POST[0])])
    office.map(fires=office.file((halves[0], {"name": "Ridge"})))
    run = office.map(
        fires=office.file((halves[0], {"name": "Ridge", "start": "2021-08-01", "end": "2021-08-03"}))
    )
    assert len(office.fires()) == 2 and "same fire" not in run.err


@pytest.mark.parametrize("ids", [("Ab", "aB"), ("x" * 300 + "1", "x" * 300 + "2"), ("con.1", "NUL.2")])
@pytest.mark.parametrize("together", [True, False])
def test_every_path_suits_macos_and_windows(office, world, halves, ids, together):
    records = [(box, {"id": name}) for box, name in zip(halves, ids, strict=True)]
    for part in [records] if together else [records[:1], records[1:], records]:
        assert office.map(fires=office.file(*part)).status == 0
    paths = [str(path.relative_to(world.out)) for path in world.out.rglob("*")]
    assert sorted(hectares(office).values()) == [24, 48] and len({path.lower() for path in paths}) == len(
        paths
    )
    # Windows allows 260 characters, and the user's own folder takes some.
    assert max(map(len, paths)) <= 170
    assert not [
        path for path in paths for part in path.split("/") if part.lower().split(".")[0] in ("con", "nul")
    ]
