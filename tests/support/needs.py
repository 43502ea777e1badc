"""What some tests need from outside the repository."""

import os
import shutil
import threading
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("BURNSEV_TEST_DATA", ROOT.parent / "shared" / "data"))
# Tools that the tests fetch or build once.
CACHE = ROOT / ".cache"
# A file in which to list the tests that ask for real data, so that `.ci/run` can run them again without.
_ASKERS = os.environ.get("BURNSEV_TEST_ASKERS")


def lacking(what):
    """In CI a missing need is a failure, so that nothing is skipped unseen."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def program(name):
    return (
        shutil.which(name, path=CACHE / "tools" / "bin")
        or shutil.which(name)
        or lacking(f"{name} (see .ci/run)")
    )


def data(pattern):
    """The one file or folder of real data that matches."""
    # In a server's thread, a skip would only break the connection.
    assert threading.current_thread() is threading.main_thread(), "Ask for data in the test's own thread"
    if _ASKERS and (test := os.environ.get("PYTEST_CURRENT_TEST")):
        with Path(_ASKERS).open("a") as askers:
            print(test.rpartition(" ")[0], file=askers)
    found = sorted(DATA.glob(pattern))
    if not found:
        lacking(f"Real data ({pattern}; set BURNSEV_TEST_DATA)")
    assert len(found) == 1, found
    return found[0]
