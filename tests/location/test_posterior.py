"""Third proof: the posterior agrees with independent ones."""

from itertools import product

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import lcgl
from benchmarks.tables import survey_table
from lcgl import simulate
from lcgl.mcmc.schedule import Schedule
from tests.location.toy import Toy
from tests.monte_carlo import assert_chains_agree, assert_small, mean_and_error

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
# The R package mix 1.0-12: dabipf.mix and imp.mix with main effects, default priors, 6,000 draws.
R_MIX = {
    "sigma_mean_w1_w2_w5": [
        1.6228, 0.36868, 0.33825, 0.36868, 1.6838, 0.36939, 0.33825, 0.36939, 1.7081,
    ],
    "sigma_sd": [
        0.053433, 0.039966, 0.039302, 0.039966, 0.049728, 0.037755, 0.039302, 0.037755, 0.052001,
    ],
    "w1_rows_from_0": [1, 4, 8, 10, 12, 15, 16, 17],
    "w1_imputed_mean": [0.57394, 0.16687, 0.47242, -0.094827, -0.2117, 0.17696, -1.0059, 0.24324],
    "w1_imputed_sd": [1.2357, 1.2297, 1.245, 1.249, 1.2217, 1.2168, 1.236, 1.2008],
    "v7_rows_from_0": [2, 5, 9, 13, 15, 18, 23, 24],
    "v7_probability_of_d": [0.21367, 0.26517, 0.32383, 0.21933, 0.24567, 0.196, 0.24683, 0.22067],
}  # fmt: skip


def test_one_class_agrees_with_r_mix():
    reference = R_MIX
    table = survey_table()[["v1", "v4", "v7", "w1", "w2", "w5"]]
    mixture = lcgl.LocationMixture(lcgl.Study(table, None, verbose=False), outside_classes=0)
    fit = mixture.fit(1000, 20, 2, thin=2, **QUIET)
    covariance = fit.idata["posterior"]["covariance"].to_numpy().reshape(2, 1000, 9)
    tables = np.array(list(fit.iter_completed(2000))).reshape(1000, 2, -1, 6).swapaxes(0, 1)
    w1, v7 = (
        tables[:, :, reference["w1_rows_from_0"], 3],
        tables[:, :, reference["v7_rows_from_0"], 2],
    )

    def squares(draws):
        return (draws - draws.mean(axis=(0, 1))) ** 2

    for draws, expected in [
        (covariance, reference["sigma_mean_w1_w2_w5"]),
        (squares(covariance), np.square(reference["sigma_sd"])),
        (w1, reference["w1_imputed_mean"]),
        (squares(w1), np.square(reference["w1_imputed_sd"])),
        (v7 == 3, reference["v7_probability_of_d"]),
    ]:
        mean, error = mean_and_error(draws)
        # The reference has 6,000 sweeps to these 4,000, so its own error is taken as equal.
        assert_small(mean - expected, np.sqrt(2) * error)


def log_evidence(sampler, classes, levels):
    """Of a table that lacks only its last continuous column's gaps, in closed form.

    With monotone gaps, the normal inverse Wishart splits into a regression for each column on
    those before it, and each regression needs only the rows that have its column.
    """
    structure, prior = sampler.structure, sampler.prior
    values, design, q = structure.data.values, structure.design.matrix(levels), structure.sizes[2]

    def dirichlet(shapes, codes):
        posterior = shapes + np.bincount(codes, minlength=len(shapes))
        normalisers = [
            special.gammaln(x).sum() - special.gammaln(x.sum()) for x in (posterior, shapes)
        ]
        return normalisers[0] - normalisers[1]

    def leading(rows, size):
        if not size:
            return 0.0
        residuals = values[rows, :size] - design[rows] @ prior.centre[:, :size]
        spread = np.eye(rows.sum()) + design[rows] / prior.mean_weights @ design[rows].T
        scale, degrees = prior.scale[:size, :size], prior.degrees - q + size
        updated = scale + residuals.T @ np.linalg.solve(spread, residuals)
        return (
            special.multigammaln((degrees + rows.sum()) / 2, size)
            - special.multigammaln(degrees / 2, size)
            + degrees / 2 * np.linalg.slogdet(scale)[1]
            - (degrees + rows.sum()) / 2 * np.linalg.slogdet(updated)[1]
            - size / 2 * (np.linalg.slogdet(spread)[1] + rows.sum() * np.log(np.pi))
        )

    total, seen = (
        dirichlet(prior.shapes[:, 0], classes[levels[:, 0] == 0]),
        ~np.isnan(values[:, -1]),
    )
    for k, shapes in enumerate(prior.shapes):
        rows, (table,) = classes == k, structure.cells.tables
        total += dirichlet(shapes[table.start : table.end], levels[rows, 1])
        total += leading(rows, q - 1) + leading(rows & seen, q) - leading(rows & seen, q - 1)
    return total


class MonotoneToy(Toy):
    def observations(self, rng):
        data = Toy(levels=(2,), missing=0.0).observations(rng)
        data.values[1], data.levels[1, 1] = (2.5, 2.0), 1
        data.values[[2, 3, 5], 1], data.levels[[3, 4], 1] = np.nan, -1
        data.imputed_values[:], data.imputed_levels[:] = np.isnan(data.values), data.levels < 0
        return data


@pytest.mark.parametrize("outside", [0, 1])
def test_the_posterior_is_the_sum_over_assignments(outside):
    sampler = MonotoneToy(levels=(2,), outside=outside).sampler()
    levels, controls = sampler.structure.data.levels, ~sampler.structure.treated
    logs, wanted = [], []
    for chosen, filled in product(product(range(1 + outside), repeat=8), product((0, 1), repeat=2)):
        classes, completed = np.zeros(12, int), levels.astype(int)
        classes[controls], completed[[3, 4], 1] = chosen, filled
        logs.append(log_evidence(sampler, classes, completed))
        wanted.append([*filled, *(classes if outside else ())])
    with sampler.model:
        names = ["categorical_unobserved", *["z"] * outside]
        steps = [sampler.fused_step(3)]
        idata = pm.sample(3000, tune=20, chains=2, step=steps, var_names=names, **QUIET)
    mean, error = mean_and_error(
        np.concatenate(
            [idata["posterior"][x].to_numpy().reshape(2, 3000, -1) for x in names], axis=-1
        )
    )
    assert_small(mean - special.softmax(logs) @ np.array(wanted), error)


LOG_LINEAR = Toy(levels=(2, 2, 2), margins=((1, 2), (2, 3), (1, 3)), outside=0, q=0, terms=())


@pytest.mark.parametrize(
    ("toy", "block", "name"),
    [(Toy(), "class_weights", "control_weights"), (LOG_LINEAR, "cell_probs", "cell_probs")],
)
def test_pymcs_own_steps_can_take_over_a_block(toy, block, name):
    sampler = toy.sampler()
    gibbs = sampler.run(Schedule(2000, 20, 2, cores=1, thin=2, progressbar=False), 1)
    steps = [step for step in sampler.block_steps() if step.name != block]
    with sampler.model as model:
        if block == "class_weights":  # otherwise PyMC fills the gap with NUTS
            steps.append(pm.Metropolis([model[name]], compile_kwargs={"mode": "FAST_COMPILE"}))
        mixed = pm.sample(1000, tune=300, chains=2, step=steps, var_names=[name], **QUIET)
    assert ("accepted" if block == "class_weights" else "tree_depth") in mixed["sample_stats"]
    assert_chains_agree(gibbs["posterior"][name], mixed["posterior"][name])


@pytest.fixture(scope="module")
def two_lines():
    return simulate.two_lines(random_seed=0).study()


def test_the_model_works_with_pymc_and_arviz(two_lines):
    mixture = lcgl.LocationMixture(two_lines)
    with mixture.model:
        idata = pm.sample(20, tune=20, chains=2, step=mixture.steps(), **QUIET)
        with pytest.warns(UserWarning, match="Potentials"):
            predicted = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)
    assert np.isfinite(predicted["posterior_predictive"]["continuous_observed"]).all()
    assert "control_weights" in pm.model_to_graphviz(mixture.model).source
    summary = az.summary(mixture.fit(50, 10, 2, **QUIET).idata, round_to="none")
    treated_like = two_lines.table["x1"][800:]
    shared_mean = summary.loc["means[shared 1, intercept, x1]", "mean"]
    assert abs(shared_mean - treated_like.mean()) < treated_like.std() / 4


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_prefers_two_classes_on_two_lines(two_lines):
    fits = {
        str(1 + outside): lcgl.LocationMixture(two_lines, outside_classes=outside)
        .fit(100, 10, 2, **QUIET)
        .log_likelihood()
        for outside in (0, 1)
    }
    table = az.compare(fits, round_to="none")
    assert table.index[0] == "2" and abs(table.loc["1", "elpd_diff"]) > 4 * table.loc["1", "dse"]


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_tracked_scores_are_the_mean_of_refits():
    study = simulate.gaussian(200, random_seed=0).study()
    mixture = lcgl.LocationMixture(study, outside_classes=0)
    tracked = mixture.fit(400, 10, 2, track_scores=True, **QUIET)
    each = [
        lcgl.analyze(lcgl.Study(table, "t", covariates=study.covariates, verbose=False)).scores
        for table in mixture.fit(100, 10, 2, **QUIET | {"random_seed": 2}).imputations(100)
    ]
    scores = pd.concat(each, axis=1)
    # The tracked mean has 40 times the sweeps, and so no more error than these tables have.
    assert_small(tracked.propensity() - scores.mean(axis=1), np.sqrt(2) * scores.sem(axis=1))
