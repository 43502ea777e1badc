"""What a forester sees and takes away, on a desktop and on a phone."""

import csv
import io
import re
import zipfile
from urllib.parse import parse_qs, urlsplit

import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect
from support.browser import attach, click_map, download, drawn, enter_as, picture_of, share_of, shows
from support.planted import POST, PRE
from support.servers import eventually
from support.site import PASSWORD, PLANTED, PRODUCT, STEM, file_set, plant_items

pytestmark = [pytest.mark.slow, pytest.mark.long]

HIGH, UNSEEN = "67001f", "8e8e99"


def view_of(page):
    """The zoom, latitude and longitude in the address."""
    return [float(part) for part in urlsplit(page.url).fragment.removeprefix("map=").split("/")]


def test_the_map_says_where_it_is_and_asks_other_hosts_only_when_told(page, serve, web, mapped):
    Image.new("RGB", (256, 256), "#00ff00").save(green := io.BytesIO(), "PNG")
    web.hooks.append(lambda request: (200, green.getvalue(), {"Access-Control-Allow-Origin": "*"}))
    tiles = {f"{kind}_map": f"{web.url}/{kind}/{{z}}/{{x}}/{{y}}.png" for kind in ("street", "satellite")}
    page.goto(f"{serve(**tiles).url}/maps/{PLANTED}")
    expect(page.locator("#near")).to_have_text("3 km west of Condeixa-a-Nova, Portugal")
    expect(page.locator("#map")).to_contain_text("GeoNames")
    page.fill("#find input", "pedrogao gr")
    with page.expect_response(
        lambda reply: "places.geojson" in reply.url and "Pedrógão Grande" in reply.text()
    ):
        page.click("#find >> text=Pedrógão Grande")
    eventually(lambda: view_of(page) == pytest.approx([11, 39.918, -8.146], abs=2e-3), 20)
    page.evaluate("document.querySelectorAll('.maplibregl-marker').forEach(pin => pin.remove())")
    eventually(lambda: (picture_of(page)[100:-100, 100:-100].max(axis=2) < 90).sum() > 30, 20)  # Its name.

    page.get_by_label("Back to the fire").click()
    shows(page, HIGH)
    centre = mapped.box().centroid
    click_map(page, 0, 0)
    expect(page.locator("#pointer")).to_have_text(re.compile(r"40\.1[01]\d+° N, 8\.53\d+° W"))
    page.fill("#find input", f"{centre.y:.4f}N {-centre.x + 0.003:.4f}W")
    page.keyboard.press("Enter")
    expect(page.locator("[data-layer=severity]")).to_have_text("Low")

    assert web.requests == []
    for kind in "street", "satellite":
        page.select_option("#background", kind)
        eventually(lambda kind=kind: web.requests and kind in web.requests[-1].path, 20)
        shows(page, "00ff00", 0.3)


def test_a_cloudy_fire_has_one_figure_and_plain_words(page, world, cli, serve):
    world.season(days=PRE)
    world.season(days=POST, labels={"cloud": lambda x, y: (y > 40) & (y < 700) & (abs(x) < 700)})
    product = world.mapped(cli, fires=world.fires(name="Wragg"))
    assert (
        world.map(cli, "--name", "other", "--classes", "0.05,0.1", fires=world.fires(name="Wragg")).status
        == 0
    )
    share = f"{100 * 32 * 30 / 60**2:.1f} %"  # 32 of its 60 rows were seen, and their east half burned badly.
    site = serve(url=world.out)
    page.goto(site.url)
    for least, found in ("60", []), (share[:-2], ["Wragg"]):
        page.fill("[name=q]", "Wragg fire")
        page.fill("[name=min_high]", least)
        page.fill("[name=min_ha]", f"{product['total_ha']:.0f}")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        expect(page.locator(".cards strong")).to_have_text(found)
    expect(page.locator(".cards span:not(.place)")).to_contain_text(
        f"{share} of the fire is high severity · only 53 % was seen"
    )
    page.click(".cards a")
    expect(page.locator("#share")).to_contain_text(f"{share} of the fire")
    expect(page.locator("#quality")).to_contain_text("Quality: fair Gaps: 47%")
    expect(page.locator("#legend")).to_contain_text("No clear observation")
    shows(page, UNSEEN)
    click_map(page, 40, -30)
    expect(page.locator("#point")).to_contain_text("What was seen: No clear observation")
    click_map(page, 40, 50)
    line = page.get_by_text("Clear days before the fire: 3")
    expect(line).to_be_in_viewport(ratio=1)
    expect(page.locator("#point")).to_contain_text(re.compile(r"\(dNBR\): 0\.800 ±\s0\.00"))
    page.check("#swipe")
    expect(page.locator(".side")).to_have_text(
        [f"{side}: 3 days from {d[0]} to {d[-1]}" for side, d in (("Before", PRE), ("After", POST))]
    )

    page.click("text=Português")
    expect(page.locator("#point")).to_contain_text("Dias sem nuvens antes do incêndio: 3")
    expect(page.locator("#quality")).to_contain_text("Lacunas: 47%")
    page.click("#point >> text=Fechar")

    report = page.request.get(
        f"{site.url}/assets/{PLANTED}/{product.asset('report').parent.name}/report.html"
    ).url
    page.goto(report)
    expect(page.locator("tr", has_text="over 0.66")).to_contain_text(share)
    world.map(cli, "--classes", "effis", fires=world.fires(name="Wragg"))
    page.goto(report)
    expect(page.locator("body")).to_contain_text("EFFIS")


def test_a_cut_network_gives_an_error_and_never_the_last_answer(page, serve):
    page.goto(f"{serve().url}/maps/{PLANTED}")
    shows(page, HIGH)
    click_map(page, 40, 20)
    expect(page.locator("[data-layer=severity]")).to_have_text("High")
    page.context.set_offline(True)
    click_map(page, -40, 20)
    expect(page.locator("#point [role=alert]")).to_contain_text("did not answer")
    expect(page.locator("[data-layer]")).to_have_count(0)
    page.click("#point >> text=Close")
    page.select_option("#layer", "dnbr")
    expect(page.locator("#map-trouble")).to_contain_text("Check your connection")
    expect(page.locator("#legend")).to_be_hidden()
    page.context.set_offline(False)
    page.click("#map-trouble >> text=Try again")
    expect(page.locator("#legend")).to_contain_text("Change in vegetation")


def test_the_view_outlives_a_language_a_registration_and_a_reset_and_then_it_is_taken_away(
    page, serve, inbox, product
):
    site = serve(guests="view", smtp=inbox.url)
    page.goto(f"{site.url}/maps/{PLANTED}")
    drawn(page)
    page.select_option("#layer", "rdnbr")
    page.get_by_label("Zoom in").click()
    page.wait_for_timeout(700)
    click_map(page, 40, 20)
    expect(page.locator("[data-layer=severity]")).to_have_text("High")
    page.wait_for_url(re.compile("at="))
    place = parse_qs(urlsplit(page.url).query)["at"], view_of(page)

    def assert_same_place():
        expect(page.locator("[data-layer=severity]")).to_have_text(re.compile("High|Alta"))
        expect(page.locator("#layer")).to_have_value("rdnbr")
        assert (parse_qs(urlsplit(page.url).query)["at"], view_of(page)) == place

    for language in "Português", "English":
        page.click(f"text={language}")
        assert_same_place()
    for number, link in enumerate(("Register", "Forgot your password?")):
        page.context.clear_cookies(name="burnsev")
        page.reload()
        page.click("header >> text=Sign in")
        page.click(f"text={link}")
        page.fill("[name=email]", "ana@example.org")
        if link == "Register":
            page.fill("[name=password]", PASSWORD)
        page.dblclick("button.primary")
        expect(page.locator("h1")).to_have_text("Check your email")
        page.reload()
        page.goto(inbox.link(number))
        page.fill("[name=password]", PASSWORD)
        page.dblclick("button.primary")
        assert_same_place()
        expect(page.locator("main > .notice")).to_contain_text(("is confirmed", "is changed")[number])
    assert len(inbox) == 2

    page.click("#point >> text=Close")
    name, content = download(page, page.get_by_text("This layer, as GeoTIFF"))
    assert re.fullmatch("Serra-da-Lousã.*_rdnbr.tif", name) and content == product.asset("rdnbr").read_bytes()
    name, content = download(page, page.locator("#formats").get_by_text("PDF"))
    assert re.fullmatch("Serra-da-Lousã.*.pdf", name) and content.startswith(b"%PDF")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click("text=Open it in QGIS")
    page.click("[data-copy='#file-address']")
    assert page.evaluate("navigator.clipboard.readText()") == f"{site.url}/maps/{PLANTED}/layers/rdnbr.tif"


def test_ticks_outlive_pages_and_a_sign_in_and_all_means_all(page, serve, root, product):
    rows = [(f"fire-{n:02}", shapely.box(0, 0, 1, 1), "2020-01-01", {}) for n in range(69)]
    plant_items(root, product.item, rows, PLANTED.split("/")[0])
    for name, *_ in rows:
        (product.path.parent.with_name(name) / product.asset("rbr").parent.name).symlink_to(
            product.asset("rbr").parent
        )
    site = serve(guests="view")
    site.visitor("consult")

    def downloaded():
        with zipfile.ZipFile(io.BytesIO(download(page, page.locator("#chosen button"))[1])) as archive:
            return [name.split("/")[1] for name in archive.namelist() if name.endswith(".tif")]

    page.goto(f"{site.url}/products/BURNSEV-D-CLASS-NBR-S2-U-v01")
    page.get_by_label("fire-03_severity").check()
    page.click("text=Next")
    page.get_by_label("fire-60_severity").check()
    page.click("text=Português")
    page.click("#chosen a")
    page.fill("[name=email]", "consult@example.org")
    page.fill("[name=password]", PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_label("fire-60_severity")).to_be_checked()
    assert downloaded() == ["fire-03_severity.tif", "fire-60_severity.tif"]
    page.goto(f"{site.url}/products/BURNSEV-D-CLASS-NBR-S2-U-v01?lang=en")
    page.check("#all")
    expect(page.locator("#chosen output")).to_have_text("Chosen: 70")
    assert len(downloaded()) == 70


def test_whoever_cannot_have_something_is_told_why(page, serve, tmp_path, world):
    closed = serve(tmp_path / "closed.db", guests="none")
    page.goto(f"{closed.url}/login")
    page.click("header >> text=API")
    expect(page.locator("main")).to_contain_text("its API only to those who sign in")
    enter_as(page, closed, "guest")
    page.click("header >> text=API")
    expect(page.locator("main")).to_contain_text("Ask an admin for the role Consult")

    site = serve(guests="view")
    enter_as(page, site, "guest")
    page.add_init_script("HTMLCanvasElement.prototype.getContext = () => null")
    page.goto(f"{site.url}/maps/{PLANTED}")
    expect(page.locator("main")).to_contain_text("Your role, Guest, does not allow downloads")
    expect(page.get_by_text("Sign in to download")).to_have_count(0)
    enter_as(page, site, "manager")
    for path in f"/maps/{PLANTED}", "/", f"/maps/{PLANTED}/classes", "/runs":
        page.goto(site.url + path)
        expect(page.get_by_text("WebGL is off or missing")).to_be_visible()
    attach(page, "[name=file]", {"fire.geojson": world.fires(name="Blind").read_bytes()})
    expect(page.locator("[name=name]")).to_have_value("Blind")


def test_a_set_is_taken_whole_and_its_replacement_is_drawn(page, serve, tmp_path):
    site = serve()
    enter_as(page, site, "manager")
    site.visitors[0].submit("/products", name=PRODUCT)

    def upload(files, said):
        page.goto(f"{site.url}/products/{PRODUCT}")
        attach(page, "[name=files]", files)
        page.set_checked("[name=replace]", "replace" in said)
        page.dblclick("button:text-is('Upload')")
        expect(page.locator("main > [role]")).to_contain_text(said.removeprefix("replace "))
        page.wait_for_load_state()  # Its script turns the answer to a refused form into a plain page.
        assert page.reload().request.method == "GET"

    first = file_set(tmp_path, value=-10_000)
    damaged = first[f"{STEM}.tif"].replace(b"\x78\x9c", b"\xff\xff", 1)
    upload(first | {f"{STEM}.tif": damaged, f"{STEM}.json": b'{"Version": "old"}'}, "is damaged")
    expect(page.locator(".warning")).to_have_count(0)
    upload(first | {f"{STEM}.json": b'{"Version": "new"}'}, "Files added: 4")
    page.click(f"text={STEM}")
    expect(page.locator("tr", has_text=re.compile("^Version(old|new)"))).to_have_text("Versionnew")
    page.click("main >> text=Map")
    shows(page, "01665e", 0.2)
    upload(file_set(tmp_path, value=10_000), "here already")
    upload(file_set(tmp_path, value=10_000), "replace Files added: 4")
    page.click("td >> text=Map")
    shows(page, HIGH, 0.2)
    assert share_of(page, "01665e") < 0.01


def test_the_archive_gives_a_table_a_mosaic_and_a_history(page, world, office, serve):
    world.season()
    office.map(
        fires=office.file(
            (world.box(east=0), {"id": "west"}), (world.box(0), {"id": "east", "name": "=Leste"})
        )
    )
    site = serve(url=world.out)
    enter_as(page, site, "manager")
    page.goto(f"{site.url}/?min_high=50")
    (row,) = csv.DictReader(io.StringIO(download(page, page.get_by_text("CSV"))[1].decode()))
    assert (row["fire_name"], row["high_percent_of_fire"]) == ("'=Leste", "100.0")
    assert row["item"] == f"{site.url}/maps/composite-sentinel-2/east_initial_nbr"

    for button in "Make the history", "Make it":
        page.goto(f"{site.url}/archive")
        page.get_by_text(button, exact=True).click()
        page.click("text=Open the archive")
    expect(page.locator(".charts figcaption")).to_have_count(4)
    assert float(page.locator(".charts figure >> nth=1 >> rect").get_attribute("height")) > 100
    assert (
        "ha burned once"
        in page.request.get(site.url + page.get_attribute("text=Report, with", "href")).text()
    )
    page.click("#years >> text=2023")
    shows(page, HIGH, 0.0005)
    page.click("text=Open the mosaic of 2023")
    shows(page, "fee391", 0.002)
    assert page.locator("h1").inner_text() == "The mosaic of 2023"
