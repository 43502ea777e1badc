"""The fused kernel against a slow twin, written a pixel at a time from the method's definition."""

import itertools
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burnsev.core.indices import INDICES
from burnsev.imagery.sensors import qa_flags
from burnsev.kernels import severity
from burnsev.kernels.composite import Formulas, composite
from burnsev.kernels.kinds import LAND, MASKED, SHADOW, WATER
from burnsev.kernels.observations import Decoding
from burnsev.kernels.spread import last_unburned_day


def decoding(days, added=0, bands=2):
    count = len(days)
    return Decoding(
        np.array(days, np.int32),
        np.broadcast_to(np.reshape(added, (-1, 1)), (count, bands)).astype(np.float32, order="C"),
        np.full((count, bands), 1e-4, np.float32),
        np.array([[1, 65533]] * count, np.float32),
        qa_flags.table("scl")[None].copy(),
        np.zeros(count, np.int32),
        np.full((count, bands), 2, np.int32),
        np.zeros(2, np.float32),
        np.zeros((count, 3), np.float32),
        np.zeros((count, bands), np.float32),
    )


def slow_pixel(pixel, days, added, pre_days, statistic):
    daily = {}
    for (nir, swir, scl, saturated), day, zero in zip(pixel.tolist(), days, added, strict=True):
        if not (nir and swir) or saturated & 2 or scl in (0, 1, 8, 9, 10, 11):
            continue
        nir, swir = nir - zero, swir - zero
        nbr = max(-1, min(1, (nir - swir) / (nir + swir))) if nir + swir > 0 else None
        if nbr is not None or scl == 6:
            daily.setdefault(day, []).append((0 if scl == 3 else 1 if nbr is None else 2, scl, nbr))
    best = {day: max(looks, key=lambda look: look[0])[1:] for day, looks in daily.items()}
    before = [(scl, nbr) for day, (scl, nbr) in best.items() if day < pre_days and scl != 3]
    after = [(scl, nbr) for day, (scl, nbr) in best.items() if day >= pre_days and nbr is not None]
    shaded = sum(scl == 3 for scl, _ in after)
    if not (len(after) >= 3 and shaded > len(after) / 2):
        after = [look for look in after if look[0] != 3]
    values = [[nbr for _, nbr in side if nbr is not None] for side in (before, after)]
    water = sum(scl == 6 for scl, _ in before) > len(before) / 2
    composites = [statistic(side) if side else np.nan for side in values]
    return (
        composites,
        [len(side) for side in values],
        water,
        [slow_spread(side, statistic) for side in values],
    )


def slow_spread(looks, statistic):
    if len(looks) < 2 or statistic is statistics.mean:
        return statistics.stdev(looks) if len(looks) > 1 else 0
    deviations = sum(abs(look - statistics.median(looks)) for look in looks)
    return deviations * (np.pi / 2) ** 0.5 / (len(looks) - (0.86 if len(looks) % 2 else 0.6))


@given(st.integers(0, 2**32), st.integers(1, 19), st.integers(1, 19), st.booleans())
def test_equals_the_slow_twin(seed, pre_days, post_days, mean):
    random = np.random.default_rng(seed)
    days = np.repeat(np.arange(pre_days + post_days), random.integers(1, 3, pre_days + post_days)).tolist()
    shape = (len(days), 3, 21)
    added = random.choice([0, 1000], len(days))
    bands = [random.choice([0, 700, 950, *range(1100, 6000, 271)], shape) for _ in range(2)]
    scl = np.where(
        random.random(shape) < random.random(shape[1:]),
        random.choice([3, 6], shape[1:]),
        random.integers(0, 12, shape),
    )
    raw = np.stack([*bands, scl, random.choice([0, 0, 0, 1, 2], shape)], axis=1).astype(np.uint16)

    fast = composite(raw, decoding(days, added), np.ones(shape[1:], bool), pre_days, mean=mean)

    for y, x in np.ndindex(shape[1:]):
        nbr, count, water, spread = slow_pixel(
            raw[..., y, x], days, added, pre_days, statistics.mean if mean else statistics.median
        )
        np.testing.assert_allclose(fast.nbr[:, y, x], nbr, atol=2e-6)
        np.testing.assert_allclose(fast.spread[:, y, x], spread, atol=5e-6)
        assert (fast.observations[:, y, x].tolist(), fast.water[y, x]) == (count, water)


def test_the_visible_is_the_mean_of_the_clear_days_that_have_it():
    # Three days before and two after, of two pixels. A blue of 0 is missing, and an SCL of 9 is cloud.
    blue = [[410, 0], [610, 0], [5000, 0], [810, 10], [0, 10]]
    raw = np.zeros((5, 5, 1, 2), np.uint16)
    raw[:, 0], raw[:, 1], raw[:, 2, 0], raw[:, 3], raw[2, 3] = 3000, 1000, blue, 4, 9
    arguments = raw, decoding(range(5), bands=3), np.ones((1, 2), bool), 3
    assert composite(*arguments, visible=2).visible[:, 0].tolist() == [[20, 0], [32, 1]]
    assert not composite(*arguments).visible.size


@given(st.integers(0, 2**32), st.booleans())
def test_other_indices_equal_their_slow_twin(seed, mean):
    """A band that is missing costs only the indices that need it."""
    random, bands = np.random.default_rng(seed), ("nir", "swir2", "red", "blue")
    numbers = random.integers(300, 4000, (9, 4, 1, 12)) * (random.random((9, 4, 1, 12)) > 0.15)
    numbers[:, 3] //= 4
    scl = random.choice([4, 4, 4, 9], (9, 1, 1, 12))
    twins = {
        "ndvi": lambda nir, red, blue: red and (nir - red) / (nir + red),
        "bai": lambda nir, red, blue: red and 1 / ((0.1 - red) ** 2 + (0.06 - nir) ** 2),
        "evi": lambda nir, red, blue: (
            red
            and blue
            and nir + 6 * red - 7.5 * blue + 1 > 0
            and 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1)
        ),
    }
    formulas = Formulas(
        np.array([INDICES[name].weights("", bands) for name in twins]),
        np.array([INDICES[name].form for name in twins], np.int64),
    )
    raw = np.concatenate([numbers, scl, 0 * scl], axis=1).astype(np.uint16)
    fast = composite(
        raw, decoding(range(9), bands=4), np.ones((1, 12), bool), 4, formulas=formulas, mean=mean
    )

    for (n, twin), (side, days), x in itertools.product(
        enumerate(twins.values()), enumerate((range(4), range(4, 9))), range(12)
    ):
        looks = [
            [v / 1e4 or None for v in numbers[day, :, 0, x].tolist()]
            for day in days
            if scl[day, 0, 0, x] == 4
        ]
        values = [twin(nir, red, blue) for nir, swir, red, blue in looks if nir and swir]
        values = [value for value in values if isinstance(value, float)]
        expected = (statistics.mean if mean else statistics.median)(values) if values else np.nan
        np.testing.assert_allclose(fast.others[n, side, 0, x], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ([0.5, 0.5, 0.5, -0.2, -0.2], -0.2),  # It burned late.
        ([0.5, 0.5, 0.5, 0.5, -0.2], 0.5),  # One low look may be a missed cloud.
        ([0.5, 0.4, 0.3, 0.2, 0.1], 0.3),  # It dried slowly.
        ([0.1, 0.1, 0.1, -0.2, -0.2], 0.1),  # It had burned already.
    ],
)
def test_looks_from_before_a_pixel_burned_are_dropped(after, expected):
    nbr = np.array([0.5, *after])
    raw = (
        np.stack([2000 * (1 + nbr), 2000 * (1 - nbr), 0 * nbr + 4, 0 * nbr], axis=1).round().astype(np.uint16)
    )
    result = composite(raw[..., None, None], decoding(range(6)), np.ones((1, 1), bool), 1, late_drop=0.15)
    assert result.nbr[1, 0, 0] == pytest.approx(expected, abs=1e-6)


def test_burn_days_need_a_sudden_and_lasting_step():
    series = {
        -1: [0.6, 0.6, 0.5, 0.5, 0.4],
        0: [0.0, np.nan, np.nan, 0.5, 0.5],
        2: [0.0, 0.4, 0.0, 0.5, 0.5],
        -2: [0.05, 0.12, 0.19, 0.26, 0.33],
    }
    assert last_unburned_day(np.array(list(series.values())).T, 0.15).tolist() == list(series)


@pytest.mark.parametrize(
    ("rule", "values"),
    [
        # Values from the USGS Collection 2 product guide's table of common QA_PIXEL values.
        (
            "qa_pixel",
            {
                1: MASKED,
                21824: LAND,
                21826: MASKED,
                21952: WATER,
                22280: MASKED,
                23888: SHADOW,
                30048: MASKED,
                54596: MASKED,
            },
        ),
        ("fmask", {0: LAND, 2: MASKED, 4: LAND, 8: SHADOW, 16: MASKED, 32: WATER, 192: LAND, 255: MASKED}),
    ],
)
def test_qa_values(rule, values):
    assert {value: qa_flags.table(rule)[value] for value in values} == values


def test_relative_indices():
    pre, dnbr = np.array([0.25, -0.25, 0.0], np.float32), np.float32(0.1)
    np.testing.assert_allclose(severity.relative(dnbr, pre), [0.2, 0.2, 0.1 / 0.001**0.5], rtol=1e-6)
    np.testing.assert_allclose(severity.ratio(dnbr, pre), [0.1 / 1.251, 0.1 / 0.751, 0.1 / 1.001], rtol=1e-6)


def test_a_value_on_a_break_falls_in_the_lower_class():
    values = np.array([np.nan, -1, 0.1, 0.10001, 0.27, 0.28], np.float32)
    assert severity.classify(values, (0.1, 0.27)).tolist() == [0, 1, 1, 2, 2, 3]
