"""The effect of the treatment, as it is reported."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lcgl.causal.options import ESTIMANDS
from lcgl.causal.pooling import Pooled
from lcgl.display.views import Displayable, View, number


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
        How much the estimate would vary with new imputations (or resamples) of the same table. It
        is that part only, and no standard error. None for a single imputation.
    measure, estimand : str
    treated_mean, control_mean : float
        The mean outcomes, or risks, that are compared. For survival, the shares with an event.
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

    def _facts(self, *, resampled: bool = False) -> dict[str, str]:
        of_log = " (of the log)" if self.is_ratio else ""
        p_value = "< 0.001" if self.p_value < 0.001 else f"= {self.p_value:.3f}"
        facts = {
            "Estimand": f"{self.estimand}: the effect in {ESTIMANDS[self.estimand]}",
            self.measure.capitalize(): f"{number(self.estimate)} ({self.interval_text})",
            "Standard error": f"{number(self.se)}{of_log}; p {p_value} on {self.df:,.0f} df",
        }
        if self.measure != "hazard ratio":
            means = f"{number(self.treated_mean)} treated, {number(self.control_mean)} untreated"
            facts["Means" if self.measure == "mean difference" else "Risks"] = means
        if self.fmi:
            facts["Missing information"] = f"{self.fmi:.0%}"
        if self.mcse:
            cause = "resampling" if resampled else "imputation"
            facts["Monte Carlo error"] = f"{self.mcse:.2g}{of_log}, the part due to {cause} only"
        return facts

    def _view_(self) -> View:
        return View("Effect", [self._facts()])
