"""Comparisons whose tolerance is the Monte Carlo error."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

FALSE_ALARM = 1e-4
"""The chance that a correct sampler fails one comparison, over all its components."""


def assert_small(errors, standard_errors):
    errors, standard_errors = np.ravel(errors), np.ravel(standard_errors)
    limit = stats.norm.isf(FALSE_ALARM / 2 / max(len(errors), 1))
    ratios = np.abs(errors) / (standard_errors + 1e-10)
    assert np.all(ratios < limit), f"component {ratios.argmax()}: {ratios.max():.1f} errors out"


def assert_mean(draws, expected):
    """For independent draws along the first axis."""
    draws = np.asarray(draws, dtype=float)
    assert_small(draws.mean(axis=0) - expected, draws.std(axis=0) / np.sqrt(len(draws)))


def assert_standard_normal(draws):
    """The means, variances and covariances of columns that should be independent N(0, 1)."""
    count, width = draws.shape
    products = draws.T @ draws
    squares = stats.norm.ppf(stats.chi2(count).cdf(np.diag(products)))
    others = np.concatenate([draws.sum(axis=0), products[np.triu_indices(width, 1)]])
    assert_small(np.concatenate([squares, others / np.sqrt(count)]), 1.0)


def assert_frequencies(counts, probs):
    """Exact binomial tails, since some probabilities are tiny."""
    binomial = stats.binom(np.sum(counts), np.clip(probs, 0, 1))
    tails = np.minimum(binomial.cdf(counts), binomial.sf(np.asarray(counts) - 1))
    assert tails.min() > FALSE_ALARM / 2 / len(probs)


def mean_and_error(draws):
    """For Markov chains, shaped (chain, draw, ...)."""
    draws = np.asarray(draws, dtype=float)
    error = array_stats.mcse(draws, chain_axis=0, draw_axis=1, method="mean")
    return draws.mean(axis=(0, 1)), np.nan_to_num(error)


def assert_chains_agree(first, second):
    (a, a_error), (b, b_error) = mean_and_error(first), mean_and_error(second)
    assert_small(a - b, np.hypot(a_error, b_error))
