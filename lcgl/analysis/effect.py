"""The effect of the treatment, as it is reported."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lcgl.causal.options import ESTIMANDS
from lcgl.causal.pooling import Pooled
from lcgl.display.views import Displayable, View, number
from lcgl.errors import DataError


@dataclass(frozen=True, repr=False)
class Effect(Displayable):
    """An estimate with its uncertainty.

    Attributes
    ----------
    estimate : float
    se : float
        For a ratio, the standard error of its logarithm; likewise `mcse`.
    ci : (float, float)
        At the confidence `level`.
    p_value, df : float
        The two-sided p-value for no effect, and the degrees of freedom of its t distribution.
    fmi : float or None
        The fraction of missing information; None where Rubin's rules do not give it.
    mcse : float or None
        How much the estimate would vary with new imputations (or resamples) of the same table, or
        with ties and folds drawn afresh. It is no standard error. None for a single imputation.
    measure, estimand : str
    treated_mean, control_mean : float
        The mean outcomes, risks or rates that are compared. For survival, the shares with an event.
    few_events : bool
        Whether an arm has under 20 effective events. The interval and the p-value are then mid-p
        exact ones, which use no `df`, and `se` is the 95% interval's width over 3.92.
    cross_fitted : bool
        Whether `mcse` includes the noise of a flexible outcome model's random folds.
    """

    estimate: float
    se: float
    ci: tuple[float, float]
    p_value: float
    df: float
    fmi: float | None
    mcse: float | None
    measure: str
    estimand: str
    level: float
    treated_mean: float
    control_mean: float
    few_events: bool = False
    cross_fitted: bool = False

    @classmethod
    def of(
        cls,
        pooled: Pooled,
        measure: str,
        estimand: str,
        level: float,
        *,
        means: tuple[float, float],
        fmi: float | None,
        mcse: float | None,
    ) -> Self:
        figures = np.array([pooled.estimate, *pooled.interval(level)])
        with np.errstate(over="ignore"):
            estimate, low, high = (np.exp(figures) if "ratio" in measure else figures).tolist()
        return cls(
            estimate=estimate,
            se=float(pooled.se),
            ci=(low, high),
            p_value=pooled.p_value,
            df=float(pooled.degrees),
            fmi=fmi,
            mcse=mcse,
            measure=measure,
            estimand=estimand,
            level=level,
            treated_mean=means[1],
            control_mean=means[0],
        )

    @property
    def is_ratio(self) -> bool:
        """Whether no effect means 1, and `se` is on the log scale."""
        return "ratio" in self.measure

    @property
    def interval_text(self) -> str:
        """Such as "95% CI 2.3 to 4.4"."""
        return f"{100 * self.level:g}% CI {number(self.ci[0])} to {number(self.ci[1])}"

    def _view_(self) -> View:
        return View("Effect", [effect_facts(self)])


def require_effect(effect: Effect | None) -> Effect:
    if effect is None:
        raise DataError("The study has no outcome. Name one with outcome=.")
    return effect


def effect_facts(effect: Effect, *, resampled: bool = False) -> dict[str, str]:
    of_log = " (of the log)" if effect.is_ratio else ""
    p_value = "< 0.001" if effect.p_value < 0.001 else f"= {effect.p_value:.3f}"
    reference = ", exact for few events" if effect.few_events else f" on {effect.df:,.0f} df"
    facts = {
        "Estimand": f"{effect.estimand}: the effect in {ESTIMANDS[effect.estimand]}",
        effect.measure.capitalize(): f"{number(effect.estimate)} ({effect.interval_text})",
        "Standard error": f"{number(effect.se)}{of_log}; p {p_value}{reference}",
    }
    if effect.measure != "hazard ratio":
        means = f"{number(effect.treated_mean)} treated, {number(effect.control_mean)} untreated"
        facts[{"mean difference": "Means", "rate ratio": "Rates"}.get(effect.measure, "Risks")] = (
            means
        )
    if effect.fmi:
        facts["Missing information"] = f"{effect.fmi:.0%}"
    if effect.mcse:
        cause = "resampling" if resampled else "imputation"
        cause = ("ties" if effect.fmi == 0 else cause) + " and folds" * effect.cross_fitted
        facts["Monte Carlo error"] = f"{effect.mcse:.2g}{of_log}, the part due to {cause} only"
    return facts
