"""A limit that was only inferred holds where the data support it, and never in silence."""

import numpy as np
import pandas as pd
import pytest

import lcgl
from lcgl import LcglWarning
from lcgl.data.value_limits import held_at_limits, limits_of
from tests.data.helpers import strict, study_of

Z, NOISE, Y, CHANCE = np.random.default_rng(0).normal(size=(4, 1500))


def missing_for_the_tall(values, **options):
    table = pd.DataFrame({"z": Z, "x": np.where(Z > 0.8, np.nan, values), "y": Y})
    return study_of(table.assign(t=CHANCE > 0.6), applies={"x": True}, **options)


def limits(study):
    return limits_of(study.columns[1], study.table.x.dropna().to_numpy())


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(80 + 12 * Z + 3 * NOISE, id="under 100 by chance"),
        pytest.param(0.8 + 0.12 * Z + 0.03 * NOISE, id="under 1 by chance"),
        pytest.param(500 + 50 * Z + NOISE, id="an edge made by who is missing"),
        pytest.param(-(Z + 0.05 * NOISE), id="such an edge below"),
        pytest.param(40 - 10 * Z + 2 * NOISE, id="less than half the least value"),
    ],
)
@strict
def test_a_limit_that_the_rest_of_the_row_contradicts_is_lifted(values):
    study = missing_for_the_tall(values)
    low, high = limits(study)
    assert low < values.min() < values.max() < high
    assert any("not taken for a limit" in note for note in study.notes)


@pytest.mark.parametrize(
    ("values", "held"),
    [
        (np.clip(np.rint(6 + 2 * Z + 0.3 * NOISE), 1, None), "above 8, the end of its short scale"),
        (
            92 + 10 * Z.clip(max=0.8) + 0.1 * np.tanh(NOISE) - 0.2,
            "above 100, the most that a share",
        ),
    ],
)
@strict
def test_a_firm_limit_is_held_with_a_warning_that_bounds_silence(values, held):
    with pytest.warns(LcglWarning, match=held):
        missing_for_the_tall(values)
    assert limits(missing_for_the_tall(values, bounds={"x": (None, None)})) == (-np.inf, np.inf)


@strict
def test_true_limits_stand_without_a_warning():
    assert limits(missing_for_the_tall(np.minimum(90 + 15 * Z + 5 * NOISE, 100)))[1] == 100
    assert limits(missing_for_the_tall(np.maximum(-Z + 0.5 * NOISE, 0)))[0] == 0
    ages = np.floor(18 + 48 * (np.argsort(np.argsort(NOISE + 0.5 * Z)) / 1500))
    assert limits(missing_for_the_tall(ages)) == (18, 65)


def test_a_limit_that_binds_is_reported_with_its_share():
    study = missing_for_the_tall(75 + 6 * NOISE)
    gaps, table = study.gaps, np.nan_to_num(study.values, nan=75)
    assert not list(held_at_limits(study.columns, study.values, gaps, [table]))
    table[np.flatnonzero(gaps[:, 1])[::4], 1] = 100
    ((sentence, is_warning),) = held_at_limits(study.columns, study.values, gaps, [table])
    assert is_warning
    assert sentence.startswith("25% of the imputations of 'x' are held at 100")


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_imputations_pass_a_lifted_limit_and_a_result_warns_of_a_held_one():
    quick = {"draws": 10, "tune": 10, "chains": 2, "m": 4, "cores": 1, "progressbar": False}
    weight = 80 + 12 * Z + 3 * NOISE
    result = lcgl.analyze(missing_for_the_tall(weight), "one-class", random_seed=1, **quick)
    drawn = np.mean([each.x[Z > 2].mean() for each in result.imputations])
    assert drawn == pytest.approx(weight[Z > 2].mean(), abs=2)
    study = missing_for_the_tall(100 - weight)
    result = lcgl.analyze(study, "one-class", random_seed=1, **quick)
    assert any("imputations of 'x' are held at" in each for each in result.warnings)
