import numpy as np
import pytest

from lcgl import Study

strict = pytest.mark.filterwarnings("error::lcgl.LcglWarning")
"""Marks tests in which a warning that was not expected is a failure."""


def study_of(table, **options):
    return Study(table, "t", "y", verbose=False, **options)


def assert_same_study(one, other):
    assert [column.kind for column in one.columns] == [column.kind for column in other.columns]
    np.testing.assert_array_equal(one.values, other.values)
    np.testing.assert_array_equal(one.is_treated, other.is_treated)
    np.testing.assert_array_equal(one.outcome_values, other.outcome_values)


def filled_values(study):
    """The study's values, with each column's largest in its gaps."""
    return np.where(np.isnan(study.values), np.nanmax(study.values, axis=0), study.values)
