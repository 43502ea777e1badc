"""The kernels between pixels and stored bytes, against imagecodecs and NumPy."""

import warnings

import imagecodecs
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from burnsev.kernels import packing
from burnsev.products import cog

shapes, seeds = st.tuples(st.integers(1, 5), st.integers(1, 70)), st.integers(0, 99)


@given(shapes, st.sampled_from((9, 12, 15)), seeds)
def test_packed_numbers_come_out_as_they_went_in(shape, bits, seed):
    numbers = np.random.default_rng(seed).integers(0, 1 << bits, shape, np.uint16)
    digits = numbers[..., None] >> np.arange(bits)[::-1] & 1
    packed = np.packbits(digits.reshape(len(numbers), -1), axis=1)
    packing.unpack(np.append(packed, np.full(2, 255, np.uint8)), bits, found := np.empty_like(numbers))
    np.testing.assert_array_equal(found, numbers)


@given(shapes, st.sampled_from(("uint8", "uint16", "int16")), seeds)
def test_running_sums_wrap_as_numpys_do(shape, dtype, seed):
    steps = np.random.default_rng(seed).integers(0, 1 << 16, shape).astype(dtype)
    expected = steps.cumsum(axis=1, dtype=dtype)
    packing.running_sums(steps, steps)
    np.testing.assert_array_equal(steps, expected)


@given(shapes, seeds)
def test_the_float_predictor_and_the_halving(shape, seed):
    pixels = np.random.default_rng(seed).normal(size=shape).astype(np.float32)
    pixels[pixels > 0.3] = np.nan
    expected = imagecodecs.floatpred_encode(pixels, axis=-1).tobytes()
    assert packing.float_differences(pixels.view(np.uint32)).tobytes() == expected
    with warnings.catch_warnings(action="ignore"):
        means = [
            [np.nanmean(pixels[y : y + 2, x : x + 2]) for x in range(0, shape[1], 2)]
            for y in range(0, shape[0], 2)
        ]
    np.testing.assert_allclose(cog.halve(pixels), means, atol=1e-6)
