"""Each rule of Chuvieco et al. 2018, section 2.1, on cases worked from its text."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from support.needs import data

from burnsev.kernels import patches
from burnsev.monthly.burned_area.compositing import Detections, Guide, Months, Watched, composite_months
from burnsev.monthly.burned_area.detection import detect
from burnsev.monthly.burned_area.kernels import cells, growing, monthly
from burnsev.monthly.burned_area.kernels.growing import Distribution
from burnsev.monthly.burned_area.kernels.monthly import Composite
from burnsev.monthly.burned_area.settings import BurnedAreaSettings

AUGUST = date(2017, 8, 1)
PAPER = BurnedAreaSettings(shadow_ratio=0, timing_looks=0)


def hotspots(*places):
    """Row, column and day of August, which may run past its end."""
    rows, columns, days = np.array(places, np.int64).reshape(-1, 3).T
    return Detections(rows, columns, days + AUGUST.toordinal() - 1)


def composite(looks, hotspot_days=(), settings=PAPER, state=None):
    """Of one pixel. `looks` has the NIR of each day of August; the result is (day, NIR, red)."""
    series = {AUGUST + timedelta(day - 1): (day, nir) for day, nir in sorted(looks.items())}

    def read(when, _):
        day, nir = series[when]
        flags = np.full((1, 1), (state or {}).get(day, 8), "uint16")
        return np.full((1, 1), nir, "int16"), np.full((1, 1), 500 + day, "int16"), flags

    detections = hotspots(*[(0, 0, day) for day in hotspot_days])
    now = composite_months(AUGUST, (1, 1), detections, list(series), read, settings).now
    return (now.day.item() + 1, now.nir.item(), now.red.item() - 500) if now.observations.item() else None


BRIGHT = dict.fromkeys(range(1, 32), 3000)


@pytest.mark.parametrize(
    ("minima", "hotspot", "chosen"),
    [
        pytest.param({3: 1200, 5: 1000, 9: 1100}, [15], 9, id="all before: the second lowest"),
        pytest.param({17: 1200, 20: 1000, 28: 1100}, [15], 28, id="all after: the second lowest"),
        pytest.param({5: 1000, 14: 1100, 20: 1200}, [15], 20, id="one after: that one"),
        pytest.param({5: 1100, 17: 1200, 19: 1000}, [15], 17, id="two after: the closest"),
        pytest.param({5: 1100, 15: 1200, 19: 1000}, [15], 15, id="the hotspot's own day is after"),
        pytest.param({3: 1200, 5: 1000, 29: 1100}, [], 29, id="no hotspot: the second lowest"),
        pytest.param({33: 1000, 36: 1200, 41: 1100, 42: 900}, [22], 41, id="a late fire gets ten days"),
        pytest.param({24: 1500, 25: 1600, 26: 1700, 33: 900, 34: 950}, [21], 25, id="an earlier one none"),
        pytest.param({3: 1200, 5: 1000, 9: 1100, 33: 900, 34: 950}, [33], 9, id="nor the next month's"),
    ],
)
def test_compositing_rules(minima, hotspot, chosen):
    assert composite(BRIGHT | minima, hotspot) == (chosen, minima[chosen], chosen)


def test_flagged_and_invalid_looks_are_discarded():
    looks = {1: 500, 2: 600, 3: -28672, 4: 700, 5: 2000, 6: 2100, 7: 2200}
    assert composite(looks, state={1: 9, 2: 12, 4: 10})[:2] == (6, 2100)
    assert composite({4: 2000})[:2] == (4, 2000) and composite({4: 2000}, state={4: 9}) is None


def test_missed_shadows_pass_and_a_burn_stays():
    shadowed = BRIGHT | {5: 1400, 12: 1500, 20: 1300}
    assert composite(shadowed)[1] == 1400 and composite(shadowed, settings=BurnedAreaSettings())[1] == 3000
    burned = shadowed | {day: 1500 + day for day in range(21, 32)}
    assert composite(burned, [19], BurnedAreaSettings())[:2] == (21, 1521)


@given(arrays("int16", 31, elements=st.integers(0, 4000)), st.integers(1, 21))
def test_streaming_equals_sorting(nir, hotspot):
    lowest = sorted(range(1, 32), key=lambda day: nir[day - 1])[:3]
    after = [day for day in lowest if day >= hotspot]
    expected = min(after) if len(after) in (1, 2) else lowest[1]
    assert composite(dict(enumerate(nir, 1)), [hotspot])[0] == expected


@pytest.mark.parametrize("settings", [PAPER, BurnedAreaSettings()])
def test_the_real_pixel_gets_a_date_after_its_fire(settings):
    rows = np.loadtxt(data("modis/mod09-daily-pixel-fire/*.dat"), skiprows=1)
    looks = {int(day) - 212: round(nir * 1e4) for day, usable, *_, nir in rows[:, :8] if usable}
    # August is days 213 to 243. Its three lowest are 229, 230 and 231, and the second of them is 0.1541.
    assert composite(looks, [228 - 212], settings)[:2] == (230 - 212, 1541)


def test_each_pixel_follows_the_nearest_hotspot():
    guide = Guide.of(AUGUST, (8, 80), hotspots((2, 2, 5), (2, 90, 25), (3, 3, 9), (2, 60, 35)), PAPER)
    assert guide.day[2, [0, 40, 50, 79]].tolist() == [4, 4, 24, 24]
    assert guide.distance[2, [0, 20]].tolist() == [0, 20]
    # September's hotspot at column 60 is nearer than the late one, as far as column 74.
    assert guide.until[2, [0, 60, 70, 79]].tolist() == [30, 30, 30, 40]


def test_gemi():
    # NIR 0.3, red 0.1: eta = (0.16 + 0.45 + 0.05) / 0.9 = 11/15, so GEMI = 11/15 x 49/60 + 1/36.
    assert monthly.gemi(0.3, 0.1) == pytest.approx(539 / 900 + 1 / 36)
    assert monthly.gemi(0.0, 0.0) == pytest.approx(0.125)


def test_a_hotspot_moves_to_the_lowest_nir_of_five_by_five():
    nir, observed = np.full((9, 9), 3000, "int16"), np.ones((9, 9), bool)
    nir[2, 6], nir[4, 7], nir[5, 5], observed[5, 5] = 1500, 100, 200, False
    marks = growing.reposition(nir, observed, np.array([4, -2, -3]), np.array([4, 0, 8]), 5)
    assert np.argwhere(marks).tolist() == [[0, 0], [2, 6]]


class Ground:
    """Unburned NIR is 0.250 to 0.299 in both months. One hotspot lies on a strip that burned to 0.10."""

    def __init__(self):
        shape = 100, 100
        nir = (2500 + 10 * (np.indices(shape)[1] % 50)).astype("int16")
        tallies = np.full(shape, 20, "uint8"), np.full(shape, 20, "uint8"), np.full(shape, 30, "uint8")
        self.before, self.now = (
            Composite(nir.copy(), np.full(shape, 600, "int16"), *map(np.copy, tallies)) for _ in "ab"
        )
        self.now.nir[10, 8:30], self.now.nir[10, 10] = 1200, 1000
        self.cover, self.hotspots = np.full(shape, 130, "uint8"), [(10, 10, 15)]

    def detect(self, **settings):
        settings = PAPER.model_copy(update={"filter_size": 1} | settings)
        guide = Guide.of(AUGUST, self.cover.shape, hotspots(*self.hotspots), settings)
        return detect(
            Months(self.before, self.now, guide, Watched.around(guide, [], 5)), self.cover, settings
        )

    def burned(self, **settings):
        return np.flatnonzero(self.detect(**settings).layers["burn_date"][10] > 0).tolist()


@pytest.fixture
def ground():
    return Ground()


def test_thresholds_come_from_the_two_distributions(ground):
    found = ground.detect(growth_nir=0.5, unburned_distance=4)
    assert found.thresholds.dark_nir in (2540, 2550) and found.thresholds.seed_nir == 1000
    assert found.thresholds.growth_nir == pytest.approx((1000 + 2745) / 2, abs=5)
    drop = monthly.gemi(0.26, 0.06) - monthly.gemi(0.1, 0.06)
    assert found.thresholds.growth_gemi_drop == pytest.approx(drop * 1e4 / 4, abs=1)
    assert found.counts["seeds"] == 1 and ground.burned() == list(range(8, 30))
    assert found.layers["burn_date"][10, 10] == 213 + 20 and found.layers["detection_lag"][10, 10] == 6


def test_a_potential_burn_has_darkened(ground):
    ground.before.nir[10, 10] = 1000
    assert ground.burned() == []


def test_a_potential_burn_is_darker_than_nine_tenths_of_the_unburned(ground):
    ground.before.nir[5:16, 5:35], ground.now.nir[5:16, 5:35] = 4000, 2700
    assert ground.burned() == [] and ground.burned(dark_quantile=0.6) != []


def test_a_seed_is_low_has_darkened_and_has_a_hotspot_in_three_by_three(ground):
    ground.now.nir[[11, 11, 11, 12], [9, 10, 11, 10]] = 1000, 1000, 1001, 1000
    ground.before.nir[11, 10] = 1000
    assert ground.detect().counts["seeds"] == 2  # The hotspot's own pixel, and (11, 9).


@pytest.mark.parametrize(
    ("before", "now"),
    [
        pytest.param((5000, 600), (2900, 600), id="NIR too high"),
        pytest.param((1200, 100), (1200, 1500), id="no fall in NIR"),
        pytest.param((1500, 1400), (1200, 300), id="no fall in GEMI"),
    ],
)
def test_growth_stops_at_a_pixel_that_fails_one_condition(ground, before, now):
    ground.before.nir[10, 20], ground.before.red[10, 20] = before
    ground.now.nir[10, 20], ground.now.red[10, 20] = now
    assert ground.burned() == list(range(8, 20))


def test_growth_keeps_to_burnable_neighbours_within_reach(ground):
    assert ground.burned(growth_distance=8) == list(range(8, 20))
    ground.now.nir[[9, 10], [25, 25]] = 1200, 2750
    assert ground.burned() == list(range(8, 25)) and len(ground.burned(connectivity=8)) == 21
    ground.cover[10, 15] = 190
    assert ground.burned() == list(range(8, 15)) and ground.detect().layers["burn_date"][10, 15] == -2


def test_a_hotspot_must_come_when_its_pixel_turns_dark():
    days = np.arange(30)
    nir = np.where(days[:, None] > (15, 5, 25, 13), 1000, 3000).astype("int16")
    assert growing.darkens_then(nir, days, np.full(4, 15), np.full(4, 2000.0), 3).tolist() == [1, 0, 0, 1]


@given(arrays(bool, (2, 12, 15)), st.booleans())
def test_the_queue_equals_repeated_dilation(flags, diagonals):
    seeds = flags[0] & (np.arange(15) % 7 == 0)
    expected = ndimage.binary_propagation(
        seeds, ndimage.generate_binary_structure(2, 1 + diagonals), flags[1] | seeds
    )
    assert (growing.grow(seeds, flags[1].copy(), diagonals) == expected).all()


@pytest.mark.parametrize("size", [2, 3])
def test_the_filter_removes_specks_and_fills_islands(size):
    expected = np.zeros((20, 20), bool)
    expected[0:9, 2:11] = True
    burned = expected.copy()
    burned[4, 6], burned[15, 15], burned[12, 3:9] = False, True, True
    assert (growing.filtered(burned, size) == expected).all()


@given(arrays("int16", st.integers(1, 50)), st.sampled_from([0, 0.1, 0.5, 0.9, 1]))
def test_quantiles(values, share):
    found = Distribution.of(values, np.ones(len(values), bool))
    assert found.quantile(share) == np.quantile(values.astype(int), share, method="inverted_cdf")
    assert found.table()[values[0]] == pytest.approx(
        ((values < values[0]).mean() + (values <= values[0]).mean()) / 2
    )


def test_standard_error():
    counts = np.zeros((2, cells.LEVELS), int)
    counts[:, [0, 20, 80]] = 7, 2, 2
    # One burned pixel rescales the four to 0.1, 0.1, 0.4 and 0.4.
    assert cells.standard_error(counts, np.array([1, 0])) == pytest.approx([(4 / 3 * 0.66) ** 0.5, 0])


def test_shape_index():
    ring = np.ones((3, 3), bool)
    assert patches.shape_index(ring) == 1 and patches.shape_index(np.ones((1, 4), bool)) == 10 / 8
    ring[1, 1] = False
    assert patches.shape_index(ring) == pytest.approx(16 / (4 * 8**0.5))


@given(arrays(bool, st.tuples(st.integers(1, 12), st.integers(1, 12))), st.integers(1, 4))
def test_the_filter_is_an_opening_and_a_closing(burned, size):
    square, margin = np.ones((size, size), bool), 5 * size
    plain = ndimage.binary_closing(ndimage.binary_opening(np.pad(burned, margin, "edge"), square), square)
    assert (growing.filtered(burned, size) == plain[margin:-margin, margin:-margin]).all()
