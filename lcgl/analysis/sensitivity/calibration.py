"""What gamma and lambda are for the covariates that can be seen: a yardstick for the hidden one."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from lcgl.analysis.units import Units
from lcgl.data.columns import Column
from lcgl.data.study import Study
from lcgl.numerics.compiled import Floats
from lcgl.numerics.logistic import fit_logistic


def calibration_table(study: Study, tables: Iterable[Floats]) -> pd.DataFrame:
    """Regress the treatment, and the outcome, on the covariates scaled to 0..1.

    A table may still have gaps, which get an indicator. For several levels, the figures compare
    the two whose odds of treatment differ most. A censored time has no lambda.
    """
    units = Units.of(study, "drop")
    rows, treated, survey = units.rows, units.treated.astype(float), units.survey
    outcome = units.outcome / (1.0 if units.exposure is None else units.exposure)
    gammas, covariances, lambdas = [], [], []
    for values in tables:
        gaps = np.isnan(values[rows])
        blocks = list(_scaled(study, values[rows]))
        design = np.column_stack([np.ones(rows.sum()), *blocks, gaps[:, gaps.any(axis=0)]])
        coefficients, chances, _ = fit_logistic(design, treated, survey)
        information = design.T @ (design * (survey * chances * (1 - chances))[:, None])
        inverse = np.linalg.inv(information + 1e-9 * np.eye(len(information)))
        if study.weights is not None or units.clusters is not None:
            terms = pd.DataFrame(design @ inverse * (survey * (treated - chances))[:, None])
            totals = terms if units.clusters is None else terms.groupby(units.clusters).sum()
            inverse = (totals.T @ totals).to_numpy()
        gammas.append(coefficients)
        covariances.append(inverse)
        root = np.sqrt(survey)
        with_arm = np.column_stack([design, treated]) * root[:, None]
        lambdas.append(np.linalg.lstsq(with_arm, outcome * root)[0][:-1])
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
        "lambda": contrasts @ np.mean(lambdas, axis=0) if study.event is None else np.nan,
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
