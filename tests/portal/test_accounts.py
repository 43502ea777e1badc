"""Each test runs on SQLite and on PostgreSQL."""

import io
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, select, text
from support.site import HTML, PASSWORD, PLANTED

from burnsev.errors import StorageError
from burnsev.io.storage import Store
from burnsev.portal.auth.accounts import hash_password
from burnsev.portal.db import tables
from burnsev.portal.db.database import _engine, open_database
from burnsev.portal.db.entries import entry_of
from burnsev.portal.settings import portal_settings
from burnsev.products.slot import Slot

ANA = "ana@example.org"
ZIP = f"/download?item={PLANTED}"


@pytest.fixture
def site(inbox, database, serve):
    return serve(database, smtp=inbox.url, guests="view")


def test_an_account_works_once_its_email_and_password_confirm_it(site, inbox):
    ana = site.visitor()
    assert ana.submit("/register", email=" Ana@Example.org ", password=PASSWORD).status_code == 200
    assert inbox[0]["To"] == ANA and inbox.link().startswith(f"{site.url}/confirm?token=")
    assert ana.sign_in(ANA).status_code == 403
    assert ana.get(inbox.link()).status_code == 200  # As a mail scanner does.
    assert ana.submit(inbox.link(), password="someone else's").status_code == 401
    assert ana.get(ZIP).status_code == 401
    assert ana.submit(inbox.link(), password=PASSWORD).status_code == 303
    assert ana.get(ZIP).status_code == 200 and ana.get("/runs").status_code == 403
    assert site.visitor().submit(inbox.link(), password=PASSWORD).status_code == 400

    # Registering again changes nothing, and looks the same.
    again = site.visitor().submit("/register", email=ANA, password="another password")
    assert "Check your email" in again.text and inbox.link(1) == f"{site.url}/forgot?lang=en"
    assert site.visitor().sign_in(ANA, "another password").status_code == 401

    cookies = ana.cookies.copy()
    ana.submit("/logout")
    assert ana.get(ZIP, cookies=cookies).status_code == 401


def test_a_reset_ends_sessions_and_keys_and_its_link_expires(site, inbox, monkeypatch):
    manager, guest = site.visitor("manager"), site.visitor()
    key = {"Authorization": f"Bearer {site.key(manager)}"}
    replies = [guest.submit("/forgot", email=f"{name}@example.org") for name in ("nobody", "manager")]
    assert replies[0].text == replies[1].text and inbox.link().startswith(f"{site.url}/reset?")
    with monkeypatch.context() as later:
        later.setattr("burnsev.portal.auth.accounts.time", lambda: time.time() + 3601)
        assert guest.submit(inbox.link(), password="a new password").status_code == 400
    assert guest.submit(inbox.link(), password="short").status_code == 400
    assert guest.submit(inbox.link(), password="a new password").status_code == 303
    assert guest.submit(inbox.link(), password="a third password").status_code == 400
    assert manager.get("/runs").status_code == guest.get("/runs", headers=key).status_code == 401
    assert guest.get("/runs").status_code == 200 and len(inbox) == 1


def test_changing_a_password_needs_the_old_one_and_ends_other_sessions(site):
    here, there = site.visitor("consult"), site.visitor()
    there.sign_in("consult@example.org")
    assert here.submit("/account/password", old="wrong", password="a new password").status_code == 401
    assert here.submit("/account/password", old=PASSWORD, password="a new password").status_code == 303
    assert (here.get(ZIP).status_code, there.get(ZIP).status_code) == (200, 401)


def test_only_hashes_are_kept_and_a_key_follows_its_owner(site):
    admin, manager, script = site.visitor("admin"), site.visitor("manager"), site.visitor()
    key = site.key(manager)
    with site.portal.database.connect() as db:
        kept = str([db.execute(select(table)).all() for table in (tables.users, tables.tokens)])
    assert "$argon2id$" in kept and not any(s in kept for s in (key, PASSWORD, manager.cookies["burnsev"]))
    script.headers["Authorization"] = f"Bearer {key}"
    assert script.get("/runs").status_code == 200
    assert script.post("/account/keys").status_code == 403

    number = site.portal.accounts.named("manager@example.org").id
    admin.submit(f"/users/{number}", role="consult")
    assert (script.get("/runs").status_code, script.get(ZIP).status_code) == (403, 200)
    (row,) = site.portal.accounts.keys(site.portal.accounts.named("manager@example.org"))
    admin.submit("/account/keys/revoke", key=row.hash)
    assert script.get(ZIP).status_code == 200
    manager.submit("/account/keys/revoke", key=row.hash)
    assert script.get(ZIP).status_code == 401
    admin.submit(f"/users/{number}", delete="1")
    assert manager.get(ZIP).status_code == 401


def test_the_first_admin_comes_from_the_command_line_and_the_last_stays(
    site, cli, root, database, monkeypatch
):
    assert site.portal.accounts.everyone() == []
    words = "portal", "user", root, ANA, "--role", "admin", "--database", database
    monkeypatch.setattr("sys.stdin", io.StringIO(f"short\n{PASSWORD}\n"))
    assert "10 to 1000 characters" in cli(*words).err
    assert cli(*words).status == 0
    ana = site.visitor()
    ana.sign_in(ANA)
    own = f"/users/{site.portal.accounts.named(ANA).id}"
    assert ana.submit(own, role="manager").status_code == ana.submit(own, delete="1").status_code == 409
    assert ana.submit("/users", email="rui@example.org", password=PASSWORD, role="admin").status_code == 303
    assert ana.submit("/users", email="rui@example.org", password=PASSWORD, role="guest").status_code == 409
    assert ana.submit(own, role="manager").status_code == 303


def test_guessing_is_limited_even_in_parallel(site):
    site.visitor("admin")
    guessers = [site.visitor() for _ in range(16)]
    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda g: g.sign_in("admin@example.org", "guess").status_code, guessers))
    assert set(statuses) == {401, 429} and statuses.count(401) <= 10
    while guessers[0].sign_in("admin@example.org", "guess").status_code == 401:
        statuses.append(401)
    assert statuses.count(401) == 10 and guessers[0].sign_in("admin@example.org").status_code == 429
    assert [guessers[0].submit("/forgot", email=ANA).status_code for _ in range(6)] == [200] * 5 + [429]


@pytest.mark.parametrize(
    "onward", ["//127.0.0.1:1/", "/\\127.0.0.1:1", "http://127.0.0.1:1/", "/\t/127.0.0.1:1"]
)
def test_signing_in_leads_only_to_this_portal(serve, onward):
    site = serve(guests="view")
    site.visitor("consult")
    guest = site.visitor()
    form = {"csrf": guest.csrf(), "email": "consult@example.org", "password": PASSWORD}
    planted = guest.cookies["burnsev"]
    assert guest.get(ZIP, headers=HTML).headers["location"].startswith("/login?next=%2Fdownload")
    assert guest.post("/login", params={"next": onward}, data=form).headers["location"] == "/"
    assert guest.cookies["burnsev"] != planted


def test_a_role_outlasts_registering_again_and_a_long_wait(site, inbox, monkeypatch):
    ana, admin = site.visitor(), site.visitor("admin")
    ana.submit("/register", email=ANA, password=PASSWORD)
    admin.submit(f"/users/{site.portal.accounts.named(ANA).id}", role="manager")
    with monkeypatch.context() as later:
        later.setattr("burnsev.portal.auth.accounts.time", lambda: time.time() + 3 * 86_400)
        ana.submit("/register", email="rui@example.org", password=PASSWORD)
        ana.submit("/register", email=ANA, password="another password")
    assert ana.submit(inbox.link(0), password="another password").status_code == 400
    assert ana.submit(inbox.link(2), password="another password").status_code == 303
    assert ana.get("/desk").ok


def test_roles_are_saved_together_and_only_where_they_were_changed(site):
    admin = site.visitor("admin")
    site.visitor("consult")
    own, other = (site.portal.accounts.named(f"{role}@example.org").id for role in ("admin", "consult"))
    site.portal.accounts.set_roles({other: "manager"})  # As another admin would, meanwhile.
    page = {f"was-{own}": "admin", f"was-{other}": "consult", f"role-{other}": "consult"}
    assert (
        admin.submit("/users/roles", **page | {f"role-{own}": "guest", f"role-{other}": "guest"}).status_code
        == 409
    )
    assert admin.submit("/users/roles", **page | {f"role-{own}": "admin"}).status_code == 303
    assert [row.role for row in site.portal.accounts.everyone()] == ["admin", "manager"]


def test_a_form_that_comes_twice_has_one_effect_and_the_same_reply(site, inbox):
    def twice(visitor, path, **fields):
        sent = {
            "data": {"csrf": visitor.csrf(), "once": "a"} | fields,
            "headers": HTML,
            "allow_redirects": False,
        }
        url, cookies = path if "://" in path else site.url + path, visitor.cookies.copy()
        with ThreadPoolExecutor(3) as pool:
            replies = list(pool.map(lambda _: requests.post(url, cookies=cookies, **sent), range(3)))
        assert (
            len({(r.status_code, r.headers["Location"], r.headers.get("Set-Cookie")) for r in replies}) == 1
        )
        visitor.cookies.update(replies[0].cookies)

    ana = site.visitor()
    twice(ana, "/register", email=ANA, password=PASSWORD)
    twice(ana, inbox.link(), password=PASSWORD)
    twice(ana, "/account/keys", label="QGIS")
    assert len(inbox) == len(site.portal.accounts.keys(site.portal.accounts.named(ANA))) == 1
    twice(ana, "/forgot", email=ANA)
    twice(ana, inbox.link(1), password="a new password")
    assert "revoked with it: 1" in ana.get("/account").text and "revoked" not in ana.get("/account").text


def test_the_first_schemas_accounts_runs_and_index_carry_on(database, serve, root):
    engine, config = _engine(database), Config()
    config.set_main_option("script_location", "burnsev.portal.db:migrations")
    job = {
        "fire": {"id": "planted"},
        "method": "composite",
        "settings": {"preset": "initial"},
        "sensor": None,
    }
    with engine.begin() as db:
        config.attributes["connection"] = db
        command.upgrade(config, "0001")
        first = MetaData()
        first.reflect(db)
        user = {
            "email": ANA,
            "password_hash": hash_password(PASSWORD),
            "role": "manager",
            "is_confirmed": True,
        }
        db.execute(first.tables["users"].insert().values(**user, created=1))
        run = {"fire_id": "planted", "name": "Old", "job": job, "message": "", "created": 1, "updated": 1}
        db.execute(first.tables["runs"].insert(), [run | {"state": state} for state in ("done", "failed")])
        item = Slot(Store.open(root), *PLANTED.split("/")).read()
        row = entry_of(*PLANTED.split("/"), "old", item, portal_settings({})).item
        db.execute(
            first.tables["items"]
            .insert()
            .values({k: v for k, v in row.items() if k in first.tables["items"].c})
        )
    engine.dispose()
    ana = serve(database).visitor()
    assert ana.sign_in(ANA).status_code == 303 and "50.0 % of the fire" in ana.get("/").text
    assert [ana.get(f"/runs/{number}").json()["items"] for number in (1, 2)] == [[PLANTED], []]


def test_the_migrations_give_the_tables_and_a_later_schema_is_refused(database):
    engine = open_database(database)
    with engine.begin() as db:
        assert compare_metadata(MigrationContext.configure(db), tables.metadata) == []
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    engine.dispose()
    with pytest.raises(StorageError, match="later burnsev") as error:
        open_database(database)
    assert "secret" not in str(error.value)
