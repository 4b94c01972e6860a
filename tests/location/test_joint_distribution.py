"""Second proof (Geweke 2004): sweeps leave the joint law of parameters and data unchanged.

Parameters, classes and a table are drawn from the declared model, cells are hidden, and the sampler
runs. Any function of the unknowns and the data must keep its mean. Replicates are independent, so
the Monte Carlo error is exact.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

from lcgl.location.chains.chain import Chain
from lcgl.location.specification.design import locate
from lcgl.location.specification.observations import Completion
from tests.location.toy import TOYS
from tests.monte_carlo import assert_mean

REPLICATES, SWEEPS = 1000, 12


def summaries(chain):
    structure, (classes, levels, values) = chain.structure, chain.completion()
    log_probs, means, roots, whiteners, common = chain.parameters
    residuals = values - np.einsum("it,itq->iq", structure.design.matrix(levels), means[classes])
    whitened = np.einsum("iab,ib->ia", whiteners[classes], residuals)
    deviations = (means - common) @ whiteners.mT
    log_roots = np.log(np.diagonal(roots, axis1=1, axis2=2))
    parts = [
        np.exp(log_probs),
        np.exp(2 * log_probs).sum(axis=1),
        means,
        np.log1p(means**2).sum(axis=1),
        common**2,
        (deviations**2).sum(axis=1),
        roots,
        log_roots**2,
        classes,
        levels,
        np.log1p(values**2),
        (whitened**2).sum(axis=1),
        log_roots[classes].sum(),
        log_probs[classes[:, None], locate(structure.cells.factors, levels)].sum(axis=0),
    ]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("name", [name for name in TOYS if "log-linear" not in name])
def test_sweeps_keep_the_joint_distribution(name):
    sampler = TOYS[name].sampler()
    structure, variables, model = sampler.structure, sampler.variables, sampler.model
    data, rng = structure.data, np.random.default_rng(2)
    names = [*variables.parameter_names, "z", "categorical", "continuous"]
    names = [each for each in names if each in model.named_vars]
    drawn = pm.draw([model[each] for each in names], REPLICATES, random_seed=3, mode="FAST_COMPILE")

    changes = []
    for replicate in zip(*drawn, strict=True):
        truth = dict(zip(names, replicate, strict=True))
        levels, rows = data.levels.copy(), len(data.levels)
        levels[:, 1:] = truth.get("categorical", 0)
        values = (truth.get("continuous", data.values) - data.centre) / data.scale
        hidden = replace(
            data,
            levels=np.where(data.levels < 0, -1, levels),
            values=np.where(np.isnan(data.values), np.nan, values),
        )
        chain = Chain(replace(structure, data=hidden), sampler.prior)
        variables.write_natural(chain, truth)
        chain.set_completion(Completion(truth.get("z", np.zeros(rows, int)), levels, values), rng)
        before = summaries(chain)
        chain.run(rng, SWEEPS)
        changes.append(summaries(chain) - before)

    assert np.std(changes, axis=0).max() > 0.1, "the sampler did not move"
    assert_mean(changes, 0)
