"""Compiled lanes and streams give what NumPy gives."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lcgl.numerics import lanes
from lcgl.numerics.lanes import WIDTH, load, store
from lcgl.numerics.stream import Stream


def every_operation(given, out):
    x, y = load(given, (0, 0)), load(given, (1, 3))
    size = x * x + 1.0
    size += 2.0 / size
    store(out, (0, 0), (x - y) * 0.5 / size)
    store(out, (1, 0), lanes.sqrt(size))
    store(out, (2, 0), lanes.log(size))
    store(out, (3, 0), lanes.larger(x, y))
    store(out, (4, 0), lanes.above(x, given[0, 2]))
    store(out, (5, 0), lanes.exp_nonpositive(x - lanes.largest(x)))
    store(out, (6, 0), lanes.repeated(lanes.total(size)))


compiled_operations = numba.njit(every_operation)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(arrays(float, (2, 2 * WIDTH), elements=st.floats(-500, 500, allow_subnormal=False)))
def test_every_operation(given):
    ours, numpys = np.zeros((2, 7, WIDTH))
    compiled_operations(given, ours)
    every_operation(given, numpys)
    np.testing.assert_allclose(ours, numpys, rtol=2e-13, atol=1e-305)


@pytest.mark.parametrize("shape", [(0,), (1,), (3, 16), (2, 5, 17)])
def test_padded_arrays_hold_whole_lanes_from_the_start_of_a_cache_line(shape):
    array = lanes.padded_zeros(*shape)
    assert array.shape[:-1] == shape[:-1]
    assert array.shape[-1] in range(-(-shape[-1] // WIDTH) * WIDTH, shape[-1] + WIDTH, WIDTH)
    assert not array.size or array.ctypes.data % 64 == 0


def test_a_stream_is_numpys_sfc64():
    def draws(rng, out):
        for i in range(len(out)):
            out[i] = (
                rng.random(),
                rng.standard_normal(),
                rng.standard_exponential(),
                rng.standard_gamma(0.01 * (i + 1)),
            )

    bits, (ours, numpys) = np.random.SFC64(1), np.zeros((2, 5000, 4))
    numba.njit(draws)(Stream(bits.state["state"]["state"].copy()), ours)
    draws(np.random.Generator(bits), numpys)
    np.testing.assert_allclose(ours, numpys, rtol=1e-12)
