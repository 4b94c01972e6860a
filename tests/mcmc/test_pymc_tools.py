"""PyMC's and ArviZ's own functions, on every model."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot

import lcgl
from tests.mcmc import models
from tests.mcmc.models import BY_PYMC, MODELS, SHORT, UNCOMPILED

SLOW = {"mode": "FAST_COMPILE"}
PARAMETER = {
    "mixture": "covariance",
    "recommended": "control_weights",
    "selection": "residual_variance",
    "sensitivity": "tau",
}


@pytest.fixture(scope="module", params=MODELS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def made(kind):
    with pm.Model() as outer:
        made = MODELS[kind]()
        assert made.steps() and not outer.named_vars and made.model.parent is None
    return made


@pytest.fixture(scope="module")
def fit(made):
    return made.fit(**SHORT)


def test_a_copy_starts_where_the_model_does_and_keeps_every_step(made):
    model, copied = made.model, made.model.copy()
    point = copied.initial_point()
    assert all(np.array_equal(value, point[name]) for name, value in model.initial_point().items())
    first, second = (each.compile_logp(**SLOW)(point) for each in (model, copied))
    assert np.isfinite(first) and first == pytest.approx(second)
    with copied:
        assert {var for step in made.steps() for var in step.vars} == set(copied.value_vars)
    with pytest.raises(lcgl.DataError, match="must be made from"):
        made.steps(model=pm.Model())


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_fixed_parameter_takes_one_step_away(made, kind, fit, change):
    value = fit.idata["posterior"][PARAMETER[kind]].to_numpy()[0, -1]
    changed = change(made.model, {PARAMETER[kind]: value})
    steps = made.steps(model=changed)
    assert len(steps) == len(made.steps()) - 1
    point = changed.initial_point()
    for step in steps:
        step.setup_chain(np.random.default_rng(1), 0, 1)
        point, _ = step.step(point)
    assert np.isfinite(changed.compile_logp(**SLOW)(point))


def test_an_intervention_frees_the_parents_and_an_observation_does_not():
    mixture = models.mixture()
    classes = {"z": mixture.model.initial_point()["z"]}
    after_do, after_observe = (
        {step.name for step in mixture.steps(model=change(mixture.model, classes))}
        for change in (pm.do, pm.observe)
    )
    assert after_observe - after_do == {"class_weights"} and "units" not in after_observe


def test_other_data_leave_no_gibbs_step():
    sensitivity = models.sensitivity()
    other = pm.observe(sensitivity.model, {"difference": np.ones(len(sensitivity.pairs))})
    assert sensitivity.steps(model=other) == []


def test_log_likelihood_and_prior_add_up_to_the_density(made):
    with made.model as model:
        idata = pm.sample(3, tune=3, chains=1, step=made.steps(), **BY_PYMC, **UNCOMPILED)
        pm.compute_log_likelihood(idata, progressbar=False, **UNCOMPILED)
    natural = pm.model.transform.conditioning.remove_value_transforms(model)
    point = {rv.name: idata["posterior"][rv.name].to_numpy()[0, -1] for rv in model.free_RVs}
    expected = natural.compile_logp(natural.observed_RVs, **SLOW)(point)
    total = sum(each[0, -1].sum() for each in idata["log_likelihood"].data_vars.values())
    assert np.isfinite(expected) and float(total) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["covariance", "cell_probs"])
def test_a_prior_without_draws_has_a_graph_all_the_same(name):
    table = models.table(300).assign(h=np.arange(300) % 2, k=np.arange(300) % 3 == 0)
    prior, cells = ("jeffreys", "g*h") if name == "covariance" else ("conjugate", "g*h + h*k + g*k")
    model = lcgl.LocationMixture(models.study(table), prior=prior, cells=cells).model
    assert f"{name} -> " in pm.model_to_graphviz(model).source
    with pytest.raises(lcgl.DataError, match=name), warnings.catch_warnings(action="ignore"):
        pm.draw(model.copy()[name])


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_prior_draws_are_finite_or_refused(made, kind):
    if kind != "selection":
        drawn = pm.sample_prior_predictive(5, made.model, random_seed=1, **UNCOMPILED)
        assert all(np.isfinite(each).all() for each in drawn["prior_predictive"].values())
    if kind in ("mixture", "selection"):
        improper = made if kind == "selection" else models.mixture("jeffreys")
        with pytest.raises(lcgl.DataError, match=r"improper|cannot be drawn forwards"):
            pm.sample_prior_predictive(5, improper.model, **UNCOMPILED)


def test_a_selections_replicates_follow_its_predictors_or_are_refused():
    options = {"progressbar": False, "random_seed": 1, **UNCOMPILED}
    gappy = models.selection().fit(**SHORT)
    for model in (gappy.model, gappy.model.copy()):
        with pytest.raises(lcgl.DataError, match=r"fit\.posterior_predictive"):
            pm.sample_posterior_predictive(gappy.idata, model, var_names="response", **options)
    table = models.table()[["a", "y"]]
    whole = lcgl.TwoLevelSSVS(table, "y").fit(**SHORT)
    with pytest.raises(lcgl.DataError, match="from its prior"):
        pm.sample_posterior_predictive(whole.idata, whole.model, **options)
    drawn = pm.sample_posterior_predictive(
        whole.idata, whole.model, var_names="response", **options
    )
    means = drawn["posterior_predictive"]["response"].mean(["chain", "draw"])
    assert np.corrcoef(means, table["a"])[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore")
def test_arviz_takes_what_the_manual_gives_it(made, fit):
    assert fit.model is made.model
    table, monitored = fit.diagnose().table, fit.monitored
    summary = az.summary(monitored, round_to="none")
    assert summary["r_hat"].max() == pytest.approx(table.loc[table["decisive"], "r_hat"].max())
    for plot in (az.plot_trace, az.plot_rank):
        assert plot(monitored).viz["figure"].item().axes
    pyplot.close("all")
    assert len(az.summary(fit.idata, kind="stats"))
    longer = fit.extend(40, cores=1, progressbar=False).log_likelihood()
    assert np.isfinite(az.loo(longer).elpd) and len(az.compare({"a": longer, "b": longer})) == 2


def test_of_many_quantities_the_worst_are_monitored():
    wide = np.random.default_rng(0).normal(size=(60, 31))
    table = pd.DataFrame(wide).add_prefix("mg/dl ")
    fit = lcgl.TwoLevelSSVS(table, "mg/dl 0").fit(**SHORT | {"draws": 30})
    table, shown = fit.diagnose().table.query("decisive"), fit.monitored["posterior"]
    assert len(table) > 40 and len(shown.data_vars) == 20
    for worst in (table["r_hat"].idxmax(), table["ess_bulk"].idxmin()):
        assert worst.replace("/", "|") in shown
