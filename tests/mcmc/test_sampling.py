"""lcgl's short cuts around `pm.sample` give what PyMC's own ways do."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.initial_point import make_initial_point_fn

from lcgl.mcmc.sampling import sample
from lcgl.mcmc.schedule import Schedule
from tests.mcmc import models


@pytest.fixture(scope="module")
def mixture():
    return models.recommended()


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"control_weights": np.array([0.2, 0.3, 0.5]), "z": np.ones(80, dtype=np.int8)},
        {"control_weights": [0.2, 0.3, 0.5]},
        {"control_weights_simplex__": np.array([0.1, -0.4])},
        {"common_regression": "prior"},
    ],
)
def test_the_initial_point_is_pymcs(mixture, overrides):
    ours = mixture.model._make_initial_point(overrides=overrides)(1)
    theirs = make_initial_point_fn(model=mixture.model, overrides=overrides)(1)
    assert list(ours) == list(theirs)
    for name, value in theirs.items():
        np.testing.assert_allclose(ours[name], value, atol=1e-14, strict=True)


def test_a_start_of_the_wrong_shape_is_refused(mixture):
    with pytest.raises(TypeError, match="shape"):
        pm.sample(
            model=mixture.model,
            step=mixture.steps(),
            initvals={"control_weights": np.full(4, 0.25)},
            **models.BY_PYMC,
        )


def test_draws_are_labelled_as_pymc_labels_them(mixture):
    model, names = mixture.model, ["regressions", "z", "continuous_unobserved"]

    def record(point):
        return {name: point[name] for name in names}

    schedule = Schedule(5, 2, 3, cores=1, progressbar=False)
    ours = sample(model, mixture.steps(fused=True), record, model.initial_point(), schedule, 1)
    theirs = pm.sample(
        5,
        tune=2,
        chains=3,
        model=model,
        step=mixture.steps(fused=True),
        var_names=names,
        **models.BY_PYMC,
        **models.UNCOMPILED,
    )
    for group in ("posterior", "observed_data"):
        xr.testing.assert_equal(ours[group].to_dataset(), theirs[group].to_dataset())
        assert ours[group].attrs.keys() == theirs[group].attrs.keys()
