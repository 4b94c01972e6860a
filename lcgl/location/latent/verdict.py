"""The verdict on many short chains.

A mixture's posterior has many modes that impute about equally well, and no chain visits them all.
Independent chains turn the modes into variance between imputations, which Rubin's rules count. So
the question is not whether two chains agree, but whether the chains as a body have forgotten where
they started, have stopped moving, and are enough to tell. The limits are those of ordinary chains.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lcgl.data.notes import listed
from lcgl.mcmc.diagnosis import MAX_RHAT, MIN_ESS, Diagnosis
from lcgl.numerics.compiled import Floats, Ints

FEWEST_DRAWS = 16


def nested_rhat(draws: Floats, starts: Ints) -> Floats:
    """Of Margossian et al. (2024), for quantities x chains x draws.

    The first halves of the chains with one start are a superchain, and their second halves too.
    """
    half = draws.shape[2] // 2
    superchains = [
        part[:, starts == start]
        for part in (draws[:, :, :half], draws[:, :, -half:])
        for start in np.unique(starts)
    ]
    between = np.var([each.mean(axis=(1, 2)) for each in superchains], axis=0, ddof=1)
    within = [
        x.mean(axis=2).var(axis=1, ddof=1) + x.var(axis=2, ddof=1).mean(axis=1) for x in superchains
    ]
    return np.sqrt(1 + between / np.mean(within, axis=0))


def effective_size(draws: Floats) -> Floats:
    """Independent chains need no autocorrelations: the spread of their means is the error."""
    _, chains, length = draws.shape
    ratio = draws.var(axis=(1, 2), ddof=1) / draws.mean(axis=2).var(axis=1, ddof=1)
    return chains * np.minimum(ratio, length)


def diagnose_many(quantities: Mapping[str, Floats], starts: Ints) -> Diagnosis:
    """Each quantity is chains x draws, and `starts` says where each chain began."""
    draws = np.array(list(quantities.values()), dtype=float)
    count, chains, length = draws.shape
    r_hat, ess = np.full((2, count), np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, sd = draws.mean(axis=(1, 2)), draws.std(axis=(1, 2))
        varies = np.isfinite(mean) & (np.ptp(draws, axis=(1, 2)) > 0)
        if length >= FEWEST_DRAWS and varies.any():
            bulk = _normal_scores(draws[varies])
            folded = _normal_scores(np.abs(bulk))
            r_hat[varies] = np.fmax(nested_rhat(bulk, starts), nested_rhat(folded, starts))
            ess[varies] = effective_size(bulk)
    columns = {"mean": mean, "sd": sd, "r_hat": r_hat, "ess_bulk": ess, "decisive": True}
    table = pd.DataFrame(columns, index=list(quantities))
    problems = _problems(table, chains, length)
    verdict = "Do not rely on these draws yet" if problems else "The draws can be used"
    if table["r_hat"].notna().any():
        verdict += (
            f": over {chains} chains the largest nested R-hat is {table['r_hat'].max():.3f} (limit "
            f"{MAX_RHAT}) and the smallest effective sample size {table['ess_bulk'].min():,.0f} "
            f"(minimum {MIN_ESS})"
        )
    return Diagnosis(not problems, f"{verdict}.", problems, (), table, "nested R-hat")


def chains_needed(table: pd.DataFrame, chains: int) -> int:
    """With a margin, because a small effective size is itself a poor estimate."""
    return int(np.ceil(chains * max(1.2 * MIN_ESS / table["ess_bulk"].min(), 1.25) / 8) * 8)


def _normal_scores(draws: Floats) -> Floats:
    ranks = pd.DataFrame(draws.reshape(len(draws), -1)).rank(axis=1).to_numpy()
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)


def _problems(table: pd.DataFrame, chains: int, length: int) -> tuple[str, ...]:
    if length < FEWEST_DRAWS:
        return (
            f"{length} draws a chain are too few to judge. "
            f"Add some with fit.extend({FEWEST_DRAWS}).",
        )
    if broken := list(table.index[~np.isfinite(table["mean"])]):
        return (f"Some draws of {listed(broken, 3)} are not finite. Look for extreme values.",)
    problems = []
    if len(moving := table["r_hat"][table["r_hat"] > MAX_RHAT].sort_values(ascending=False)):
        problems.append(
            f"The chains are still moving, or remember where they started, in "
            f"{listed(list(moving.index), 3)} (nested R-hat up to {moving.iloc[0]:.2f}). Fit again "
            "with a larger thin, or leave out a column that is nearly all missing."
        )
    if table["ess_bulk"].min() < MIN_ESS:
        problems.append(
            f"The chains are too few for how much they differ: {table['ess_bulk'].idxmin()} has "
            f"{table['ess_bulk'].min():.0f} effective draws, of the {MIN_ESS} needed. Fit again "
            f"with chains={chains_needed(table, chains)}."
        )
    return tuple(problems)
