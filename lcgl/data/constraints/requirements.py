"""What a completed row must satisfy, as residuals that are 0 or below when it does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lcgl.data.constraints.system import Constraints
from lcgl.data.formula.expressions import Expression
from lcgl.data.notes import quoted

type Residual = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Of settled rows and their positions in the study. NaN means that there is nothing to satisfy."""


@dataclass(frozen=True)
class Requirement:
    """An "equation" holds within `tolerance` of 0, and the other kinds at or below 0.

    `sources` are the columns that can change the residual. A row that fails is drawn again with
    probability `chance`.
    """

    label: str
    kind: Literal["equation", "inequality", "condition"]
    residual: Residual
    sources: list[int]
    tolerance: float = 0.0
    chance: float = 1.0


def requirements(constraints: Constraints, settled: np.ndarray) -> list[Requirement]:
    """`settled` is one completed table, which tells how often an unknown filter lets a row pass."""
    found: list[Requirement] = []
    for j in constraints.definitions:
        found += _of_definition(constraints, j)
    for text in constraints.declared.rules:
        parts = constraints.declared.parse(text).conjuncts()
        found += [_of_rule(constraints, f"the rule {quoted(text)}", part) for part in parts]
    followers: dict[str, list[int]] = {}
    for j in constraints.conditions:
        followers.setdefault(constraints.declared.applies[constraints.columns[j].name], []).append(
            j
        )
    for text, positions in followers.items():
        found += _of_filter(constraints, text, positions, settled)
    return found


def _of_definition(constraints: Constraints, j: int) -> Iterator[Requirement]:
    definition, name = constraints.definitions[j], constraints.columns[j].name
    label, sources = f"the definition of {name!r}", constraints.sources(definition.positions)

    def apart(settled: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return constraints.evaluate(definition, settled) - constraints.numbers[rows, j]

    def is_undefined(settled: np.ndarray, rows: np.ndarray) -> np.ndarray:
        has_parts = ~np.isnan(settled[:, definition.positions]).any(axis=1)
        if j in constraints.conditions:
            has_parts &= constraints.evaluate(constraints.conditions[j], settled) == 1
        return 1.0 * (has_parts & ~np.isfinite(settled[:, j]))

    yield Requirement(label, "equation", apart, sources, constraints.tolerances[name])
    yield Requirement(label, "condition", is_undefined, sources)


def _of_rule(constraints: Constraints, label: str, rule: Expression) -> Requirement:
    sources = constraints.sources(rule.positions)
    if (found := rule.excess()) is None:
        return Requirement(
            label, "condition", lambda x, _: 1 - constraints.evaluate(rule, x), sources
        )
    (excess, sign), rounding = found, constraints.rounding_of(rule)
    if sign == "==":
        return Requirement(
            label, "equation", lambda x, _: constraints.evaluate(excess, x), sources, rounding
        )
    margin = rounding * 1e-3 * (sign == "<")
    return Requirement(
        label, "inequality", lambda x, _: constraints.evaluate(excess, x) + margin, sources
    )


def _of_filter(
    constraints: Constraints, text: str, followers: list[int], settled: np.ndarray
) -> Iterator[Requirement]:
    """Where a filter is missing, an answer shows that the question applied, and a blank hints not.

    Among rows with an unknown filter, a share q of those to whom it applies gave an answer. So a
    blank row is 1 - q times as likely if it applies as if not. Where people who skip the filter
    are never asked the rest, q is 0 and a blank says nothing.
    """
    condition = constraints.conditions[followers[0]]
    known = constraints.evaluate(condition, constraints.numbers)
    has_gap = (np.isnan(constraints.numbers) & ~constraints.skipped)[:, condition.positions]
    unknown = np.isnan(known) & has_gap.any(axis=1)
    answered = np.zeros(len(known), dtype=bool)
    for cells in constraints.numbers.T[followers]:
        answered |= unknown & ~np.isnan(cells) & ~np.isin(cells, _placeholders(cells, known))
    if not answered.any():
        return
    blank = unknown & ~answered
    passing = np.sum(unknown & (constraints.evaluate(condition, settled) == 1))

    def passes(rows_settled: np.ndarray) -> np.ndarray:
        return constraints.evaluate(condition, rows_settled) == 1

    label, sources = f"the filter {quoted(text)}", constraints.sources(followers)
    yield Requirement(label, "condition", lambda x, i: 1.0 * (answered[i] & ~passes(x)), sources)
    # Short of 1, since the share is only estimated.
    share = answered.sum() / max(passing, answered.sum() + 1)
    yield Requirement(
        label, "condition", lambda x, i: 1.0 * (blank[i] & passes(x)), sources, chance=share
    )


def _placeholders(cells: np.ndarray, applies: np.ndarray) -> np.ndarray:
    """Values, such as 0, that are seen more often where the question does not apply."""
    known = ~np.isnan(cells) & ~np.isnan(applies)
    distinct, which = np.unique(cells[known], return_inverse=True)
    return distinct[np.bincount(which, 1 - 2 * applies[known], len(distinct)) > 0]
