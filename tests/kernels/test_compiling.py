"""The first run after an install."""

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
