"""The main-effects propensity design of a study, for averaging scores over imputations."""

from collections.abc import Iterable

import numpy as np

from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.location.chains.tracking import ScoreDesign
from lcgl.location.specification.representation import Representation
from lcgl.numerics.compiled import Floats
from lcgl.numerics.logistic import fit_logistic


class MainEffects:
    """An intercept, the standardised continuous covariates, and all levels but the first."""

    def __init__(self, study: Study) -> None:
        if study.is_treated is None:
            raise DataError("A propensity score needs a Study with a treatment.")
        self.study, self.treated = study, study.is_treated.astype(float)
        weights = np.ones(study.n) if study.survey_weights is None else study.survey_weights
        self.weights = weights / weights.mean()
        self.centre, self.scale = np.nanmean(study.values, axis=0), np.nanstd(study.values, axis=0)
        self.scale[self.scale == 0] = 1.0
        widths = [len(each.levels) - 1 if each.categorical else 1 for each in study.columns]
        self.starts = np.cumsum([1, *widths])

    def columns(self, values: Floats) -> Floats:
        """The design, transposed."""
        columns = np.ones((self.starts[-1], len(values)))
        for j, column in enumerate(self.study.columns):
            block = columns[self.starts[j] : self.starts[j + 1]]
            if column.categorical:
                block[:] = values[:, j] == np.arange(1, len(column.levels))[:, None]
            else:
                block[:] = (values[:, j] - self.centre[j]) / self.scale[j]
        return columns

    def mean_score(self, tables: Iterable[Floats]) -> Floats:
        total, count, start = np.zeros(self.study.n), 0, None
        for values in tables:
            start, scores, _ = fit_logistic(
                self.columns(values).T, self.treated, self.weights, start
            )
            total, count = total + scores, count + 1
        return total / count

    def for_tracking(self, representation: Representation) -> ScoreDesign | None:
        """None where a gap's value is more than its draw rounded and clipped."""
        value_gaps, level_gaps = [np.empty((0, 3), int)], [np.empty((0, 3), int)]
        rules = np.zeros((len(representation.continuous), 5))
        for gaps, variables in (
            (value_gaps, representation.continuous),
            (level_gaps, representation.categorical),
        ):
            for index, variable in enumerate(variables):
                if variable.position is None or not variable.gaps.any():
                    continue
                column, rows = variable.column, np.flatnonzero(variable.gaps)
                if not column.categorical:
                    if column.bins or column.transform or representation.keep_shapes:
                        return None
                    shape, j = representation.shapes[column.name], variable.position
                    rules[index] = (
                        self.centre[j],
                        self.scale[j],
                        shape.low,
                        shape.high,
                        shape.whole,
                    )
                at = np.broadcast_arrays(rows, index, self.starts[variable.position])
                gaps.append(np.column_stack(at))
        return ScoreDesign(
            np.nan_to_num(self.columns(self.study.values)),
            self.treated,
            self.weights,
            np.concatenate(value_gaps),
            rules,
            np.concatenate(level_gaps),
        )
