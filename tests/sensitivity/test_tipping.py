"""Tipping points: each shift is what it says, and by default they add up."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit

import lcgl
from lcgl.analysis.sensitivity.shifts import OddsShift
from tests.monte_carlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
QUIET = {"random_seed": 1, "progressbar": False}


def cancelling(n=1200, effect=0.6):
    """a and b pull opposite ways, and so do g's levels. The truth serves as two imputations."""
    rng = np.random.default_rng(0)
    a, b, g = *rng.normal(size=(2, n)), rng.integers(4, size=n)
    t = rng.random(n) < expit(-1.2 + 0.3 * a - 0.3 * b)
    y = effect * t + a - b + np.array([1, -1, 1, -1])[g] + rng.normal(size=n)
    truth = pd.DataFrame({"a": a, "b": b, "g": np.array([*"pqrs"])[g], "t": t, "y": y})
    gaps = rng.random((n, 5)) < [0.25, 0.25, 0.25, 0, 0]
    return truth.mask(gaps), truth


def analyze(table, truth=None, roles=None, **options):
    study = lcgl.Study(table, "t", "y", verbose=False, **roles or {})
    imputed = {} if truth is None else {"impute": [truth] * 2}
    return lcgl.analyze(study, **imputed, **options, **QUIET)


def estimates(points):
    return points.table.set_index(["treated_shift", "control_shift"])["estimate"]


def test_a_tipping_point_is_the_analysis_of_shifted_tables():
    table, truth = cancelling()
    result = analyze(table, truth)
    points = result.tipping_point({"a": 0.8}, [-2, 2], **QUIET)
    rows = points.table.set_index(["treated_shift", "control_shift"])
    assert tuple(rows.loc[(0, 0), ["ci_low", "ci_high"]]) == result.effect.ci
    shift = 1.6 * np.where(truth.t, 1, -1) * table.a.isna()
    by_hand = analyze(table, truth.assign(a=truth.a + shift)).effect
    assert rows.loc[(2, -2), ["ci_low", "ci_high"]].tolist() == pytest.approx(by_hand.ci)
    assert rows["turned"].equals(rows["ci_low"] <= 0) and points.nearest["turned"]
    assert "smallest shift" in points.sentence and points.steps == ("adds 0.8 to a",)


@pytest.mark.parametrize(
    ("effect", "options"),
    [
        (0.6, {}),
        (-0.6, {"adjust": lcgl.Matching(estimand="ATC", replace=True)}),
        (
            0.6,
            {
                "adjust": lcgl.Weighting(estimand="ATE"),
                "outcome_model": lcgl.OutcomeModel(regression=False),
            },
        ),
    ],
)
def test_by_default_the_shifts_add_up_against_the_conclusion(effect, options):
    result = analyze(*cancelling(effect=effect), **options)
    points = result.tipping_point(shifts=[-0.5, 0.5], **QUIET)
    up, down = "adds .* the reverse", "subtracts .* the reverse"
    patterns = [up, down, up] if effect > 0 else [down, up, down]
    assert all(map(re.match, patterns, points.steps)) and "g = p or r" in points.steps[2]
    # To first order: in each arm, a quarter of a and b move by 1, and of g's log odds likewise.
    expected = 2 * 0.25 * (1 + 1 + 2 * 0.25)
    change = estimates(points)[0.5, 0.5] - estimates(points)[-0.5, -0.5]
    assert -np.sign(effect) * change == pytest.approx(expected, rel=0.25)
    assert (np.sign(effect) * estimates(points)).idxmin() == (0.5, 0.5)
    assert "least favourable" in points.sentence


def test_a_free_shift_adds_to_those_with_a_step():
    points = analyze(*cancelling()).tipping_point({"a": 1, "b": None}, [1], **QUIET)
    assert re.fullmatch(r"subtracts .* from b", points.steps[1])


def test_each_arm_has_its_own_direction():
    rng, n = np.random.default_rng(0), 2000
    a, b, t = *rng.normal(size=(2, n)), rng.random(n) < 0.3
    truth = pd.DataFrame({"a": a, "b": b, "t": t, "y": t + a**2 + b + rng.normal(size=n)})
    table = truth.assign(
        a=truth.a.mask(np.where(t, a > 1, a < -1)), b=truth.b.mask(truth.index < 99)
    )
    result = analyze(table, truth, outcome_model=lcgl.OutcomeModel(regression="a + I(a**2) + b"))
    assert re.fullmatch(r"adds .* to a", result.tipping_point(shifts=[0.3], **QUIET).steps[0])


@pytest.mark.parametrize(("levels", "size"), [([1], -1.5), ([1], 0.0), ([1], 1.0), ([0, 2], 1.0)])
def test_a_shift_multiplies_the_odds_of_its_levels(levels, size):
    rng, n = np.random.default_rng(0), 2000
    x = rng.normal(size=n)

    def codes():
        return np.where(rng.random(n) < expit(x), 1, 2 * rng.integers(2, size=n))

    table = pd.DataFrame({"x": x, "g": np.array([*"abc"])[codes()], "t": rng.integers(2, size=n)})
    study = lcgl.Study(table.assign(g=table["g"].mask(table.index < 1000)), "t", verbose=False)
    tables = [np.column_stack([x, codes()]) for _ in range(10)]
    shift = OddsShift(study, 1, np.array(levels), tables, rng)
    moved = [shift.moved(each[:1000, 1], k, np.full(1000, size)) for k, each in enumerate(tables)]
    stacked = pd.DataFrame({"b": 1 * (np.concatenate(moved) == 1), "x": np.tile(x[:1000], 10)})
    fitted = smf.logit("b ~ x", stacked).fit(disp=0)
    assert_small(fitted.params - [size if levels == [1] else -size, 1], fitted.bse)
    assert size or np.array_equal(moved[0], tables[0][:1000, 1])


@pytest.mark.parametrize("measure", ["mean difference", "odds ratio", "rate ratio"])
def test_the_true_shift_of_missing_outcomes_gives_the_true_effect(measure):
    """Those who are lost differ by 1.5 if treated, and by -1.5 if not, on the model's scale."""
    rng, n = np.random.default_rng(0), 8000
    x = rng.normal(size=n)
    t, lost = rng.random((2, n)) < expit([0.5 * x - 1.2, 0.5 * x - 1])
    mean, draw, scale = {
        "mean difference": (lambda a: a, rng.normal, lambda a: a),
        "odds ratio": (expit, lambda p: rng.binomial(1, p), logit),
        "rate ratio": (np.exp, rng.poisson, np.log),
    }[measure]
    untreated, treated = mean(0.5 * x - 1 - 1.5 * lost), mean(0.5 * x - 0.5 + 1.5 * lost)
    table = pd.DataFrame({"x": x, "t": t, "y": draw(np.where(t, treated, untreated))})
    result = analyze(
        table.assign(y=table.y.mask(lost)), outcome_model=lcgl.OutcomeModel(measure=measure)
    )
    rows = result.tipping_point({"y": 1.5}, [-1, 1], **QUIET).table
    row = rows.query("treated_shift == 1 and control_shift == -1").iloc[0]
    estimate = np.log(row.estimate) if result.effect.is_ratio else row.estimate
    assert_small(estimate - (scale(treated[t].mean()) - scale(untreated[t].mean())), row.se)
    assert row.ci_low > result.effect.ci[1]


def test_missing_outcomes_are_shifted_by_default():
    table, truth = cancelling()
    lost = table.index < 200
    table, truth = (each.assign(y=each.y.mask(lost)) for each in (table, truth))
    points = analyze(table, truth).tipping_point(shifts=[1], **QUIET)
    assert re.fullmatch(r"subtracts .* from y in the treated, and .*", points.steps[-1])
    dropped = analyze(table, truth, missing_outcomes="drop")
    assert "left those rows out" in dropped.tipping_point(shifts=[1], **QUIET).notes[0]
    with pytest.raises(lcgl.DataError, match="missing_outcomes='weight'"):
        dropped.tipping_point("y")
