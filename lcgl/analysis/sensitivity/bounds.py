"""The bounds of a matched study, over its imputations, with what a reader needs beside them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.sensitivity.calibration import calibration_table
from lcgl.analysis.sensitivity.design import require_pair_matching, require_pair_outcome
from lcgl.data.study import Study
from lcgl.display.views import Block, Caution, Table, View, number
from lcgl.errors import DataError
from lcgl.numerics.compiled import Ints
from lcgl.report.page import Section
from lcgl.report.references import cited_in
from lcgl.report.reportable import Reportable
from lcgl.sensitivity.bounds import ESTIMATE_COLUMNS, Gammas, Pairs, bounds_table, gamma_grid
from lcgl.sensitivity.signed_rank import Hypothesis, ranks_under
from lcgl.storage.store import Savable

_ROWS_SHOWN = 8
_ALTERNATIVES = {"greater": "above", "less": "below", "two-sided": "other than"}


@dataclass(repr=False, eq=False, kw_only=True)
class Bounds(Reportable, Savable, kind="bounds"):
    """How far hidden bias could move a matched comparison.

    Attributes
    ----------
    table : pandas.DataFrame
        The columns of `mnar_bounds`, and ``exp_gamma``. With several imputations each is their
        median, and ``p_upper_min`` and ``p_upper_max`` give the range.
    by_imputation : pandas.DataFrame
        Each imputation's ``pairs``, ``missing_pairs``, ``mean_difference`` and ``critical_gamma``.
    calibration : pandas.DataFrame
        ``gamma`` with its standard error, ``exp_gamma`` and ``lambda`` of each observed covariate.
    covariate : str or None
        None for a confounder that was never measured.
    notes : tuple of str
    """

    table: pd.DataFrame
    by_imputation: pd.DataFrame
    calibration: pd.DataFrame
    covariate: str | None
    notes: tuple[str, ...]
    _study: Study
    _hypothesis: Hypothesis
    _matching: str
    _p_at_zero: float

    def __post_init__(self) -> None:
        self.table.attrs = {"critical_gamma": self.critical_gamma, "alpha": self._hypothesis.alpha}

    @property
    def critical_gamma(self) -> float:
        """Where significance is lost: 0 if there is none to lose, infinite if it never is."""
        return _median(self.by_imputation["critical_gamma"], high=False)

    @property
    def sentence(self) -> str:
        """The finding, worded for a paper."""
        study, alpha, gamma = self._study, self._hypothesis.alpha, self.critical_gamma
        p_value = "p < 0.001" if self._p_at_zero < 0.001 else f"p = {self._p_at_zero:.3f}"
        null = self._hypothesis.null
        effect = f"the effect of {study.treatment} on {study.outcome}"
        effect += f", tested against {null:g}," if null else ""
        start = f"In {_median(self.by_imputation['pairs']):,.0f} matched pairs, {effect} was"
        each = self.by_imputation["critical_gamma"]
        over = f"; median of {len(each):,} imputations" * (len(each) > 1)
        evidence = f"({self._test}, {p_value}{over})"
        hidden, source = "an unmeasured confounder", "Rosenbaum 1987"
        if self.covariate is not None:
            hidden, source = f"the missing values of {self.covariate}", "Lu and Ashmead 2018"
        if gamma == 0:
            return (
                f"{start} not significant at the {alpha:g} level {evidence}, even before allowing "
                f"for bias from {hidden} ({source})."
            )
        stays = f"{start} significant {evidence}, and would stay so at the {alpha:g} level"
        least = f"; in the least robust imputation, gamma = {each.min():.2f}" * int(
            each.min() < gamma
        )
        if math.isinf(gamma):
            most = " in most imputations," * bool(least)
            return (
                f"{stays}{most} however strongly {hidden} affected the odds of treatment "
                f"({source}{least})."
            )
        return (
            f"{stays} unless {hidden} made the odds of treatment within a pair differ by a factor "
            f"of more than {math.exp(gamma):.2f} (gamma = {gamma:.2f}{least}; {source})."
        )

    @property
    def _test(self) -> str:
        hypothesis = self._hypothesis
        sides = "two-sided" if hypothesis.alternative == "two-sided" else "one-sided"
        name = "McNemar" if self._study.outcome_kind == "binary" else "signed-rank"
        return f"{'exact ' * (hypothesis.method == 'exact')}{sides} {name} test"

    def _facts(self) -> dict[str, str]:
        each, hypothesis = self.by_imputation, self._hypothesis
        pairs = f"{_median(each['pairs']):,.0f}"
        if self.covariate is not None:
            pairs += f", of which {_median(each['missing_pairs']):,.0f} lack {self.covariate}"
        critical = "never" if math.isinf(self.critical_gamma) else "already at gamma = 0"
        if 0 < self.critical_gamma < math.inf:
            critical = f"at gamma = {self.critical_gamma:.3f}"
            critical += f", exp(gamma) = {math.exp(self.critical_gamma):.2f}"
        side = _ALTERNATIVES[hypothesis.alternative]
        facts = {
            "Design": self._matching,
            "Pairs": pairs,
            "Mean difference": number(each["mean_difference"].mean()),
            "Test": f"{self._test}, for an effect {side} {hypothesis.null:g}",
            "Significance lost": critical,
        }
        if len(each) > 1:
            low, high = each["critical_gamma"].min(), each["critical_gamma"].max()
            spread = f"; the critical gamma runs from {low:.2f} to {high:.2f}" if low < high else ""
            facts["Imputations"] = f"{len(each):,}, of which the median is shown{spread}"
        return facts

    def _view_(self) -> View:
        subject = "an unmeasured confounder"
        if self.covariate is not None:
            subject = f"{self.covariate} missing not at random"
        sizes = (
            self.calibration["gamma"].abs().mask(self.calibration.index == self.covariate, np.inf)
        )
        shown = self.calibration.loc[sizes.nlargest(_ROWS_SHOWN).index].rename_axis(None)
        shown = shown.rename(index={self.covariate: f"{self.covariate} (observed part)"})
        cells = self.table.set_index("gamma").map("{:.3g}".format)
        estimates = cells.filter(ESTIMATE_COLUMNS)
        caption = f"Hodges-Lehmann estimate, and {100 * (1 - self._hypothesis.alpha):g}% interval"
        if len(self.by_imputation) > 1:
            caption += " (medians, without the variance between imputations)"
        blocks: list[Block] = [
            self._facts(),
            Table("p-value", cells.drop(columns=estimates.columns)),
            *([] if estimates.empty else [Table(caption, estimates)]),
            Table("For comparison: covariates that were seen, each scaled to 0..1", shown),
            *map(Caution, self.notes),
            self.sentence,
        ]
        return View(f"Sensitivity to {subject}", blocks)

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections

        references = Section("References", cited_in(self.sentence))
        return [*super()._sections_(), sections.bounds(self.table), references]

    def _state_(self) -> dict[str, Any]:
        state = {each.name.lstrip("_"): getattr(self, each.name) for each in fields(self)}
        return state | {"hypothesis": asdict(self._hypothesis)}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        state = state | {"hypothesis": Hypothesis(**state["hypothesis"])}
        return cls(**{each.name: state[each.name.lstrip("_")] for each in fields(cls)})


def pairs_of(study: Study, rows: Ints, position: int | None) -> Pairs:
    """`position` is the incomplete covariate's; with None, every pair lacks the confounder."""
    treated, control = np.asarray(study.outcome_values)[rows.T]
    gaps = np.True_ if position is None else np.isnan(study.values[rows[:, 0], position])
    # Rounding error would part 0.3 - 0.1 from 0.2, and so break their tie.
    digits = 12 - math.ceil(math.log10(np.abs([treated, control]).max() or 1.0))
    return Pairs(np.round(treated - control, digits), np.broadcast_to(gaps, len(rows)).copy())


def summarise(
    study: Study,
    designs: Sequence[Pairs],
    gamma: Gammas,
    hypothesis: Hypothesis,
    *,
    covariate: str | None,
    calibration: pd.DataFrame,
    matching: str,
    notes: Sequence[str],
) -> Bounds:
    is_binary = study.outcome_kind == "binary"
    if is_binary and hypothesis.null:
        raise DataError(
            f"The outcome {study.outcome!r} is binary: no effect adds to it. Drop null=."
        )
    ranks = [ranks_under(hypothesis, *pairs) for pairs in designs]
    each = {
        "pairs": [len(pairs.missing) for pairs in designs],
        "missing_pairs": [pairs.missing.sum() for pairs in designs],
        "mean_difference": [pairs.differences.mean() for pairs in designs],
        "critical_gamma": [one.critical_gamma(hypothesis) for one in ranks],
    }
    gammas = gamma_grid(gamma, _median(each["critical_gamma"], high=False))
    tables = [bounds_table(pairs, gammas, hypothesis, estimates=not is_binary) for pairs in designs]
    if study.weights is not None:
        notes = [
            *notes,
            f"The test is a randomisation test, and ignores the weights {study.weights}.",
        ]
    return Bounds(
        table=_over_imputations(tables),
        by_imputation=pd.DataFrame(each, pd.RangeIndex(1, len(designs) + 1, name="imputation")),
        calibration=calibration,
        covariate=covariate,
        notes=tuple(notes),
        _study=study,
        _hypothesis=hypothesis,
        _matching=matching,
        _p_at_zero=_median([one.p_value(0.0, hypothesis) for one in ranks]),
    )


def rosenbaum_bounds(
    samples: AdjustedSamples, warnings: Sequence[str], gamma: Gammas, hypothesis: Hypothesis
) -> Bounds:
    study, plan, rows = samples.study, samples.plan, np.flatnonzero(samples.rows)
    require_pair_outcome(study)
    require_pair_matching(plan.adjust)
    matched = (rows[np.column_stack(each.pairs(samples.treated))] for each in samples.adjustments)
    notes = [text for text in warnings if text.startswith("Balance")]
    if plan.outcome.regression:
        notes.append("The bounds use the plain pair differences, without the regression.")
    return summarise(
        study,
        [pairs_of(study, each, None) for each in matched],
        gamma,
        hypothesis,
        covariate=None,
        calibration=calibration_table(study, (values for values, _ in samples.tables())),
        matching=str(plan.adjust),
        notes=notes,
    )


def _median(values: Any, *, high: bool = True) -> float:
    """Of two middle values, the one that claims less: the higher p-value, or the lower gamma."""
    return float(np.sort(values)[(len(values) - 1 + high) // 2])


def _over_imputations(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat(tables).groupby(level=0)
    table = stacked.agg({x: _median if x.startswith("p_") else "median" for x in tables[0]})
    table.insert(1, "exp_gamma", np.exp(table["gamma"]))
    if len(tables) > 1:
        table.insert(4, "p_upper_min", stacked["p_upper"].min())
        table.insert(5, "p_upper_max", stacked["p_upper"].max())
    return table
