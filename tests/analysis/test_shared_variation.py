"""Clusters and dropout: what the arms share must cancel, and what they do not must be found."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import lcgl
from tests.monte_carlo import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")


@pytest.mark.parametrize("adjust", [lcgl.Weighting(), lcgl.Matching(exact="site")], ids=str)
def test_clusters_that_hold_both_arms_do_not_make_many_events_few(adjust):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(15), 300)
    x, t = rng.normal(size=len(site)), rng.random(len(site)) < 0.3
    y = rng.random(len(site)) < expit(-2.5 + np.linspace(-2, 2, 15)[site])
    table = pd.DataFrame({"x": x, "site": site, "t": 1 * t, "y": 1 * y})
    study = lcgl.Study(table, "t", "y", clusters="site", verbose=False)
    result = lcgl.analyze(study, adjust=adjust, random_seed=1, progressbar=False)
    data = result.matched_data()
    model = smf.wls("y ~ t", data, weights=data["_weight"])
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": data["site"]}).bse["t"]
    assert not result.effect.few_events and result.effect.se == pytest.approx(expected, rel=0.15)


def test_dropout_that_differs_by_arm_is_found_among_many_covariates():
    """With no regression, as for survival, the model of dropout is all that corrects for it."""
    plain, errors = lcgl.OutcomeModel(regression=False), []
    for rng in map(np.random.default_rng, range(25)):
        x = rng.normal(size=(900, 12))
        risk = x.sum(axis=1) / np.sqrt(12)
        t = rng.random(900) < expit(0.5 * risk - 0.5)
        lost = rng.random(900) < expit(0.35 * np.where(t, risk, -risk) - 0.7)
        y = np.where(lost, np.nan, 2 * risk + rng.normal(size=900))
        study = lcgl.Study(
            pd.DataFrame(x).add_prefix("x").assign(t=t, y=y), "t", "y", verbose=False
        )
        result = lcgl.analyze(
            study, adjust=lcgl.Weighting(), outcome_model=plain, progressbar=False
        )
        errors.append(result.effect.estimate)
    assert_mean(errors, 0)
