"""A source's columns and a withdrawn fire's name, sought in every byte that the public can get."""

import re
from datetime import timedelta
from pathlib import Path

import pytest
from support.planted import END, POST, PRE, START, severity

import burnsev

pytestmark = pytest.mark.slow

MARKER = "Zzyzx"
PRIVATE = {"owner": f"{MARKER} Ranch", "Phone": f"{MARKER}-0100", "cause": "lightning"}


@pytest.fixture(autouse=True)
def scenes(world):
    world.season(days=(PRE[-1], POST[0]))


def holding(agency, text=MARKER, everywhere=False):
    """The files that hold a text, or have it in their path. A public bucket gives none under a _folder."""
    paths = (path.removeprefix(f"{agency.root}/") for path in agency.fs.find(agency.root))
    return [
        path
        for path in paths
        if (everywhere or not path.startswith("_"))
        and (text in path or text.encode() in agency.fs.cat(f"{agency.root}/{path}"))
    ]


def test_the_bucket_policy_denies_every_private_folder():
    policy = (Path(__file__).parents[2] / "infra/bucket.tf").read_text()
    assert re.search(r'effect += "Deny"[^}]*\["_\*", "\*/_\*"\]', policy)


def test_no_column_is_kept_unless_it_is_named(office, world):
    fires = world.fires((world.box(900, 900, 1000, 1000), {"id": "undated", **PRIVATE}), **PRIVATE)
    said = office.map(fires=fires).err
    assert said.count("not published") == 1 and "owner, Phone, cause are not" in said
    office.do("mosaic", "--year", 2023)
    assert office.fires() and holding(office, everywhere=True) == []
    assert "not published" not in office.map("--columns", "none", fires=fires).err
    run = office.map("--columns", "cause,onwer", fires=fires)
    assert run.status == 2 and "no column onwer" in run.err and "owner" in run.err

    (fire, _) = burnsev.read_fires(fires)
    for columns, kept in ((None, None), (["CAUSE"], {"cause": "lightning"})):
        item = burnsev.publish(burnsev.severity(fire, catalog=world.catalog(), columns=columns), world.out)
        assert item.properties.get("burnsev:attributes") == kept


def test_a_change_of_columns_reaches_every_map_and_version_without_imagery(agency, world):
    fires = world.fires(**PRIVATE)
    for options in (["--offset", "none"], [], ["--name", "other"], ["--classes", "effis", "--review"]):
        agency.map("--columns", "all", *options, fires=fires)
    agency.classify("--classes", "0.1,0.3,0.6", "--no-review")
    assert {path.split("/")[0] for path in holding(agency, everywhere=True)} == {
        "composite-sentinel-2",
        "_review",
        "_versions",
    }
    versions = [each["version"] for each in agency.versions()]
    for file in (world.folder / "scenes").rglob("*.tif"):
        file.unlink()
    agency.map("--columns", "all", fires=world.fires(cause="arson"))
    assert (
        holding(agency, everywhere=True) == [] and [each["version"] for each in agency.versions()] == versions
    )
    assert set(burnsev.table(agency.url).cause) == {"arson"}
    assert all(path.endswith((".json", ".geojson")) for path in holding(agency, "arson"))
    assert len(holding(agency, "arson")) == 6


def test_a_service_publishes_only_its_columns_and_notices_a_cleaned_file(region, office, today):
    today(END + timedelta(10))
    region.world.items.clear()
    region.overpass(PRE[-1], POST[0])
    fires = region.world.fires(**PRIVATE)
    region.settings |= {"watch": {"sources": str(fires)}}
    region.map(region.watch()[0][1])
    assert holding(office, everywhere=True) == []
    region.settings["columns"] = ["owner"]
    assert region.map(region.watch()[0][1]) == ["up to date provisional"] and holding(office)
    region.world.fires(owner="withheld")
    region.map(region.watch()[0][1])
    assert holding(office, everywhere=True) == [] and office.fires("attributes") == {
        "planted": {"owner": "withheld"}
    }


def test_a_withdrawn_fire_leaves_no_public_trace(agency, world):
    later = {
        "id": f"{MARKER}-17",
        "name": "Suspect",
        "start": str(POST[0] + timedelta(2)),
        "end": str(POST[0] + timedelta(3)),
    }
    world.scene(POST[1], nbr=lambda x, y: 0.5 - severity(x, y) - 0.3 * (abs(x) < 600) * (y > 400) * (y < 900))
    twin = {"id": f"{MARKER}-18", "start": str(START + timedelta(1)), "end": str(END)}
    fires = world.fires((world.box(south=400, north=900), later), (world.box(east=400), twin))
    assert agency.map(fires=agency.file((world.box(east=400), twin), name="twin.geojson")).status == 0
    assert agency.map(fires=fires).status == 0
    agency.classify("--classes", "0.1,0.3,0.6")
    agency.do("mosaic", "--year", 2023)
    warnings = " ".join(agency.fires("warnings")["planted"])
    assert later["id"] in warnings and twin["id"] in warnings

    agency.do("withdraw", later["id"])
    agency.do("merge", "planted", twin["id"])
    assert holding(agency) == holding(agency, "Suspect") == []
    assert "Reburn: Another fire burned 24.0 ha" in " ".join(agency.fires("warnings")["planted"])
    agency.map(fires=fires)
    assert holding(agency) == []
    agency.do("restore", later["id"])
    assert later["id"] in agency.fires()


def test_python_heeds_a_reburn_among_the_fires_that_it_read(world):
    # The second fire burns the mild west again, and only the scene after that one is clear there.
    world.items.pop()
    world.scene(POST[0], labels={"cloud": lambda x, y: x < 0})
    world.scene(POST[2], nbr=lambda x, y: 0.5 - severity(x, y) - 0.6 * (x > -900) * (x < 0) * (abs(y) < 600))
    second = {"id": "second", "start": str(POST[1]), "end": str(POST[1] + timedelta(1))}
    fire = burnsev.read_fires(world.fires((world.box(-900, -600, 0, 600), second)))[0]

    def high_ha(**options):
        return float((burnsev.severity(fire, catalog=world.catalog(), **options).severity == 7).sum()) * 0.04

    assert (high_ha(), high_ha(other_fires=[])) == (72, 144)
