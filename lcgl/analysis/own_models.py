"""Rubin's rules for a model that the user fits to each adjusted sample."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lcgl.analysis.matched_data import each_sample, free_name
from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.options import OutcomeModel, Subclassification
from lcgl.causal.pooling import rubin
from lcgl.errors import DataError, warn


def pool_fits(
    samples: AdjustedSamples, fit: Callable[[pd.DataFrame], Any], level: float
) -> pd.DataFrame:
    OutcomeModel(level=level)
    if not callable(fit):
        raise DataError("pool takes a function that fits a model to one table of matched data.")
    estimates, errors, degrees, said = [], [], [], set()
    for sample in each_sample(samples):
        fitted = fit(sample.copy())
        if not (hasattr(fitted, "params") and hasattr(fitted, "bse")):
            raise DataError(
                f"The function must return a fitted model with params and bse; got "
                f"{type(fitted).__name__}. Did it call .fit()?"
            )
        names = getattr(fitted.params, "index", None)
        if names is None:
            names = getattr(getattr(fitted, "model", None), "exog_names", None)
        spreads, residual, remark = _valid_errors(fitted, sample, samples)
        estimates.append(pd.Series(np.asarray(fitted.params), names, dtype=float))
        errors.append(pd.Series(spreads, names, dtype=float))
        degrees.append(residual)
        said.add(remark)
    for remark in sorted(said - {""}):
        warn(remark)
    by_term, by_error = pd.concat(estimates, axis=1), pd.concat(errors, axis=1)
    if (absent := (by_term + by_error).isna().any(axis=1)).any():
        raise DataError(
            f"The term {absent.idxmax()!r} could not be estimated in every imputation. Group rare "
            "levels, or drop the term."
        )
    rows = []
    for values, spread in zip(by_term.to_numpy(), by_error.to_numpy(), strict=True):
        pooled = rubin(values, spread**2, float(np.mean(degrees)))
        rows.append((*pooled[:2], *pooled.interval(level), pooled.p_value, *pooled[2:4]))
    columns = ["estimate", "se", "ci_low", "ci_high", "p_value", "df", "fmi"]
    return pd.DataFrame(rows, by_term.index.rename("term"), columns)


def _valid_errors(
    fitted: Any, sample: pd.DataFrame, samples: AdjustedSamples
) -> tuple[np.ndarray, float, str]:
    """The model's standard errors and degrees of freedom; or better ones, and what to tell."""
    residual = getattr(fitted, "df_resid_inference", getattr(fitted, "df_resid", np.inf))
    own = np.asarray(fitted.bse), residual if getattr(fitted, "use_t", False) else np.inf
    name = free_name("_cluster", samples.study.table)
    clusters, groups = _of_fitted_rows(sample[name], fitted), _groups_of(fitted)
    if not (fault := _fault(fitted, groups, clusters, samples)):
        return *own, ""
    cure = f"cov_type='cluster', cov_kwds={{'groups': data[{name!r}]}}"
    if clusters is not None:
        from statsmodels.stats.sandwich_covariance import cov_cluster

        with suppress(AttributeError, NotImplementedError, ValueError, TypeError):
            errors = np.sqrt(np.diag(cov_cluster(fitted, pd.factorize(clusters)[0])))
            if errors.shape == own[0].shape:
                remark = (
                    f"Your standard errors {fault}, so they were clustered on {name!r} instead."
                )
                return errors, len(set(clusters)) - 1.0, f"{remark} To do so yourself: {cure}."
    return *own, f"Your standard errors may be too small if they {fault}. Fit with {cure}."


def _fault(fitted: Any, groups: Any, clusters: Any, samples: AdjustedSamples) -> str:
    """What the model's standard errors leave out; empty if nothing that can be seen."""
    is_known = groups is not None and clusters is not None and len(groups) == len(clusters)
    by_group = pd.DataFrame(groups).groupby(clusters).nunique() if is_known else None
    if by_group is None or not (by_group.max() == 1).any():  # a cluster is split
        if any(each.reuses_units for each in samples.adjustments):
            return "ignore that matching with replacement reuses units"
        if samples.study.clusters is not None:
            return f"ignore the clusters {samples.study.clusters!r}"
    elif (
        isinstance(samples.plan.adjust, Subclassification)
        and samples.study.clusters is None
        and len(np.unique(groups)) <= samples.plan.adjust.subclasses
    ):
        return "take a few subclasses for clusters"
    weights = getattr(getattr(fitted, "model", None), "weights", 1.0)
    if getattr(fitted, "cov_type", None) == "nonrobust" and np.ptp(weights) > 1e-9:
        return "take the weights for precisions"
    return ""


def _groups_of(fitted: Any) -> np.ndarray | None:
    """What a statsmodels fit was clustered on: by its covariance, or as a GEE or mixed model."""
    groups = (getattr(fitted, "cov_kwds", None) or {}).get("groups")
    groups = getattr(getattr(fitted, "model", None), "groups", None) if groups is None else groups
    return None if groups is None else np.asarray(groups)


def _of_fitted_rows(clusters: pd.Series, fitted: Any) -> np.ndarray | None:
    """Line the clusters up with the rows that the model used, which may be fewer or reordered."""
    model = getattr(fitted, "model", None)
    labels = getattr(getattr(model, "data", None), "row_labels", None)
    by_label = clusters.groupby(level=list(range(clusters.index.nlevels)))
    if labels is not None and by_label.nunique().max() == 1 and labels.isin(clusters.index).all():
        return by_label.first().loc[labels].to_numpy()
    return clusters.to_numpy() if len(getattr(model, "endog", ())) == len(clusters) else None
