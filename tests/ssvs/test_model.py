"""The declaration, as PyMC's own functions see it."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from tests.ssvs.tables import declare, mixed_table

SLOW = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def ssvs():
    return declare(mixed_table("ordinal", 120), beta_binomial=(1, 1), order="grade")


def test_each_variable_has_one_step(ssvs):
    steps = ssvs.steps()
    assigned = [var for step in steps for var in step.vars]
    assert sorted(map(str, assigned)) == sorted(map(str, ssvs.model.value_vars))
    assert len({step.name for step in steps}) == len(steps) == 7
    (fused,) = ssvs.steps(fused=True, thin=3)
    assert set(fused.vars) == set(assigned)


def test_dims_carry_the_users_names(ssvs):
    coords = ssvs.model.coords
    assert coords["term"] == (
        "age",
        "sex[male]",
        "region[north]",
        "region[west]",
        "grade",
        "weight",
    )
    assert coords["edge"][0] == "grade -> age"
    assert coords["threshold"] == ("0|1", "1|2", "2|3")


def test_graphviz_shows_both_levels(ssvs):
    source = pm.model_to_graphviz(ssvs.model).source
    for arrow in ("included -> coefficients", "edge_coefficients -> latent", "latent -> response"):
        assert arrow in source


def test_block_steps_keep_the_density_finite_and_feed_the_posterior_predictive(ssvs):
    idata = pm.sample(
        30,
        tune=20,
        chains=1,
        step=ssvs.steps(),
        model=ssvs.model,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
        compile_kwargs=SLOW,
        idata_kwargs={"include_transformed": True},
    )
    last = idata["posterior"].to_dataset().isel(chain=0, draw=-1)
    point = {var.name: last[var.name].values for var in ssvs.model.value_vars}
    assert np.isfinite(ssvs.model.compile_logp(**SLOW)(point))
    drawn = pm.sample_posterior_predictive(
        idata, ssvs.model, random_seed=1, progressbar=False, compile_kwargs=SLOW
    )
    replicated, observed = drawn["posterior_predictive"], drawn["observed_data"]
    by_row = replicated["response"].mean(["chain", "draw"])
    assert np.corrcoef(by_row, observed["response"])[0, 1] > 0.5
    ages = observed["observed_cell"] % 5 == 0
    means = replicated["predictors"][0, :, ages].mean("observed_cell")
    assert abs(means.mean() - observed["predictors"][ages].mean()) < means.std()


def test_an_excluded_slab_has_the_cauchy_density_and_no_other_effect():
    table = mixed_table("continuous", 30, missing=0)[["age", "y"]]
    model = declare(table, slab_scale=2.0).model
    logp, point = model.compile_logp(**SLOW), model.initial_point() | {"included": np.array([0])}
    slabs = np.array([0.0, 0.3, -40.0])
    values = [logp(point | {"coefficients_slab__": np.array([slab])}) for slab in slabs]
    expected = stats.cauchy.logpdf(slabs, scale=2 * table["y"].std() / table["age"].std())
    assert np.ptp(values - expected) < 1e-9


def test_the_prior_treats_a_factors_levels_alike(ssvs):
    names = ["included", "coefficients", "centred_thresholds"]
    included, effects, cuts = pm.draw([ssvs.model[name] for name in names], 600, 1, **SLOW)
    north, west = effects[included[:, 2] == 1, 2:4].T
    assert not effects[included[:, 2] == 0, 2:4].any()
    for difference in (north, west, north - west):
        assert stats.kstest(difference, "cauchy").pvalue > 0.001
    assert (np.diff(cuts) > 0).all()
