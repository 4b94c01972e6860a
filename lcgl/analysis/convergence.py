"""One verdict on a result: its imputation model's chains, and the effects that they give."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from lcgl.analysis.samples import AdjustedSamples
from lcgl.mcmc.diagnosis import MANY_CHAINS, Diagnosis
from lcgl.numerics.compiled import Floats

_CHAIN_LEVEL = 0.001


def diagnose_result(of_fit: Diagnosis, samples: AdjustedSamples, chains: int) -> Diagnosis:
    """The summary, the warnings, the methods paragraph and the report all read this."""
    problems = tuple(f"The imputation model: {each}" for each in of_fit.problems)
    means = _chains_apart(samples.estimates[:, 0], chains) if samples.plan.blend.m == 1 else None
    if means is None:
        return replace(of_fit, problems=problems)
    means = np.exp(means) if "ratio" in str(samples.plan.outcome.measure) else means
    problem = (
        f"The chains disagree about the effect ({', '.join(f'{x:.3g}' for x in means)}). The "
        "interval includes their differences; run more chains, with a larger tune."
    )
    if not of_fit.ok:
        return replace(of_fit, problems=(*problems, problem))
    verdict = (
        "Do not rely on these draws yet: the chains give different effects, although they agree "
        "on the quantities that the imputation model monitors."
    )
    # The fit's remarks take its draws to be usable.
    return replace(of_fit, ok=False, verdict=verdict, problems=(problem,), remarks=())


def _chains_apart(estimates: Floats, chains: int) -> Floats | None:
    """Each chain's mean, if an F test says that they differ. Table i is from chain i % chains."""
    if not 2 <= chains < MANY_CHAINS or len(estimates) < 3 * chains:
        return None
    chain = np.arange(len(estimates)) % chains
    means = np.bincount(chain, estimates) / np.bincount(chain)
    between = np.sum((means[chain] - estimates.mean()) ** 2) / (chains - 1)
    within = np.sum((estimates - means[chain]) ** 2) / (len(estimates) - chains)
    if np.ptp(estimates) <= 1e-12 * np.abs(estimates).max():
        return None
    ratio = between / within if within > 0 else np.inf
    return means if fdtrc(chains - 1, len(estimates) - chains, ratio) < _CHAIN_LEVEL else None
