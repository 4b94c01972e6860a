import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from lcgl.ssvs.kernels.probit import _slice_move
from lcgl.ssvs.kernels.variates import log_normal_mass, truncated_normal

BOUNDS = st.floats(-1e4, 1e4)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-np.inf, np.inf), (-1, 2), (-0.4, 0.5), (0.1, np.inf), (1, 2.5), (-np.inf, -8), (40, 40.01)],
)
def test_truncated_normal_has_scipys_distribution(low, high):
    rng = np.random.default_rng(0)
    drawn = [truncated_normal(rng, 3.0, 2.0, 3 + 2 * low, 3 + 2 * high) for _ in range(3000)]
    assert stats.kstest(drawn, stats.truncnorm(low, high, 3, 2).cdf).pvalue > 0.001


@given(st.floats(-1e12, 1e12), BOUNDS, st.floats(1e-6, 1e3))
def test_truncated_normal_stays_in_its_interval(mean, low, width):
    assert (
        low < truncated_normal(np.random.default_rng(0), mean, 1.0, low, low + width) <= low + width
    )


@given(st.floats(-60, 60), st.floats(1e-3, 50) | st.just(np.inf))
def test_log_normal_mass_agrees_with_scipy(low, width):
    middle = low + min(width, 1) / 2
    expected = stats.norm.logpdf(middle) - stats.truncnorm.logpdf(middle, low, low + width)
    assert log_normal_mass(low, low + width) == pytest.approx(expected, abs=1e-5)


def test_the_slice_move_has_its_stated_density():
    rng, position, drawn = np.random.default_rng(0), 0.0, []
    for _ in range(9000):
        position += _slice_move(3.0, 1 - 3 * position, 4, 0.5 + position, 2, 0.8 - position, rng)
        drawn.append(position)
    grid = np.linspace(-0.5, 0.8, 2001)
    logs = grid - 1.5 * grid**2 + special.xlogy(4, grid + 0.5) + special.xlogy(2, 0.8 - grid)
    cdf = integrate.cumulative_trapezoid(np.exp(logs), grid, initial=0)
    assert stats.kstest(drawn[::3], lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001
