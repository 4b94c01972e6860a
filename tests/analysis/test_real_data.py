"""Real tables run to the end. `benchmarks/real_data.py` does this for twenty seeds."""

import numpy as np
import pytest

import lcgl
from benchmarks.tables import real_studies
from lcgl import simulate
from tests.analysis.conftest import QUICK
from tests.monte_carlo import assert_frequencies, assert_mean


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
    short = {"draws": 15, "tune": 10, "chains": 2, "thin": 5, "m": 10}
    methods = {
        "default": simulate.recipe(**short),
        "paper": simulate.recipe("mitra-reiter", **short),
    }
    methods["complete data"] = simulate.complete_data()
    simulation = simulate.run("clusters", methods, replicates=15, progressbar=False)
    ours = simulation.records.query("method == 'default'")
    covered = ours["truth"].between(ours["ci_low"], ours["ci_high"]).sum()
    assert_frequencies([covered, 15 - covered], [0.95, 0.05])
    assert_mean(ours["estimate"], 1.0)
    ratio = simulation.ratios("paper").loc["clusters", "default"]
    assert ratio["ratio"] + 4 * ratio["ratio_mcse"] < 1
