"""The kernels of screening and of the matched offset, against slow twins written from their definitions."""

import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burnsev.kernels import local_fit, matching
from burnsev.kernels.kinds import LAND, MASKED
from burnsev.kernels.likeness import describe, fit_likeness
from burnsev.kernels.local_fit import Lattice, Points
from burnsev.kernels.screening import screen

FOREST, CHAR, ASH = (0.30, 0.08, 0.03), (0.10, 0.16, 0.04), (0.26, 0.34, 0.14)
CLOUD, SMOKE, SNOW, SHADE = (0.45, 0.25, 0.25), (0.11, 0.16, 0.10), (0.7, 0.05, 0.8), (0.12, 0.02, 0.02)
GRASS, BURNED_GRASS, REGROWTH = (0.30, 0.24, 0.09), (0.11, 0.12, 0.04), (0.22, 0.15, 0.05)


def dropped(before, after, blue=True):
    """Which days go, from each one's NIR, SWIR2 and blue."""
    bands = np.array([*before, *after], np.float32)[..., None]
    blues = bands[:, 2] + np.float32(0 if blue else np.nan)
    looks = np.where(np.isnan(bands[:, 0]), MASKED, LAND).astype(np.uint8)
    return np.flatnonzero(screen(bands, blues, looks, np.zeros((2, 1), bool), len(before))).tolist()


@pytest.mark.parametrize(
    ("before", "after", "with_blue", "without"),
    [
        pytest.param([FOREST] * 3, [FOREST, CLOUD, FOREST], [4], [4], id="a cloud"),
        pytest.param([FOREST], [CLOUD, FOREST], [1], [1], id="one of two"),
        pytest.param([FOREST], [CLOUD], [1], [1], id="the only look after"),
        pytest.param([CLOUD], [FOREST], [0], [], id="the only look before"),
        pytest.param([FOREST], [SMOKE, CHAR, CHAR], [1], [], id="smoke"),
        pytest.param([FOREST, SNOW, FOREST], [CHAR], [1], [1], id="snow"),
        pytest.param([FOREST], [CHAR], [], [], id="one look at char"),
        pytest.param([(0.15, 0.05, 0.02)], [ASH], [], [], id="one look at white ash"),
        pytest.param([GRASS], [BURNED_GRASS], [], [], id="bright grass that burned"),
        pytest.param([FOREST], [CHAR, REGROWTH, REGROWTH], [], [], id="char that soon greens"),
        pytest.param([FOREST], [FOREST, FOREST, CHAR], [], [], id="a late burn"),
        pytest.param([FOREST], [FOREST, SHADE], [], [], id="a clear observation beside a shadow"),
        pytest.param([(0.3, 0.2, 0.08), SHADE], [BURNED_GRASS], [], [], id="dry ground beside a shadow"),
        pytest.param([FOREST], [FOREST, SHADE, FOREST], [], [], id="two beside a shadow"),
    ],
)
def test_what_screening_drops(before, after, with_blue, without):
    assert (dropped(before, after), dropped(before, after, blue=False)) == (with_blue, without)


def slow_screen(own, other, is_after):
    """Each is a list of (NIR, SWIR2, blue)."""
    there = np.mean(other, axis=0) if other else np.full(3, np.nan)
    if len(own) == 1:
        nir, swir, blue = np.subtract(own[0], there)
        spoiled = min(nir, swir) > 0.08 or (blue > 0.05 and nir > 0) if is_after else blue > 0.1
        return [spoiled and own[0][0] > own[0][1]]
    rises = [np.subtract(look, np.mean(own[:n] + own[n + 1 :], axis=0)) for n, look in enumerate(own)]
    bright = [(swir > 0.04 and nir > 0.02) or nir > 0.25 or blue > 0.025 for nir, swir, blue in rises]
    if 2 * sum(bright) != len(own):
        return [flag and 2 * sum(bright) < len(own) for flag in bright]
    flags = []
    for look, flag in zip(own, bright, strict=True):
        nir, swir, blue = np.subtract(look, there)
        if not is_after and look[0] < min(0.45, 1.7 * look[1]):
            flags.append(flag and (nir > 0.25 or blue > 0.05))
        else:
            flags.append(flag and (min(nir, swir) > 0 or nir > 0.25 or blue > 0.025))
    return flags


@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(1, 7))
def test_screening_equals_its_slow_twin(seed, pre_days, post_days):
    random, days = np.random.default_rng(seed), pre_days + post_days
    bands = (random.random((days, 3, 40)) ** 3 * [[0.5], [0.3], [0.15]]).astype(np.float32)
    looks = random.choice(np.uint8([MASKED, LAND, LAND]), (days, 40))
    left = looks.copy()
    fast = screen(bands, bands[:, 2].copy(), left, np.zeros((2, 40), bool), pre_days)
    assert (left == np.where(fast, MASKED, looks)).all()
    for x in range(40):
        sides = [[d for d in span if looks[d, x]] for span in (range(pre_days), range(pre_days, days))]
        before, after = ([bands[d, :, x].tolist() for d in side] for side in sides)
        slow = slow_screen(before, after, False) + slow_screen(after, before, True)
        assert np.flatnonzero(fast[:, x]).tolist() == np.compress(slow, sides[0] + sides[1]).tolist()


def slow_levels(points, values, weights, spacings):
    """Gives the fit as a function of a row, a column and terms."""
    terms = points.terms.astype(float)

    def ridge(own, residuals, penalty):
        return np.linalg.solve(
            (terms.T * own) @ terms + penalty * np.eye(terms.shape[1]), terms.T @ (own * residuals)
        )

    def hat(rows, columns, node, spacing):
        return np.maximum(1 - abs(rows / spacing - node[0]), 0) * np.maximum(
            1 - abs(columns / spacing - node[1]), 0
        )

    overall, nodes = ridge(weights, values, 0.6), []

    def predict(rows, columns, own):
        return own @ overall + sum(hat(rows, columns, *place) * (own @ fitted) for place, fitted in nodes)

    for spacing in spacings:
        rest = values - predict(*points)
        nodes += [
            ((node, spacing), ridge(weights * hat(*points[:2], node, spacing), rest, 2 * spacing / 8))
            for node in np.ndindex(64 // spacing + 1, 64 // spacing + 1)
        ]
    return predict


@given(st.integers(0, 2**32))
def test_a_tiles_offsets_equal_their_slow_twin(seed):
    random, days, pre_days = np.random.default_rng(seed), 11, 4
    traits = (random.normal(0, 0.2, (4, 64, 64)) + np.arange(64) / 100).astype(np.float32)
    rows, columns = random.integers(0, 40, (2, 150))
    known = np.ascontiguousarray(traits[:, rows, columns])
    likeness = fit_likeness(known, traits[:, ::4, ::4].reshape(4, -1))
    points = Points(rows, columns, describe(known, likeness)[0].T.copy())
    values, weights, spacings = random.normal(0, 0.1, 150), random.random(150), (32, 16, 8)
    fit = local_fit.fit_overall(points, values, weights, 0)
    fit = local_fit.refined(fit, points, weights, [Lattice.under(points, spacing) for spacing in spacings])
    by_day = random.normal(0, 0.1, (len(likeness.kinds), days)).astype(np.float32)
    order = np.hstack([by_day[:, :pre_days].argsort(), pre_days + by_day[:, pre_days:].argsort()])
    usual = np.zeros(len(by_day), np.float32)
    courses = matching.Courses(np.take_along_axis(by_day, order, 1), order.astype(np.int32), pre_days, usual)
    seen = random.random((days, 40, 29)) < 0.7
    seen[[0, -1]] = True

    tile = traits[:, 16:56, 8:37].copy()
    nodes = local_fit.on_finest(fit, range(2, 9), range(1, 6), 128)
    used = np.packbits(seen, axis=0, bitorder="little")
    fast = matching.match(tile, used, likeness, courses, nodes, np.ones((1, len(by_day)), np.float32))[0]

    scaled = (tile.reshape(4, -1).T - likeness.centre) / likeness.scale
    shares = (1 + ((scaled[:, None] - likeness.kinds) ** 2).sum(axis=-1) / 2) ** -3
    held = scaled.clip(likeness.low, likeness.high) / 2
    terms = np.column_stack([np.ones(len(scaled)), held, shares / shares.sum(axis=1, keepdims=True)])
    at = np.mgrid[16:56, 8:37].reshape(2, -1)
    slow = slow_levels(points, values, weights, spacings)(*at, terms)
    for n, (course, flags) in enumerate(
        zip(by_day[shares.argmax(axis=1)], seen.reshape(days, -1).T, strict=True)
    ):
        before, after = (course[span][flags[span]].tolist() for span in (np.s_[:pre_days], np.s_[pre_days:]))
        slow[n] += statistics.median(before) - statistics.median(after)
    np.testing.assert_allclose(fast.ravel(), slow, atol=1e-5)


def test_a_kinds_course_is_not_moved_by_which_of_its_pixels_clouds_hide():
    random, times = np.random.default_rng(0), np.arange(8.0)
    planted, kinds = np.array([times * 0.05, times * -0.02]), np.arange(4000) % 2
    level = random.normal(0.4, 0.1, 4000)
    looks = (planted[kinds].T + level).astype(np.float32)
    looks[2, level > 0.4], looks[5] = np.nan, np.nan
    courses = matching.fit_courses(looks, np.eye(2, dtype=np.float32)[kinds].T, times, 4)
    found = np.take_along_axis(courses.values, courses.days.argsort(), 1)
    np.testing.assert_allclose(found - found[:, :1], planted, atol=0.004)
