"""What gamma and lambda are for the covariates that can be seen: a yardstick for the hidden one."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from lcgl.analysis.units import analysed_rows
from lcgl.data.columns import Column
from lcgl.data.study import Study
from lcgl.numerics.compiled import Floats
from lcgl.numerics.logistic import fit_logistic


def calibration_table(study: Study, tables: Iterable[Floats]) -> pd.DataFrame:
    """Regress the treatment, and the outcome, on the covariates scaled to 0..1.

    A table may still have gaps, which get an indicator. For several levels, the figures compare
    the two whose odds of treatment differ most.
    """
    rows = analysed_rows(study)
    treated = np.asarray(study.is_treated, dtype=float)[rows]
    outcome = np.asarray(study.outcome_values)[rows]
    gammas, covariances, lambdas = [], [], []
    for values in tables:
        gaps = np.isnan(values[rows])
        blocks = list(_scaled(study, values[rows]))
        design = np.column_stack([np.ones(rows.sum()), *blocks, gaps[:, gaps.any(axis=0)]])
        coefficients, chances, _ = fit_logistic(design, treated)
        information = design.T @ (design * (chances * (1 - chances))[:, None])
        gammas.append(coefficients)
        covariances.append(np.linalg.inv(information + 1e-9 * np.eye(len(information))))
        lambdas.append(np.linalg.lstsq(np.column_stack([design, treated]), outcome)[0][:-1])
    gamma, deviations = np.mean(gammas, axis=0), np.array(gammas) - np.mean(gammas, axis=0)
    m = len(gammas)
    covariance = np.mean(covariances, axis=0) + deviations.T @ deviations * (
        (1 + 1 / m) / max(m - 1, 1)
    )
    contrasts = np.array(list(_contrasts(study.columns, gamma)))
    table = {
        "gamma": contrasts @ gamma,
        "gamma_se": np.sqrt(np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts)),
        "exp_gamma": np.exp(np.minimum(contrasts @ gamma, 700)),
        "lambda": contrasts @ np.mean(lambdas, axis=0),
    }
    return pd.DataFrame(table, pd.Index(study.covariates, name="covariate"))


def _scaled(study: Study, values: Floats) -> Iterator[Floats]:
    for column, cells, observed in zip(study.columns, values.T, study.values.T, strict=True):
        if column.categorical:
            yield (cells[:, None] == np.arange(1, len(column.levels))).astype(float)
        else:
            low, high = np.nanmin(observed), np.nanmax(observed)
            yield np.nan_to_num((cells - low) / ((high - low) or 1.0))


def _contrasts(columns: Iterable[Column], gamma: Floats) -> Iterator[Floats]:
    start = 1
    for column in columns:
        width = max(len(column.levels) - 1, 1)
        by_level = np.eye(width + 1, len(gamma), start - 1)
        by_level[0] = 0.0
        effects = by_level @ gamma
        high, low = (1, 0) if width == 1 else (effects.argmax(), effects.argmin())
        yield by_level[high] - by_level[low]
        start += width
