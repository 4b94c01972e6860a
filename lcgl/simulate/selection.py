"""The design of the thesis's variable selection study (Mitra 2008, section 4.4)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lcgl.errors import DataError, require_count

_EFFECTS = {"x2": 0.8, "x6": -1.0, "x10": 0.6, "x13": -0.5}
_FEWEST_PREDICTORS = 13


class SelectionData(NamedTuple):
    """One simulated table.

    Attributes
    ----------
    table, complete : pandas.DataFrame
        The predictors and the response ``y``, with gaps and without.
    coefficients : pandas.Series
        The true probit coefficients, by predictor.
    edges : list of (str, str)
        The true graph among the predictors, as (parent, child).
    """

    table: pd.DataFrame
    complete: pd.DataFrame
    coefficients: pd.Series
    edges: list[tuple[str, str]]


def sparse_graph(
    n: int = 1000,
    *,
    predictors: int = 17,
    missing: float = 0.4,
    random_seed: int | np.random.Generator | None = None,
) -> SelectionData:
    """Simulate a balanced binary response, four true predictors, and a sparse graph among all.

    The thesis gives the outline and no numbers, so these are lcgl's. Latent j is standard normal,
    with correlation 0.6 to latent j - 1, or, if j - 1 is a multiple of four, 0.5 to latent j - 4.
    Every third predictor is the sign of its latent. A value is likelier to be missing when the
    value of its parent is seen and high, so the values are missing at random.

    Parameters
    ----------
    n, predictors
        The rows and the predictors (at least 13).
    missing
        About this share of each predictor's values is deleted.
    random_seed
    """
    require_count("n", n)
    require_count("predictors", predictors, minimum=_FEWEST_PREDICTORS)
    if not 0 <= missing < 1:
        raise DataError(f"missing must be at least 0 and below 1; got {missing!r}.")
    rng = np.random.default_rng(random_seed)
    names = [f"x{j + 1}" for j in range(predictors)]
    latent, values = rng.standard_normal((n, predictors)), np.empty((n, predictors))
    centred, gaps, edges = np.empty_like(values), np.zeros(values.shape, dtype=bool), []
    for j in range(predictors):
        log_odds = np.full(n, special.logit(missing))
        if j:
            parent, correlation = (j - 1, 0.6) if j % 4 else (j - 4, 0.5)
            noise = np.sqrt(1.0 - correlation**2) * latent[:, j]
            latent[:, j] = correlation * latent[:, parent] + noise
            log_odds += 0.5 * np.where(gaps[:, parent], 0.0, centred[:, parent])
            edges.append((names[parent], names[j]))
        binary = j % 3 == 2
        values[:, j] = latent[:, j] > 0 if binary else latent[:, j]
        centred[:, j] = values[:, j] - 0.5 * binary
        gaps[:, j] = rng.random(n) < special.expit(log_odds)
    coefficients = pd.Series(_EFFECTS).reindex(names, fill_value=0.0)
    response = (centred @ coefficients.to_numpy() + rng.standard_normal(n) > 0).astype(np.int64)
    complete = pd.DataFrame(values, columns=names)
    return SelectionData(
        complete.mask(gaps).assign(y=response), complete.assign(y=response), coefficients, edges
    )
