"""No product gets worse, and nobody else's file is touched."""

import gc
import json
import shutil
from datetime import timedelta

import pytest
from support.agency import COLLECTION
from support.planted import END, POST, PRE

from burnsev.errors import StorageError
from burnsev.io.storage import Store

LANDSAT = "--sensor", "landsat", "--name", "other"
FOLDER = f"{COLLECTION}/planted_initial_nbr"


def season_with_a_cloudy_scene(world):
    """Its first post-fire scene shows only the south-west quarter, where nothing burned severely."""
    world.season(days=PRE)
    world.scene(POST[0], labels={"cloud": lambda x, y: (x > 0) | (y > 0)})
    world.season(days=POST[1:])


def high_ha(agency):
    return agency.fires("area_ha")["planted"].get("high", 0)


def test_a_catalog_that_loses_scenes_for_a_day_costs_no_product(agency, world):
    season_with_a_cloudy_scene(world)
    agency.map()
    before = agency.items()
    run = agency.map(catalog=world.catalog(world.items[:-2]))
    assert run.status == 0 and "planted: kept" in run.err and world.items[-1]["id"] in run.err
    assert agency.items() == before and high_ha(agency) == pytest.approx(72, rel=0.01)
    assert len(agency.files("composite*/**/dnbr.tif")) == 1
    assert "no longer in the catalog" in agency.states("reason")["planted"]

    assert "up to date" in agency.map().out and agency.states("reason") == {"planted": ""}


@pytest.mark.parametrize("overruling", [["--force"], ["--classes", "effis"]])
def test_force_or_new_settings_overrule(office, world, overruling):
    season_with_a_cloudy_scene(world)
    office.map()
    assert "planted: made" in office.map(*overruling, catalog=world.catalog(world.items[:-2])).err
    assert office.fires("coverage")["planted"] < 0.26 and high_ha(office) == 0


def test_scenes_that_fail_while_a_new_one_appears_cost_no_product(agency, world, web):
    season_with_a_cloudy_scene(world)
    agency.map(catalog=world.catalog(world.hosted(web.url)))
    before, broken = agency.items(), [item["id"] for item in world.items[-2:]]
    world.scene(END + timedelta(30), labels={"cloud": lambda x, y: (x > 0) | (y > 0)})
    web.hooks.append(lambda request: (500, "down") if any(name in request.path for name in broken) else None)
    run = agency.map(catalog=world.catalog(world.hosted(web.url)))
    assert "planted: kept" in run.err and "cannot be read" in run.err and agency.items() == before


def test_a_scene_that_was_reprocessed_is_no_loss(office, world):
    world.season()
    office.map()
    del world.items[-1]
    world.scene(POST[-1], id="reprocessed")
    assert "planted: made" in office.map().err


@pytest.mark.parametrize("size", [1000, 40 << 20])
def test_a_write_that_fails_leaves_the_earlier_file(place, size):
    def parts():
        yield bytes(size)
        raise OSError("the source went away")

    store = Store.open(place[2])
    store.write("export.tif", b"whole")
    for name in ("export.tif", "new.tif"):
        with pytest.raises(StorageError, match="went away"):
            store.write(name, parts())
    gc.collect()
    assert store.read("export.tif") == b"whole" and list(store.listing()) == ["export.tif"]


def test_a_users_files_outlive_the_product_beside_them(agency, world):
    world.season()
    agency.map()
    (layer,) = agency.files("**/severity.tif")
    theirs = {
        f"{agency.root}/{FOLDER}/20230915/notes.txt": b"field day",
        layer.replace(".tif", ".qml"): b"style",
    }
    agency.fs.makedirs(f"{agency.root}/{FOLDER}/20230915", exist_ok=True)
    agency.fs.pipe(theirs)
    for options in ([], ["--classes", "effis"], ["--force"]):
        assert agency.map(*options).status == 0
        assert agency.fs.cat(list(theirs)) == theirs and len(agency.files("composite*/**/dnbr.tif")) == 1


@pytest.mark.parametrize(
    "text", [b'{"type": "Catalog", "id": "ours",}', b'[{"id": "ours"}]', b"\xff\xfe{\x00"]
)
def test_a_catalog_that_cannot_be_read_is_not_overwritten(agency, world, text):
    world.season(days=(PRE[0], POST[0]))
    agency.fs.makedirs(agency.root, exist_ok=True)
    agency.fs.pipe(f"{agency.root}/catalog.json", text)
    run = agency.map()
    assert run.status == 2 and "catalog.json is not a JSON object" in run.err
    assert agency.fs.cat(f"{agency.root}/catalog.json") == text and not agency.files("**/*.tif")


def test_a_linked_collection_stays_in_the_catalog(office, world):
    world.season()
    world.season("landsat")
    office.map()
    shutil.move(world.out / COLLECTION, world.folder / "other-disk")
    (world.out / COLLECTION).symlink_to(world.folder / "other-disk")
    office.map(*LANDSAT)
    assert set(office.items()) == {"planted_initial_nbr", "planted_initial_nbr_other"}


def test_a_folder_removed_by_hand_leaves_no_dead_link(agency, world):
    world.season()
    world.season("landsat")
    agency.map()
    agency.map(*LANDSAT)
    files = agency.fs.find(f"{agency.root}/{FOLDER}")
    folders = {FOLDER, *(file.removeprefix(f"{agency.root}/").rpartition("/")[0] for file in files)}
    folders |= {folder.rpartition("/")[0] for folder in folders} - {COLLECTION}
    agency.fs.rm(f"{agency.root}/{FOLDER}", recursive=True)
    if agency.url != agency.root:  # Unlike S3, the test's server keeps an empty folder for a while.
        for folder in sorted(folders, reverse=True):
            agency.fs.call_s3("delete_object", Bucket=agency.root, Key=f"{folder}/")
    assert "up to date" in agency.map(*LANDSAT).out
    assert set(agency.items()) == {"planted_initial_nbr_other"}


def test_the_owners_edits_of_the_catalog_stay(office, world):
    world.season()
    world.season("landsat")
    office.map()
    path, licence = world.out / "catalog.json", {"rel": "license", "href": "https://example.org/terms"}
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"title": "Ours", "links": [*stored["links"], licence]}))
    assert office.map(*LANDSAT).status == 0
    assert (
        json.loads(path.read_text())["title"] == "Ours" and licence in json.loads(path.read_text())["links"]
    )
