"""The manual against the code."""

import re
import runpy

import pytest
import typer
import yaml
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
from burnsev.service.config import ServiceConfig
from burnsev.validation.time_lag.drift import TimeLagSettings

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_reference_is_that_of_the_code_and_has_every_flag_and_setting():
    pages = runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]()
    assert [path.name for path, text in pages.items() if path.read_text() != text] == [], "make reference"
    commands, settings, functions = pages.values()
    models = [method.settings for method in METHODS.values()]
    models += TimeLagSettings, MosevSettings, BurnedAreaSettings, severuspt.Settings, PortalSettings
    names = [name for model in (*models, ServiceConfig) for name in model.model_fields]
    assert [name for name in names if not re.search(rf"`{name}[`.]", settings)] == []
    assert [flag for flag in all_flags() if f"`{flag}`" not in commands] == []
    public = [*set(burnsev.__all__) - {"__version__"}, *(f"plugins.{name}" for name in plugins.__all__)]
    assert [name for name in public if f"## {name}\n" not in functions] == []


def all_flags():
    root = typer.main.get_command(app)
    commands = [root, *root.commands.values(), *root.commands["portal"].commands.values()]
    words = (word for each in commands for p in each.params for word in (*p.opts, *p.secondary_opts))
    return {word for word in words if word.startswith("--")}


def test_help_groups_the_commands_and_begins_with_an_example_and_the_common_options(cli):
    assert re.search(r"Start here.*demo.*serve.*map.*Take a map to the field.*export", cli("-h").out, re.S)
    assert re.search(
        r"burnsev map fire\.gpkg.*--out.*--start.*Imagery.*--encoding", cli("map", "-h").out, re.S
    )


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == burnsev.__version__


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


def test_every_flag_in_the_manual_exists():
    # The upgrade notes name what is gone.
    manual = "".join(page.read_text() for page in PAGES if page.name != "upgrading.md")
    named = set(re.findall(r"`(--[a-z][a-z-]*)", manual))
    assert len(named) > 50 and named - all_flags() <= {"--help"}
