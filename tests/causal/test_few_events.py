"""Mid-p intervals, against the hypergeometric and binomial laws and against full enumeration."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from lcgl.causal.few_events import compare_rates, compare_risks

RISK_MEASURES = ["risk difference", "risk ratio", "odds ratio"]


def two_sided_mid_p(law, seen):
    below = law.cdf(seen) - law.pmf(seen) / 2
    return 2 * min(below, 1 - below)


@given(
    st.tuples(st.integers(2, 900), st.integers(2, 900)),
    st.tuples(st.floats(0, 1), st.floats(0, 1)),
    st.sampled_from(RISK_MEASURES),
)
def test_the_p_value_is_fishers_mid_p(sizes, shares, measure):
    sizes = np.array(sizes)
    events = np.round(np.minimum(sizes, [40, 12]) * shares)
    assume(0 < events.sum() < sizes.sum())
    law = stats.hypergeom(sizes.sum(), int(events.sum()), sizes[1])
    found = compare_risks(events / sizes, sizes, measure, 0.95)
    assert found.p_value == pytest.approx(two_sided_mid_p(law, events[1]), abs=2e-4)
    assume(abs(found.p_value - 0.05) > 1e-3)
    assert (found.low < 0 < found.high) == (found.p_value > 0.05)


@given(st.integers(1, 60), st.integers(1, 15), st.floats(0.05, 20))
def test_for_rates_it_is_the_binomial_mid_p(control, treated, times):
    found = compare_rates(np.log(treated / times / control), np.array([control, treated]), 0.9)
    at = [stats.binom(control + treated, 1 / (1 + np.exp(-x) / times)) for x in (0, *found[:2])]
    assert [two_sided_mid_p(law, treated) for law in at] == pytest.approx(
        [found.p_value, 0.1, 0.1], abs=1e-7
    )


@pytest.mark.parametrize("risks", [(0.048, 0.048), (0.003, 0.003), (0.02, 0.15)])
def test_the_interval_covers_over_every_possible_table(risks):
    sizes, missed = np.array([200, 30]), 0.0
    chances = np.outer(
        *(stats.binom(n, p).pmf(range(30)) for n, p in zip(sizes, risks, strict=True))
    )
    for events in np.argwhere(chances > 1e-4):
        found = compare_risks(events / sizes, sizes, "risk difference", 0.95)
        missed += chances[tuple(events)] * (not found.low <= risks[1] - risks[0] <= found.high)
    assert missed + chances[chances <= 1e-4].sum() < 0.05
