"""What importing burnsev does to a program, and what it needs."""

import os
import subprocess
import sys
import tomllib

import certifi
import pytest
from packaging.requirements import Requirement
from support.needs import ROOT

from burnsev.errors import InputError, UnreadableError
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader

# Some libraries set variables of their own as they are imported, so each change is traced to its author.
IMPORT_ALL = """
import importlib, logging, pkgutil, sys
sys.modules["pyhdf"] = None

def note(what):
    frame = sys._getframe(2)
    while frame.f_globals["__name__"] in ("os", "collections.abc", "_collections_abc"):
        frame = frame.f_back
    if frame.f_globals["__name__"].startswith("burnsev"):
        print(frame.f_globals["__name__"], what)

sys.addaudithook(lambda event, args: event in ("os.putenv", "os.unsetenv") and note(args[0]))
logging.Filterer.addFilter = lambda logger, _: note(logger)

import burnsev
for module in pkgutil.walk_packages(burnsev.__path__, "burnsev."):
    if ".migrations." not in module.name and module.name != "burnsev.places.build":  # Scripts.
        try:
            importlib.import_module(module.name)
        except ImportError:
            print(module.name)
"""


@pytest.mark.slow
def test_no_module_changes_the_environment_or_a_log_and_only_hdf4_needs_pyhdf():
    env = {name: value for name, value in os.environ.items() if not name.endswith("_CA_BUNDLE")}
    env["SSL_CERT_FILE"] = certifi.where()
    said = subprocess.check_output([sys.executable, "-c", IMPORT_ALL], env=env, text=True)
    assert said.splitlines() == ["burnsev.io.rasters.hdf", "burnsev.io.rasters.hdf_chunks"]


def test_without_pyhdf_an_hdf4_granule_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyhdf", None)
    (tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01")
    (tmp_path / "b.hdf").write_text("<html>")
    with pytest.raises(InputError, match=r"a\.hdf .*pip install pyhdf.*conda-forge"):
        reader.layer_names(File.at(str(tmp_path / "a.hdf"), Access()))
    with pytest.raises(UnreadableError, match="not an HDF4 granule"):
        reader.layer_names(File.at(str(tmp_path / "b.hdf"), Access()))


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "x86_64", True),
        ("win32", "AMD64", True),
        ("linux", "aarch64", False),
        ("darwin", "x86_64", False),
        ("darwin", "arm64", False),
    ],
)
def test_pyhdf_is_required_only_where_it_has_a_wheel(system, machine, has_wheel):
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (pyhdf,) = (each for each in map(Requirement, required) if each.name == "pyhdf")
    assert pyhdf.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_wheel
