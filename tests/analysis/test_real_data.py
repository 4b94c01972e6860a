"""Real tables run to the end. `benchmarks/real_data.py` does this for twenty seeds."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import lcgl
from benchmarks.tables import real_studies
from lcgl import simulate
from tests.analysis.conftest import QUICK
from tests.monte_carlo import FALSE_ALARM, assert_mean


@pytest.mark.parametrize(("recipe", "seed"), [("recommended", 0), ("mitra-reiter", 1)])
@pytest.mark.parametrize("name", real_studies())
def test_finishes_with_no_nan(name, recipe, seed):
    study, options = real_studies()[name](), QUICK | {"random_seed": seed}
    if study.treatment is None:
        make = lcgl.LocationMixture.recommended if seed == 0 else lcgl.LocationMixture
        tables = make(study).fit(**options).imputations(3)
    else:
        result = lcgl.analyze(study, recipe, m=4, **options)
        assert np.isfinite([*result.effect.ci, *result.balance.to_numpy().ravel()]).all()
        tables = result.imputations
    for table in tables:
        assert not table[list(study.covariates)].isna().any().any()
        assert table.where(study.table.notna()).astype(study.table.dtypes).equals(study.table)


def test_the_default_covers_where_the_papers_recipe_is_biased():
    """Fails below 49 of 60, if errors are a quarter too small, or if the gaps' share is halved."""
    count, short = 60, {"draws": 8, "tune": 8, "chains": 2, "thin": 4, "m": 8}
    methods = {"default": simulate.recipe(**short), "complete": simulate.complete_data()}
    run = partial(simulate.run, {"small": partial(simulate.gaussian, 500)}, progressbar=False)
    records = run(methods, replicates=count).records.set_index(["method", "replicate"])
    ours, complete = records.loc["default"], records.loc["complete"]
    covered = ours["truth"].between(ours["ci_low"], ours["ci_high"]).sum()
    assert covered >= stats.binom(count, 0.95).ppf(FALSE_ALARM)
    most = stats.chi2(count).isf(FALSE_ALARM)
    variance, without_gaps = (((x["ci_high"] - x["ci_low"]) / 3.92) ** 2 for x in (ours, complete))
    assert np.sum((ours["estimate"] - 1) ** 2 / variance) < most
    moved = ours["estimate"] - complete["estimate"]
    assert np.sum(moved**2) / np.mean(variance - without_gaps) < most
    assert np.mean(variance) > np.mean(without_gaps)
    assert_mean(moved, 0.0)
    paper = run({"paper": simulate.recipe("mitra-reiter", **short)}, replicates=20).records
    assert stats.ttest_1samp(paper["estimate"], 1.0).pvalue < FALSE_ALARM
