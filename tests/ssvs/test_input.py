"""Mistakes, and predictors that selection cannot weigh, are named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcgl
from lcgl.ssvs.kernels import sweep
from tests.ssvs.tables import declare, mixed_table

TABLE = mixed_table("binary", 200, missing=0.1)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (3.5, "'extra' is constant"),
        (TABLE["sex"].where(TABLE["sex"] == "male"), "'extra' is constant"),
        (12 * TABLE["age"] + 1, "'extra' duplicates 'age'"),
        (
            TABLE["region"].map({"east": "z", "north": "a", "west": "m"}),
            "'extra' duplicates 'region'",
        ),
    ],
)
def test_a_useless_predictor_is_refused(extra, message):
    with pytest.raises(lcgl.DataError, match=message):
        lcgl.TwoLevelSSVS(TABLE.assign(extra=extra), "y")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (TABLE["y"] + np.linspace(0, 0.5, 200), "'extra' separates the response 'y'"),
        (1 - TABLE["y"], "'extra' separates"),
        (np.where(TABLE["y"] & (TABLE.index % 9 == 0), "c", ["a", "b"] * 100), "every row at 'c'"),
        (TABLE["age"] + 100 * TABLE["weight"], "collinear.*'age'"),
        ([f"id{row}" for row in range(200)], "'extra' looks like an identifier.*is left out"),
    ],
)
def test_a_doubtful_predictor_is_noted(extra, message):
    with pytest.warns(lcgl.LcglWarning, match=message):
        ssvs = lcgl.TwoLevelSSVS(TABLE.assign(extra=extra), "y")
    assert "extra" in " ".join(ssvs.notes)


def test_an_ordinary_table_has_no_notes():
    assert lcgl.TwoLevelSSVS(TABLE, "y").notes == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "Y"}, "Did you mean 'y'"),
        ({"response": "region"}, "unordered levels"),
        ({"predictors": ["age", "y"]}, "also a predictor"),
        ({"predictors": []}, "no predictors"),
        ({"levels": 3}, "levels must be one of 1, 2"),
        ({"always": "agee"}, "Did you mean 'age'"),
        ({"order": ["y"]}, "not a predictor"),
        ({"prior_inclusion": {"age": 1.5}}, "prior_inclusion for 'age'"),
        ({"prior_inclusion": 0.2, "beta_binomial": (1, 1)}, "not both"),
        ({"beta_binomial": (1, 0)}, "two positive numbers"),
        ({"prior_edge": np.nan}, "prior_edge"),
        ({"slab_scale": 0}, "slab_scale"),
        ({"positive": 2}, "not a level"),
    ],
)
@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(lcgl.DataError, match=message):
        lcgl.TwoLevelSSVS(TABLE, **{"response": "y"} | options)


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_a_copy_of_a_continuous_response_is_refused():
    with pytest.raises(lcgl.DataError, match="response 'age' duplicates 'months'"):
        lcgl.TwoLevelSSVS(TABLE.assign(months=12 * TABLE["age"]), "age")


def test_positive_chooses_the_level_that_counts():
    ssvs = lcgl.TwoLevelSSVS(TABLE.dropna(), "sex", ["age"], positive="female")
    assert (ssvs.sampler.structure.values[:, -1] == (TABLE.dropna()["sex"] == "female")).all()
    assert "probit for 'female'" in repr(ssvs)


def test_a_response_of_few_numbers_is_ordinal_and_says_so():
    with pytest.warns(lcgl.LcglWarning, match="modelled as ordinal"):
        ssvs = lcgl.TwoLevelSSVS(TABLE.assign(y=[1, 2, 3, 5] * 50), "y")
    assert "1 < 2 < 3 < 5" in repr(ssvs)


@given(st.permutations(list(TABLE)[:-1]), st.floats(1e-6, 1e6), st.integers(0, 1000))
def test_variables_survive_the_trip_through_a_point(order, unit, seed):
    rng = np.random.default_rng(seed)
    variables = declare(
        TABLE.head(50).assign(age=pd.col("age") * unit), order=order
    ).sampler.variables
    state, other = variables.structure.state(), variables.structure.state()
    sweep.run(state, sweep.DECODE | sweep.EVERY_BLOCK, 3, rng)
    point = variables.to_point(variables.read(state, variables.blocks), rng)
    variables.write(other, variables.from_point(point))
    sweep.run(other, sweep.DECODE, 0, rng)
    np.testing.assert_allclose(
        other.parameters.coefficients, state.parameters.coefficients, atol=1e-9
    )
    np.testing.assert_allclose(other.rows.design[:-1], state.rows.design[:-1])
