"""The first run after an install."""

import os
import subprocess
import sys

import pytest

# Each prints the types for which the later kernels were compiled.
AFTER = """
import numba
from burnsev.kernels import likeness, local_fit, nearest
for module in likeness, local_fit, nearest:
    for name, kernel in sorted(vars(module).items()):
        if isinstance(kernel, numba.core.dispatcher.Dispatcher) and not name.startswith("_"):
            print("kernel", name, sorted(map(str, kernel.signatures)))
"""
REHEARSAL = "from burnsev.methods.composite.nearest import rehearsal; rehearsal.rehearse()"
MAP = "import sys, burnsev; burnsev.map_fires(sys.argv[1], sys.argv[2], catalog=sys.argv[3])"


@pytest.mark.slow
def test_the_rehearsal_compiles_what_a_real_fire_needs(world):
    world.season()
    inputs = world.fires(), world.out, world.catalog()
    rehearsed, real = (
        subprocess.check_output([sys.executable, "-c", code + AFTER, *inputs], text=True)
        for code in (REHEARSAL, MAP)
    )
    assert "Timing" in real and rehearsed == real


@pytest.mark.slow
@pytest.mark.long
def test_only_the_first_run_says_that_it_prepares_its_code(world, tmp_path):
    world.season()
    command = [sys.executable, "-m", "burnsev", "map", world.fires(), "--catalog", world.catalog(), "--force"]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    runs = [
        subprocess.run([*command, "--out", world.out], env=env, capture_output=True, text=True, check=True)
        for _ in range(2)
    ]
    assert ["preparing its code" in run.stderr for run in runs] == [True, False]
