"""A selection's imputations, handed to a study of the same table."""

import numpy as np
import pandas as pd
import pytest

import lcgl
from tests.ssvs.tables import QUIET, declare, mixed_table

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")


@pytest.fixture(scope="module")
def table():
    """The treatment `t` has no effect on `y`, but shares its causes."""
    whole, rng = mixed_table("continuous", 400, missing=0), np.random.default_rng(1)
    treated = (whole["age"] - 58) / 15 + rng.standard_normal(400) > 0
    return mixed_table("continuous", 400, missing=0.15).assign(t=treated.astype(int))


@pytest.fixture(scope="module")
def fit(table):
    return declare(table).fit(30, 20, 2, thin=2, random_seed=1, **QUIET)


def test_rows_columns_and_levels_are_the_studys(fit, table):
    rows = table.sample(300, random_state=1)
    rows["region"] = pd.Categorical(rows["region"], ["west", "east", "north"])
    study = lcgl.Study(rows, "t", "y", covariates=["region", "grade", "age"], continuous="grade")
    for values, completed in zip(
        fit.iter_completed(2, study=study), fit.imputations(2), strict=True
    ):
        ours, theirs = completed.loc[rows.index], study.complete(values)
        for name in study.covariates:
            assert theirs[name].tolist() == ours[name].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(bmi=t["age"] ** 2 % 7), "'bmi' has gaps"),
        (lambda t: t.set_axis(t.index + 5), "row 400 is not in"),
        (lambda t: t.iloc[::-1].reset_index(drop=True), "'age' differs"),
        (lambda t: t.assign(age=(t["age"] // 25).astype("category")), "'age' is one of"),
    ],
)
def test_another_table_is_refused(fit, table, change, message):
    with pytest.raises(lcgl.DataError, match=message):
        fit.iter_completed(2, study=lcgl.Study(change(table), "t", "y"))


def test_imputing_without_the_treatment_is_warned_of(fit, table):
    study = lcgl.Study(table.rename(columns={"t": "arm"}), "arm", "y")
    with pytest.warns(lcgl.LcglWarning, match="imputed without 'arm'"):
        fit.iter_completed(2, study=study)
