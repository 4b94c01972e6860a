"""Lu and Ashmead's design: pairs that agree on the gap, and then on the generalised score."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis.adjusting import Adjuster
from lcgl.analysis.arguments import require_treatment
from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.analysis.plan import Blend, Plan
from lcgl.analysis.scoring import Scorer
from lcgl.analysis.sensitivity.calibration import calibration_table
from lcgl.analysis.sensitivity.differences import plain_differences
from lcgl.analysis.sensitivity.residuals import covariate_design, residuals_of
from lcgl.analysis.units import Units
from lcgl.causal.adjustment import Adjustment, target_of
from lcgl.causal.balance import balance, row_labels
from lcgl.causal.options import Matching, OutcomeModel
from lcgl.data.columns import Column
from lcgl.data.encoding import require_names
from lcgl.data.notes import counted, listed
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints
from lcgl.sensitivity.inference import Comparison, require_unequal

DEFAULT_MATCHING = Matching(caliper=0.25)


def require_pair_outcome(study: Any) -> None:
    require_treatment(study)
    if study.outcome_kind not in ("continuous", "binary"):
        raise DataError(
            "The bounds need a continuous or binary outcome. Name one with outcome=; for survival, "
            "take whether the event came by a fixed time, or use result.unmeasured_confounding()."
        )
    if study.exposure is not None:
        raise DataError(
            f"These bounds would ignore the exposure time {study.exposure!r}. Take the rate as the "
            "outcome, or use result.unmeasured_confounding() and result.tipping_point()."
        )


def require_pair_matching(adjust: Any) -> None:
    is_paired = isinstance(adjust, Matching) and adjust.ratio == 1 and adjust.method != "full"
    if not is_paired or adjust.replace:
        raise DataError(
            f"The bounds need separate pairs, which {adjust} does not give. Use lcgl.Matching with "
            "ratio=1 and replace=False."
        )


def adjuster_for(study: Study, adjust: Matching) -> Adjuster:
    """Making one checks the columns that the match names."""
    plan = Plan("recommended", Blend(1, 1), None, adjust, OutcomeModel())
    return Adjuster(plan, study, Units.of(study, "drop"), ())


def position_of_incomplete(study: Study, covariate: Any) -> int:
    if isinstance(covariate, list | tuple):
        raise DataError(
            "The bound takes one covariate. For several, use lcgl.analyze(study).tipping_point()."
        )
    if covariate in study.left_out:
        raise DataError(f"Column {covariate!r} is no covariate: it {study.left_out[covariate]}.")
    require_names(study.covariates, [covariate], "The covariate")
    position = study.covariates.index(covariate)
    if not study.gaps[study.has_outcome, position].any():
        raise DataError(
            f"Column {covariate!r} has no gaps among the rows with an outcome, so none of it is "
            "hidden. Name an incomplete covariate; for a confounder that was never measured, use "
            "result.unmeasured_confounding()."
        )
    return position


@dataclass(frozen=True)
class Design:
    """Each list has an entry for every imputation. The fields are keys in saved files.

    Attributes
    ----------
    rows
        Pairs x (treated, control), as positions in the study.
    comparisons, adjusted
        The differences as the bounds test them, and as the PyMC model takes them.
    notes, doubts
        What a reader should know; and those of the notes that call for a warning.
    is_pooled
        False for format 1, whose bounds were medians over the imputations.
    """

    rows: list[Ints]
    comparisons: list[Comparison]
    adjusted: list[Floats]
    balance: pd.DataFrame
    calibration: pd.DataFrame
    notes: list[str]
    doubts: list[str]
    has_regression: bool
    is_pooled: bool = True

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"comparisons": [asdict(each) for each in self.comparisons]}

    @classmethod
    def from_state(cls, state: dict[str, Any], study: Study, position: int) -> Self:
        if "comparisons" in state:
            return replace(
                cls(**state), comparisons=[Comparison(**x) for x in state["comparisons"]]
            )
        plain = plain_comparisons(study, state["rows"], position)
        note = (
            "This was saved by lcgl 0.1.0. Its bounds take plain differences, without survey "
            "weights, and medians over any imputations. Make a new MNARSensitivity to do better."
        )
        state = state | {"notes": [*state["notes"], note], "doubts": [], "has_regression": False}
        differences = [each.differences for each in plain]
        return cls(**state, comparisons=plain, adjusted=differences, is_pooled=False)


def plain_comparisons(study: Study, matched: Sequence[Ints], position: int) -> list[Comparison]:
    outcome, gaps = np.asarray(study.outcome_values), study.gaps[:, position]
    return [Comparison(plain_differences(outcome, rows), gaps[rows[:, 0]]) for rows in matched]


def pairs_table(study: Study, design: Design, position: int) -> pd.DataFrame:
    labels, frames = study.table.index.to_flat_index(), []
    plain = plain_comparisons(study, design.rows, position)
    for k, rows in enumerate(design.rows):
        columns = {
            "imputation": k + 1,
            "treated": labels[rows[:, 0]],
            "control": labels[rows[:, 1]],
            "difference": plain[k].differences,
            "missing": plain[k].missing,
            "adjusted": design.comparisons[k].differences,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def make_design(
    study: Study,
    tables: Sequence[Floats],
    position: int,
    *,
    score: Any,
    adjust: Matching,
    regression: bool,
    problems: Sequence[str],
    rng: Generator,
) -> Design:
    """`tables` have gaps at `position` only; `problems` are those of their imputation."""
    treated = np.asarray(study.is_treated)
    matches = [_match(study, values, position, score, adjust, rng) for values in tables]
    designs = [
        covariate_design(study, values, position, match.weights > 0) if regression else None
        for values, match in zip(tables, matches, strict=True)
    ]
    has_regression = all(each is not None for each in designs)
    residuals = [
        residuals_of(study, design if has_regression else None, match, position, adjust.estimand)
        for design, match in zip(designs, matches, strict=True)
    ]
    rows = [np.column_stack(match.pairs(treated)) for match in matches]
    for plain in plain_comparisons(study, rows, position):
        require_unequal(plain.differences, 0.0)
    differences = _balance(study, tables, matches, adjust.estimand)
    notes = _left_out(study, rows, adjust.estimand)
    if regression and not has_regression:
        notes.append(
            "There are too few pairs for a regression, so their plain differences are used."
        )
    doubts = [*problems, *_imbalance(differences["smd_after"].abs(), has_regression)]
    return Design(
        rows,
        [each.comparison for each in residuals],
        [each.adjusted for each in residuals],
        differences,
        calibration_table(study, tables),
        notes + doubts,
        doubts,
        has_regression,
    )


def _survey(study: Study) -> Floats:
    """0 for a row that takes no part."""
    weights = study.has_outcome * (1.0 if study.survey_weights is None else study.survey_weights)
    return weights / weights[weights > 0].mean()


def _match(
    study: Study, values: Floats, position: int, score: Any, adjust: Matching, rng: Generator
) -> Adjustment:
    """The score is their 3.8: the covariate where it is observed, and else an indicator."""
    completed, units = copy.copy(study), Units.of(study, "drop")
    completed.values, rows, treated = values, np.flatnonzero(units.rows), units.treated
    gaps = study.gaps[rows, position]
    plan = Plan("indicators", Blend(1, 1), score, adjust, OutcomeModel())
    scores = Scorer(plan, completed, units)(values[rows], rng)

    # The match sees one more covariate, the indicator, under a name that is too long to be taken.
    name = "_" * (1 + max(len(str(each)) for each in study.table.columns))
    is_hidden = study.gaps[:, [position]] & (np.arange(len(study.columns)) == position)
    completed.columns = (*study.columns, Column(name, "binary", (0, 1)))
    completed.values = np.column_stack([np.where(is_hidden, 0.0, values), study.gaps[:, position]])
    if study.skipped is not None:
        completed.skipped = np.insert(study.skipped, len(study.columns), False, axis=1)
    adjuster = adjuster_for(completed, replace(adjust, exact=[*adjust.exact, name]))
    found = adjuster(scores, completed.values[rows], rng)
    if not gaps[found.units].any():
        controls, exposed = np.bincount(treated[gaps], minlength=2)
        cure = "Widen the caliper" if controls and exposed else "Use result.tipping_point() instead"
        raise DataError(
            f"No pair could be matched among the rows that lack {study.covariates[position]!r} "
            f"({exposed:,} treated, {controls:,} controls), so there is nothing to bound. {cure}."
        )
    weights = np.bincount(rows, found.weights, study.n)
    return replace(found, weights=weights, units=rows[found.units])


def _balance(
    study: Study, tables: Sequence[Floats], matches: Sequence[Adjustment], estimand: str
) -> pd.DataFrame:
    treated, before = np.asarray(study.is_treated), _survey(study)
    differences = [
        balance(study.columns, values, treated, before, match.weights, estimand, with_ks=False)
        for values, match in zip(tables, matches, strict=True)
    ]
    index = pd.Index(row_labels(study.columns), name="covariate")
    return pd.DataFrame(np.mean(differences, axis=0)[:, 0], index, ["smd_before", "smd_after"])


def _left_out(study: Study, matched: Sequence[Ints], estimand: str) -> list[str]:
    notes = []
    if lost := study.n_without_outcome:
        notes.append(
            f"The findings are about the units that have an outcome, and leave out "
            f"{counted(lost, 'row')}. To allow for those, use result.tipping_point()."
        )
    target = np.count_nonzero(_survey(study) * target_of(np.asarray(study.is_treated), estimand))
    if unmatched := target - np.mean([len(rows) for rows in matched]):
        notes.append(
            f"{round(unmatched, 1):,g} of {target:,} "
            f"{'treated units' if estimand == 'ATT' else 'controls'} found no "
            "partner, so the findings are about those that did."
        )
    return notes


def _imbalance(sizes: pd.Series, has_regression: bool) -> list[str]:
    poor = sizes[sizes > MAX_IMBALANCE].sort_values(ascending=False)
    if not len(poor):
        return []
    assumed = "a linear regression repairs it" if has_regression else "it is exact"
    return [
        f"Balance is poor in {listed(poor.index, 3)} (standardised difference up to "
        f"{poor.iloc[0]:.2f}), and the bounds assume that {assumed}. Try a narrower caliper, or a "
        "richer score formula."
    ]
