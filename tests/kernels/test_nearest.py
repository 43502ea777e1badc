"""The kernels of `nearest`, on series whose burn is planted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burnsev.kernels import nearest

_GAPS = st.lists(st.integers(1, 9), min_size=2, max_size=12)


@given(st.lists(st.one_of(st.just(np.nan), st.floats(-1, 1, width=32)), min_size=1, max_size=8))
def test_a_history_is_of_the_last_look_the_last_three_and_all(values):
    values, effects = np.float32(values), np.linspace(-0.2, 0.1, len(values), dtype=np.float32)
    seen = [(value, value - effect) for value, effect in zip(values, effects, strict=True) if value == value]
    found = nearest.history(values[:, None].copy(), effects)[:, 0]
    if seen:
        raw, plain = zip(*seen, strict=True)
        assert found == pytest.approx([plain[-1], np.mean(plain[-3:]), np.mean(plain), raw[-1]], abs=1e-5)
    else:
        assert np.isnan(found).all()


@given(_GAPS, st.data(), st.floats(0.3, 1), st.sampled_from([0, 1 / 60, 1 / 17]))
def test_a_burn_is_dated_and_measured_at_its_first_look_whatever_the_season_and_the_clouds(
    gaps, data, fall, healing
):
    days = np.cumsum([0, *gaps]).astype(np.float32)
    first = data.draw(st.integers(1, len(gaps)))
    clouded = sorted(data.draw(st.sets(st.integers(1, len(gaps)))) - {first})
    expected = np.float32(0.6 + 0.2 * np.sin(days / 9))
    observed = np.float32(expected - fall * np.exp(-healing * (days - days[first])) * (days >= days[first]))
    observed[clouded] = np.nan
    apart = np.full((len(days),) * 2, 0.02**2, np.float32)
    timing = nearest.Timing(days, np.zeros(len(days), bool), apart, np.inf, float(healing))

    looks = nearest.find_burns((expected - observed)[:, None].copy(), timing)
    assert looks[:, 0].tolist() == [max(set(range(first)) - set(clouded)), first]
    before, after, offset, _ = nearest.compare(
        observed.reshape(1, -1, 1), expected.reshape(1, -1, 1), looks, timing
    )[0, :, 0]
    assert before - after - offset == pytest.approx(fall, abs=1e-4)
    assert (before, after) == pytest.approx(observed[looks[:, 0]], abs=1e-4)
