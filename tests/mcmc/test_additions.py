"""What a user adds to a model is sampled, or refused by name."""

import copy
import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import lcgl
from tests.mcmc import models
from tests.mcmc.models import BY_PYMC, QUIET, SHORT, UNCOMPILED
from tests.monte_carlo import assert_chains_agree, assert_small, assert_standard_normal
from tests.monte_carlo import mean_and_error as summarised


def drawn_by(steps):
    return {var.name.split("_log__")[0] for step in steps for var in step.vars}


def believe(model, name, mean=0.0, sd=1.0):
    with model:
        pm.Potential("belief", pm.logp(pm.Normal.dist(mean, sd), model[name]).sum())


def assert_reweighted(draws, unweighted, log_weights):
    """`draws` against importance sampling from the posterior without the term."""
    weights = np.exp(log_weights) / np.exp(log_weights).mean()
    expected = np.mean(weights * unweighted)
    (mean, error), spread = summarised(draws), summarised(weights * (unweighted - expected))[1]
    assert_small(mean - expected, np.hypot(error, spread))
    assert abs(unweighted.mean() - expected) > 6 * np.hypot(error, spread)  # it could have failed


@pytest.fixture(scope="module")
def believed():
    """A fit with a belief about tau, and one without."""
    sensitivity = models.sensitivity()
    plain = sensitivity.fit(1500, 50, 2, **QUIET).idata["posterior"]["tau"].to_numpy()
    believe(sensitivity.model, "tau", plain.mean() + 2 * plain.std(), 1.5 * plain.std())
    return sensitivity.fit(500, chains=2, thin=1, **QUIET), plain


def test_a_fit_honours_a_belief_about_tau(believed):
    fit, plain = believed
    log_weights = stats.norm.logpdf(plain, plain.mean() + 2 * plain.std(), 1.5 * plain.std())
    assert_reweighted(fit.idata["posterior"]["tau"], plain, log_weights)
    assert fit.added_terms == ("belief",) and "belief" in repr(fit.diagnose())


def test_a_saved_fit_goes_on_only_with_its_terms(believed, tmp_path):
    with pytest.warns(lcgl.LcglWarning, match="lacks 'belief'"):
        loaded = lcgl.load(believed[0].save(tmp_path / "fit.nc"))
    with pytest.raises(lcgl.DataError, match="'belief' added, which now has nothing"):
        loaded.extend(5)


def test_an_observation_of_a_class_weight_moves_it():
    mixture = lcgl.LocationMixture(models.study(models.table(30)[["g", "t", "y"]]))
    plain = mixture.fit(3000, 50, 2, thin=3, **QUIET).idata["posterior"]["control_weights"]
    with mixture.model as model:
        steps = mixture.steps(fused=True, thin=2)  # before the term is there
        pm.Binomial("audit", 4, model["control_weights"][0], observed=4)
        idata = pm.sample(1500, tune=200, chains=1, step=steps, **BY_PYMC)
    assert "z" in drawn_by(steps) and not any("weights" in name for name in drawn_by(steps))
    plain = plain.to_numpy()[..., 0]
    assert_reweighted(idata["posterior"]["control_weights"][..., 0], plain, 4 * np.log(plain))


def test_a_hierarchy_above_a_variance_agrees_with_nuts():
    ssvs = lcgl.TwoLevelSSVS(models.table(15)[["a", "y"]], "y", always="a")
    with ssvs.model as model:
        noise = pm.LogNormal("noise", model["residual_variance"].log(), 0.3)
        pm.Normal("calibration", noise, 0.5, observed=[7.0])
        nuts = pm.sample(700, tune=300, chains=1, nuts_sampler="pymc", **BY_PYMC)["posterior"]
    gibbs = ssvs.fit(700, chains=1, thin=1, **QUIET).idata["posterior"]
    for name in ("noise", "residual_variance", "coefficients"):
        assert_chains_agree(gibbs[name], nuts[name])
    assert_chains_agree(gibbs["coefficients"] ** 2, nuts["coefficients"] ** 2)


def test_predictions_are_drawn_exactly_and_cost_no_gibbs_step():
    sensitivity = models.sensitivity()
    with sensitivity.model as model:
        before = drawn_by(sensitivity.steps())
        pm.LogNormal("next", pm.Normal("near", model["tau"], 1e-3), 2.0)
        pm.Deterministic("double", 2 * model["tau"])
        assert drawn_by(sensitivity.steps()) == before | {"near", "next"}
    fit = sensitivity.fit(300, chains=2, thin=1, **QUIET).extend(100, **QUIET)
    tau, near, later, double = (
        fit.idata["posterior"][name].to_numpy().ravel()
        for name in ("tau", "near", "next", "double")
    )
    assert_standard_normal(np.column_stack([(near - tau) / 1e-3, (np.log(later) - near) / 2]))
    assert len(tau) == 800 == len(set(later)) and np.array_equal(double, 2 * tau)
    assert {"near", "next"} < set(fit.monitored["posterior"])


def test_a_density_that_cannot_be_drawn_from_counts_as_a_term():
    sensitivity = models.sensitivity()
    with sensitivity.model as model:
        pm.CustomDist("tilt", model["tau"], logp=lambda value, tau: -(value**2) - tau**2)
    assert not {"tau", "tilt"} & drawn_by(sensitivity.steps())


@pytest.mark.parametrize(
    ("make", "name", "lost"),
    [
        (models.mixture, "covariance", {"locations"}),
        (models.mixture, "continuous", {"units"}),
        (models.mixture, "treated_like_share", {"class_weights"}),
        (models.selection, "intercept", {"selection"}),
        (models.selection, "predictor_variances", {"predictor_variances"}),
        (models.sensitivity, "w_code", {"hidden", "gamma"}),  # gamma's step sums it out
    ],
)
def test_only_the_steps_that_a_term_touches_give_way(make, name, lost):
    made = make()
    steps = made.steps()
    believe(made.model, name)
    assert {step.name for step in steps if not step.vars} == lost
    assert {step.name for step in made.steps()} == {step.name for step in steps} - lost


def test_what_pymc_cannot_sample_is_refused_by_name():
    ssvs = models.selection()
    steps = ssvs.steps()
    believe(ssvs.model, "latent")
    for call in (ssvs.steps, ssvs.fit, lambda: pm.sample(step=steps, model=ssvs.model)):
        with pytest.raises(lcgl.DataError, match=r"'belief' changes the posterior of 'latent'"):
            call()


def test_whatever_would_lose_a_term_is_refused_by_name():
    mixture = models.mixture()
    fit = mixture.fit(**SHORT)
    believe(mixture.model, "imputed_means")
    for call in (
        lambda: mixture.fit(**SHORT),  # its imputations would be redrawn without the term
        lambda: fit.extend(5),
        lambda: mixture.with_study(models.study()),
        lambda: lcgl.analyze(mixture.study, impute=mixture, bootstrap=20),
    ):
        with pytest.raises(lcgl.DataError, match="'belief'"):
            call()


@pytest.mark.parametrize("again", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_additions_survive_pickling(again):
    mixture = models.mixture()
    with mixture.model as model:
        model.add_coord("site", ["north", "south"])
        shift = pm.HalfNormal("shift", pm.Data("scale", 2.0), dims="site")
        pm.Normal("seen", model["control_weights"] + shift, observed=[0.3, 0.4], dims="site")
    other = again(again(mixture))
    point = model.initial_point()
    logps = [each.model.compile_logp(mode="FAST_COMPILE")(point) for each in (mixture, other)]
    assert other.model is not model and logps[0] == pytest.approx(logps[1])
    assert other.model.coords["site"] == ("north", "south")
    assert "class_weights" not in {step.name for step in other.steps()}


def test_steps_with_predictions_reach_spawned_workers_whole():
    sensitivity = models.sensitivity()
    with sensitivity.model as model:
        pm.Normal("next", model["tau"])
        (step,) = sensitivity.steps(fused=True)
    points = []
    for each in (pickle.loads(pickle.dumps(step)), step):
        each.setup_chain(np.random.default_rng(1), 0, 1)
        points.append(each.step(model.initial_point())[0])
    assert points[0]["next"] == points[1]["next"] != 0


def test_a_fixed_value_reaches_the_other_steps():
    sensitivity = models.sensitivity()
    with pm.do(sensitivity.model, {"noise_variance": 1e-4}):
        steps = sensitivity.steps()
        assert {step.name for step in steps} == {"gamma", "hidden", "coefficients"}
        for variance in (1e-4, 400.0):
            pm.set_data({"noise_variance": variance})
            idata = pm.sample(200, tune=20, chains=1, step=steps, **BY_PYMC, **UNCOMPILED)
            expected = np.sqrt(variance / len(sensitivity.pairs))
            assert float(idata["posterior"]["tau"].std()) == pytest.approx(expected, rel=0.3)
