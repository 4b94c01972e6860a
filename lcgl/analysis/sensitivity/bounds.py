"""The bounds of a matched study, over its imputations, with what a reader needs beside them."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.data.study import Study
from lcgl.display.views import Block, Caution, Table, View, number
from lcgl.report.page import Section
from lcgl.report.references import cited_in
from lcgl.report.reportable import Reportable
from lcgl.sensitivity.bounds import ESTIMATE_COLUMNS, ESTIMATE_NAMES
from lcgl.sensitivity.signed_rank import Hypothesis
from lcgl.storage.store import Savable

_ROWS_SHOWN = 8
_ALTERNATIVES = {"greater": "above", "less": "below", "two-sided": "other than"}


@dataclass(frozen=True)
class Finding:
    """The fields are keys in saved files.

    Attributes
    ----------
    direction
        1 if the effect found is above the null, and else -1.
    test, estimate
        Their names.
    is_pooled
        Whether imputations are pooled by Rubin's rules. Format 1 has their medians.
    """

    critical_gamma: float
    direction: int
    test: str
    estimate: str
    is_pooled: bool = True


@dataclass(repr=False, eq=False, kw_only=True)
class Bounds(Reportable, Savable, kind="bounds"):
    """How far hidden bias could move a matched comparison.

    Attributes
    ----------
    table : pandas.DataFrame
        The columns of `mnar_bounds`, and ``exp_gamma``. Several imputations are pooled by
        Rubin's rules, and ``p_upper_min`` and ``p_upper_max`` give their range.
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
    _finding: Finding

    def __post_init__(self) -> None:
        self.table.attrs = {"critical_gamma": self.critical_gamma, "alpha": self._hypothesis.alpha}

    @property
    def critical_gamma(self) -> float:
        """Where significance is lost: 0 if there is none to lose, infinite if it never is."""
        return self._finding.critical_gamma

    @property
    def sentence(self) -> str:
        """The finding, worded for a paper."""
        study, alpha, gamma = self._study, self._hypothesis.alpha, self.critical_gamma
        p_value = "p < 0.001" if self._p_at_zero < 0.001 else f"p = {self._p_at_zero:.3f}"
        null, each = self._hypothesis.null, self.by_imputation["critical_gamma"]
        effect = f"the effect of {study.treatment} on {study.outcome}"
        start = f"In {median(self.by_imputation['pairs']):,.0f} matched pairs, {effect} was"
        over = f"; {self._combined} {len(each):,} imputations" * (len(each) > 1)
        evidence = f"({self._test}, {p_value}{over})"
        hidden, source = "an unmeasured confounder", "Rosenbaum 1987"
        if self.covariate is not None:
            hidden, source = f"the missing values of {self.covariate}", "Lu and Ashmead 2018"
        if gamma == 0:
            claim = f"significantly different from {null:g}" if null else "significant"
            if len(sides := self._hypothesis.directions) == 1:
                claim = f"significantly {self._side(sides[0])}"
            return (
                f"{start} not {claim} at the {alpha:g} level {evidence}, even before allowing "
                f"for bias from {hidden} ({source})."
            )
        stays = (
            f"{start} {self._side(self._finding.direction)} and significant {evidence}, and would "
            f"stay so at the {alpha:g} level"
        )
        least = f"; in the least robust imputation, gamma = {each.min():.2f}" * int(
            each.min() < gamma
        )
        if math.isinf(gamma):
            most = " in most imputations," * bool(least and not self._finding.is_pooled)
            return (
                f"{stays}{most} however strongly {hidden} affected the odds of treatment "
                f"({source}{least})."
            )
        return (
            f"{stays} unless {hidden} made the odds of treatment within a pair differ by a factor "
            f"of more than {math.exp(gamma):.2f} (gamma = {gamma:.2f}{least}; {source})."
        )

    def _side(self, direction: int) -> str:
        if null := self._hypothesis.null:
            return f"{'above' if direction > 0 else 'below'} {null:g}"
        what = {"binary": "a {} risk", "survival": "a {} hazard"}.get(
            str(self._study.outcome_kind), "{} values"
        )
        sign, change = ("positive", "higher") if direction > 0 else ("negative", "lower")
        return f"{sign} ({what.format(change)} with treatment)"

    @property
    def _combined(self) -> str:
        return "pooled over" if self._finding.is_pooled else "median of"

    @property
    def _test(self) -> str:
        hypothesis = self._hypothesis
        sides = "two-sided" if hypothesis.alternative == "two-sided" else "one-sided"
        return f"{'exact ' * (hypothesis.method == 'exact')}{sides} {self._finding.test}"

    def _facts(self) -> dict[str, str]:
        each, hypothesis = self.by_imputation, self._hypothesis
        pairs = f"{median(each['pairs']):,.0f}"
        if self.covariate is not None:
            pairs += f", of which {median(each['missing_pairs']):,.0f} lack {self.covariate}"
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
        if self._study.outcome_kind == "survival":  # differences of scores have no units
            del facts["Mean difference"]
        if len(each) > 1:
            low, high = each["critical_gamma"].min(), each["critical_gamma"].max()
            spread = f"; the critical gamma runs from {low:.2f} to {high:.2f}" if low < high else ""
            facts["Imputations"] = f"{self._combined} {len(each):,}{spread}"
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
        by_gamma = self.table.set_index("gamma")
        cells, estimates = by_gamma.map("{:.3g}".format), by_gamma.filter(ESTIMATE_COLUMNS)
        name, level = self._finding.estimate, 100 * (1 - self._hypothesis.alpha)
        caption = f"{name[0].upper()}{name[1:]}, and {level:g}% interval"
        if len(self.by_imputation) > 1 and not self._finding.is_pooled:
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
        return state | {"hypothesis": asdict(self._hypothesis), "finding": asdict(self._finding)}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        finding = Finding(**state["finding"]) if "finding" in state else _finding_of_format_1(state)
        state = state | {"hypothesis": Hypothesis(**state["hypothesis"]), "finding": finding}
        return cls(**{each.name: state[each.name.lstrip("_")] for each in fields(cls)})


def median(values: Any, *, high: bool = True) -> float:
    """Of two middle values, the one that claims less: the higher p-value, or the lower gamma."""
    return float(np.sort(values)[(len(values) - 1 + high) // 2])


def _finding_of_format_1(state: dict[str, Any]) -> Finding:
    each, first = state["by_imputation"], state["table"].iloc[0]
    centre = first.filter(like="estimate").mean() - state["hypothesis"]["null"]
    if not abs(centre) > 0:
        centre = each["mean_difference"].mean() - state["hypothesis"]["null"]
    return Finding(
        median(each["critical_gamma"], high=False),
        1 if centre > 0 else -1,
        "McNemar test" if state["study"].outcome_kind == "binary" else "signed-rank test",
        ESTIMATE_NAMES["ranks"],
        is_pooled=False,
    )
