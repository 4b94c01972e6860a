"""The options that choose the adjustment and the outcome model."""

import inspect
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from lcgl.commands.lists import read_number, split, split_by_column
from lcgl.commands.options import given, option
from lcgl.errors import DataError, require_choice

if TYPE_CHECKING:
    from lcgl.causal.options import Adjust, OutcomeModel

_METHODS = ("nearest", "optimal", "full", "subclass", "weight", "entropy")


@dataclass(frozen=True)
class Adjusting:
    """The arguments of `Matching`, `Subclassification` and `Weighting`."""

    adjust: Annotated[str, option(f"{', '.join(_METHODS)}.", "METHOD")] = "nearest"
    estimand: Annotated[str | None, option("ATT (the default), ATC, ATE or ATO.", "NAME")] = None
    ratio: Annotated[int | None, option("Controls for each treated unit.", "K")] = None
    replace: Annotated[bool | None, option("Let a control be used again.")] = None
    caliper: Annotated[float | None, option("In SDs of the score.", "WIDTH")] = None
    scale: Annotated[str | None, option("Of the score: probability or logit.", "NAME")] = None
    calipers: Annotated[
        list[str] | None, option("In a covariate's own units. Repeatable.", "COLUMN=WIDTH")
    ] = None
    exact: Annotated[list[str] | None, option("Match exactly on these.", "A,B")] = None
    mahalanobis: Annotated[list[str] | None, option("Match on their distance.", "A,B")] = None
    order: Annotated[str | None, option("largest, smallest, random or data.", "NAME")] = None
    discard: Annotated[
        str | None, option("Outside common support: treated, control or both.", "ARM")
    ] = None
    subclasses: Annotated[int | None, option("Default 6.", "N")] = None
    trim: Annotated[float | None, option("Weighting: drop scores this near 0 or 1.", "P")] = None
    cap: Annotated[float | None, option("Weighting: cap weights at this quantile.", "Q")] = None

    def columns(self) -> list[str]:
        """Those to match on, which need be no covariates."""
        return [*(split(self.exact) or ()), *split_by_column("calipers", self.calipers)]

    def chosen(self) -> "Adjust":
        from lcgl.causal.options import Matching, Subclassification, Weighting

        require_choice("--adjust", self.adjust, _METHODS)
        widths = split_by_column("calipers", self.calipers).items()
        lists = {
            "calipers": {name: read_number("calipers", ",".join(x)) for name, x in widths} or None,
            "exact": split(self.exact),
            "mahalanobis": split(self.mahalanobis),
        }
        options = given(**asdict(self) | lists | {"adjust": None})
        kinds = {"subclass": Subclassification, "weight": Weighting, "entropy": Weighting}
        kind: Any = kinds.get(self.adjust, Matching)
        if unused := [name for name in options if name not in inspect.signature(kind).parameters]:
            raise DataError(f"--{unused[0]} has no meaning with --adjust {self.adjust}. Drop it.")
        return kind(
            **options,
            **({"method": self.adjust} if self.adjust not in ("subclass", "weight") else {}),
        )


@dataclass(frozen=True)
class Estimating:
    """The arguments of `OutcomeModel`."""

    regression: Annotated[
        str | None,
        option(
            "Adjust the outcome again: auto, boosted, yes (linear), no, or its terms.", "FORMULA"
        ),
    ] = None
    by_arm: Annotated[bool | None, option("Fit that regression in each arm, as by default.")] = None
    measure: Annotated[
        str | None, option("risk-difference, risk-ratio, odds-ratio or rate-ratio.", "NAME")
    ] = None
    level: Annotated[float, option("Of the interval.", "P")] = 0.95

    def chosen(self) -> "OutcomeModel":
        from lcgl.causal.options import OutcomeModel

        words = {"yes": True, "true": True, "no": False, "false": False}
        return OutcomeModel(
            regression=words.get(str(self.regression).lower(), self.regression),
            by_arm=self.by_arm,
            measure=self.measure and self.measure.replace("-", " "),
            level=self.level,
        )
