"""The manual against the code."""

import inspect
import re
from operator import attrgetter

import pytest
import typer
from support.needs import ROOT

import burnsev
from burnsev import plugins
from burnsev.cli import app
from burnsev.core.classes import SCHEMES
from burnsev.core.indices import INDICES
from burnsev.exports import severuspt
from burnsev.exports.run import FORMATS, TILE_FORMATS
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.methods.registry import METHODS
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.monthly.mosev.method import MosevSettings
from burnsev.portal.settings import PortalSettings
from burnsev.validation.time_lag.drift import TimeLagSettings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "model",
    [
        *(m.settings for m in METHODS.values()),
        TimeLagSettings,
        MosevSettings,
        BurnedAreaSettings,
        severuspt.Settings,
        PortalSettings,
    ],
)
def test_every_setting_is_described(model):
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in model.model_fields if not re.search(rf"[` ]{name}[`=]", manual)] == []


def test_every_command_is_in_the_manual_and_every_page_in_the_readme():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in typer.main.get_command(app).commands if f"burnsev {name}" not in manual] == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("map", [*METHODS, *SENSORS, *INDICES, *(re.sub("-r?dnbr$", "", name) for name in SCHEMES)]),
        ("export", [*FORMATS, *TILE_FORMATS]),
    ],
)
def test_help_names_each_choice(command, names):
    said = " ".join(
        f"{option.help} {option.metavar}" for option in typer.main.get_command(app).commands[command].params
    )
    assert [name for name in names if not re.search(rf"\b{name}\b", said)] == []


def test_the_tour_names_files_that_exist():
    paths = re.findall(r"`([a-z_/]+(?:\.py|/))`", (ROOT / "docs" / "architecture.md").read_text())
    folders = [ROOT, *(ROOT / "burnsev" / name for name in ("", "methods", "monthly/mosev"))]
    assert len(paths) > 50
    assert [path for path in paths if not any((folder / path).exists() for folder in folders)] == []


def test_every_public_name_is_in_the_python_reference():
    page = (ROOT / "docs" / "python.md").read_text()
    names = [
        *set(burnsev.__all__) - {"__version__"},
        *(f"burnsev.plugins.{name}" for name in plugins.__all__),
    ]
    assert [name for name in names if f"`{name}" not in page] == []


def test_every_name_in_the_python_reference_exists_with_its_parameters():
    page = (ROOT / "docs" / "python.md").read_text().partition("## What a Dataset holds")[0]
    cells = "".join(re.findall(r"^\| (`.*?`) \|", page, re.MULTILINE))
    calls = re.findall(r"`([\w.]+)(?:\((.*?)\))?`", cells)
    assert len(calls) > 15
    for name, parameters in calls:
        known = inspect.signature(attrgetter(name)(burnsev)).parameters
        assert set(re.findall(r"\w+", parameters)) <= set(known), name


def test_every_flag_in_the_manual_exists():
    root = typer.main.get_command(app)
    commands = [root, *root.commands.values(), *root.commands["portal"].commands.values()]
    flags = {flag for each in commands for p in each.params for flag in (*p.opts, *p.secondary_opts)}
    # The upgrade notes name what is gone.
    manual = "".join(page.read_text() for page in PAGES if page.name != "upgrading.md")
    named = set(re.findall(r"`(--[a-z][a-z-]*)", manual))
    assert len(named) > 50 and named - flags <= {"--help"}
