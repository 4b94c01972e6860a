import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest

from lcgl import DataError
from lcgl.data.encoding import encode
from lcgl.data.formula.design import Formula, formula_terms


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.normal(size=200),
            "w": rng.lognormal(size=200),
            "g": rng.choice(["a", "b", "c"], 200),
            "k": rng.choice([1, 2, 5], 200),
        }
    )


def design_of(text, table, **options):
    columns, values = encode(table)
    return Formula(text, columns, values, **options).design(values)


def assert_same_span(ours, theirs):
    assert np.linalg.matrix_rank(ours) == ours.shape[1] == np.linalg.matrix_rank(theirs)
    assert np.linalg.matrix_rank(np.hstack([ours, theirs]), tol=1e-7) == ours.shape[1]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (None, "x + w + g + C(k)"),
        ("~ . - w", "x + g + C(k)"),
        ("1", "1"),
        ("x * g + log(w)", "x * g + np.log(w)"),
        ("g:k", "g:C(k)"),
        ("x:g", "x:g"),
        ("g/x", "g/x"),
        ("(x + g + factor(k))^2", "(x + g + C(k))**2"),
        ("x + I(x^2) + I(-x * w / 2e1)", "x + I(x**2) + I(x * w)"),
        ("I(k**2) + np.sqrt(w) + exp(abs(x))", "I(k**2) + np.sqrt(w) + np.exp(np.abs(x))"),
        ("I(g == 'b') + I(x > 0.5)", "I(1 * (g == 'b')) + I(1 * (x > 0.5))"),
        ("poly(x, 3)", "x + I(x**2) + I(x**3)"),
        ("bs(x, df=5)", "bs(x, df=5)"),
        ("ns(w, 3)*g", "cr(w, df=4):g"),
    ],
)
def test_a_design_spans_what_formulaic_builds(table, ours, theirs):
    assert_same_span(design_of(ours, table), formulaic.model_matrix(theirs, table).to_numpy(float))


@pytest.mark.parametrize(
    ("text", "deviance"),
    [
        ("x %in% w", 99.4924756),
        ("x %in% (w + g)", 97.9011119),
        ("g * x %in% w", 97.0415197),
        ("I(x > 0):w", 99.0114534),
        ("I(1 * (x > 0)):w", 99.7444680),
        ("b:w", 99.4209883),
        ("s:w", 99.3817915),
        ("factor(b):w", 99.3687043),
        ("x:w + x:g", 99.1340848),
        ("poly(x, 2):w", 99.0602490),
        ("poly(x, 2, raw=TRUE):w", 98.3905433),
        ("bs(x, degree=2)", 98.3803277),
        ("bs(x, df=4, degree=1):w", 99.3684592),
        ("bs(x, knots=c(-0.5, 0.5))", 98.1098784),
        ("ns(w, knots=1)", 99.4756098),
        ("I(g %in% c('a', 'b') & !(x < 0)):w", 99.3326814),
        ("I(g == 'a') / I(g == 'a'):x", 97.9391866),
        ("ifelse(g == 'a', x, pmin(w, 2))", 99.7233917),
    ],
)
def test_a_design_fits_as_rs_does(table, text, deviance):
    """The figures are R's deviance(lm(sin(0:199) ~ ...)), with the package splines."""
    design = design_of(text, table.assign(b=1 * (table.k == 2), s=1 + (table.k == 2)))
    y = np.sin(np.arange(200))
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    assert residuals @ residuals == pytest.approx(deviance, abs=1e-6)


def test_names_label_the_columns(table):
    columns, values = encode(table)
    formula = pickle.loads(pickle.dumps(Formula("x*g + log(w)", columns, values)))
    design = pd.DataFrame(formula.design(values), columns=formula.names)
    assert formula.terms == (("x",), ("g",), ("w",), ("x", "g"))
    np.testing.assert_array_equal(design["x:g[c]"], table.x * (table.g == "c"))
    np.testing.assert_array_equal(design["log(w)"], np.log(table.w))


def test_a_natural_spline_is_straight_beyond_the_observed_range(table):
    columns, values = encode(table, "x")
    design = Formula("ns(x, 4)", columns, values).design(np.array([[5.0], [6.0], [7.0]]))
    np.testing.assert_allclose(np.diff(design, 2, axis=0), 0, atol=1e-12)


@pytest.mark.parametrize(
    "name", ["class", "a.b", "âge", "log", "df", "c1_", "`a b`", "`x + 1`", "`it's (%)`", "`a~b`"]
)
def test_any_name_is_a_column(table, name):
    renamed = table.rename(columns={"w": name.strip("`")})
    np.testing.assert_array_equal(
        design_of(f"{name}*g + log({name})", renamed), design_of("w*g + log(w)", table)
    )


def test_the_left_side_may_only_be_the_response(table):
    assert design_of("t ~ x", table, response="t").shape == (200, 2)
    with pytest.raises(DataError, match="takes 't' or nothing; got 'y'"):
        design_of("y ~ x", table, response="t")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + ww", "Did you mean 'w'"),
        ("print(x)", "not one of its functions"),
        ("I(x.mean())", "not one of its functions"),
        ("{x + 1}", "not allowed"),
        ("I(x[0])", "not allowed"),
        ("I(x)(w)", "not understood"),
        ("I(lambda: x)", "not among its columns"),
        ("x +", "cannot be read"),
        ("x w", "cannot be read"),
        ("log(x", "cannot be read"),
        ("x ~ w ~ g", "Left of"),
        ("x**w", "cannot be read"),
        ("x - 1", "intercept"),
        ("x + 'w'", "uses no column"),
        ("log(x)", "no finite value where x = -"),
        ("I(x + 9**9**9)", "no finite value"),
        ("log(g)", "holds labels"),
        ("I(g == 'z')", "not a level"),
        ("C(x)", "categorical="),
        ("ns(x, degree=2)", "not supported"),
        ("bs(x, 5, 2)", "not supported"),
        ("bs(x, df=2)", "not supported"),
        ("poly(x, w)", "not supported"),
        ("ns(x, knots=c(0, 99))", "lie between"),
        ("bs(x, 5, intercept=TRUE)", "not an argument"),
        ("I(g > 'a')", "no order"),
        ("x + (1 | g)", "not allowed"),
        ("poly(k, 3)", "too few distinct values"),
        (".**30", "too many terms"),
        ("poly(x, 20):poly(w, 20):ns(x, 20)", "more than 5,000 coefficients"),
        ("", "A formula is text"),
    ],
)
def test_what_a_formula_refuses(table, text, message):
    with pytest.raises(DataError, match=message):
        design_of(text, table)


def test_terms_as_column_names():
    terms = formula_terms("a*`b c` + d", ["a", "b c", "d"])
    assert terms == (("a",), ("b c",), ("d",), ("a", "b c"))
    with pytest.raises(DataError, match=r"not log\(a\)"):
        formula_terms("log(a)", ["a"])
