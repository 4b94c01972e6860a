"""`lcgl.Imputer` as scikit-learn sees it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils import estimator_checks

import lcgl
from tests.mcmc import models

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
QUICK = {"draws": 2, "chains": 1, "cores": 1, "random_state": 1}


@estimator_checks.parametrize_with_checks([lcgl.Imputer(**QUICK)])
def test_scikit_learns_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one of them is skipped
    check(estimator)


@pytest.mark.parametrize(
    "name", ["check_dataframe_column_names_consistency", "check_transformer_get_feature_names_out"]
)
def test_scikit_learns_checks_of_names(name):
    getattr(estimator_checks, name)("Imputer", lcgl.Imputer(**QUICK))


@pytest.fixture(scope="module")
def mixed():
    table = models.table(300)[["a", "b", "g"]].set_axis(range(500, 800))
    size = pd.Categorical(np.where(table["a"] > 0, "large", "small"))
    return table.assign(size=size, copy=table["a"], one=1.0, count=np.arange(300) % 3)


def test_set_output_keeps_labels_and_kinds_and_every_column_is_filled(mixed):
    imputer = lcgl.Imputer(**QUICK).set_output(transform="pandas").fit(mixed)
    new = mixed.mask(np.random.default_rng(0).random(mixed.shape) < 0.1).assign(count=7.0)
    done = imputer.transform(new)
    assert done.notna().all(axis=None) and done.mask(new.isna()).equals(new)
    assert (done["one"] == 1).all() and set(done["g"]) == {0, 1}
    assert np.corrcoef(done["copy"], done["a"])[0, 1] > 0.99
    assert imputer.transform(new).equals(done)
    with pytest.raises(ValueError, match="'size' has 'huge'"):
        imputer.transform(new.assign(size="huge"))


def test_the_outcome_is_never_read_and_means_are_nearer_than_draws(mixed):
    x, rng = mixed[["a", "b"]].to_numpy(), np.random.default_rng(0)
    first, second = (lcgl.Imputer(**QUICK).fit_transform(x, y) for y in rng.normal(size=(2, 300)))
    assert np.array_equal(first, second) and isinstance(first, np.ndarray)
    means, gaps = lcgl.Imputer(m=20, **QUICK).fit_transform(x), np.isnan(x[:, 1])
    drawn, averaged = (np.std((each[:, 1] - 0.6 * x[:, 0])[gaps]) for each in (first, means))
    assert averaged < 0.4 < 0.6 < drawn < 1.0  # the residual SD is 0.8
