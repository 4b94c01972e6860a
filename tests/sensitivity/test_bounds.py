"""The bounds against enumeration, SciPy, and R's packages for Rosenbaum's analysis."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import lcgl
from lcgl.sensitivity import convolution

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


def test_with_every_pair_missing_it_is_rosenbaums(shared):
    lead, werfel, reference = (
        pd.read_csv(shared / f"data/{name}.csv")
        for name in ("lead", "werfel", "rosenbaum_reference")
    )
    data = {"lead": lead.exposed - lead.control, "werfel": werfel.serpc_p - werfel.cerpc_p}
    # DOS2 ranks lead's zero difference, which rbounds and lcgl discard.
    rows = reference.query("data == 'werfel' or fn == 'rbounds::psens'").fillna({"args": ""})
    columns = {"HL_low": "estimate_lower", "HL_high": "estimate_upper"}
    assert len(rows) == 32
    for row in rows.itertuples():
        found = lcgl.mnar_bounds(
            data[row.data],
            True,
            np.log(row.gamma),
            "two-sided" if row.args == "twosided" else "greater",
            "exact" if "Exact" in row.fn else "normal",
            null=float(row.args[2:]) if row.args.startswith("d-") else 0,
            estimates=True,
        )[columns.get(row.quantity, row.quantity.lower())].item()
        if row.quantity == "p_upper":  # rbounds prints four decimals
            slack = 5e-5 if row.data == "lead" else 1e-12
            assert found == pytest.approx(row.computed, abs=slack), row
        else:  # the statistic is flat between Walsh averages, and R's search stops anywhere there
            walsh = np.unique(np.add.outer(*[data[row.data].to_numpy()] * 2).round(9)) / 2
            low, high = sorted([found, row.computed])
            assert np.sum((walsh > low + 1e-9) & (walsh < high - 1.3e-4)) == 0, row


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
