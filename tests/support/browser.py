"""Chromium, and a build of STAC Browser."""

import fcntl
import hashlib
import io
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from PIL import Image

from support.needs import CACHE, ROOT, program
from support.servers import eventually


def stac_browser():
    """The folder that the image's own script builds. The first time takes minutes."""
    script = ROOT / "docker" / "build-browser.sh"
    folder = CACHE / f"stac-browser-{hashlib.sha256(script.read_bytes()).hexdigest()[:8]}"
    with script.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # The tests run in two processes.
        if not (folder / "LICENSE").exists():
            program("npm")
            done = subprocess.run([script, folder], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr[-3000:]
    return folder


DESKTOP = {"viewport": {"width": 1024, "height": 700}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


@contextmanager
def launched():
    """A browser that can reach loopback only."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    flags = "--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-background-networking"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"),
            args=[*flags, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        yield browser
        browser.close()


@contextmanager
def tab(browser, **options):
    """A page of a new visitor, who must ask no other host and meet no error in a script."""
    context, hosts, errors = browser.new_context(**DESKTOP | {"locale": "en"} | options), set(), []
    context.set_default_timeout(60_000)
    context.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page = context.new_page()
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.errors = errors
    try:
        yield page
    finally:
        context.close()
    assert hosts <= {"127.0.0.1", None}


@contextmanager
def chromium(**options):
    with launched() as browser, tab(browser, **options) as page:
        yield page


def share_of(page, colour, selector="#map"):
    """Of what is on the screen there, within a few levels."""
    return (np.abs(picture_of(page, selector) - list(bytes.fromhex(colour))).max(axis=2) < 8).mean()


def picture_of(page, selector="#map"):
    return np.asarray(Image.open(io.BytesIO(page.locator(selector).screenshot())).convert("RGB"), int)


def shows(page, colour, least=0.03):
    eventually(lambda: share_of(page, colour) > least, 30)


def drawn(page):
    page.wait_for_selector("#map[data-state=idle]")


def click_map(page, east, south):
    """In pixels from its centre."""
    page.evaluate("scrollTo(0, 0)")
    box = page.locator("#map").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2 + east, box["y"] + box["height"] / 2 + south)


def attach(page, selector, files):
    page.set_input_files(
        selector, [{"name": n, "mimeType": "text/plain", "buffer": b} for n, b in files.items()]
    )


def download(page, locator):
    """The name and the content of the file that a click saves."""
    with page.expect_download() as started:
        locator.click()
    return started.value.suggested_filename, Path(started.value.path()).read_bytes()


def enter_as(page, site, role):
    """Take a session of that role, without the form."""
    cookie = site.visitor(role).cookies["burnsev"]
    page.context.add_cookies([{"name": "burnsev", "value": cookie, "url": site.url}])


def agreeing(page):
    """Say yes to each question, and give the list that they are added to."""
    questions = []
    page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.accept()))
    return questions


def press(page, text):
    page.get_by_role("button", name=text, exact=True).click()
