"""The bounds against enumeration, SciPy, and R's packages for Rosenbaum's analysis."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import lcgl
from lcgl.sensitivity.kernels import convolution
from tests.monte_carlo import FALSE_ALARM

ALTERNATIVES = ["greater", "less", "two-sided"]
small_cases = st.lists(
    st.tuples(st.integers(-4, 6), st.booleans(), st.floats(-1, 1)), min_size=1, max_size=9
).filter(lambda pairs: any(pair[0] for pair in pairs))


def enumerated(differences, log_odds):
    """Both tails of the statistic, where each difference is positive with these log odds."""
    kept = differences != 0
    ranks, chance = stats.rankdata(abs(differences[kept])), special.expit(log_odds[kept])
    signs = np.array([*product((False, True), repeat=kept.sum())])
    weights, sums = np.where(signs, chance, 1 - chance).prod(axis=1), signs @ ranks
    observed = ranks[differences[kept] > 0].sum()
    return weights[sums >= observed].sum(), weights[sums <= observed].sum()


@given(small_cases, st.floats(0, 3))
def test_exact_bounds_are_attained_and_bracket_any_hidden_values(pairs, gamma):
    differences, missing, hidden = map(np.array, zip(*pairs, strict=True))
    greater, less, both = (
        lcgl.mnar_bounds(differences, missing, gamma, each, "exact").iloc[0]
        for each in ALTERNATIVES
    )
    extremes = [
        *enumerated(differences, gamma * missing),
        *enumerated(differences, -gamma * missing),
    ]
    assert [greater.p_upper, less.p_lower, greater.p_lower, less.p_upper] == pytest.approx(extremes)
    above, below = enumerated(differences, gamma * missing * hidden)
    for bound, p_value in ((greater, above), (less, below), (both, min(1, 2 * min(above, below)))):
        assert bound.p_lower - 1e-12 <= p_value <= bound.p_upper + 1e-12


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("gamma", "share"), [(0, 0.5), (2, 0)])
def test_without_bias_it_is_scipys_test(alternative, gamma, share):
    rng = np.random.default_rng(0)
    smooth, missing = rng.normal(0.3, 1, 40), rng.random(40) < share
    for differences, method, theirs in (
        (smooth, "exact", "exact"),
        (smooth.round(), "normal", "asymptotic"),
    ):
        expected = stats.wilcoxon(differences - 1, alternative=alternative, method=theirs).pvalue
        found = lcgl.mnar_bounds(differences, missing, gamma, alternative, method, null=1).iloc[0]
        assert [found.p_lower, found.p_upper] == pytest.approx([expected] * 2, rel=1e-9)


def signed_ranks(count, negative, ties=()):
    """Differences with these ranks, which are all that a bound on the p-value depends on."""
    sizes = np.arange(1.0, count + 1)
    for first, last in ties:
        sizes[first - 1 : last] = first
    return np.where(np.isin(np.arange(1, count + 1), negative), -sizes, sizes)


def test_with_every_pair_missing_it_is_rosenbaums():
    """At odds ratios of 1 to 6, for Werfel et al.'s (1998) and Morton et al.'s (1982) pairs."""
    welders = signed_ranks(39, [1, 3, 7, 9, 14, 31])
    ties = [(1, 2), (4, 5), (8, 9), (11, 12), (14, 15), (17, 18), (22, 23), (24, 26)]
    lead = np.append(signed_ranks(32, [4, 5, 8, 11], ties), 0)

    def upper(differences, method):
        found = lcgl.mnar_bounds(differences, True, np.log(np.arange(1, 7)), "greater", method)
        return found["p_upper"].tolist()

    sen_wilcox = [2.8750705e-06, 1.9490358e-03, 0.018094402, 0.056213188, 0.11180807, 0.17728032]
    sen_exact = [3.1236959e-07, 6.3762744e-04, 0.01108742, 0.046779769, 0.10848511, 0.18579772]
    psens = [0, 0.0018, 0.0131, 0.0367, 0.0694, 0.1073]
    assert upper(welders, "normal") == pytest.approx(sen_wilcox, rel=1e-7)  # the R package DOS2
    assert upper(welders, "exact") == pytest.approx(sen_exact, rel=1e-7)
    assert upper(lead, "normal") == pytest.approx(psens, abs=5e-5)  # rbounds prints four decimals


@pytest.mark.parametrize("odds", [1, 2, 3])
def test_the_estimates_are_where_the_statistic_crosses_its_extreme_expectations(odds):
    differences = np.random.default_rng(3).normal(1, 1, 38)
    found = lcgl.mnar_bounds(differences, True, np.log(odds), "two-sided", estimates=True).iloc[0]
    for estimate, chance in [(found.estimate_lower, odds), (found.estimate_upper, 1)]:
        below, above = (
            stats.wilcoxon(differences - estimate + step, alternative="greater").statistic
            for step in (-1e-7, 1e-7)
        )
        assert below <= chance / (1 + odds) * 38 * 39 / 2 <= above


@given(st.integers(0, 999), st.floats(0, 4), st.floats(0.02, 0.98), st.sampled_from([0, 1, 9]))
def test_the_transform_is_the_convolution(seed, gamma, depth, decimals):
    rng = np.random.default_rng(seed)
    scores = np.sort(2 * stats.rankdata(rng.random(300).round(decimals))).astype(int)
    logits = -gamma * (rng.random(300) < 0.4)
    limit = int(depth * scores @ special.expit(logits)) + 1
    expected = convolution.one_by_one(scores, special.expit(logits), special.expit(-logits), limit)
    found = convolution.by_transform(scores, logits, limit, np.inf)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


def test_thousands_of_tied_pairs():
    rng = np.random.default_rng(0)
    signs, missing = rng.choice([-1, 1], 4000, p=[0.46, 0.54]), rng.random(4000) < 0.3
    sizes = rng.integers(1, 4, 4000)
    scores = (2 * stats.rankdata(sizes)).astype(int)
    # With three sizes, the statistic is a weighted sum of three counts.
    counts = [
        np.convolve(
            *(
                stats.binom.pmf(range(n + 1), n, p)
                for n, p in (
                    ((rows & missing).sum(), special.expit(0.3)),
                    ((rows & ~missing).sum(), 0.5),
                )
            )
        )
        for rows in (sizes == 1, sizes == 2, sizes == 3)
    ]
    first, second, third = np.unique(scores)
    rest = scores[signs > 0].sum() - np.add.outer(
        first * np.arange(len(counts[0])), second * np.arange(len(counts[1]))
    )
    at_least = np.append(counts[2][::-1].cumsum()[::-1], 0)
    expected = counts[0] @ at_least[np.clip(-(-rest // third), 0, len(counts[2]))] @ counts[1]
    found = lcgl.mnar_bounds(signs * sizes, missing, 0.3, method="exact")["p_upper"].item()
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_binary_outcome_gives_mcnemars_test():
    differences = np.repeat([1, -1, 0], [30, 12, 50])
    found = lcgl.mnar_bounds(differences, True, np.log(1.5), method="exact").iloc[0]
    assert [found.p_lower, found.p_upper] == pytest.approx(stats.binom.sf(29, 42, [0.4, 0.6]))


def test_the_estimate_is_the_median_of_walsh_averages():
    differences = np.random.default_rng(0).normal(1, 1, 24)
    walsh = np.add.outer(differences, differences)[np.triu_indices(24)] / 2
    found = lcgl.mnar_bounds(differences, np.arange(24) < 9, [0, 1], "two-sided", estimates=True)
    assert found.loc[0, ["estimate_lower", "estimate_upper"]].tolist() == pytest.approx(
        [np.median(walsh)] * 2
    )
    for null, is_inside in ((found.ci_low[1] - 1e-6, False), (found.ci_low[1] + 1e-6, True)):
        tested = lcgl.mnar_bounds(differences, np.arange(24) < 9, 1, "two-sided", null=null)
        assert (tested["p_upper"].item() > 0.05) == is_inside


@given(small_cases, st.floats(0, 3))
def test_exact_bounds_on_the_mean_are_those_of_an_enumeration(pairs, gamma):
    differences, missing, _ = map(np.array, zip(*pairs, strict=True))
    signs = np.array([*product((False, True), repeat=len(pairs))])
    chance = special.expit(gamma * missing)
    weights = np.where(signs, chance, 1 - chance).prod(axis=1)
    expected = weights[signs @ abs(differences) >= differences.clip(0).sum()].sum()
    found = lcgl.mnar_bounds(differences, missing, gamma, method="exact", statistic="mean")
    assert found["p_upper"].item() == pytest.approx(expected)


def test_the_bound_on_the_mean_is_scipys_permutation_test_without_bias():
    differences = np.random.default_rng(0).normal(0.4, 1, 12)
    expected = stats.permutation_test(
        [differences], np.mean, permutation_type="samples", alternative="greater"
    )
    found = lcgl.mnar_bounds(differences, True, 0, method="exact", statistic="mean")
    assert found["p_upper"].item() == pytest.approx(expected.pvalue, rel=0.01)


def test_the_bound_on_the_mean_holds_for_an_effect_that_varies():
    """Effects average 0, and the hidden bias favours the larger of a pair's two differences."""
    rejected = []
    for rng in map(np.random.default_rng, range(300)):
        effects = np.where(np.arange(300) < 270, 1.0, -9.0)
        sizes = np.where(effects > 0, 1.0, 9.0)
        differences = effects + sizes * np.where(rng.random(300) < special.expit(1.5), 1, -1)
        found = lcgl.mnar_bounds(differences, True, 1.5, statistic="mean")
        rejected.append(found["p_upper"].item() <= 0.05)
    assert stats.binom.sf(sum(rejected) - 1, 300, 0.05) > FALSE_ALARM


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda rng: rng.poisson(0.45, 1500) - rng.poisson(0.3, 1500), 0.15),
        (lambda rng: rng.binomial(1, 0.5, 60) - rng.binomial(1, 0.2, 60), 0.3),
        (lambda rng: rng.normal(0.25, 3, 2000).round() / 10, 0.025),
        (lambda rng: rng.normal(1, 1, 400) * (rng.random(400) < 0.2), 0.2),
    ],
    ids=["counts", "binary", "rounded", "mostly zero"],
)
def test_heavily_tied_differences_get_an_interval_for_their_mean(draw, truth):
    differences = draw(np.random.default_rng(0))
    with pytest.warns(lcgl.LcglWarning, match="too heavily tied"):
        table = lcgl.mnar_bounds(differences, True, 0, "two-sided", estimates=True)
    low, high = stats.ttest_1samp(differences, 0).confidence_interval()
    assert table.attrs["estimate"] == "mean difference" and low < truth < high
    found = table.loc[0, ["estimate_lower", "ci_low", "ci_high"]].tolist()
    assert found == pytest.approx([differences.mean(), low, high], abs=0.02 * (high - low))


@pytest.mark.parametrize("method", ["normal", "exact"])
def test_the_critical_gamma(method):
    differences, missing = np.random.default_rng(0).normal(0.5, 1, 80), np.arange(80) < 50

    def critical(*arguments):
        return lcgl.mnar_bounds(*arguments, method=method).attrs["critical_gamma"]

    at_it = lcgl.mnar_bounds(differences, missing, critical(differences, missing), method=method)
    assert at_it["p_upper"].item() == pytest.approx(0.05)
    assert (critical(-differences, missing), critical(differences, False)) == (0, np.inf)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": [0, -0.1]}, "negative"),
        ({"differences": [0, 0, 0]}, "All 3 pair differences are zero"),
        ({"differences": [1, np.nan, 2]}, "row 1"),
        ({"missing": [True, False]}, "each of the 3"),
        ({"missing": [0, 1, 2]}, "True or False"),
        ({"alternative": "two_sided"}, "Did you mean 'two-sided'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(lcgl.DataError, match=message):
        lcgl.mnar_bounds(**{"differences": [1, -2, 3], "missing": [1, 0, 1]} | arguments)
