"""Which changes of NIR, SWIR2 and the visible count as a burn, with and without a detection of the fire."""

import itertools

import numpy as np
import pytest

from burnsev.kernels.compiling import jit
from burnsev.kernels.scars import Rules, find_scars


@pytest.mark.parametrize(
    ("before", "after", "unprompted", "when_seen"),
    [
        pytest.param((0.30, 0.10), (0.11, 0.17), True, True, id="char"),
        pytest.param((0.20, 0.06), (0.17, 0.17), True, True, id="conifers"),
        pytest.param((0.18, 0.04), (0.11, 0.06), True, True, id="scorched crowns, as in Chile"),
        pytest.param((0.23, 0.15), (0.205, 0.21), False, True, id="a tilled field that was dark already"),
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


def square(side):
    """Flags for a square in the middle of 80 by 80 pixels."""
    return np.pad(np.ones((side, side), bool), (80 - side) // 2)


def search(before, after, around=None, side=36, smoke=0, seen=False):
    """Search a box of 20 m pixels whose middle square changed. At a `side` of 36 it has 52 ha.

    Spectra are NIR, SWIR2 and perhaps the visible. The ground around goes from `before` to `around`.
    """
    was, now, rest = (np.array(each)[:, None, None] for each in (before, after, around or before))
    bands = np.stack(np.broadcast_arrays(was, np.where(square(side), now, rest)), axis=1)
    nir, swir, *visible = bands + np.random.default_rng(0).normal(0, 0.004, bands.shape)
    for band in visible:
        band[1] += smoke
    box, nbr = square(64), (nir - swir) / (nir + swir)
    return find_scars(nbr, nir, swir, box, ~box, np.zeros_like(box), (20, 20), Rules(1, seen), *visible)


def is_found(scars, side=36):
    return (scars.burned & square(side)).sum() > 0.9 * (scars.burned | square(side)).sum()


@pytest.mark.parametrize(("nir", "swir"), list(itertools.product((0.25, 0.35), (0.11, 0.15, 0.2))))
def test_a_fresh_grass_fire_is_found_in_a_bare_box(nir, swir):
    for dnbr, kept in itertools.product((0.2, 0.4), (0.75, 0.5)):
        nbr = (nir - swir) / (nir + swir) - dnbr
        assert is_found(search((nir, swir), (nir * kept, nir * kept * (1 - nbr) / (1 + nbr)))), (dnbr, kept)


def test_a_field_that_only_darkened_is_too_small_for_a_grass_fire():
    assert not search((0.33, 0.12), (0.24, 0.16), side=20).burned.any()


def test_a_field_that_autumn_darkened_is_no_char():
    before, after = (0.36, 0.12), (0.19, 0.17)
    assert is_found(search(before, after, side=18), 18)
    assert not search(before, after, around=(0.26, 0.12), side=18).burned.any()


@pytest.mark.parametrize(
    ("before", "after", "is_burn"),
    [
        pytest.param((0.28, 0.07, 0.035), (0.125, 0.11, 0.075), False, id="mud, as at Brumadinho"),
        pytest.param((0.28, 0.07, 0.035), (0.125, 0.11, 0.045), True, id="char"),
        pytest.param((0.28, 0.06, 0.03), (0.13, 0.21, 0.07), True, id="ash and dry soil"),
    ],
)
@pytest.mark.parametrize("haze", [0, 0.08])
def test_the_visible_tells_mud_from_char_through_haze(before, after, is_burn, haze):
    scars = search(before, after, smoke=haze)
    assert (is_found(scars), scars.has_char) == (is_burn, is_burn)
    assert is_found(search(before[:2], after[:2]))


def test_smoke_that_hangs_over_a_scar_does_not_make_it_mud():
    assert is_found(search((0.3, 0.15, 0.05), (0.15, 0.15, 0.05), smoke=0.04 * square(48)))


def test_mud_in_an_outline_is_mapped_but_has_no_char():
    scars = search((0.28, 0.07, 0.035), (0.125, 0.11, 0.075), seen=True)
    assert is_found(scars) and not scars.has_char


def test_pale_soil_that_a_cloud_hid_before_is_no_char():
    patch, box = square(10), square(64)
    spectra = [(0.28, 0.19, 0.165), (0.16, 0.19, 0.115)]
    nir, swir, red = np.where(
        patch, np.array(spectra).T[..., None, None], np.reshape((0.3, 0.07, 0.035), (3, 1, 1, 1))
    )
    arguments = (
        (nir - swir) / (nir + swir),
        nir,
        swir,
        box,
        ~box,
        np.zeros_like(box),
        (20, 20),
        Rules(1, False),
    )
    assert find_scars(*arguments).has_char and not find_scars(*arguments, red).burned.any()


def test_a_kernel_with_nowhere_to_be_cached_still_runs():
    assert jit(eval("lambda x: x + 1"))(1) == 2  # It has no file, so numba finds no folder for it.
