"""The model of dropout: which terms it has, in one completed table."""

import numpy as np

from lcgl.analysis.terms import Terms
from lcgl.analysis.units import Units
from lcgl.causal.dropout import FollowUp, choose_terms, follow_up
from lcgl.data.formula.design import Formula
from lcgl.data.study import Study
from lcgl.numerics.compiled import Floats

_SUREST_LOGIT = 10.0


class DropoutModel:
    """A logistic regression for having an outcome. `chosen` names its terms, once known."""

    def __init__(self, study: Study, units: Units, terms: Terms, chosen: str | None) -> None:
        self.units, self.terms, self.chosen = units, terms, chosen
        self.width, self.auxiliary = len(study.columns), study.auxiliary_values[units.rows]
        self.formula, self.also = None, ""
        if study.auxiliary:
            self.formula = Formula(None, study.auxiliary_columns, self.auxiliary)
            self.also = ", with the auxiliary variables"

    def __call__(self, values: Floats, score_logit: Floats) -> FollowUp:
        treated, auxiliary = self.units.treated[:, None], self._auxiliary_design(values)
        arm = np.column_stack([np.ones(len(treated)), treated])
        score = np.clip(score_logit, -_SUREST_LOGIT, _SUREST_LOGIT)
        terms = np.hstack([self.terms.design(values)[:, 1:], auxiliary])
        shared = {
            "the treatment": arm,
            f"the treatment and the score{self.also}": np.column_stack([arm, score, auxiliary]),
            f"the treatment and the score's terms{self.also}": np.hstack([arm, terms]),
        }
        few = np.column_stack([score, auxiliary])
        by_arm = {
            f"the score in each arm{self.also}": np.hstack([arm, few, few * treated]),
            f"the score's terms, and the score in each arm{self.also}": np.hstack(
                [arm, terms, few * treated]
            ),
            f"the score's terms in each arm{self.also}": np.hstack([arm, terms, terms * treated]),
        }
        followed, survey = self.units.followed, self.units.survey
        if self.chosen is None:
            self.chosen = choose_terms(shared, by_arm, followed, survey)
        return follow_up((shared | by_arm)[self.chosen], followed, survey)

    def _auxiliary_design(self, values: Floats) -> Floats:
        """As imputed; an imputer that knows nothing of them leaves their gaps to be marked."""
        if self.formula is None:
            return np.empty((len(values), 0))
        cells = values[:, self.width :] if values.shape[1] > self.width else self.auxiliary
        gaps = np.isnan(cells)
        usual = np.nanquantile(self.auxiliary, 0.5, axis=0, method="lower")
        design = self.formula.design(np.where(gaps, np.nan_to_num(usual), cells))[:, 1:]
        return np.hstack([design, gaps[:, gaps.any(axis=0)]])
