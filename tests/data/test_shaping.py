"""Transforms, bins and bounds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lcgl import DataError, LcglWarning
from lcgl.data.transforms import fit_transform
from tests.data.helpers import strict, study_of

pytestmark = strict


@given(st.integers(0, 1000), st.sampled_from(["log", "sqrt", "boxcox", "auto"]), st.booleans())
def test_a_transform_can_be_undone_and_ignores_the_units(seed, request_, with_zero):
    x = np.random.default_rng(seed).lognormal(0, 1.5, 80)
    x[0] *= not with_zero
    standardised = []
    for scale in (1e-8, 1.0, 1e12):
        transform = fit_transform("x", request_, scale * x)
        y = transform.forward(scale * x)
        np.testing.assert_allclose(transform.inverse(y) / scale, x, rtol=1e-9, atol=1e-12)
        standardised.append(stats.zscore(y))
    np.testing.assert_allclose(standardised, [standardised[1]] * 3, atol=1e-8)


@pytest.mark.parametrize("power", [0.2, 0.5, 1.4])
def test_box_cox_has_scipys_power(power):
    x = np.random.default_rng(0).normal(4, 1, 3000).clip(0.1) ** (1 / power)
    expected = stats.boxcox_normmax(x, method="mle")
    assert fit_transform("x", "boxcox", x).power == pytest.approx(expected, abs=0.026)


def test_the_inverse_is_finite_below_the_range():
    assert fit_transform("x", "sqrt", np.array([1.0, 4.0])).inverse(np.array([-3.0])) == 0


def test_auto_transforms_only_the_skewed_and_keeps_the_values(table):
    rng = np.random.default_rng(0)
    table["wait"] = rng.normal(1.5, 1, 200).clip(0.05) ** 2
    table["earnings"] = rng.lognormal(size=200) * (rng.random(200) < 0.5)
    table["change"] = rng.lognormal(size=200) - 1
    study = study_of(table, transforms="auto")
    labels = {column.name: column.transform.label for column in study.columns if column.transform}
    assert labels == {"income": "log(x)", "wait": "sqrt(x)"}
    np.testing.assert_array_equal(study.values, study_of(table).values)


def test_bins_by_count_hold_equal_shares(table):
    study = study_of(table.dropna().iloc[:100], bins={"income": 4})
    codes = study.columns[1].bin_codes(study.values[:, 1])
    assert np.bincount(codes.astype(int)).tolist() == [25] * 4


def test_a_value_at_a_cut_point_falls_below_it_and_no_bin_is_empty(table):
    with pytest.warns(LcglWarning, match="'age' has 3 bins and not 6"):
        age = study_of(table, bins={"age": [10, 30, 30.5, 50, 90]}).columns[0]
    assert age.bins == (30, 50)
    np.testing.assert_array_equal(age.bin_codes(np.array([30, 31, np.nan, 51])), [0, 1, np.nan, 2])


def test_an_open_bound_is_infinite(table):
    assert study_of(table, bounds={"income": (0, None)}).columns[1].bounds == (0, np.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transforms": {"income": "lgo"}}, "transform of 'income' must be one of"),
        ({"transforms": "log"}, "unless given by column"),
        ({"transforms": ["income"]}, "given by column"),
        ({"transforms": {"town": "log"}}, "'town' is nominal"),
        ({"transforms": {"change": "log"}}, "'change' has negative values"),
        ({"transforms": {"y": "log"}}, "is for covariates, and 'y' is not one"),
        ({"transforms": {"age": "log"}, "bins": {"age": 3}}, "'age' is in both"),
        ({"bins": {"age": 1}}, "bins of 'age' must be"),
        ({"bins": {"age": [50, 30]}}, "increasing cut points"),
        ({"bins": {"age": [100]}}, "falls in one bin"),
        ({"bounds": {"age": (30, None)}}, "'age' has .* outside its bounds"),
        ({"bounds": {"age": (90, 0)}}, "bounds of 'age' must be"),
        ({"bounds": {"age": 0}}, "bounds of 'age' must be"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(DataError, match=message):
        study_of(table.assign(change=np.sin(table.age)), **options)
