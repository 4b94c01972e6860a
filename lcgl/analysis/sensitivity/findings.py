"""From each imputation's pairs to the bounds: which test suits them, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcgl.analysis.sensitivity.bounds import Bounds, Finding, median
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.sensitivity.bounds import (
    ESTIMATE_NAMES,
    TOO_TIED,
    Gammas,
    bounds_table,
    gamma_grid,
    to_invert,
)
from lcgl.sensitivity.inference import BoundedTest, Comparison
from lcgl.sensitivity.signed_rank import Hypothesis


@dataclass(frozen=True)
class Evidence:
    """The pairs of a matched study, and what is known of them.

    Attributes
    ----------
    comparisons
        One for each imputation.
    measure
        What the mean of their differences is, as in "risk difference".
    are_adjusted
        Whether the differences are of a model's residuals.
    suit_ranks
        False where only their mean stands for the effect.
    is_pooled
        False for an analysis saved in format 1, which took medians over its imputations.
    """

    study: Study
    comparisons: Sequence[Comparison]
    measure: str
    are_adjusted: bool
    suit_ranks: bool
    covariate: str | None
    calibration: pd.DataFrame
    matching: str
    notes: Sequence[str]
    is_pooled: bool = True


def summarise(evidence: Evidence, gamma: Gammas, hypothesis: Hypothesis) -> Bounds:
    study, comparisons = evidence.study, evidence.comparisons
    _require_testable(evidence, hypothesis)
    test, notes = _suitable_test(evidence, hypothesis)
    singles = [BoundedTest([each], test.hypothesis) for each in comparisons]
    each = {
        "pairs": [len(pairs.missing) for pairs in comparisons],
        "missing_pairs": [pairs.missing.sum() for pairs in comparisons],
        "mean_difference": [pairs.differences.mean() for pairs in comparisons],
        "critical_gamma": [one.critical_gamma() for one in singles],
    }
    tests = [test] if evidence.is_pooled else singles
    critical = median([one.critical_gamma() for one in tests], high=False)
    gammas = gamma_grid(gamma, critical)
    inverted = None if study.outcome_kind == "survival" else to_invert(test)
    statistic = (inverted or test).hypothesis.statistic
    if statistic != test.hypothesis.statistic:
        notes.append(f"{TOO_TIED}, so the estimates are for the {evidence.measure}.")
    tables = [bounds_table(one, gammas, inverted and one.using(statistic)) for one in tests]
    table = (
        pd.concat(tables)
        .groupby(level=0)
        .agg({name: median if name.startswith("p_") else "median" for name in tables[0]})
    )
    table.insert(1, "exp_gamma", np.exp(gammas))
    if len(singles) > 1:
        upper = np.array([[one.p_value(x) for x in gammas] for one in singles])
        table.insert(4, "p_upper_min", upper.min(axis=0))
        table.insert(5, "p_upper_max", upper.max(axis=0))
    if test.direction not in hypothesis.directions:
        notes.append(
            f"The estimate is {'above' if test.direction > 0 else 'below'} {hypothesis.null:g}, "
            "and this one-sided test looks on the other side. Change alternative=."
        )
    estimate = evidence.measure if statistic == "mean" else ESTIMATE_NAMES["ranks"]
    name = _name_of_test(evidence, test.hypothesis.statistic)
    return Bounds(
        table=table,
        by_imputation=pd.DataFrame(each, pd.RangeIndex(1, len(singles) + 1, name="imputation")),
        calibration=evidence.calibration,
        covariate=evidence.covariate,
        notes=(*evidence.notes, *notes),
        _study=study,
        _hypothesis=test.hypothesis,
        _matching=evidence.matching,
        _p_at_zero=median([one.p_value(0.0) for one in tests]),
        _finding=Finding(critical, test.direction, name, estimate, evidence.is_pooled),
    )


def _require_testable(evidence: Evidence, hypothesis: Hypothesis) -> None:
    study = evidence.study
    if hypothesis.null and evidence.measure != "mean difference":
        raise DataError(
            f"The outcome {study.outcome!r} is {study.outcome_kind}, or its effect is a ratio: no "
            "effect adds to it. Drop null=."
        )
    if hypothesis.method == "exact" and study.clusters is not None:
        raise DataError(
            f"Pairs that share a {study.clusters!r} are not independent, so no test of them is "
            "exact. Use method='normal', which allows for the clusters."
        )
    if hypothesis.statistic == "ranks" and _are_reweighted(evidence):
        raise DataError(
            "With survey weights, clusters, dropout or a survival time, the ranks of the pairs' "
            "differences do not stand for the effect. Use statistic='mean'."
        )


def _are_reweighted(evidence: Evidence) -> bool:
    study = evidence.study
    return (
        study.clusters is not None
        or study.outcome_kind == "survival"
        or any(np.ndim(each.weights) for each in evidence.comparisons)
    )


def _suitable_test(evidence: Evidence, hypothesis: Hypothesis) -> tuple[BoundedTest, list[str]]:
    """Ranks resist outliers, but they test the mean only where differences are symmetric."""
    mean = BoundedTest(evidence.comparisons, replace(hypothesis, statistic="mean"))
    is_automatic = hypothesis.statistic == "auto"
    suit_ranks = evidence.suit_ranks and not _are_reweighted(evidence)
    if hypothesis.statistic == "mean" or (is_automatic and not suit_ranks):
        return mean, []
    ranks = mean.using("ranks")
    if ranks.p_value(0.0) <= hypothesis.alpha:
        if ranks.direction == mean.direction and mean.p_value(0.0) <= hypothesis.alpha:
            return ranks, []
    elif ranks.direction == mean.direction or mean.p_value(0.0) > hypothesis.alpha:
        return ranks, []
    doubt = (
        f"The ranks of the differences and their mean disagree about the effect's "
        f"{'significance' if ranks.direction == mean.direction else 'sign'}"
    )
    if is_automatic:
        return mean, [f"{doubt}, so the mean is tested. For the ranks, pass statistic='ranks'."]
    return ranks, [f"{doubt}. For bounds on the {evidence.measure}, pass statistic='mean'."]


def _name_of_test(evidence: Evidence, statistic: str) -> str:
    kind = evidence.study.outcome_kind
    if kind == "survival":
        return "permutation test of log-rank scores"
    if kind == "binary" and not evidence.are_adjusted and not _are_reweighted(evidence):
        return "McNemar test"
    if statistic == "ranks":
        return "signed-rank test" + " of residuals" * evidence.are_adjusted
    return f"permutation test of the {'adjusted ' * evidence.are_adjusted}{evidence.measure}"
