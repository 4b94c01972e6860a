"""The adjustments and the outcome model, as small checked objects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Protocol, runtime_checkable

import numpy as np

from lcgl.errors import DataError, require_choice, require_count, require_number

ESTIMANDS = {
    "ATT": "the treated",
    "ATC": "the controls",
    "ATE": "all units",
    "ATO": "the overlap population",
}
MEASURES = {
    "continuous": ("mean difference", "rate ratio"),
    "binary": ("risk difference", "risk ratio", "odds ratio", "rate ratio"),
    "survival": ("hazard ratio",),
}
LEARNERS = ("auto", "boosted")
_DISCARDS = (None, "treated", "control", "both")


@dataclass(frozen=True, kw_only=True)
class Matching:
    """Match units on the propensity score, or on a Mahalanobis distance.

    Ties are broken at random, from the seed. With replacement, and in full matching, tied units
    share the work evenly. Only ``order="data"`` reads the order of the rows, as MatchIt does.

    Parameters
    ----------
    method : {"nearest", "optimal", "full"}
        Greedy nearest neighbours; pairs of least total distance; or sets that use every unit.
    ratio
        Controls for each treated unit. Greedy matching gives them out in rounds.
    replace
        Whether a control may serve several treated units.
    caliper
        The largest difference in score, in standard deviations of the score over all units.
    scale : {"probability", "logit"}
        On which the score's distances and caliper are measured.
    calipers
        The largest difference in each of these columns, in its own units.
    exact
        Columns on which matched units must agree. Neither these nor those of `calipers` need be
        covariates.
    mahalanobis
        Covariates whose Mahalanobis distance replaces the score's, or True for all of them.
    order : {"largest", "smallest", "random", "data"}
        Which treated units choose first in greedy matching. For the ATC the controls choose, and
        "largest" means the largest probability of being a control.
    discard : {None, "treated", "control", "both"}
        First drop these units where their score is outside the other arm's range.
    estimand : {"ATT", "ATC", "ATE"}
        The ATE needs full matching.
    """

    method: str = "nearest"
    ratio: int = 1
    replace: bool = False
    caliper: float | None = None
    scale: str = "probability"
    calipers: Mapping[str, float] = field(default_factory=dict)
    exact: Sequence[str] = ()
    mahalanobis: Sequence[str] | bool = ()
    order: str = "largest"
    discard: str | None = None
    estimand: str = "ATT"

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("nearest", "optimal", "full"))
        require_count("ratio", self.ratio)
        require_choice("replace", self.replace, (False, True))
        require_choice("scale", self.scale, ("probability", "logit"))
        require_choice("order", self.order, ("largest", "smallest", "random", "data"))
        require_choice("discard", self.discard, _DISCARDS)
        require_choice("estimand", self.estimand, ESTIMANDS)
        if self.caliper is not None:
            require_number("caliper", self.caliper, 0)
        if not isinstance(self.calipers, Mapping):
            raise DataError(f"calipers is a dict such as {{'age': 5}}; got {self.calipers!r}.")
        for name, width in self.calipers.items():
            require_number(f"The caliper of {name!r}", width, 0)
        object.__setattr__(self, "exact", _names(self.exact))
        if self.mahalanobis is not True:
            object.__setattr__(self, "mahalanobis", _names(self.mahalanobis))
        self._refuse_invalid_combinations()

    def _refuse_invalid_combinations(self) -> None:
        if self.estimand == "ATO":
            raise DataError(
                "The overlap population is defined by weights, not by matching. Use "
                "lcgl.Weighting(estimand='ATO')."
            )
        if self.estimand == "ATE" and self.method != "full":
            raise DataError(
                "Pair matching cannot estimate the ATE, because the matched sample resembles one "
                "arm only. Use method='full', lcgl.Subclassification or lcgl.Weighting."
            )
        if self.method == "full" and (self.ratio != 1 or self.replace):
            raise DataError(
                "Full matching chooses the size of each set itself. Drop ratio and replace."
            )
        if self.method == "optimal" and self.replace:
            raise DataError(
                "With replacement the nearest neighbours are already optimal. Use method='nearest'."
            )
        if self.method != "nearest" and self.order != "largest":
            raise DataError(f"order has no effect on {self.method} matching. Drop it.")

    def __str__(self) -> str:
        kind = {"nearest": "nearest-neighbour", "optimal": "optimal"}.get(self.method)
        parts = ["optimal full matching" if kind is None else f"{self.ratio}:1 {kind} matching"]
        if self.method == "nearest":
            parts[0] += " with replacement" if self.replace else " without replacement"
        if self.mahalanobis:
            of = "all covariates" if self.mahalanobis is True else ", ".join(self.mahalanobis)
            parts.append(f"on the Mahalanobis distance of {of}")
        else:
            parts[0] += " on the score" if self.scale == "probability" else " on the score's logit"
        if self.caliper is not None:
            parts.append(f"within a caliper of {self.caliper:g} SD")
        parts += [f"within {width:g} of {name}" for name, width in self.calipers.items()]
        if self.exact:
            parts.append(f"exactly on {', '.join(self.exact)}")
        if self.order != "largest":
            parts.append(f"in {self.order} order")
        return ", ".join(parts) + _support_phrase(self.discard)


@dataclass(frozen=True, kw_only=True)
class Subclassification:
    """Compare the arms within subclasses cut at quantiles of the score.

    Parameters
    ----------
    subclasses
        How many. One that lacks two units of each arm is joined to its neighbour, with a note.
    estimand : {"ATT", "ATC", "ATE"}
        The quantiles are those of the treated, of the controls, or of all units.
    discard
        As in `Matching`.
    """

    subclasses: int = 6
    estimand: str = "ATT"
    discard: str | None = None

    def __post_init__(self) -> None:
        require_count("subclasses", self.subclasses, minimum=2)
        require_choice("estimand", self.estimand, ("ATT", "ATC", "ATE"))
        require_choice("discard", self.discard, _DISCARDS)

    def __str__(self) -> str:
        return f"{self.subclasses} subclasses of the score{_support_phrase(self.discard)}"


@dataclass(frozen=True, kw_only=True)
class Weighting:
    """Weight each arm, by its scores, to resemble the target population.

    With the default `OutcomeModel` the estimate is doubly robust.

    Parameters
    ----------
    estimand : {"ATT", "ATC", "ATE", "ATO"}
        "ATO" is the overlap population.
    trim
        Drop units whose score is below this, or above one minus this.
    cap
        Lower each arm's weights to this quantile of them, such as 0.99.
    discard
        As in `Matching`.
    method : {"score", "entropy"}
        Inverse probabilities; or entropy balancing, which makes the means of the score's terms
        equal to the target population's exactly.
    """

    estimand: str = "ATT"
    trim: float | None = None
    cap: float | None = None
    discard: str | None = None
    method: str = "score"

    def __post_init__(self) -> None:
        require_choice("estimand", self.estimand, ESTIMANDS)
        require_choice("discard", self.discard, _DISCARDS)
        if self.trim is not None:
            require_number("trim", self.trim, 0, 0.5)
        if self.cap is not None:
            require_number("cap", self.cap, 0.5, 1)
        require_choice("method", self.method, ("score", "entropy"))
        if self.method == "entropy" and self.estimand == "ATO":
            raise DataError(
                "Overlap weights already balance the means exactly. Drop method='entropy'."
            )
        if self.method == "entropy" and self.cap is not None:
            raise DataError("A cap would undo entropy balancing. Use trim, or drop the method.")

    def __str__(self) -> str:
        text = "overlap weighting" if self.estimand == "ATO" else "inverse probability weighting"
        text = "entropy balancing" if self.method == "entropy" else text
        if self.trim is not None:
            text += f", for scores from {self.trim:g} to {1 - self.trim:g}"
        if self.cap is not None:
            text += f", capped at the {self.cap:g} quantile"
        return text + _support_phrase(self.discard)


type Adjust = Matching | Subclassification | Weighting


@runtime_checkable
class Regressor(Protocol):
    """As in scikit-learn."""

    def fit(self, features: Any, outcome: Any, /) -> Any: ...

    def predict(self, features: Any, /) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class OutcomeModel:
    """How the adjusted arms are compared. What is left as None is chosen by the recipe.

    Parameters
    ----------
    regression : bool, str or regressor
        Whether to adjust for the covariates again, by linear, logistic or Poisson regression, or
        the formula to do it with. "boosted" adds cross-fitted predictions from selected steps,
        hinges and products and from boosted trees, and "auto" does so where cross-validation shows
        that they help. A regressor with ``fit`` and ``predict`` is cross-fitted in their place. The
        effect stays marginal: predictions are averaged.
    by_arm
        Fit the regression in each arm, which is the default. With False the arms share their
        slopes, and an effect that varies is no longer averaged over the target population.
    measure : {"risk difference", "risk ratio", "odds ratio", "rate ratio"}
        The first three are for a binary outcome, and the last for counts. Other outcomes give a
        mean difference or a hazard ratio.
    level
        Of the interval.
    """

    regression: bool | str | Regressor | None = None
    by_arm: bool | None = None
    measure: str | None = None
    level: float = 0.95

    def __post_init__(self) -> None:
        if isinstance(self.regression, Integral | np.bool_) and self.regression in (0, 1):
            object.__setattr__(self, "regression", bool(self.regression))
        if isinstance(self.regression, type) or not isinstance(
            self.regression, bool | str | Regressor | None
        ):
            raise DataError(
                "regression must be True, False, 'auto', 'boosted', a formula, or an object with "
                f"fit and predict, such as RandomForestRegressor(); got {self.regression!r}."
            )
        require_choice("by_arm", self.by_arm, (None, False, True))
        if self.measure is not None:
            measures = dict.fromkeys(m for each in MEASURES.values() for m in each)
            require_choice("measure", self.measure, measures)
        require_number("level", self.level, 0, 1)


def _names(given: Sequence[str] | str | bool | None) -> tuple[str, ...]:
    if isinstance(given, str):
        return (given,)
    if given is True:
        raise DataError("exact takes the names of covariates, such as exact=['sex'].")
    return tuple(given or ())


def _support_phrase(discard: str | None) -> str:
    return "" if discard is None else ", in the region of common support"
