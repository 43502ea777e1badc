"""What a manager decides in the portal stays with the fire."""

import re
from datetime import timedelta

import pytest
import shapely
from support.planted import END, POST, PRE, START, severity
from support.servers import eventually
from support.site import HTML, PLANTED, ended, start

pytestmark = pytest.mark.slow


@pytest.fixture
def desk(world, office, serve):
    world.season(days=(PRE[-1], POST[0]))
    office.map()
    return lambda **settings: serve(url=world.out, catalog=str(world.catalog()), **settings).visitor(
        "manager"
    )


def test_adjusted_classes_follow_a_fire_that_is_mapped_again(desk, world, office):
    manager = desk()
    manager.submit(f"/maps/{PLANTED}/classes", breaks="0.05,0.1,0.15")
    assert "144 ha · 100.0 % of the fire" in manager.get("/").text
    office.map(fires=office.file((world.box(east=200), {"id": "planted"})))
    eventually(lambda: "96 ha · 100.0 % of the fire" in manager.get("/").text, 20)
    assert "out of date" not in manager.get(f"/maps/{PLANTED}-classified").text.lower()

    page = manager.get("/desk/fire?fire=planted").text
    (first,) = (v for v in office.versions() if v["adjusted"] and v["state"] == "replaced")
    assert first["by"] == "manager@example.org" and f'name="version" value="{first["version"]}"' in page
    assert manager.submit("/desk/restore", fire="planted", version=first["version"]).ok
    assert "144 ha · 100.0 % of the fire" in manager.get("/").text


def test_points_that_were_saved_are_fitted_again(desk, world, office):
    manager = desk()
    rows = [
        "{},{},{}".format(*world.box(x, y, x + 1, y + 1).centroid.coords[0], kind)
        for x, kind in ((900, "unburned"), (-300, "low"), (300, "moderate"))
        for y in range(-500, 500, 100)
    ]
    sheet = {"points": ("a.csv", "\n".join(["lon,lat,class", *rows]))}
    fitted = manager.submit(f"/maps/{PLANTED}/classes/fit", files=sheet).json()
    assert manager.submit(f"/maps/{PLANTED}/classes", classes=fitted["classes"], basis=fitted["basis"]).ok
    world.items.pop()
    world.scene(POST[1], nbr=lambda x, y: 0.5 - severity(x, y) / 2)
    office.map("--force")
    assert office.hectares() == {"low": 72, "moderate": 72}


def test_new_breaks_wait_for_review_and_can_be_rejected(desk, office):
    manager = desk(review=True)
    for verb, hectares in (("reject", {"low": 72, "high": 72}), ("approve", {"high": 144})):
        assert manager.submit(f"/maps/{PLANTED}/classes", breaks="0.05,0.1,0.15").status_code == 202
        assert office.hectares() == {"low": 72, "high": 72} and "50.0 % of the fire" in manager.get("/").text
        assert manager.get(f"/desk/maps/{PLANTED}-classified", headers=HTML).ok
        seen = re.search(r'name="seen" value="(\w+)"', manager.get("/desk/fire?fire=planted").text)[1]
        assert manager.submit(f"/desk/{verb}", fire="planted", seen=seen).json()["state"] == "final"
        assert office.hectares() == hectares
    assert "Approved by manager@example.org" in manager.get("/desk/fire?fire=planted").text


@pytest.mark.parametrize("verb", ["approve", "reject"])
def test_a_correction_to_other_ground_leaves_the_public_fire_until_it_is_approved(desk, world, office, verb):
    office.map(fires=office.file((world.box(-600, -600, -300, 600), {"id": "planted"})))
    office.classify("--classes", "0.1,0.15,0.9")
    manager = desk(review=True)
    east = shapely.to_geojson(world.box(west=0))
    ended(manager, start(manager, world, "/runs?fire=planted", outline=east).json()["id"])
    (moved,) = office.states().keys() - {"planted"}
    assert office.states() == {"planted": "final", moved: "in review"}
    assert manager.submit(f"/desk/{verb}", fire=moved, seen=office.states("version")[moved]).ok
    if verb == "approve":
        assert office.states() == {"planted": "withdrawn", moved: "final"}
        assert office.hectares(moved) == {"moderate": 72}
    else:
        assert office.states() == {"planted": "final", moved: "rejected"}


def test_a_correction_holds_until_the_source_itself_changes(desk, world, office):
    manager, earlier = desk(), START - timedelta(1)
    ended(manager, start(manager, world, "/runs?fire=planted", name="Ridge", start=earlier).json()["id"])
    run = office.map(fires=office.file((world.box(east=0), {"id": "planted"})))
    assert "as it was corrected" in run.err and office.fires("fire_name") == {"planted": "Ridge"}
    assert office.fires("start") == {"planted": str(earlier)} and office.hectares() == {"low": 72}
    office.map(fires=world.fires(name="Crest", start=str(END)))
    assert office.fires("fire_name") == {"planted": "Crest"} and office.fires("start") == {
        "planted": str(END)
    }


def test_a_correction_that_is_rejected_or_fails_does_not_hold(desk, world, office):
    manager = desk(review=True)
    ended(
        manager,
        start(manager, world, "/runs?fire=planted", start="2023-06-01", end="2023-06-02").json()["id"],
    )
    assert "up to date" in office.map("--review").out
    ended(manager, start(manager, world, "/runs?fire=planted", name="Ridge").json()["id"])
    assert "in review" in office.map("--review").out
    assert manager.submit("/desk/reject", fire="planted").ok
    assert "up to date" in office.map("--review").out
