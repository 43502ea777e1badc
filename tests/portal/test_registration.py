"""Who gets an account, and the passwords that an admin sets."""

import io
import re

import pytest
from support.servers import eventually
from support.site import HTML, PASSWORD, PLANTED

pytestmark = pytest.mark.slow

ANA, NEW = "ana@example.org", "a new password"
PRIVATE = "/", "/fires.geojson", f"/maps/{PLANTED}", f"/download?item={PLANTED}", "/stac", "/stac/search"


def mail_to(inbox, address, text):
    return eventually(lambda: [m for m in inbox if m["To"] == address and text in m.get_content()], 20)[-1]


def link(inbox, kind):
    return re.search(r"http\S+", mail_to(inbox, ANA, f"/{kind}?").get_content())[0]


def registered(site, inbox):
    ana = site.visitor()
    assert ana.submit("/register", email=ANA, password=PASSWORD).status_code == 200
    assert ana.submit(link(inbox, "confirm"), password=PASSWORD).status_code == 303
    return ana


def page_of(site, email=ANA):
    return f"/users/{site.portal.accounts.named(email).id}"


def test_a_stranger_sees_nothing_until_an_admin_approves(inbox, database, serve):
    site = serve(database, smtp=inbox.url, guests="none")
    admin, ana = site.visitor("admin"), registered(site, inbox)
    key = site.key(ana)

    def statuses():
        ways = (ana, {}), (site.visitor(), {"headers": {"Authorization": f"Bearer {key}"}})
        return {who.get(path, **how).status_code for path in PRIVATE for who, how in ways}

    assert statuses() == {403} and "waiting for an admin" in ana.get("/stac").json()["description"]
    assert "waiting for an admin" in ana.get("/account", headers=HTML).text
    assert ana.submit(page_of(site), role="consult").status_code == 403
    assert ANA in mail_to(inbox, "admin@example.org", "/users")["Subject"]

    # Neither registering again nor a new password is a way round.
    ana.submit("/register", email=ANA, password=NEW)
    admin.submit(page_of(site), new=NEW)
    ana.submit("/forgot", email=ANA)
    assert ana.submit(link(inbox, "reset"), password=PASSWORD).status_code == 303
    key = site.key(ana)
    assert statuses() == {403}

    assert admin.submit(page_of(site), role="consult").status_code == 303
    assert statuses() == {200} and mail_to(inbox, ANA, "Your account is approved.")

    admin.submit(page_of(site), delete="1")
    ana = registered(site, inbox)
    assert {ana.get(path).status_code for path in PRIVATE} == {403}


@pytest.mark.parametrize("registration", [None, "closed"])
@pytest.mark.parametrize("kind", ["confirm", "reset"])
def test_a_registration_from_before_the_portal_was_closed_waits_too(inbox, serve, registration, kind):
    earlier = serve(smtp=inbox.url, guests="view")
    earlier.visitor().submit("/register", email=ANA, password=PASSWORD)
    earlier.visitor().submit("/forgot", email=ANA)
    ana = serve(smtp=inbox.url, guests="none", registration=registration).visitor()
    assert ana.submit(link(inbox, kind).removeprefix(earlier.url), password=PASSWORD).status_code == 303
    assert ana.get("/account").status_code == 200 and ana.get("/stac").status_code == 403


@pytest.mark.parametrize(
    ("guests", "registration", "expected"),
    [("none", "open", (200, 200)), ("view", "approval", (200, 403)), ("view", None, (200, 200))],
)
def test_the_setting_overrules_the_default(inbox, serve, guests, registration, expected):
    ana = registered(serve(smtp=inbox.url, guests=guests, registration=registration), inbox)
    assert (ana.get("/stac").status_code, ana.get(f"/download?item={PLANTED}").status_code) == expected


def test_a_closed_portal_takes_no_registration(inbox, serve):
    site = serve(smtp=inbox.url, registration="closed")
    assert (ana := site.visitor()).submit("/register", email=ANA, password=PASSWORD).status_code == 403
    assert not inbox and not site.portal.accounts.everyone()
    assert "/register" not in ana.get("/login").text and "takes no registrations" in ana.get("/register").text


@pytest.mark.parametrize("way", ["page", "command"])
def test_an_admin_sets_a_password(database, serve, root, cli, monkeypatch, way):
    site = serve(database)
    admin, manager, email = site.visitor("admin"), site.visitor("manager"), "manager@example.org"
    key = {"Authorization": f"Bearer {site.key(manager)}"}
    if way == "page":
        assert manager.submit(page_of(site, "admin@example.org"), new=NEW).status_code == 403
        assert admin.submit(page_of(site, "admin@example.org"), new=NEW).status_code == 400
        assert admin.submit("/users/999", new=NEW).status_code == 404
        assert admin.submit(page_of(site, email), new="short").status_code == 400
        assert manager.get("/runs").status_code == 200
        assert admin.submit(page_of(site, email), new=NEW).status_code == 303
    else:
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{NEW}\n"))
        assert "no confirmed account" in cli("portal", "password", root, ANA, "--database", database).err
        assert cli("portal", "password", root, email, "--database", database).status == 0
    assert manager.get("/runs").status_code == site.visitor().get("/runs", headers=key).status_code == 401
    assert manager.sign_in(email).status_code == 401 and manager.sign_in(email, NEW).status_code == 303
    assert manager.get("/runs").status_code == admin.get("/users").status_code == 200


@pytest.mark.parametrize(
    ("language", "waiting", "approve"),
    [("en", "waiting for an admin", "Approve"), ("pt", "aguarda a aprovação", "Aprovar")],
)
def test_approval_in_a_browser(inbox, serve, page, language, waiting, approve):
    site = serve(smtp=inbox.url, guests="none")
    site.visitor("admin"), registered(site, inbox)
    site.visitor().submit("/register", email="rui@example.org", password=PASSWORD)
    page.on("dialog", lambda dialog: dialog.accept())

    def sign_in(email, password=PASSWORD):
        page.context.clear_cookies()
        page.goto(f"{site.url}/login?lang={language}")
        page.fill("[name=email]", email)
        page.fill("[name=password]", password)
        with page.expect_navigation():
            page.click("main button.primary")

    sign_in(ANA)
    assert waiting in page.inner_text("main")
    sign_in("admin@example.org")
    page.goto(f"{site.url}/users")
    row = page.locator("tr", has_text=ANA)
    row.locator("summary").click()
    row.locator("[name=new]").fill(NEW)
    with page.expect_navigation():
        row.locator("details button").click()
    with page.expect_navigation():
        page.get_by_role("button", name=f"{approve}: {ANA}").click()
    sign_in(ANA, NEW)
    assert "Serra da Lousã" in page.inner_text("main")
