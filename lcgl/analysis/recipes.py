"""The named recipes: each is a set of defaults for `analyze`."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Recipe:
    summary: str
    imputer: Literal["recommended", "two classes", "one class"] | None
    combine: str = "across"
    m: int = 200
    regression: bool | str = False
    indicators: Literal["patterns", "columns"] | None = None


RECIPES = {
    "recommended": Recipe(
        "six-class imputation with treatment and outcome; Within; regression",
        "recommended",
        combine="within",
        m=20,
        regression="auto",
    ),
    "mitra-reiter": Recipe("two-class imputation, blind to the outcome; Across", "two classes"),
    "one-class": Recipe("one-class imputation, blind to the outcome; Across", "one class"),
    "hnr": Recipe(
        "one imputation; patterns of gaps in the score", "one class", m=1, indicators="patterns"
    ),
    "ql": Recipe(
        "one-class imputation; patterns of gaps in the score; Across",
        "one class",
        indicators="patterns",
    ),
    "winnow": Recipe("one-class imputation, repeated on ever fewer controls; Across", "one class"),
    "indicators": Recipe(
        "no imputation; generalised score with missingness indicators", None, indicators="columns"
    ),
    "complete-cases": Recipe("rows without gaps only; regression", None, regression="auto"),
}
