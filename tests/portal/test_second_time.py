"""Old runs and old pages, after the fire has changed. Each is walked on a desktop and on a phone."""

import io
import json
import re
import shutil
import zipfile
from datetime import timedelta

import pandas as pd
import pypdf
import pytest
import shapely
from playwright.sync_api import expect
from support.browser import agreeing, click_map, download, drawn, enter_as, press, share_of, shows
from support.planted import END, POST, PRE, START, World
from support.servers import eventually
from support.site import PASSWORD, PLANTED, ended, plant_items, settled, smtp, start
from support.valleys import write_dem, write_shapes

pytestmark = [pytest.mark.slow, pytest.mark.long, pytest.mark.usefixtures("runs_in_this_process")]

ERROR, EARLY = "main > .error", START - timedelta(2)
OVERFLOW = "table => table.getBoundingClientRect().right - table.parentElement.getBoundingClientRect().right"


@pytest.fixture
def desk(page, world, serve):
    """Opens a portal on an empty catalog, as a manager whose first run has ended."""

    def opened(run=None, **settings):
        world.season(days=(PRE[-1], POST[0]), half=2500)
        world.out.mkdir()
        site = serve(url=world.out, catalog=str(world.catalog()), **settings)
        enter_as(page, site, "manager")
        agreeing(page)
        ended(site.visitors[0], start(site.visitors[0], world, **run or {}).json()["id"])
        return site

    return opened


def correct(page, site, address="/runs/1", **fields):
    page.goto(site.url + address)
    page.click("text=Correct it")
    drawn(page)
    for name, value in fields.items():
        page.locator(f"[name={name}]").evaluate("(field, value) => (field.value = value)", str(value))
    with page.expect_navigation():
        press(page, "Start the run")
    settled(site)


def test_running_the_first_run_again_keeps_the_correction(page, desk, office):
    site = desk({"start": EARLY})
    correct(page, site, start=START)
    page.goto(f"{site.url}/runs/1")
    expect(page.locator("main")).to_contain_text("This is an earlier attempt")
    with page.expect_navigation():
        press(page, "Run again")
    settled(site)
    assert list(office.fires("start").values()) == [str(START)]
    page.reload()
    page.click("#now")
    expect(page.locator("#story")).to_contain_text(f"Start: {EARLY} → {START}")
    expect(page.locator("#story")).to_contain_text("Corrected by manager@example.org")
    expect(page.locator("#versions td.n")).to_have_text(["144", "144"])
    expect(page.locator("#legend")).to_contain_text(re.compile(r"Day of burning2023-08-0\d2023-08-0\d"))


def test_a_failed_run_that_is_corrected_twice_is_one_fire(page, desk, office):
    site = desk({"start": "2019-08-01", "end": ""})
    correct(page, site, start=START, end=END)
    correct(page, site, name="Second")
    assert list(office.fires("fire_name").values()) == ["Second"] and len(office.states()) == 1
    page.goto(site.url)
    expect(page.locator("#found")).to_contain_text("Fires: 1 · 144 ha")


def test_corrections_in_review_add_up_and_the_run_tells_of_the_approval(page, desk, office):
    site = desk(review=True)
    correct(page, site, name="Pending")
    page.goto(f"{site.url}/runs?run=1")
    expect(page.locator("[name=name]")).to_have_value("Pending")
    correct(page, site, start=EARLY)
    page.goto(f"{site.url}/runs/3")
    expect(page.get_by_role("status")).to_contain_text("waits for approval")
    page.click("#now")
    press(page, "Approve")
    expect(page.locator("#state")).to_have_text("Final")
    assert [*office.fires("fire_name").values(), *office.fires("start").values()] == ["Pending", str(EARLY)]
    page.goto(f"{site.url}/runs/3")
    expect(page.get_by_role("status")).to_have_text("Done")
    expect(page.locator("#now")).to_contain_text("Final")


def test_a_run_leads_to_the_fire_on_its_other_ground_and_that_can_be_undone(page, desk, world, office):
    site = desk({"outline": shapely.to_geojson(world.box(east=-100))})
    (first,) = office.fires()
    correct(page, site, outline=shapely.to_geojson(world.box(west=200)))
    ((second, hectares),) = office.fires().items()
    assert second != first and hectares == pytest.approx(48, abs=1)
    for number in 1, 2:
        page.goto(f"{site.url}/runs/{number}")
        page.click("#now")
        expect(page.locator("#state")).to_have_text("Final")
        expect(page.locator("#story")).to_contain_text("Outline: 60 ha → 48 ha")
    page.goto(f"{site.url}/desk/fire?fire={first}")
    press(page, "Undo the correction")
    expect(page.locator("#state")).to_have_text("Final")
    assert list(office.fires()) == [first]


def test_a_cancelled_run_waits_no_more(page, desk, world, today):
    today(POST[0] + timedelta(3))
    site, days = desk(), {"start": POST[0] + timedelta(1), "end": POST[0] + timedelta(2)}
    start(site.visitors[0], world, name="Later", **days)
    settled(site)
    page.goto(f"{site.url}/desk")
    expect(page.locator(".badge")).to_have_text(["Waiting for imagery", "Provisional"])
    page.goto(f"{site.url}/runs/2")
    press(page, "Cancel the run")
    expect(page.get_by_role("status")).to_have_text("Cancelled")
    page.goto(f"{site.url}/desk")
    expect(page.locator(".badge")).to_have_text(["Provisional"])


def test_a_refused_form_of_roles_undoes_no_other_admins_change(page, serve):
    site = serve()
    accounts = site.portal.accounts
    enter_as(page, site, "admin")
    agreeing(page)
    for name in "ana", "rui", "gone":
        accounts.put(f"{name}@example.org", PASSWORD, "manager")
    page.goto(f"{site.url}/users")
    accounts.set_roles(
        {accounts.named("ana@example.org").id: "guest", accounts.named("gone@example.org").id: None}
    )
    for name in "gone", "rui":
        page.select_option(f"[data-email='{name}@example.org']", "consult")
        with page.expect_navigation():
            page.locator("button[form=roles]").first.click()
        expect(page.locator(ERROR)).to_have_count(int(name == "gone"))
    assert [row.role for row in accounts.everyone()] == ["admin", "guest", "consult"]


def test_mail_that_is_down_is_admitted_and_costs_no_attempt(page, serve):
    with smtp() as inbox:
        site = serve(smtp=inbox.url)
    site.portal.accounts.put("ana@example.org", PASSWORD, "consult")

    def ask():
        page.goto(f"{site.url}/forgot")
        page.fill("[name=email]", "ana@example.org")
        press(page, "Reset your password")

    for _ in range(6):
        ask()
        expect(page.locator(ERROR)).to_contain_text("could not be sent")
    with smtp(port=int(inbox.url.rpartition(":")[2])) as inbox:
        ask()
        expect(page.get_by_role("status")).to_contain_text("on its way")
        assert "/reset?token=" in inbox.link()


def test_joao_registers_in_portuguese_and_his_link_stays_so(page, serve, inbox):
    site = serve(smtp=inbox.url)
    page.goto(f"{site.url}/register?lang=pt")
    page.fill("[name=email]", "Joa\N{COMBINING TILDE}o@example.org")
    page.fill("[name=password]", PASSWORD)
    page.click("button.primary")
    link = inbox.link()
    page.wait_for_url("**sent=1*")
    page.context.clear_cookies()
    page.goto(link)
    page.fill("[name=password]", PASSWORD)
    page.click("button.primary")
    expect(page.locator("h1")).to_have_text("Incêndios")
    assert site.visitor().sign_in("JOÃO@example.org").status_code == 303


def test_the_map_of_a_filtered_year_has_the_lists_fires_their_gaps_and_their_clicks(
    page, world, office, serve
):
    world.season(days=PRE)
    world.season(days=POST, labels={"cloud": lambda x, y: (x > 200) & (x < 620) & (y > 100) & (y < 620)})
    halves = (
        (world.box(east=-100), {"id": "w", "name": "West"}),
        (world.box(west=100), {"id": "e", "name": "East"}),
    )
    office.map("--set", "post_days=30", fires=office.file(*halves))
    office.do("mosaic", "--year", 2023)
    site, east = serve(url=world.out), world.box(west=100).centroid
    page.goto(f"{site.url}/?year=2023&q=east#map=13/{east.y}/{east.x}")
    shows(page, "67001f", 0.004)
    shows(page, "8e8e99", 0.002)
    assert share_of(page, "fee391") < 0.002  # The legend has some.
    click_map(page, 0, 20)
    expect(page.locator("h1")).to_have_text("East")


def test_a_report_follows_the_reader_and_prints_whole(page, world, office, serve):
    world.season(days=(PRE[-1], POST[0]))
    zones = office.file(
        (world.box(), {"name": "Ribeira de Alge e afluentes da margem esquerda"}), name="z.geojson"
    )
    office.map("--zones", zones, "--zone-field", "name")
    office.classify("--classes", "0.1,0.3,0.9")
    site, home = serve(url=world.out), "/maps/composite-sentinel-2/planted_initial_nbr"
    page.goto(f"{site.url}{home}?lang=pt")
    drawn(page)
    assert page.locator("#hectares").evaluate(OVERFLOW) <= 0
    page.click("text=Relatório")
    page.click("nav >> text=Acres")
    expect(page.locator(".lead")).to_contain_text(re.compile(r"Acres por classe.*acima de 0,66\s*178", re.S))
    expect(page.locator(".total")).to_contain_text("356")
    page.evaluate("() => { window.print = () => (document.title = 'printed') }")
    press(page, "Imprimir")
    expect(page).to_have_title("printed")

    size = page.viewport_size
    page.set_viewport_size({"width": 703, "height": 1000})  # A4, less its margins.
    page.emulate_media(media="print")
    page.locator("body").evaluate("body => (body.style.fontFamily = 'DejaVu Sans')")
    assert max(table.evaluate(OVERFLOW) for table in page.locator("table").all()) <= 1
    page.emulate_media(media="screen")
    page.set_viewport_size(size)
    page.click("text=Voltar")
    expect(page.locator("#hectares")).to_be_visible()
    page.goto(f"{site.url}{home}-classified/report")
    expect(page.locator(".lead")).to_contain_text(re.compile(r"0,3 a 0,9\s*178"))


def test_a_history_of_two_continents_has_a_map_of_each(page, world, office, serve, cli, tmp_path):
    far = World(tmp_path / "far", "EPSG:32755", (700_000, 6_100_000))
    for each, name in (world, "a"), (far, "b"):
        each.season(days=(PRE[-1], POST[0]))
        assert office.map(fires=each.fires(id=name), catalog=each.catalog()).status == 0
    assert json.loads(office.do("history", "--json").out)["years"][0]["burned_ha"] == pytest.approx(
        288, rel=0.03
    )
    page.goto(f"{serve(url=world.out).url}/archive")
    assert all(text.isdecimal() for text in page.locator("svg[aria-label=Fires] text").all_text_contents())
    page.click("a[href$='/report']")
    expect(page.locator(".region")).to_have_text([re.compile("Portugal|Australia")] * 2)
    for n in range(2):
        severity = f"svg[aria-label='Map of Highest severity class'] >> nth={n}"
        assert share_of(page, "67001f", severity) > 0.1
        expect(page.locator(severity)).to_have_text("0.2 km")


def test_the_after_side_gets_the_pin_and_the_swipe_is_in_view(page, serve):
    page.goto(f"{serve().url}/maps/{PLANTED}")
    drawn(page)
    page.check("#swipe")
    expect(page.locator("#map")).to_be_in_viewport(ratio=0.9)
    page.wait_for_selector("#after canvas")
    click_map(page, 70, 70)
    expect(page.locator("#after .maplibregl-marker")).to_be_in_viewport()
    eventually(lambda: share_of(page, "1a6bc4") > 0.0003, 20)


@pytest.fixture
def many(root, product, serve):
    """120 fires in Spain and one in California, of 500 ha more each."""
    rows = [
        (f"Bulk {n}", shapely.box(-3.8, 40.4, -3.79, 40.41), "2017-07-07", {"burnsev:total_ha": 500.0 * n})
        for n in range(1, 120)
    ]
    rows.append(
        ("Ridge", shapely.box(-122.1, 38.45, -122.09, 38.46), "2015-07-22", {"burnsev:quality": "poor"})
    )
    shutil.rmtree(product.path.parent)
    plant_items(root, product.item, [(name.replace(" ", "-"), *rest) for name, *rest in rows])
    return serve()


def test_filters_mean_the_same_in_each_language_and_searches_what_was_meant(page, many):
    def found(**fields):
        page.goto(many.url)
        for name, text in fields.items():
            page.fill(f"[name={name}]", text)
        with page.expect_navigation():
            press(page, "Filter")
        expect(page.locator("#found")).to_be_in_viewport()
        return page.locator("#found").inner_text().split(" ·")[0]

    assert found(q="Bulk 7") == found(q="USA") == found(q="Vacaville") == found(q="2015-07") == "Fires: 1"
    expect(page.locator(".cards li")).to_contain_text(re.compile(r"Quality: poor\s+\w+, California"))
    assert found(q="Espanha") == "Fires: 119" and found(min_ha="1,000") == "Fires: 118"
    page.click("text=Português")
    expect(page.locator("#found")).to_contain_text("118")
    for text, country in ("Espanha", "Spain"), ("USA", "United States of America"):
        assert many.visitor().get("/places", params={"q": text}).json()[0]["name"] == country


def test_all_but_one_of_many_files_are_chosen(page, many):
    page.goto(f"{many.url}/products")
    page.click("a[href*='-DELTA-NBR-']")
    page.check("#all")
    page.locator("[data-mark]").first.uncheck()
    expect(page.locator("output")).to_have_text("Chosen: 119")
    left_out = page.locator("[data-mark]").first.get_attribute("aria-label")
    _, content = download(page, page.locator("#chosen button"))
    # These Items have no rasters, so the zip has only each one's metadata.
    names = [name for name in zipfile.ZipFile(io.BytesIO(content)).namelist() if name.endswith(".json")]
    assert len(names) == 119 and not any(name.endswith(f"/{left_out}.json") for name in names)


def test_points_basins_and_the_sheet_from_a_fires_page(page, serve, world):
    enter_as(page, site := serve(), "manager")
    dem, roads = write_dem(world), write_shapes(world, "r.gpkg", {"Mill road": shapely.Point(300, -900)})
    page.goto(f"{site.url}/maps/{PLANTED}")
    page.click("text=Field points, basins and the sheet")
    name, content = download(page, page.locator("#points button"))
    assert name.endswith("_points.xlsx") and len(pd.read_excel(io.BytesIO(content))) == 40
    page.click("#basins button")
    expect(page.locator(ERROR)).to_contain_text("Give a DEM")
    for form, layer, said in ("basins", "at_risk", "Below: Mill road"), ("sheet", "overlay", "Contours"):
        page.set_input_files(f"#{form} [name=dem]", dem)
        page.set_input_files(f"#{form} [name={layer}]", roads)
        page.fill(f"#{form} [name=author]", "Ana")
        _, content = download(page, page.locator(f"#{form} button"))
        text = pypdf.PdfReader(io.BytesIO(content)).pages[0].extract_text()
        assert said in text and "Prepared by Ana" in text
    sheet = site.visitor().get(f"/maps/{PLANTED}/export/pdf", params={"dem": dem, "final": 1}).content
    text = pypdf.PdfReader(io.BytesIO(sheet)).pages[0].extract_text()
    assert "DRAFT" in text and "Contours" not in text
