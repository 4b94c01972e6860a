"""What both arms share cancels from the effect, and must not widen its interval."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import lcgl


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
