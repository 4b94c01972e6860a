"""Effects in subgroups: the analysis is run again within each, in every completed table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.analysis.combining import Adjusted
from lcgl.analysis.effect import Effect
from lcgl.analysis.estimator import Estimator
from lcgl.analysis.grouping import Grouping
from lcgl.analysis.inference import effect_of
from lcgl.analysis.plan import Plan, simpler_plan
from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.adjustment import effective_size, target_of
from lcgl.causal.balance import balance, row_labels
from lcgl.causal.effects import TooLittleData
from lcgl.causal.heterogeneity import Difference, difference_test
from lcgl.causal.options import OutcomeModel
from lcgl.data.notes import listed
from lcgl.data.skip_states import state_columns, state_values
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats, one_blas_thread

_SUPPORT = 2  # units or events for each coefficient, as in an analysis by default
_FALSE_ALARMS = 0.05
_MOST_IMPUTED_BLIND = 0.02
_FIGURES = ["estimate", "se", "ci_low", "ci_high", "p_value", "treated", "controls", "largest_smd"]


@dataclass(frozen=True, eq=False)
class Subgroups:
    """`table` has a row a group, and `balance` one for each group and covariate."""

    by: str
    measure: str
    table: pd.DataFrame
    balance: pd.DataFrame
    test: dict[str, float]
    warnings: tuple[str, ...]

    def labelled(self) -> pd.DataFrame:
        """A copy of the table, which says in its attrs what it is of."""
        table = self.table.copy()
        table.attrs = {"measure": self.measure, "test": dict(self.test), "warnings": self.warnings}
        return table


class _InTable(NamedTuple):
    """One group in one completed table. `sizes` and `effective` are of treated, then controls."""

    adjusted: Adjusted
    differences: Floats
    sizes: list[int]
    effective: list[float]
    left_out: int
    by_cluster: Floats


@dataclass(frozen=True, eq=False)
class _Group:
    effect: Effect
    tables: list[_InTable]
    change_to_regression: str

    @property
    def differences(self) -> Floats:
        """Covariates x (before, after)."""
        return np.mean([each.differences for each in self.tables], axis=0)

    @property
    def estimates(self) -> Floats:
        return np.concatenate([each.adjusted.estimates for each in self.tables])


def find_subgroups(
    samples: AdjustedSamples, by: str, cuts: Sequence[float] | float | None, *, blind: bool
) -> Subgroups:
    """`blind` says that the covariates were imputed without the outcome."""
    grouping = Grouping.of(samples, by, cuts)
    present = np.unique(grouping.codes[:, samples.rows])
    labels = pd.Index([grouping.labels[code] for code in present], name=by)
    groups, said = {}, []
    with one_blas_thread():
        whole = samples.estimator()
        whole.support = _SUPPORT
        for code, label in zip(present, labels, strict=True):
            try:
                groups[label] = _analyse(samples, whole, samples.plan, grouping.codes == code)
            except DataError as error:
                said.append(f"{by} = {label} has no estimate, and is not in the test. {error}")
    if len(groups) < 2:
        why = said[0] if said else "Every unit is in one group."
        raise DataError(f"Under two subgroups of {by!r} can be analysed. {why}")
    covariates = row_labels(state_columns(samples.study.columns))
    for label, group in groups.items():
        said += (f"{by} = {label}: {text}" for text in _doubts(group, covariates, len(groups)))
    if blind and grouping.share_imputed > _MOST_IMPUTED_BLIND:
        said.append(
            f"{by!r} was imputed without the outcome, which draws the groups' effects together. "
            "Use the recommended recipe."
        )
    test = _test(list(groups.values()))
    table = pd.DataFrame(map(_figures, groups.values()), list(groups), _FIGURES).reindex(labels)
    differences = {
        label: pd.DataFrame(group.differences, covariates, ["smd_before", "smd_after"])
        for label, group in groups.items()
    }
    return Subgroups(
        by,
        str(samples.plan.outcome.measure),
        table.assign(p_difference=test.p_value),
        pd.concat(differences, names=[by, "covariate"]),
        test._asdict(),
        tuple(said),
    )


def _analyse(
    samples: AdjustedSamples, whole: Estimator, plan: Plan, members: Bools, change: str = ""
) -> _Group:
    try:
        tables = list(_in_each_table(samples, whole, plan, members))
    except TooLittleData as lack:
        simpler, change = simpler_plan(plan, OutcomeModel(), lack)
        return _analyse(samples, whole, simpler, members, change)
    effect = effect_of([each.adjusted for each in tables], plan, samples.study.clusters is not None)
    return _Group(effect, tables, change)


def _in_each_table(
    samples: AdjustedSamples, whole: Estimator, plan: Plan, members: Bools
) -> Iterator[_InTable]:
    study, rng, estimand = samples.study, np.random.default_rng(plan.seed), plan.adjust.estimand
    gaps = study.gaps & (not samples.imputes)
    for number, (table, _) in enumerate(samples.tables(auxiliary=True)):
        rows = members[number] & samples.rows
        counts = np.bincount(np.asarray(study.is_treated)[rows], minlength=2)
        if counts.min() < 2:
            raise DataError(f"It has {counts[1]:,} treated and {counts[0]:,} untreated.")
        if not number or (members[number] != members[number - 1]).any():
            part = whole.within(rows, plan)
        values, treated = table[rows], part.treated
        score = part.score(values, rng)
        adjustment = part.adjust(score, values, rng)
        fitted, weights = part.fit(values, score, adjustment), adjustment.weights
        columns = state_columns(study.columns)
        covariates = state_values(study.columns, values[:, : len(study.columns)], gaps[rows])
        statistics = balance(
            columns, covariates, treated, part.survey, weights, estimand, with_ks=False
        )
        by_cluster = np.empty(0)
        if (clusters := study.cluster_codes) is not None:
            by_cluster = np.bincount(clusters[rows], fitted.influence, clusters.max() + 1)
        yield _InTable(
            Adjusted(score.probability, adjustment, np.empty((1, 0)), np.array([fitted.estimate])),
            statistics[:, 0],
            [
                int(np.count_nonzero((weights * fitted.follow_up)[arm]))
                for arm in (treated, ~treated)
            ],
            [effective_size(weights[arm]) for arm in (treated, ~treated)],
            int(np.sum(target_of(treated, estimand) & (weights == 0))),
            by_cluster,
        )


def _figures(group: _Group) -> list[float]:
    effect, largest = group.effect, np.nanmax(np.abs(group.differences[:, 1]))
    sizes = np.mean([each.sizes for each in group.tables], axis=0)
    return [effect.estimate, effect.se, *effect.ci, effect.p_value, *sizes, largest]


def _doubts(group: _Group, covariates: list[str], groups: int) -> Iterator[str]:
    if group.change_to_regression:
        yield f"the regression {group.change_to_regression}"
    if left_out := round(float(np.mean([each.left_out for each in group.tables])), 1):
        yield (
            f"{left_out:,g} units of the target population are left out, so this is the effect in "
            "those that remain. Weighting would keep them."
        )
    # Small groups are out of balance by chance, which their intervals allow for.
    chance = np.sqrt(np.sum(1 / np.mean([each.effective for each in group.tables], axis=0)))
    limit = -ndtri(_FALSE_ALARMS / 2 / (groups * len(covariates))) * chance
    after = pd.Series(np.abs(group.differences[:, 1]), covariates)
    if len(poor := after[after > max(limit, MAX_IMBALANCE)].sort_values(ascending=False)):
        yield (
            f"balance is poor in {listed(poor.index, 3)} (up to {poor.iloc[0]:.2f}). Try a "
            "caliper, or weighting."
        )


def _test(groups: list[_Group]) -> Difference:
    """Groups share no unit, so within a table they are independent, but for shared clusters."""
    estimates = np.array([group.estimates[:, 0] for group in groups]).T
    errors = np.sqrt([_variance_within(group) for group in groups])
    correlations = np.eye(len(groups))
    totals = np.array([[each.by_cluster for each in group.tables] for group in groups])
    if totals.size:
        products = np.einsum("gtc,htc->gh", totals, totals)
        scales = np.sqrt(np.maximum(np.diag(products), 1e-300))
        correlations = products / np.outer(scales, scales)
        np.fill_diagonal(correlations, 1.0)
    degrees = np.array([group.estimates[:, 2].mean() for group in groups])
    # Where groups share their clusters, their degrees of freedom do not add up.
    most = float(totals.any(axis=(0, 1)).sum() - 1) if totals.size else np.inf
    if totals.size and (totals.any(axis=1).sum(axis=0) > 1).any():
        most = min(most, degrees.max())
    return difference_test(estimates, correlations * np.outer(errors, errors), degrees, most)


def _variance_within(group: _Group) -> float:
    """With few events the sandwich can be far too small, and the interval's width is used."""
    estimates, variance = group.estimates[:, 0], float(group.estimates[:, 1].mean())
    if not group.effect.few_events:
        return variance
    between = (1 + 1 / len(estimates)) * estimates.var(ddof=1) if len(estimates) > 1 else 0.0
    return max(variance, group.effect.se**2 - between)
