"""Methods whose sampling distribution is known, at module level so that workers can load them."""

import numpy as np
import statsmodels.api as sm

from lcgl.simulate import Estimate


def regression(sample, random_seed):
    """Least squares on the complete rows; exact in the designs with a linear outcome."""
    rows = sample.table.dropna()
    fit = sm.OLS(rows["y"], sm.add_constant(rows.drop(columns="y"))).fit()
    return Estimate(fit.params["t"], tuple(fit.conf_int().loc["t"]))


def noisy(sample, random_seed):
    """The truth plus N(0.5, 2^2), with an interval of half-width 2."""
    estimate = sample.effect + np.random.default_rng(random_seed).normal(0.5, 2)
    return Estimate(estimate, (estimate - 2, estimate + 2))


def data_and_seed(sample, random_seed):
    return Estimate(sample.table["y"].mean() + np.random.default_rng(random_seed).random())
