"""Propensity scores, and the region where the arms' scores overlap."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from lcgl.numerics.compiled import Bools, Floats
from lcgl.numerics.logistic import fit_logistic

_THINNING, _ROWS_FOR_A_COEFFICIENT = 23, 100


class Score(NamedTuple):
    """`design` is that of the logistic model behind the score, if there is just one."""

    probability: Floats
    logit: Floats
    design: Floats | None = None
    coefficients: Floats | None = None

    @classmethod
    def given(cls, probability: Floats) -> "Score":
        return cls(probability, logit(probability))


def standardised(design: Floats) -> Floats:
    """Centre and scale all but the intercept, so that columns on any scale fit alike."""
    columns = np.array(design.T, dtype=float, order="C")
    slopes = columns[1:]
    constant = slopes.min(axis=1) == slopes.max(axis=1)
    slopes -= slopes.mean(axis=1, keepdims=True)
    scale = np.sqrt(np.einsum("ij,ij->i", slopes, slopes) / len(design))
    slopes /= np.where(constant, np.inf, scale)[:, None]
    return columns.T


def logistic_score(design: Floats, treated: Bools, survey: Floats | None = None) -> Score:
    """Fit the unpenalised logistic regression of the treatment. The intercept comes first."""
    design = standardised(design)
    response = treated.astype(float)
    coefficients = fit_logistic(
        design, response, survey, _start(design, response, survey)
    ).coefficients
    # A matrix product may round equal rows differently, and so break their tie at random.
    logits = np.zeros(len(design))
    for column, coefficient in zip(design.T, coefficients, strict=True):
        logits += coefficient * column
    return Score(expit(logits), logits, design, coefficients)


def _start(design: Floats, response: Floats, survey: Floats | None) -> Floats | None:
    """For a long table, the fit to some of its rows, which spares most passes over them all."""
    if len(design) < _THINNING * _ROWS_FOR_A_COEFFICIENT * design.shape[1]:
        return None
    some = slice(None, None, _THINNING)
    fit = fit_logistic(design[some], response[some], None if survey is None else survey[some])
    is_certain = np.abs(fit.probabilities - 0.5).max() > 0.5 - 1e-9
    return None if is_certain else fit.coefficients


def is_separated(score: Floats, treated: Bools) -> bool:
    """Whether every treated unit scores above every control."""
    return bool(score[treated].min() > score[~treated].max())


def outside_support(score: Floats, treated: Bools) -> Bools:
    """Which units lie outside the range of the other arm's scores."""
    low = max(score[treated].min(), score[~treated].min())
    high = min(score[treated].max(), score[~treated].max())
    return (score < low) | (score > high)


def retained(score: Floats, treated: Bools, discard: str | None) -> Bools:
    """Which units are left after trimming to common support."""
    if discard is None:
        return np.ones(len(score), dtype=bool)
    at_risk = {"treated": treated, "control": ~treated, "both": treated | ~treated}[discard]
    return ~(outside_support(score, treated) & at_risk)
