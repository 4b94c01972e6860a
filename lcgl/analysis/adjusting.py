"""From a completed table and its scores to matched sets, subclasses or weights."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from lcgl.analysis.plan import Plan
from lcgl.analysis.units import Units
from lcgl.causal import entropy, weighting
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.matching import columns_in_use, match_units
from lcgl.causal.options import Adjust, Matching, Subclassification, Weighting
from lcgl.causal.propensity import Score
from lcgl.data.columns import Column
from lcgl.data.notes import quoted
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats

_FEWEST_COMPARED = 2


def other_columns(options: Adjust, study: Study) -> list[str]:
    """The columns, not among the covariates, that a match must agree in or be near in."""
    named = [*options.exact, *options.calipers] if isinstance(options, Matching) else []
    return [name for name in dict.fromkeys(named) if name not in study.covariates]


class Adjuster:
    """`term_names` are those of the score's design, which entropy balancing balances."""

    def __init__(self, plan: Plan, study: Study, units: Units, term_names: tuple[str, ...]) -> None:
        self.options, self.units, self.term_names = plan.adjust, units, term_names
        self.treatment, self.width = study.treatment, len(study.columns)
        self.columns, self.others = list(study.columns), np.empty((len(units.treated), 0))
        if isinstance(self.options, Matching):
            if self.options.mahalanobis is True:
                self.options = replace(self.options, mahalanobis=study.covariates)
            for name in other_columns(self.options, study):
                self._add(name, study, as_labels=name not in self.options.calipers)
            self._require_values(columns_in_use(self.options, self.columns), plan, study)
        elif _is_entropy(self.options):
            _require_one_design(plan)

    def __call__(self, score: Score, values: Floats, rng: Generator) -> Adjustment:
        options, treated, survey = self.options, self.units.treated, self.units.survey
        if isinstance(options, Matching):
            cells = values[:, : self.width]
            cells = np.hstack([cells, self.others]) if self.others.size else cells
            found = match_units(options, score, treated, self.columns, cells, survey, rng)
            compared = int(found.sets.max(initial=-1)) + 1
        else:
            found = self._weigh(options, score)
            compared = int(np.bincount(treated[found.weights > 0], minlength=2).min())
        if compared < _FEWEST_COMPARED:
            raise DataError(
                f"Too few units of {self.treatment!r} are left to compare after {options}. "
                "Widen the calipers, or drop exact strata and trimming."
            )
        return found

    def correction(self, score: Score, adjustment: Adjustment) -> weighting.Correction | None:
        """How estimating the weights changes each unit's influence; None if it is left out."""
        options, treated, survey = self.options, self.units.treated, self.units.survey
        if isinstance(options, Matching):
            return None
        if isinstance(options, Subclassification):
            return weighting.subclass_correction(adjustment, options.estimand, treated, survey)
        if _is_entropy(options):
            design = np.asarray(score.design)
            return entropy.entropy_correction(design, adjustment, treated, survey, options.estimand)
        return weighting.weighting_correction(options, score, treated, survey)

    def _weigh(self, options: Subclassification | Weighting, score: Score) -> Adjustment:
        treated, survey = self.units.treated, self.units.survey
        if isinstance(options, Subclassification):
            return weighting.subclassify(options, score, treated, survey)
        kept = weighting.kept_units(options, score, treated)
        if not _is_entropy(options) or treated[kept].all() or not treated[kept].any():
            return weighting.weigh_units(options, score, treated, survey)
        design = np.asarray(score.design)
        return entropy.balance_means(
            design, self.term_names, treated, survey * kept, options.estimand
        )

    def _add(self, name: str, study: Study, *, as_labels: bool) -> None:
        if name in (study.treatment, study.outcome, study.event):
            raise DataError(f"Column {name!r} is the treatment or the outcome. Match on another.")
        column, cells = study.encoded(name, categorical=as_labels)
        if (gaps := np.isnan(cells) & self.units.rows).any():
            raise DataError(
                f"Column {name!r} is missing in row {quoted(study.table.index[gaps.argmax()])}, so "
                "it cannot be matched on. Fill it in, or make it a covariate, which is imputed."
            )
        self.columns.append(Column(name, column.kind, column.levels))
        self.others = np.column_stack([self.others, cells[self.units.rows]])

    @staticmethod
    def _require_values(names: list[str], plan: Plan, study: Study) -> None:
        """One match for many tables has no single value of an incomplete covariate to look at."""
        if plan.blend.m == 1 and plan.indicators != "columns":
            return
        for name, has_gaps in zip(study.covariates, study.gaps.any(axis=0), strict=True):
            if has_gaps and name in names:
                raise DataError(
                    f"Column {name!r} has gaps, so a single match cannot be exact, bounded or "
                    "measured on it. Impute with combine='within', or match on complete covariates."
                )


def _is_entropy(options: Adjust) -> bool:
    return isinstance(options, Weighting) and options.method == "entropy"


def _require_one_design(plan: Plan) -> None:
    if not isinstance(plan.score, str | None):
        raise DataError(
            "Entropy balancing balances the terms of a formula, and uses no other score. Give "
            "score= a formula, or use lcgl.Weighting() without the method."
        )
    if plan.blend.m > 1:
        raise DataError(
            "Entropy balancing balances one completed table, not scores averaged over several. "
            "Use combine='within'."
        )
