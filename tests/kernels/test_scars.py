"""Which changes of NIR and SWIR2 count as a burn, with and without a detection of the fire."""

import numpy as np
import pytest

from burnsev.kernels.compiling import jit
from burnsev.kernels.scars import Rules, find_scars


@pytest.mark.parametrize(
    ("before", "after", "unprompted", "when_seen"),
    [
        pytest.param((0.30, 0.10), (0.11, 0.17), True, True, id="char"),
        pytest.param((0.20, 0.06), (0.17, 0.17), True, True, id="conifers"),
        pytest.param((0.40, 0.08), (0.19, 0.17), False, True, id="lush forest, or a ploughed crop"),
        pytest.param((0.45, 0.07), (0.15, 0.16), False, True, id="dark soil"),
        pytest.param((0.36, 0.12), (0.23, 0.31), False, True, id="dry soil, or ash"),
        pytest.param((0.45, 0.08), (0.28, 0.22), False, False, id="stubble"),
        pytest.param((0.30, 0.10), (0.02, 0.02), False, False, id="flood"),
        pytest.param((0.30, 0.10), (0.10, 0.06), False, False, id="shadow"),
    ],
)
def test_spectra(before, after, unprompted, when_seen):
    nir, swir = np.broadcast_to(np.array([before, after]).T[..., None, None], (2, 2, 12, 12))
    nbr = (nir - swir) / (nir + swir)
    everywhere = np.ones((12, 12), bool)
    found = [
        find_scars(
            nbr, nir, swir, everywhere, ~everywhere, ~everywhere, (30, 30), Rules(1, seen)
        ).burned.any()
        for seen in (False, True)
    ]
    assert found == [unprompted, when_seen]


def test_a_kernel_with_nowhere_to_be_cached_still_runs():
    assert jit(eval("lambda x: x + 1"))(1) == 2  # It has no file, so numba finds no folder for it.
