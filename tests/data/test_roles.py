"""Auxiliary variables, clusters, exposure time, and the columns that a study does not use."""

import numpy as np
import pandas as pd
import pytest

import lcgl
from lcgl import DataError, LcglWarning
from tests.data.helpers import filled_values, strict, study_of

pytestmark = strict
ROLES = {"auxiliary": ["later"], "clusters": "clinic", "exposure": "years"}


@pytest.fixture
def cohort(table):
    rng = np.random.default_rng(2)
    return table.assign(
        y=rng.poisson(3, 200),
        later=pd.Series(rng.normal(size=200)).mask(rng.random(200) < 0.2),
        clinic=[f"C{k:02}" for k in rng.permutation(200) % 40],
        years=rng.uniform(1, 5, 200),
    )


def test_they_are_described_and_are_no_covariates(cohort):
    study = study_of(cohort, **ROLES)
    assert study.covariates == ("age", "income", "smoker", "town")
    assert study.auxiliary == ("later",)
    np.testing.assert_array_equal(study.auxiliary_values[:, 0], cohort.later)
    np.testing.assert_array_equal(study.cluster_codes, cohort.clinic.str[1:].astype(int))
    np.testing.assert_array_equal(study.exposure_values, cohort.years)
    assert all(fact in repr(study) for fact in ("clinic (40, of 5 rows)", "years", "later"))


def test_they_are_saved_and_taken(cohort, tmp_path):
    study = lcgl.load(study_of(cohort, **ROLES).save(tmp_path / "study.nc"))
    rows = [7, 7, 150, 3]
    taken = study.take(rows)
    assert (taken.auxiliary, taken.clusters, taken.exposure) == (("later",), "clinic", "years")
    np.testing.assert_array_equal(taken.auxiliary_values[:, 0], cohort.later[rows])
    np.testing.assert_array_equal(taken.exposure_values, cohort.years[rows])
    assert list(taken.cluster_codes) == list(pd.factorize(cohort.clinic[rows], sort=True)[0])
    assert list(study.take(rows, cluster_codes=[9, 4, 4, 1]).cluster_codes) == [2, 1, 1, 0]


def test_an_imputer_sees_auxiliary_variables_as_covariates(cohort):
    study = study_of(cohort, **ROLES)
    inner = study.for_imputation()
    assert inner.covariates == (*study.covariates, "later")
    drawn = study.reconcile(filled_values(inner), np.random.default_rng(0))
    assert not study.complete(drawn).isna().any().any()
    assert study.complete(drawn[:, :4]).later.equals(cohort.later)


def test_an_auxiliary_variable_never_displaces_a_covariate(cohort):
    cohort["later"] = 2 * cohort.age
    with pytest.warns(LcglWarning, match="'later' follows exactly from 'age'"):
        study = study_of(cohort.assign(age=cohort.age.astype(float)), **ROLES)
    assert (study.auxiliary, study.covariates[0]) == ((), "age")
    assert study_of(
        cohort.assign(later=cohort.income.fillna(cohort.age * 30)), **ROLES
    ).auxiliary == ("later",)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"clinic": lambda d: d.clinic.mask(d.index == 4)}, {}, "'clinic' is missing in 1 row"),
        ({"clinic": lambda d: d.clinic.mask(d.index == 4, " ")}, {}, "first in row 5"),
        ({"clinic": "A"}, {}, "same cluster"),
        ({"years": lambda d: d.years.mask(d.index < 2, 0)}, {}, "missing or zero in 2 rows"),
        ({"years": lambda d: -d.years}, {}, "'years' is negative"),
        ({"y": lambda d: d.y - 1.5}, {}, "'y' has negative values"),
        ({}, {"event": "smoker"}, "Drop one"),
        ({}, {"covariates": ["age", "later"]}, "both a covariate"),
        ({}, {"auxiliary": "y"}, "outcome 'y' is also auxiliary"),
        ({}, {"auxiliary": "latr"}, "Did you mean 'later'"),
    ],
)
def test_mistakes(cohort, change, options, message):
    with pytest.raises(DataError, match=message):
        study_of(cohort.assign(**change), **ROLES | options)


def test_exposure_may_be_missing_with_the_outcome(cohort):
    cohort[["y", "years"]] = cohort[["y", "years"]].mask(cohort.age < 25)
    study = study_of(cohort, **ROLES)
    np.testing.assert_array_equal(np.isnan(study.exposure_values), cohort.age < 25)


def test_any_column_can_be_encoded_but_is_saved_only_if_kept(table, tmp_path):
    table = pd.concat([table] * 6)
    table["home"] = 10**17 + np.arange(1200) // 2
    table["entry"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(1200), unit="D")
    table["t"] = table.t.mask(np.arange(1200) < 2)
    with pytest.warns(LcglWarning, match="set aside"):
        study = study_of(table, covariates=["age", "income"])
    assert list(study.encoded("home", categorical=True)[1]) == list(np.arange(1198) // 2)
    assert list(study.take([0, 30]).encoded("entry")[1]) == [0, 30]
    assert study.encoded("town")[0].levels == ("Bern", "Chur", "Sion")
    with pytest.raises(DataError, match="'home' is not in the table"):
        lcgl.load(study.save(tmp_path / "a.nc")).encoded("home")
    kept = lcgl.load(study.keeping("home").save(tmp_path / "b.nc"))
    assert kept.table.home.tolist() == table.home.tolist()[2:]
    assert "home" not in study.table
