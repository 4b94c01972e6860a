"""The flexible outcome model's search, against brute force and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from lcgl.causal.effects import Compared
from lcgl.causal.features import Features
from lcgl.causal.regression import LINEAR, LOGISTIC, POISSON, by_arm_contrast, covariate_slopes
from lcgl.causal.ridge import RidgeFit
from lcgl.causal.scan import BEND, LINE, RANKS, STEP, scan
from lcgl.causal.stepwise import stepwise
from lcgl.causal.term_search import TermSearch, term_values


def design_of(rng, n):
    others = rng.lognormal(size=n), rng.poisson(1, n), rng.integers(2, size=n)
    return np.column_stack([np.ones(n), rng.normal(size=(n, 2)), *others])


def squares_left(columns, outcome, weights):
    return sm.WLS(outcome, np.transpose(columns), weights).fit().ssr


def test_the_scan_gives_each_shapes_fall_in_the_sum_of_squares():
    rng = np.random.default_rng(0)
    design, weights = design_of(rng, 400), rng.uniform(0.5, 2, 400)
    features, (parent, outcome) = Features.of(design), rng.normal(size=(2, 400))
    codes = TermSearch(features, design).codes
    scores, knots = np.zeros((6, 4, 1)), np.zeros((6, 4, 1), dtype=np.int64)
    by_row = np.float32(weights[:, None] * np.column_stack([parent * outcome, parent**2]))
    tables = features.sizes, features.values, features.ranks
    scan(codes, *tables, by_row, np.array([20.0]), scores, knots)

    def fall(held, factor):
        before = [parent * each for each in held]
        after = squares_left([*before, parent * factor], outcome, weights)
        return squares_left(before, outcome, weights) - after

    for j in (1, 3, 4):
        x, mass = features.values[j, codes[j]], weights * parent**2
        allowed = [k for k in np.unique(x) if min(mass @ (x <= k), mass @ (x > k)) >= 20]
        steps = [fall([1], x <= k) for k in allowed]
        bends = [fall([1, x], np.minimum(x, k)) for k in allowed if k > x.min()]
        lines = fall([1], x), fall([1], features.ranks[j, codes[j]])
        expected = [*lines, max(steps), max(bends)]
        assert scores[j, [LINE, RANKS, STEP, BEND], 0] == pytest.approx(expected, rel=0.02)
        assert features.values[j, knots[j, STEP, 0]] == allowed[np.argmax(steps)]


@pytest.mark.parametrize(
    ("family", "theirs"),
    [(LINEAR, "Gaussian"), (LOGISTIC, "Binomial"), (POISSON, "Poisson")],
)
def test_the_fit_is_the_glm_of_the_rows_that_have_weight(family, theirs):
    rng = np.random.default_rng(0)
    x, kept = rng.normal(size=(2, 8000)), np.arange(8000) % 5 > 0
    columns = np.array([np.ones(8000), *x, x[0] * x[1], x[0] > 1])
    outcome = 1.0 * (rng.random(8000) < expit([-1, 0.5, 0, 0.5, 1] @ columns))
    fit = RidgeFit(columns[:3], outcome, 1.0 * kept, family)
    fit.use(columns[3:])
    glm = sm.GLM(outcome[kept], columns.T[kept], getattr(sm.families, theirs)()).fit()
    assert np.all(np.abs(fit.coefficients - glm.params) < 0.1 * glm.bse)  # the ridge's share


def test_a_term_is_swapped_for_a_better_one_and_a_needless_one_dropped():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 2000))
    pool, lines = np.float32([x > 0.2, z > 0, x > 0.3, x * z, z**2]), np.array([x * 0 + 1, x, z])
    outcome, weights = 2 * (x > 0.3) + x * z + noise, np.ones(2000)
    fit = RidgeFit(lines, outcome, weights, LINEAR)
    fit.use(pool[:2])
    kept, gain = stepwise(fit, pool, np.full(5, 15.0), 10)
    before, after = (squares_left([*lines, *pool[k]], outcome, weights) for k in ([0, 1], kept))
    assert kept == [2, 3] and gain * fit.dispersion == pytest.approx(before - after, rel=1e-3)


def searched(design, outcome):
    features = Features.of(design)
    fit = RidgeFit(features.lines(design).T, outcome, np.ones(len(outcome)), LINEAR)
    return TermSearch(features, design).extend(fit), fit, features


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: 1.0 * (np.abs(x[1]) > 0.9),
        lambda x: x[1] * x[2],
        lambda x: np.sign(x[1] * x[2]),
        lambda x: np.log(x[3]),
        lambda x: 2.0 * (x[1] > 0.3) * (x[4] > 0) * x[5],
    ],
)
def test_the_search_recovers_a_shape_in_new_rows(shape):
    rng = np.random.default_rng(0)
    design, new = design_of(rng, 3000), design_of(rng, 3000)
    terms, fit, features = searched(design, shape(design.T) + 0.5 * rng.normal(size=3000))
    columns = np.vstack([features.lines(new).T, term_values(terms, features, new)])
    left_by_lines = squares_left(new.T, shape(new.T), 1.0) / 3000
    assert np.var(fit.coefficients @ columns - shape(new.T)) < 0.07 * left_by_lines


def test_heavy_tails_and_unequal_variances_are_no_terms():
    rng, found = np.random.default_rng(0), 0
    for _ in range(40):
        design = design_of(rng, 500)
        found += bool(searched(design, np.exp(design[:, 1]) * rng.standard_t(2, 500))[0])
    assert found <= 4


@pytest.mark.parametrize("measure", ["mean difference", "odds ratio", "rate ratio"])
def test_the_effects_slopes_in_a_covariate_are_its_derivatives(measure):
    rng = np.random.default_rng(0)
    design, treated = design_of(rng, 4000)[:, :3], rng.random(4000) < 0.3
    design[:, 2] = design[:, 2].clip(-1, 1)
    outcome = 1.0 * (rng.random(4000) < expit(design[:, 2] - 2))
    units = Compared(outcome, treated, np.ones(4000), np.ones(4000))
    contrast, moved = by_arm_contrast(units, [design] * 2, measure), design.copy()
    moved[:, 2] += 1e-5 * treated
    change = by_arm_contrast(units, [moved] * 2, measure).estimate - contrast.estimate
    slopes = covariate_slopes(units, contrast, design, measure)[2]
    assert slopes @ treated == pytest.approx(change / 1e-5, rel=0.01)
