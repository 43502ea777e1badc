"""What managers and admins do, with their mistakes, on a desktop and on a phone."""

import csv
import io
import json
import re
import threading

import geopandas
import pytest
import shapely
from playwright.sync_api import expect
from support.browser import agreeing, attach, click_map, download, drawn, enter_as, press, share_of, shows
from support.planted import END, POST, PRE, START, Product, in_fire
from support.region import Region
from support.servers import eventually
from support.site import PASSWORD, PLANTED, ended, start, zipped

pytestmark = [pytest.mark.slow, pytest.mark.long]

HIGH, ERROR, NOTICE = "67001f", "main > .error", "main > .notice"


def test_a_fire_is_approved_merged_withdrawn_and_restored(page, world, office, serve):
    world.season()
    office.map(fires=world.fires(name="First"))
    office.map("--review", fires=world.fires(id="twin", name="Twin"))
    office.map(fires=world.fires(id="old", name="Old", start="2019-08-01", end="2019-08-02"))
    site, questions = serve(url=world.out), agreeing(page)
    enter_as(page, site, "manager")

    def public():
        return sorted(re.findall("<strong>(.*)</strong>", site.visitor().get("/").text))

    page.goto(f"{site.url}/desk")
    expect(page.locator(".badge")).to_have_text(["In review", "Failed", "Final"])
    expect(page.locator("#fires")).to_contain_text(
        "Check the outline and the dates, or try another satellite."
    )
    page.click("text=Twin")
    page.click("text=Waits for approval")
    shows(page, HIGH)
    page.click("text=Decide on it at the desk")
    page.dblclick("button:text-is('Approve')")
    expect(page.locator(NOTICE)).to_have_text("Twin is published.")
    assert public() == ["First", "Twin"]
    twin = next(path for path in world.out.glob("[!_]*/twin*"))

    def is_warned():
        return (
            "may be the same fire" in site.visitor().get(f"/maps/{twin.parent.name}/planted_initial_nbr").text
        )

    office.map("--force", fires=world.fires(name="First"))
    site.portal.index.follow()
    assert is_warned()
    press(page, "Merge")
    assert not is_warned()
    expect(page.locator("#state")).to_have_text("Withdrawn It was merged into planted.")
    assert public() == ["First"]
    press(page, "Restore")
    expect(page.locator("#state")).to_have_text("Final")
    page.fill("[name=reason]", "<b>A pile burn</b>")
    press(page, "Withdraw")
    expect(page.locator("#state")).to_have_text("Withdrawn <b>A pile burn</b>.")
    assert office.states()["twin"] == "withdrawn" and [q.split()[:2] for q in questions] == [
        ["Merge", "Twin"],
        ["Withdraw", "Twin?"],
    ]


def test_a_file_of_three_fires_gives_a_run_for_each_that_is_ticked_and_a_run_is_cancelled(
    page, world, web, office, serve
):
    region, is_reading, may_read = Region(world, web), threading.Event(), threading.Event()
    region.overpass(*PRE, *POST)
    web.hooks.insert(
        0, lambda request: request.path.endswith(".tif") and (is_reading.set() or may_read.wait(60)) and None
    )
    world.out.mkdir()
    site = serve(url=world.out, catalog=region.settings["catalog"])
    enter_as(page, site, "manager")
    days = {"Alfa": "2023-08-01", "Beta": "2023-07-30", "Gama": None, "Delta": "2023-07-28"}
    records = [
        (world.box(n * 300, 0, n * 300 + 200, 200), {"name": name, "start": days[name], "end": None})
        for n, name in enumerate(days)
    ]
    page.goto(f"{site.url}/runs")
    attach(page, "[name=file]", {"season.geojson": office.file(*records).read_bytes()})
    expect(page.locator("#several legend")).to_have_text("The file has 4 fires.")
    page.uncheck("#several li >> nth=3 >> [type=checkbox]")
    press(page, "Start the run")
    expect(page.locator(ERROR)).to_contain_text("Gama: A fire needs a name and a start date")
    page.fill("#several li >> nth=2 >> [data-field=start]", "2023-07-29")
    page.dblclick("button:text-is('Start the run')")
    expect(page.locator(NOTICE)).to_contain_text("each of 3 fires")
    page.reload()
    jobs = [site.portal.runs.job(run.id)["fire"] for run in site.portal.runs.latest()]
    assert {job["name"]: job["start"] for job in jobs} == {
        "Alfa": "2023-08-01",
        "Beta": "2023-07-30",
        "Gama": "2023-07-29",
    }

    assert is_reading.wait(90)
    for number in 3, 2, 1:
        page.goto(f"{site.url}/runs/{number}")
        press(page, "Cancel the run")
        expect(page.get_by_role("status")).to_have_text("Cancelled")
    page.wait_for_timeout(1000)
    may_read.set()
    page.wait_for_timeout(1500)
    assert not list(world.out.glob("*/*/*.json")) and {run.state for run in site.portal.runs.latest()} == {
        "cancelled"
    }


def test_an_outline_stays_through_clicks_refusals_and_a_lost_session(page, serve, world, tmp_path):
    site = serve(max_run_ha=1)
    enter_as(page, site, "manager")
    centre = world.box().centroid

    def outline():
        return shapely.from_geojson(page.input_value("[name=outline]") or None)

    def refused(why):
        with page.expect_navigation():
            press(page, "Start the run")
        expect(page.locator(ERROR)).to_contain_text(why)

    page.goto(f"{site.url}/runs#map=13/{centre.y}/{centre.x}")
    drawn(page)
    for corner in (-60, -60), (60, -60), (60, 60), (-60, 60):
        click_map(page, *corner)
    page.fill("[name=name]", "Drawn")
    page.fill("[name=start]", str(START))
    square = outline()
    refused("limit of 1 ha")
    assert outline() == square
    press(page, "Undo a corner")
    assert outline().area == pytest.approx(square.area / 2, rel=0.01)

    geopandas.GeoDataFrame(geometry=[world.box()], crs=4326).to_crs(3763).to_file(tmp_path / "a.shp")
    files = {path.name: path.read_bytes() for path in tmp_path.glob("a.*")}
    attach(page, "[name=file]", {"a.zip": zipped({name: files[name] for name in files if name != "a.prj"})})
    expect(page.locator("#trouble")).to_contain_text("a.shp has no .prj")
    assert outline().area == pytest.approx(square.area / 2, rel=0.01)
    attach(page, "[name=file]", {"a.zip": zipped(files)})
    expect(page.locator("#trouble")).to_be_hidden()
    drawn(page)
    click_map(page, 10, 10)
    expect(page.locator("#hint")).to_contain_text("The outline stays")
    press(page, "Clear")
    press(page, "Undo a corner")
    uploaded = outline()
    assert uploaded.area == pytest.approx(world.box().area, rel=1e-4)

    enter_as(page, site, "manager")  # As in another tab, which makes this page's token stale.
    refused("out of date")
    page.context.clear_cookies()
    refused("You were signed out")
    page.fill("[name=email]", "manager@example.org")
    page.fill("[name=password]", "a wrong password")
    press(page, "Sign in")
    expect(page.locator(ERROR)).to_contain_text("password is wrong")
    page.fill("[name=password]", PASSWORD)
    press(page, "Sign in")
    expect(page.locator("[name=name]")).to_have_value("Drawn")
    assert outline() == uploaded and site.portal.runs.latest() == []


def test_a_failed_run_and_then_its_fire_are_corrected(page, world, office, serve):
    world.season()
    world.out.mkdir()
    site = serve(url=world.out, catalog=str(world.catalog()))
    enter_as(page, site, "manager")
    page.goto(f"{site.url}/runs/{start(site.visitors[0], world, start='2019-08-01', end='').json()['id']}")
    page.click("text=Correct it")
    expect(page.locator("[name=name]")).to_have_value("Drawn")
    page.fill("[name=start]", str(START))
    page.fill("[name=end]", str(END))
    press(page, "Start the run")
    page.click("text=Open the map")
    ((fire, area),) = office.fires().items()
    assert area == pytest.approx(144, rel=0.01) and office.states() == {fire: "final"}

    other = start(site.visitors[0], world, recipe="extended").json()["id"]
    assert ended(site.visitors[0], other)["items"] == [] and list(office.states()) == [fire]
    page.goto(f"{site.url}/runs/{other}")
    expect(page.get_by_role("status")).to_contain_text("Failed")
    expect(page.get_by_text("Open the map")).to_have_count(0)

    centre = world.box().centroid
    page.goto(f"{site.url}/desk/fire?fire={fire}")
    page.click("text=Correct it")
    expect(page.locator("[name=end]")).to_have_value(str(END))
    drawn(page)
    page.evaluate(f"location.hash = 'map=13/{centre.y}/{centre.x}'")  # The fire is then 164 pixels wide.
    page.wait_for_timeout(500)
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x + 82, y + 82)
    page.mouse.down()
    page.mouse.move(x, y, steps=3)
    page.mouse.up()
    page.fill("[name=name]", "Renamed")
    press(page, "Start the run")
    page.click("text=Open the map")
    expect(page.locator("h1")).to_have_text("Renamed")
    assert office.fires() == {fire: pytest.approx(72, rel=0.05)}


def test_breaks_are_moved_fitted_saved_and_undone_and_zones_are_summed(page, world, cli, serve):
    def dnbr(x):  # It rises evenly from 0 in the west to 1 in the east.
        return (x + 600) / 1200

    world.season(days=PRE)
    world.season(days=POST, nbr=lambda x, y: 0.5 - dnbr(x) * in_fire(x, y))
    world.mapped(cli, "--classes", "barc")
    site, questions = serve(url=world.out), agreeing(page)
    enter_as(page, site, "manager")
    page.goto(f"{site.url}/maps/{PLANTED}")
    page.click("text=Move the breaks")
    top, high = page.get_by_role("spinbutton", name="Moderate and High"), page.locator("tr.class").first
    expect(high).to_contain_text("33.3 %")
    shows(page, HIGH, 0.02)
    drawn(page)
    before = share_of(page, HIGH)
    top.fill("0.2")
    expect(page.locator("#trouble")).to_contain_text("higher than the one before")
    top.fill("0.9")
    expect(high).to_contain_text("10.0 %")
    eventually(lambda: share_of(page, HIGH) == pytest.approx(0.3 * before, rel=0.2), 30)
    page.reload()
    expect(top).to_have_value("0.9")

    names = {0.2: "Não ardido", 0.4: "Baixa", 0.75: "Moderada", 2: "Alta"}
    spots = [(world.box(x - 1, 9, x + 1, 11).centroid, dnbr(x)) for x in range(-590, 600, 20)]
    lines = [
        f"{at.y:.6f};{at.x:.6f};{next(names[b] for b in names if v < b)}".replace(".", ",") for at, v in spots
    ]
    attach(
        page,
        "[name=points]",
        {"campo.csv": "\r\n".join(["Campanha", "Lat;Lon;Solo", *lines]).encode("cp1252")},
    )
    press(page, "Fit the breaks")
    expect(page.locator("#fitted")).to_contain_text("Of 60 points")
    expect(high).to_contain_text("25.0 %")
    page.dblclick("button:text-is('Save the breaks')")
    expect(page.locator("#share")).to_contain_text("25.0 % of the fire")
    expect(page.locator(".panel")).to_contain_text("fitted to 60 field points")
    assert Product(world.out, "*classified")["classes"]["breaks"] == pytest.approx(
        [0.2, 0.4, 0.75], abs=0.002
    )

    page.click("text=Sum by zone")
    halves = {"Poente": world.box(-900, -900, 0, 900), "Nascente": world.box(0, -900, 900, 900)}
    features = [
        {"geometry": shape.__geo_interface__, "properties": {"n": 1, "bacia": name}}
        for name, shape in halves.items()
    ]
    attach(page, "[name=file]", {"bacias.geojson": json.dumps({"features": features}).encode()})
    press(page, "Upload")
    expect(page.locator("#zones tr", has_text="Nascente")).to_contain_text("36.0")
    rows = csv.DictReader(io.StringIO(download(page, page.get_by_text("CSV"))[1].decode()))
    assert {row["zone"]: round(float(row["high_ha"])) for row in rows} == {"Nascente": 36, "Poente": 0}
    press(page, "Delete these zones")
    expect(page.locator("#zones")).to_have_count(0)

    page.goto(f"{site.url}/maps/{PLANTED}/classes")
    press(page, "Go back to the first classes")
    expect(page.locator("#share")).to_contain_text("33.3 % of the fire")
    assert "bacias.geojson" in questions[0] and "33.3 %" in site.visitor().get("/").text


def test_keys_and_users_are_changed_once_with_a_question_and_an_answer(page, serve, inbox):
    site, questions = serve(smtp=inbox.url), agreeing(page)
    accounts = site.portal.accounts
    for role in "consult", "manager":
        site.visitor(role)
    enter_as(page, site, "admin")
    page.goto(f"{site.url}/account")
    page.fill("[name=label]", "QGIS")
    page.dblclick("button:text-is('Make a key')")
    key = page.inner_text("#key")
    page.reload()
    expect(page.locator("#key")).to_have_count(0)
    assert len(accounts.keys(accounts.find_holder(key, "key"))) == 1
    page.fill("[name=old]", "not my password")
    page.fill("[name=password]", "a new password")
    press(page, "Change the password")
    expect(page.locator(ERROR)).to_have_text("That is not the account's password.")
    assert page.reload().ok and page.goto(f"{site.url}/account/keys").url.endswith("/account")

    site.visitor().submit("/forgot", email="admin@example.org")
    page.goto(inbox.link())
    expect(page.locator(".warning")).to_contain_text("revokes the account's API keys")
    page.fill("[name=password]", PASSWORD)
    press(page, "Reset your password")
    expect(page.locator(NOTICE)).to_contain_text("API keys that were revoked with it: 1")

    page.goto(f"{site.url}/users")
    page.fill("[name=email]", "manager@example.org")
    page.fill("[name=password]", PASSWORD)
    page.select_option("[name=role]", "admin")
    press(page, "Add")
    expect(page.locator(ERROR)).to_have_text("That address has an account.")
    expect(page.locator("[name=email]")).to_have_value("manager@example.org")
    expect(page.locator("[name=role]")).to_have_value("admin")

    page.get_by_label("Role: consult@").select_option("guest")
    page.get_by_label("Role: manager@").select_option("admin")
    page.click("tr:has-text('consult@') >> text=Save")
    expect(page.locator(NOTICE)).to_contain_text("manager@example.org now has the role Admin")
    assert "consult@example.org: Consult → Guest\nmanager@example.org: Manager → Admin" in questions[-1]
    page.click("tr:has-text('consult@') >> text=Delete")
    expect(page.locator(NOTICE)).to_have_text("consult@example.org is deleted.")
    assert "Delete consult@example.org" in questions[-1]
    page.get_by_label("Role: admin@").select_option("consult")
    page.click("tr:has-text('admin@') >> text=Save")
    expect(page.locator(NOTICE)).to_have_text("admin@example.org now has the role Consult.")
    assert "your own role" in questions[-1] and [row.role for row in accounts.everyone()] == [
        "consult",
        "admin",
    ]

    page.context.clear_cookies()
    for number in 1, 2:
        page.goto(f"{site.url}/register")
        page.fill("[name=email]", "ana@example.org")
        page.fill("[name=password]", PASSWORD)
        press(page, "Register")
        link = inbox.link(number)
        if number == 1:
            accounts.set_roles({accounts.named("ana@example.org").id: "manager"})
    page.goto(link)
    page.fill("[name=password]", PASSWORD)
    press(page, "Confirm your account")
    expect(page.locator("header")).to_contain_text("Desk")


def test_a_second_file_replaces_what_the_first_filled_in_and_not_what_was_typed(page, world, office, serve):
    world.out.mkdir()
    site = serve(url=world.out, catalog=str(world.catalog()))
    enter_as(page, site, "manager")
    page.goto(f"{site.url}/runs")

    def choose(name, start):
        file = office.file((world.box(), {"name": name, "start": start, "end": None}))
        attach(page, "[name=file]", {f"{name}.geojson": file.read_bytes()})
        expect(page.locator("[name=start]")).to_have_value(start)

    choose("Alfa", "2017-12-04")
    page.fill("[name=name]", "Typed")
    choose("Beta", "2023-08-01")
    expect(page.locator("[name=name]")).to_have_value("Typed")
    attach(page, "[name=file]", {"broken.geojson": b"{"})
    expect(page.locator("#hint")).to_have_text("The form still has the earlier outline.")


def test_the_form_asks_what_a_file_leaves_open(page, world, serve):
    world.out.mkdir()
    site = serve(url=world.out, catalog=str(world.catalog()))
    enter_as(page, site, "manager")
    page.goto(f"{site.url}/runs")
    file = world.fires(start=None, end=None, Τοπωνύμιο="Ελαιώνας", visited="01/08/2023").read_text()
    file = file.replace('"start": null, "end": null, ', "")
    attach(page, "[name=file]", {"fire.geojson": file.encode()})
    expect(page.locator("[name=start_field] option")).to_have_text(
        ["", "visited: 01/08/2023", "None of them"]
    )
    page.select_option("[name=name_field]", "Τοπωνύμιο")
    expect(page.locator("[name=name]")).to_have_value("Ελαιώνας")
    page.select_option("[name=start_field]", "visited")
    page.select_option("[name=date_order]", label="The day: 01/08/2023")
    expect(page.locator("[name=start]")).to_have_value("2023-08-01")
    press(page, "Start the run")
    page.wait_for_url("**/runs/1")
    fire = site.portal.runs.job(1)["fire"]
    assert (fire["name"], fire["start"]) == ("Ελαιώνας", "2023-08-01")
