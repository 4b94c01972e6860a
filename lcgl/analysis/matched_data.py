"""The adjusted samples as data frames, and the pooling of the user's own models."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.options import OutcomeModel
from lcgl.causal.pooling import rubin
from lcgl.errors import DataError, require_count


def matched_data(samples: AdjustedSamples, imputation: int | None) -> pd.DataFrame:
    if imputation is None:
        return pd.concat(each_sample(samples))
    require_count("imputation", imputation)
    for sample in islice(each_sample(samples), imputation - 1, imputation):
        return sample
    kept = sum(len(each.fills) for each in samples.adjusted)
    raise DataError(f"imputation must be from 1 to {kept}; got {imputation}.")


def each_sample(samples: AdjustedSamples) -> Iterator[pd.DataFrame]:
    study, rows = samples.study, np.flatnonzero(samples.rows)
    for number, (values, adjusted) in enumerate(samples.tables(), 1):
        adjustment = adjusted.adjustment
        added: dict[str, Any] = {"_imputation": number}
        if len(adjustment.units):
            units = adjustment.units
            added["_pair"] = adjustment.sets + 1
            added["_weight"] = adjustment.weights[units] * adjustment.shares
        else:
            units = np.flatnonzero(adjustment.weights)
            added["_weight"] = adjustment.weights[units]
        added["_score"] = adjusted.scores[units]
        sample = study.complete(values).iloc[rows[units]]
        yield sample.assign(**{free_name(name, sample): each for name, each in added.items()})


def free_name(name: str, table: pd.DataFrame) -> str:
    """A name that overwrites none of the user's columns."""
    while name in table:
        name = f"_{name}"
    return name


def pool_fits(
    samples: AdjustedSamples, fit: Callable[[pd.DataFrame], Any], level: float
) -> pd.DataFrame:
    OutcomeModel(level=level)
    if not callable(fit):
        raise DataError("pool takes a function that fits a model to one table of matched data.")
    estimates, errors, degrees = [], [], []
    for sample in each_sample(samples):
        fitted = fit(sample)
        if not (hasattr(fitted, "params") and hasattr(fitted, "bse")):
            raise DataError(
                f"The function must return a fitted model with params and bse; got "
                f"{type(fitted).__name__}. Did it call .fit()?"
            )
        names = getattr(fitted.params, "index", None)
        if names is None:
            names = getattr(getattr(fitted, "model", None), "exog_names", None)
        estimates.append(pd.Series(np.asarray(fitted.params), names, dtype=float))
        errors.append(pd.Series(np.asarray(fitted.bse), names, dtype=float))
        residual = getattr(fitted, "df_resid_inference", getattr(fitted, "df_resid", np.inf))
        degrees.append(residual if getattr(fitted, "use_t", False) else np.inf)
    by_term, spreads = pd.concat(estimates, axis=1), pd.concat(errors, axis=1)
    if (absent := (by_term + spreads).isna().any(axis=1)).any():
        raise DataError(
            f"The term {absent.idxmax()!r} could not be estimated in every imputation. Group rare "
            "levels, or drop the term."
        )
    rows = []
    for values, spread in zip(by_term.to_numpy(), spreads.to_numpy(), strict=True):
        pooled = rubin(values, spread**2, float(np.mean(degrees)))
        rows.append((*pooled[:2], *pooled.interval(level), pooled.p_value, *pooled[2:4]))
    columns = ["estimate", "se", "ci_low", "ci_high", "p_value", "df", "fmi"]
    return pd.DataFrame(rows, by_term.index.rename("term"), columns)
