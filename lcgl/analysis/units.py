"""The rows of a study that an analysis compares, and all of them but the covariates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lcgl.data.study import Study
from lcgl.numerics.compiled import Bools, Floats, Ints


def analysed_rows(study: Study, missing_outcomes: str = "drop") -> Bools:
    """The rows that are scored and adjusted. The others inform the imputation only."""
    rows = np.ones(study.n, dtype=bool)
    if study.outcome is not None and missing_outcomes == "drop":
        rows = study.has_outcome
    return rows if study.survey_weights is None else rows & (study.survey_weights > 0)


@dataclass(frozen=True, eq=False)
class Units:
    """Every array but `rows` covers the analysed rows, in the study's order.

    Attributes
    ----------
    survey
        Weights with a mean of 1; all 1 if the study has none.
    followed
        Whether the outcome is observed; true throughout if the study has no outcome.
    outcome, events, exposure
        With harmless values where the outcome is missing.
    fold_groups
        Units that cross-fitting keeps together: a cluster, or the copies of one in a resample.
    """

    rows: Bools
    treated: Bools
    survey: Floats
    followed: Bools
    clusters: Ints | None
    outcome: Floats
    events: Floats | None
    exposure: Floats | None
    fold_groups: Ints | None

    @classmethod
    def of(cls, study: Study, missing_outcomes: str, origins: Ints | None = None) -> Self:
        """`origins` says, for each row of a resample, which unit or cluster it is a copy of."""
        rows = analysed_rows(study, missing_outcomes)
        survey = np.ones(rows.sum()) if study.survey_weights is None else study.survey_weights[rows]
        followed = (study.has_outcome | (study.outcome is None))[rows]
        outcome = np.zeros(study.n) if study.outcome_values is None else study.outcome_values
        events, clusters, exposure = study.event_values, study.cluster_codes, study.exposure_values
        if exposure is not None:  # a unit that was lost stands for the usual time at risk
            exposure = np.where(exposure[rows] > 0, exposure[rows], np.nanmean(exposure[rows]))
        groups = clusters if origins is None else origins
        return cls(
            rows,
            np.asarray(study.is_treated)[rows],
            survey / survey.mean(),
            followed,
            None if clusters is None else np.unique(clusters[rows], return_inverse=True)[1],
            np.where(followed, outcome[rows], 0.0),
            None if events is None else np.where(followed, events[rows], 0.0),
            exposure,
            None if groups is None else groups[rows],
        )

    def of_table(self, table: np.ndarray) -> np.ndarray:
        """The analysed rows of a table: itself, and not a copy, if those are all."""
        return table if len(self.treated) == len(table) else table[self.rows]
