"""The series kernels against statsmodels and plain twins."""

import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.seasonal import STL

from burnsev.kernels.series import fill_gaps, hampel
from burnsev.kernels.stl import stl, usual_trend_window
from burnsev.kernels.trajectories import control_series


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.sampled_from([23, 46]),
    st.floats(3.2, 7),
    st.sampled_from([7, 13, 999]),
    st.booleans(),
)
def test_stl_agrees_with_statsmodels(seed, period, years, seasonal, is_usual):
    random, time = np.random.default_rng(seed), np.arange(int(period * years))[:, None]
    values = np.sin(2 * np.pi * time / period + random.random(35)) + random.standard_t(3, (len(time), 35)) / 8
    values -= (time > 2.5 * period) * np.exp((2.5 * period - time) / period) * 2
    window = usual_trend_window(period, seasonal) if is_usual else period + 2 + (period % 2 == 0)
    season, trend = stl(values, period, seasonal, window)
    for n in (0, 34):
        fit = STL(
            values[:, n], period, seasonal, None if is_usual else window, seasonal_deg=0, robust=True
        ).fit()
        np.testing.assert_allclose(
            [season[:, n], trend[:, n]], [fit.seasonal, fit.trend], rtol=0, atol=1e-4 * np.ptp(values[:, n])
        )


@given(st.integers(0, 2**32), st.floats(0, 0.9), st.integers(1, 6))
def test_only_gaps_are_filled_by_a_parabola_through_their_neighbours(seed, cloud, half):
    random = np.random.default_rng(seed)
    values = np.where(random.random((40, 3)) < cloud, np.nan, random.random((40, 3)))
    values[:, 2] = np.nan
    filled = fill_gaps(values, half)
    for series, found in zip(values.T, filled.T, strict=True):
        clear = np.flatnonzero(np.isfinite(series))
        expected = np.interp(np.arange(40), clear, series[clear]) if len(clear) else series
        for time in np.flatnonzero(np.isnan(series)):
            near = clear[abs(clear - time) <= half]
            if len(near) >= 3 and near.min() < time < near.max():
                expected[time] = np.polyfit(near - time, series[near], 2)[-1]
        np.testing.assert_allclose(found, expected, atol=1e-9)


@given(st.integers(0, 2**32), st.integers(0, 5))
def test_hampel_equals_its_twin(seed, half):
    values = np.random.default_rng(seed).standard_t(2, 40)
    expected = values.copy()
    for time in range(half, 40 - half):
        window = values[time - half : time + half + 1]
        median = statistics.median(window)
        if abs(values[time] - median) > 3 * 1.4826 * statistics.median(abs(window - median)):
            expected[time] = median
    np.testing.assert_array_equal(hampel(values[:, None].copy(), half, 3.0)[:, 0], expected)


@given(st.integers(0, 2**32))
def test_the_control_is_the_mean_of_the_four_most_alike(seed):
    random = np.random.default_rng(seed)
    burned, candidates = random.random((92, 5), np.float32), random.random((30, 92), np.float32)
    nearest = np.array([random.permutation(30)[:8] for _ in range(5)])
    for pixel, found in enumerate(control_series(burned, candidates, nearest, 46, 4).T):
        ranked = sorted(
            candidates[nearest[pixel]], key=lambda x: np.sqrt(sum((burned[:46, pixel] - x[:46]) ** 2)) / 46
        )
        assert found == pytest.approx(np.mean(ranked[:4], axis=0), abs=1e-6)
