"""What every adjustment gives: a weight for each unit, and the sets that it put them in."""

from dataclasses import dataclass, field

import numpy as np

from lcgl.numerics.compiled import Bools, Floats, Ints


def _nobody() -> Ints:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Attributes
    ----------
    weights
        Survey weights included; 0 for a unit that is left out.
    units, sets, shares
        A row for each membership of a matched set or subclass: the unit, the set, and the share
        of the unit's weight that it carries there. A reused control has several.
    matched
        Whether the sets are matched sets, on which standard errors cluster.
    caliper_width
        On the scale of the score that was matched on.
    """

    weights: Floats
    units: Ints = field(default_factory=_nobody)
    sets: Ints = field(default_factory=_nobody)
    shares: Floats = field(default_factory=lambda: np.empty(0))
    matched: bool = False
    caliper_width: float | None = None

    @property
    def reuses_units(self) -> bool:
        return len(self.units) > int(np.count_nonzero(self.weights))

    def pairs(self, treated: Bools) -> tuple[Ints, Ints]:
        """Every treated unit and control that share a matched set, which is always a star."""
        is_treated = treated[self.units]
        size = int(self.sets.max(initial=-1)) + 1
        centres = np.zeros((2, size), dtype=np.int64)
        centres[is_treated.astype(int), self.sets] = self.units
        has_one_treated = np.bincount(self.sets[is_treated], minlength=size)[self.sets] == 1
        leaves = is_treated != has_one_treated
        leaf, by_treated = self.units[leaves], has_one_treated[leaves]
        centre = centres[by_treated.astype(int), self.sets[leaves]]
        return np.where(by_treated, centre, leaf), np.where(by_treated, leaf, centre)


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def target_of(treated: Bools, estimand: str) -> Bools:
    """The units whose effect is asked for."""
    return {"ATT": treated, "ATC": ~treated}.get(estimand, np.ones_like(treated))


def rescaled(weights: Floats, treated: Bools) -> Floats:
    """Give the units that are kept a mean weight of 1 in each arm."""
    weights = weights.copy()
    for arm in (treated, ~treated):
        if kept := np.count_nonzero(weights[arm]):
            weights[arm] *= kept / weights[arm].sum()
    return weights


def balancing_weights(probability: Floats, treated: Bools, estimand: str) -> Floats:
    """h(e) / e for the treated and h(e) / (1 - e) for controls, where h picks the population."""
    own, other = (np.where(arm, probability, 1 - probability) for arm in (treated, ~treated))
    with np.errstate(divide="ignore"):
        match estimand:
            case "ATE":
                return 1 / own
            case "ATO":
                return other
    focal = treated if estimand == "ATT" else ~treated
    with np.errstate(divide="ignore"):
        return np.where(focal, 1.0, other / own)


def weight_slopes(probability: Floats, treated: Bools, estimand: str) -> Floats:
    """The derivative of the log of `balancing_weights` with respect to the score's logit."""
    of_population = {
        "ATT": 1 - probability,
        "ATC": -probability,
        "ATE": np.zeros(len(probability)),
        "ATO": 1 - 2 * probability,
    }[estimand]
    return of_population - (treated - probability)
