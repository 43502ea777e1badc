import shutil
import uuid
from contextlib import ExitStack

import psycopg
import pytest
from argon2 import PasswordHasher
from support import servers
from support.browser import DESKTOP, PHONE, launched, tab
from support.planted import Product, World
from support.site import serving, smtp

import burnsev
from burnsev.portal.runs import worker
from burnsev.portal.runs.runner import Runner


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    monkeypatch.setattr("burnsev.portal.auth.accounts._HASHER", PasswordHasher(1, 64, 1))


@pytest.fixture(scope="session")
def mapped(tmp_path_factory):
    """The planted fire, mapped once."""
    world = World(tmp_path_factory.mktemp("portal"))
    world.season()
    (fire,) = burnsev.read_fires(world.fires(name="Serra da Lousã"))
    burnsev.publish(burnsev.severity(fire, catalog=world.catalog()), world.out)
    return world


@pytest.fixture
def root(mapped, tmp_path):
    return shutil.copytree(mapped.out, tmp_path / "catalog")


@pytest.fixture
def product(root):
    return Product(root, "planted*")


@pytest.fixture(scope="session")
def postgres_server():
    (port,) = servers.free_ports(1)
    with servers.postgres(port, "secret"):
        yield f"postgresql://postgres:secret@127.0.0.1:{port}"


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "portal.db")
    server, name = request.getfixturevalue("postgres_server"), f"portal_{uuid.uuid4().hex}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{server}/{name}"


@pytest.fixture
def serve(root, tmp_path):
    with ExitStack() as stack:
        yield lambda database=tmp_path / "portal.db", url=root, **settings: stack.enter_context(
            serving(url, database, **settings)
        )


@pytest.fixture
def inbox():
    with smtp() as messages:
        yield messages


@pytest.fixture(scope="module")
def browser():
    with launched() as started:
        yield started


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desktop", "phone"])
def page(request, browser):
    with tab(browser, **request.param) as opened:
        yield opened
        assert opened.errors == []
        assert opened.evaluate("document.documentElement.scrollWidth") <= request.param["viewport"]["width"]


@pytest.fixture
def runs_in_this_process(monkeypatch):
    """For tests of many runs, each of which would spend seconds on imports."""

    def work(runner, run, state, stop):
        return worker.work(run.job | {"out": runner.root.url(), "catalog": runner.settings.catalog})

    monkeypatch.setattr(Runner, "_in_a_process", work)
