"""The named recipes: each is a set of defaults for `analyze`."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Recipe:
    imputer: Literal["recommended", "six classes", "two classes", "one class"] | None
    combine: str = "across"
    m: int = 200
    regression: bool | str = False
    indicators: Literal["patterns", "columns"] | None = None


RECIPES = {
    "recommended": Recipe("recommended", combine="within", m=20, regression="auto"),
    "linear-match": Recipe("six classes", combine="within", m=20, regression=True),
    "mitra-reiter": Recipe("two classes"),
    "one-class": Recipe("one class"),
    "hnr": Recipe("one class", m=1, indicators="patterns"),
    "ql": Recipe("one class", indicators="patterns"),
    "winnow": Recipe("one class"),
    "indicators": Recipe(None, indicators="columns"),
    "complete-cases": Recipe(None, regression="auto"),
}
