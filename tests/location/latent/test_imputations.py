"""What the recommended model's imputations keep, and what awkward tables do to it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit

import lcgl
from lcgl.location.latent.margins import Margin
from tests.monte_carlo import assert_small

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
SHORT = {"chains": 2, "draws": 5, "tune": 8, "thin": 4, **QUIET}


def recommended(table, *roles, changes=(), **declared):
    study = lcgl.Study(table, *(roles or [None]), verbose=False, **declared)
    return lcgl.LocationMixture.recommended(study, **dict(changes))


def hidden(table, rng, **shares):
    return table.assign(**{x: table[x].mask(rng.random(len(table)) < p) for x, p in shares.items()})


def assert_keeps(full, completed, statistic, precision):
    """Imputations of a right model scatter about the complete table's value."""
    values = np.array([statistic(each) for each in completed])
    errors = values.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(values))
    assert np.max(errors) < precision
    assert_small(values.mean(axis=0) - statistic(full), errors)


def coefficients(*columns):
    *others, y = (np.asarray(each, dtype=float) for each in columns)
    return np.linalg.lstsq(np.column_stack([*others, np.ones(len(y))]), y)[0]


@pytest.mark.filterwarnings("ignore:Every covariate")
def test_categories_depend_on_each_other_within_one_class():
    rng, n = np.random.default_rng(0), 2500
    w = rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 4))
    full = pd.DataFrame({"b": 1.0 * (w[:, 0] > 0.5), "o": np.digitize(w[:, 1], [-1, 0, 1]) * 1.0})
    full["spiked"], full["c"] = np.maximum(w[:, 2], 0), np.where(w[:, 3] > 0, "x", "y")
    table = hidden(full, rng, b=0.3, o=0.3, spiked=0.3, c=0.3)
    fit = recommended(table, ordinal=["o"], changes={"shared_classes": 1}).fit(**SHORT)

    def pairs(x):
        return np.corrcoef([x.b, x.o, x.spiked > 0, x.c == "x"])[np.triu_indices(4, 1)]

    assert_keeps(full, fit.imputations(10), pairs, 0.025)


def test_interactions_steps_and_products_survive():
    rng, n = np.random.default_rng(1), 3000
    a, b, c = rng.normal(size=(3, n))
    t = 1 * (rng.random(n) < expit(-0.7 + 0.4 * a + 0.4 * b))
    y = a + t * (1 + 0.5 * b) + 1.5 * (c > 0) + 0.7 * a * c + 0.7 * rng.normal(size=n)
    full = pd.DataFrame({"a": a, "b": b, "c": c, "t": t, "y": y})
    fit = recommended(hidden(full, rng, b=0.4, c=0.4), "t", "y").fit(**SHORT)

    def regression(x):
        return coefficients(x.t * x.b, x.c > 0, x.a * x.c, x.a, x.b, x.t, x.y)[:3]

    assert_keeps(full, fit.imputations(10), regression, 0.05)


def test_a_product_that_drives_the_treatment_too_is_kept_in_each_arm():
    """The classes are taken up by other columns, and a line cannot tell the arms apart."""
    rng, n = np.random.default_rng(6), 8000
    (a, b), group = rng.normal(size=(2, n)), rng.integers(12, size=n)
    others = 3 * rng.normal(size=(12, 4))[group] + rng.normal(size=(n, 4))
    t = 1 * (rng.random(n) < expit(-0.5 + 0.5 * a * b))
    full = (
        pd.DataFrame(others)
        .add_prefix("x")
        .assign(a=a, b=b, t=t, y=0.7 * a * b + rng.normal(size=n))
    )
    fit = recommended(hidden(full, rng, b=0.4), "t", "y").fit(**SHORT)

    def difference(x):
        return coefficients(x.t, x.a * x.b)[0]

    assert_keeps(full, fit.imputations(10), difference, 0.02)
    assert "they also predict the treatment" in " ".join(repr(fit).split())


def test_a_skewed_covariate_that_acts_linearly_is_recovered():
    rng, n = np.random.default_rng(2), 600
    full = pd.DataFrame(
        {"a": rng.normal(size=n), "b": rng.lognormal(size=n), "t": np.arange(n) % 2}
    )
    full["y"] = full.a + full.b + full.t + 0.01 * rng.normal(size=n)
    table = hidden(full, rng, b=0.3)
    drawn = recommended(table, "t", "y").fit(**SHORT).imputations(1)[0]
    assert np.median(np.abs(drawn.b - full.b)[table.b.isna()]) < 0.03


@pytest.mark.parametrize("role", ["clusters", "auxiliary", "weights"])
def test_what_is_no_covariate_informs_the_imputation(role):
    rng, site = np.random.default_rng(3), np.repeat(np.arange(40), 15)
    level = rng.normal(size=40)[site]
    x, other = level + 0.3 * rng.normal(size=600), rng.normal(size=600)
    known = {"clusters": site, "auxiliary": level, "weights": np.exp(level)}[role]
    table = hidden(pd.DataFrame({"x": x, "other": other, "known": known}), rng, x=0.3)
    fit = recommended(table, covariates=["x", "other"], **{role: "known"}).fit(**SHORT)
    mean = np.mean([each.x for each in fit.imputations(10)], axis=0)
    assert np.std((mean - x)[table.x.isna()]) < 0.45  # 0.3 at best, and 1 without it


def _awkward():
    rng, n = np.random.default_rng(4), 120
    base = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "y"]).assign(t=np.arange(n) % 2)
    group = rng.choice(list("pq"), n)
    wide = pd.DataFrame(rng.normal(size=(n, 40))).add_prefix("x").mask(rng.random((n, 40)) < 0.3)
    return {
        "a rare level": hidden(base.assign(g=["r", *group[1:]]), np.random.default_rng(1), g=0.2),
        "a constant within a class": hidden(
            base.assign(g=group, b=base.b * (group == "p")), rng, b=0.3
        ),
        "no complete row": pd.concat([base, wide], axis=1),
        "90% missing": hidden(base, rng, b=0.9),
        "a function of others": hidden(base.assign(y=base.a + base.b + base.t), rng, b=0.3),
        "a wild value": hidden(base.assign(a=[1e12, *base.a[1:]]), rng, b=0.3),
        "tiny units": hidden(base.assign(b=1e-12 * base.b), rng, b=0.3),
        "missing outcomes": hidden(base, rng, b=0.3, y=0.4),
        "categories alone": hidden(1.0 * (base > 0), rng, b=0.3),
        "no gaps": base,
    }


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
@pytest.mark.parametrize("name", _awkward())
def test_an_awkward_table_gets_finite_imputations(name):
    fit = recommended(_awkward()[name], "t", "y").fit(**SHORT)
    drawn, values = np.array(list(fit.iter_completed(12))), fit.study.values
    assert np.isfinite(drawn).all()
    assert (drawn == values)[:, ~np.isnan(values)].all()
    assert "Mixture fit" in repr(fit)


@pytest.mark.parametrize("seed", range(20))
def test_a_margin_rises_and_gives_back_what_it_was_given(seed):
    rng = np.random.default_rng(seed)
    values = np.round(rng.lognormal(0, rng.uniform(0.1, 2), rng.integers(2, 400)), rng.integers(3))
    values[rng.random(len(values)) < rng.uniform(-0.5, 0.9)] = rng.choice(values)
    margin = Margin.normal_scores(values)
    assert (np.diff(margin.values_at(np.linspace(-6, 6, 999))) >= -1e-9).all()
    low, high = np.clip(margin.intervals(values), -9, 9)
    np.testing.assert_allclose(margin.values_at((low + high) / 2), values, atol=1e-9)


@pytest.fixture(scope="module")
def fit():
    rng, n = np.random.default_rng(5), 200
    a, b = rng.normal(size=(2, n))
    table = pd.DataFrame(
        {"a": a, "b": a + b, "g": rng.choice(list("pqr"), n), "t": np.arange(n) % 2}
    )
    table = table.assign(h=rng.choice(list("uv"), n), y=3 * np.abs(a + b) + rng.normal(size=n))
    return recommended(hidden(table, rng, b=0.3, g=0.2), "t", "y").fit(16, 4, 8, **QUIET)


def test_the_trace_has_the_released_names(fit):
    names = {"control_weights", "treated_weights", "treated_like_share", "cell_probs", "means"}
    assert names | {"common_means", "covariance", "imputed_means"} <= set(fit.idata["posterior"])
    gaps = fit.study.table.b.isna()
    means = [each.b[gaps].mean() for each in fit.imputations(8)]
    recorded = fit.idata["posterior"]["imputed_means"].sel(incomplete="b").isel(draw=-1)
    np.testing.assert_allclose(means, recorded, atol=0.02)  # limits hold a few values in


def test_a_saved_fit_keeps_its_cells_and_goes_on(fit, tmp_path):
    loaded = lcgl.load(fit.save(tmp_path / "fit.nc"))
    np.testing.assert_array_equal(list(loaded.iter_completed(130)), list(fit.iter_completed(130)))
    ours, theirs = (each.extend(3, cores=1, progressbar=False) for each in (fit, loaded))
    assert ours.draws == 19
    np.testing.assert_array_equal(list(ours.iter_completed(9)), list(theirs.iter_completed(9)))
    assert len(np.unique(list(ours.iter_completed(140)), axis=0)) == 140


def test_each_chain_is_resumed_from_its_own_draw(fit):
    means = fit.extend(2, cores=1, progressbar=False).idata["posterior"]["means"].to_numpy()
    apart = np.abs(means[:, None, -2] - means[None, :, -3]).mean(axis=(2, 3))
    assert list(apart.argmin(axis=1)) == list(range(8))


def test_the_other_methods_of_a_fit(fit):
    assert fit.treated_like().between(0, 1).all()
    assert fit.check_predictive(40, random_seed=1).ok
    short = fit.mixture.fit(2, 4, 1, thin=2, **QUIET)
    assert np.isfinite(short.log_likelihood()["log_likelihood"]["observed"]).all()


def test_the_effect_is_watched_also_when_the_user_adds_a_variable(fit):
    mixture = fit.mixture.with_study(fit.study)
    with mixture.model as model:
        pm.Deterministic("largest", model["control_weights"].max())
    ours, plain = (x.diagnose().table.loc["effect"] for x in (mixture.fit(**SHORT), fit))
    assert_small(ours["mean"] - plain["mean"], plain["sd"] / np.sqrt(2))  # two chains


def test_pytensors_messages_hold_none_of_the_users_data(fit):
    assert len(str(fit.model["continuous_observed"].owner.op)) < 200


@pytest.mark.parametrize(
    "change", [{"prior": "conjugate"}, {"cells": "g*h"}, {"means": "saturated"}]
)
def test_an_argument_of_the_log_linear_model_gives_that_model(fit, change):
    mixture = lcgl.LocationMixture.recommended(fit.study, **change)
    assert f"Because of {next(iter(change))}=" in mixture.notes[0]
    assert "regressions" not in mixture.model.named_vars


def test_a_needless_term_does_not_blur_an_outcome_that_has_little_noise():
    sample = lcgl.simulate.cubic(random_seed=104)  # whose noise admits such a term
    fit = recommended(sample.table, "t", "y").fit(**SHORT)
    assert "term_coefficients" in fit.idata["posterior"]
    errors = (fit.imputations(1)[0].x2 - sample.complete.x2)[sample.table.x2.isna()]
    assert errors.std() < 2  # the noise has 1, and the imputation as much again
