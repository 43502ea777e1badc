"""`burnsev serve` in Chromium."""

import os
import re
import signal
import subprocess
import zipfile
from contextlib import contextmanager
from datetime import timedelta
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect
from pyproj import Transformer
from support import servers
from support.browser import chromium, click_map, picture_of, share_of, stac_browser
from support.planted import END, HIGH, LOW, START, Product, in_fire
from support.site import PASSWORD, PLANTED, PRODUCT, STEM, file_set, plant_items

pytestmark = [pytest.mark.slow, pytest.mark.long]

SLOW_DRAWING = """
const draw = WebGL2RenderingContext.prototype.drawElements;
WebGL2RenderingContext.prototype.drawElements = function (...given) {
  for (const began = performance.now(); location.pathname === "/" && performance.now() - began < 25; );
  return draw.apply(this, given);
};
"""


@contextmanager
def command(root, folder, *options):
    (port,) = servers.free_ports(1)
    url, database = f"http://127.0.0.1:{port}", ("--database", folder / "portal.db")
    admin = [
        servers.BIN / "burnsev",
        "portal",
        "user",
        root,
        "admin@example.org",
        "--role",
        "admin",
        *database,
    ]
    subprocess.run(admin, input=PASSWORD.encode(), check=True, capture_output=True)
    serve = [servers.BIN / "burnsev", "serve", root, "--port", str(port), *database, *options]
    log = folder / "portal.log"
    with servers.running(serve, lambda: servers.answers(f"{url}/healthz"), signal.SIGTERM, log) as process:
        yield url
    assert process.returncode == 0 and len(log.read_text().splitlines()) == 1, log.read_text()


@contextmanager
def quiet_page(**options):
    with chromium(**{"viewport": {"width": 1300, "height": 1000}} | options) as page:
        complaints = []
        page.on(
            "console",
            lambda message: (
                message.type == "error" and "422" not in message.text and complaints.append(message.text)
            ),
        )
        page.on("pageerror", lambda error: complaints.append(str(error)))
        yield page
    assert complaints == []


def sign_in(page, url, address):
    page.context.clear_cookies()
    page.goto(f"{url}/login")
    page.fill("[name=email]", address)
    page.fill("[name=password]", PASSWORD)
    page.keyboard.press("Enter")
    page.wait_for_selector("#map[data-state=idle]")


def test_a_guest_finds_a_fire_reads_it_and_downloads_it(root, product, tmp_path):
    odd = "<img src=x onerror=alert(1)>"
    plant_items(root, product.item, [("odd", shapely.box(20, 38, 20.1, 38.1), "2020-01-01", {"title": odd})])
    with command(root, tmp_path) as url, quiet_page() as page:
        page.goto(f"{url}/?year=2020#map=7/38.05/20.05")
        page.wait_for_selector("#map[data-state=idle]")
        page.hover("#map")
        expect(page.locator(".maplibregl-popup-content")).to_have_text(odd)
        page.select_option("[name=year]", "")
        page.fill("[name=q]", "portugal")
        page.fill("[name=min_high]", "40")
        page.keyboard.press("Enter")
        expect(page.locator(".cards strong")).to_have_text(["Serra da Lousã"])
        page.wait_for_selector("#map[data-state=idle]")
        click_map(page, 0, 0)
        page.wait_for_url(f"**/maps/{PLANTED}*")
        servers.eventually(lambda: min(share_of(page, "67001f"), share_of(page, "fee391")) > 0.08, 30)
        expect(page.locator("#legend")).to_contain_text("Moderate-high")
        expect(page.locator("#hectares tbody tr")).to_have_text([re.compile("High72"), re.compile("Low72")])

        click_map(page, 100, 20)
        expect(page.locator("[data-layer=severity]")).to_have_text("High")
        longitude, latitude = map(float, parse_qs(urlsplit(page.url).query)["at"][0].split(","))
        with product.open("rdnbr") as file:
            at = Transformer.from_crs(4326, file.crs, always_xy=True).transform(longitude, latitude)
            expected = next(file.sample([at]))[0]
        assert float(page.text_content("[data-layer=rdnbr]")) == pytest.approx(expected, abs=6e-4)

        # In the east half, SWIR2 outshines NIR after the fire, which false colour shows in red.
        def browns():
            pixels = picture_of(page)
            return ((pixels[..., 0] - pixels[..., 1] > 70) & (pixels[..., 0] > 150)).mean()

        page.check("#swipe")
        servers.eventually(lambda: share_of(page, "67001f") < 0.01 and browns() > 0.08, 30)
        page.focus("#slider input")
        page.keyboard.press("End")
        servers.eventually(lambda: browns() < 0.02, 30)

        # The address gives another visitor the same view.
        page.goto(page.url.replace("swipe=100", "swipe=0"))
        expect(page.locator("[data-layer=dnbr]")).to_have_text(re.compile(r"0\.(8|799)"))
        servers.eventually(lambda: browns() > 0.08, 30)
        page.focus("#map canvas")
        page.keyboard.press("ArrowLeft")
        page.wait_for_timeout(1000)
        page.keyboard.press("Enter")
        expect(page.locator("[data-layer=severity]")).to_have_text("Low")

        with page.expect_download() as download:
            page.click("text=Download zip")
        with zipfile.ZipFile(download.value.path()) as archive:
            assert archive.read(f"{PLANTED}/dnbr.tif") == product.asset("dnbr").read_bytes()
        page.click("text=Report")
        expect(page.locator("h1")).to_have_text("Serra da Lousã")
        page.set_viewport_size({"width": 320, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_stranger_becomes_a_manager_uploads_and_maps_a_fire(root, mapped, inbox, tmp_path):
    options = "--catalog", mapped.catalog(), "--set", f"smtp={inbox.url}", "--set", "guests=view"
    with command(root, tmp_path, *options) as url, quiet_page() as page:
        page.goto(f"{url}/products")
        page.click("text=Sign in to download")
        page.click("text=Register")
        page.fill("[name=email]", "ana@example.org")
        page.fill("[name=password]", PASSWORD)
        page.click("button.primary")
        page.goto(inbox.link())
        page.fill("[name=password]", PASSWORD)
        page.click("button.primary")
        expect(page.locator("h1")).to_have_text("Catalogue")
        expect(page.locator("header")).not_to_contain_text("Map a fire")

        sign_in(page, url, "admin@example.org")
        page.click("text=Users")
        page.get_by_label("Role: ana@example.org").select_option("manager")
        page.once("dialog", lambda dialog: dialog.accept())
        with page.expect_navigation():
            page.click("tr:has-text('ana@') >> text=Save")
        sign_in(page, url, "ana@example.org")

        page.click("text=Catalogue")
        page.fill("#add [name=acronym]", "SPT")
        page.click("#add button")
        expect(page.locator("h1")).to_have_text(PRODUCT)
        lonely = dict([*file_set(tmp_path, STEM.replace("2017", "2018")).items()][:1])
        for files in file_set(tmp_path), lonely | {"severity final.tif": b"x"}:
            sent = [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
            page.set_input_files("[name=files]", sent)
            with page.expect_navigation():
                page.click("button:text-is('Upload')")
        expect(page.locator(".error")).to_contain_text("severity final.tif The name should be like")
        expect(page.locator(".warning")).to_contain_text("lacks .json, .csv, .txt")
        expect(page.locator("input[name=file]")).to_have_count(1)

        longitude, latitude = mapped.box().centroid.coords[0]
        page.goto(f"{url}/runs#map=13/{latitude}/{longitude}")  # A pixel is 7.3 m.
        page.wait_for_selector("#map[data-state=idle]")
        for corner in (-120, -120), (120, -120), (120, 120), (-120, 120):
            click_map(page, *corner)
        for name, value in {"name": "Drawn", "start": START, "end": END}.items():
            page.fill(f"[name={name}]", str(value))
        page.click("text=Start the run")
        page.click("text=Open the map", timeout=120_000)
        servers.eventually(lambda: share_of(page, "67001f") > 0.05, 30)
    drawn = Product(root, "drawn*")
    assert drawn["total_ha"] == pytest.approx(144, rel=0.03)  # The planted fire, and not the rough outline.
    assert [drawn.at("dnbr", mapped, x, 0) for x in (-300, 300)] == pytest.approx([LOW, HIGH], abs=1e-3)


def test_a_phone_shows_every_page_and_a_series_plot(world, cli, serve, web):
    for days in range(-730, 400, 30):
        drop = 0.5 * np.exp(-days / 200) if days > 0 else 0
        world.scene(
            START + timedelta(days), "landsat", half=1200, nbr=lambda x, y, d=drop: 0.5 - d * in_fire(x, y)
        )
    world.mapped(cli, "--method", "multitemporal")
    Image.new("RGB", (256, 256), "#00ff00").save(world.folder / "base.png")
    web.hooks.append(
        lambda request: (200, (world.folder / "base.png").read_bytes(), {"Access-Control-Allow-Origin": "*"})
    )
    site = serve(url=world.out, basemap=f"{web.url}/{{z}}/{{x}}/{{y}}.png")
    site.visitor("admin")
    with quiet_page(
        viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True, locale="pt-PT"
    ) as page:
        page.add_init_script(SLOW_DRAWING)
        sign_in(page, site.url, "admin@example.org")
        servers.eventually(lambda: share_of(page, "00ff00") > 0.75, 30)
        page.tap(".cards a")
        servers.eventually(
            lambda: page.locator(".plots img").first.evaluate("image => image.naturalWidth"), 30
        )
        expect(page.locator("#legend")).to_contain_text("píxeis de controlo")
        product = "/products/BURNSEV-T-DMT-NBR-L8-U-v01"
        file = f"{product}/files/{Product(world.out).item['id']}_dnbr_mt"
        for path in (
            urlsplit(page.url).path,
            "/",
            "/products",
            product,
            file,
            "/runs",
            "/users",
            "/account",
            "/stac/api.html",
        ):
            page.goto(site.url + path, wait_until="networkidle")
            assert page.evaluate("document.documentElement.scrollWidth") == 360, path


def test_stac_browser_opens_the_api(serve):
    (port,) = servers.free_ports(1)
    site = serve(origins=f"http://127.0.0.1:{port}")
    env = os.environ | {
        "BURNSEV_BROWSER_CATALOG": f"{site.url}/stac/",
        "BURNSEV_BROWSER_FOLDER": str(stac_browser()),
    }
    app = [servers.BIN / "uvicorn", "--factory", "burnsev.service.browser:create_app", f"--port={port}"]
    url = f"http://127.0.0.1:{port}"
    with servers.running(app, lambda: servers.answers(url), env=env), chromium() as page:
        page.goto(url)
        page.click("a.stac-link:has-text('composite')")
        page.click("a.stac-link:has-text('Serra da Lousã')")
        servers.eventually(lambda: share_of(page, "67001f", ".map >> nth=0") > 0.01, 60)
