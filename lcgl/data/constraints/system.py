"""The declarations of a study, bound to its columns: which cells apply, and what follows."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.constraints.declared import Declarations
from lcgl.data.formula.expressions import Expression, decoded, level_numbers

SINGLE_PRECISION = 1e-6


@dataclass(frozen=True, eq=False)
class Constraints:
    """`columns` and `values` are those of `declared.names`, with NaN for an empty cell.

    Methods take and return matrices like `numbers`, in which a level that is a number stands for
    itself, so that the items of a scale can be added up.

    Attributes
    ----------
    tolerances
        For each derived column, how far rounding lets it stand from its definition.
    """

    declared: Declarations
    columns: tuple[Column, ...]
    values: np.ndarray
    tolerances: dict[str, float]

    def take(self, positions: Sequence[int] | np.ndarray) -> Self:
        return replace(self, values=self.values[positions])

    @cached_property
    def conditions(self) -> dict[int, Expression]:
        return self._by_position(self.declared.applies)

    @cached_property
    def definitions(self) -> dict[int, Expression]:
        return self._by_position(self.declared.derived)

    def _by_position(self, texts: dict[str, str]) -> dict[int, Expression]:
        names = self.declared.names
        return {j: self.declared.parse(texts[x]) for j, x in enumerate(names) if x in texts}

    @cached_property
    def points(self) -> list[np.ndarray | None]:
        """The number of each level, for a column whose levels are all numbers."""
        return [level_numbers(each) if each.categorical else None for each in self.columns]

    @cached_property
    def numbers(self) -> np.ndarray:
        return self.as_numbers(self.values)

    def as_numbers(self, values: np.ndarray) -> np.ndarray:
        numbers = np.array(values, order="F")
        for j, points in enumerate(self.points):
            if points is not None:
                numbers[:, j] = decoded(values[:, j], points)
        return numbers

    def as_codes(self, numbers: np.ndarray) -> np.ndarray:
        values = numbers.copy()
        for j, points in enumerate(self.points):
            if points is not None:
                order = np.argsort(points)
                nearest = np.searchsorted(
                    (points[order][1:] + points[order][:-1]) / 2, values[:, j]
                )
                values[:, j] = np.where(np.isnan(values[:, j]), np.nan, order[nearest])
        return values

    @cached_property
    def _numeric_columns(self) -> list[Column]:
        pairs = zip(self.columns, self.points, strict=True)
        return [each if x is None else Column(each.name, "continuous") for each, x in pairs]

    def evaluate(self, expression: Expression, numbers: np.ndarray) -> np.ndarray:
        return expression.evaluate(self._numeric_columns, numbers)

    def rounding_of(self, rule: Expression) -> float:
        """The difference between its two sides that single precision can make."""
        cells = np.abs(self.numbers[:, rule.positions])
        return SINGLE_PRECISION * float(np.nanmax(cells, initial=0.0) or 1.0)

    def settle(self, drawn: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Work out the derived cells, and empty those that do not apply. Observed ones stay."""
        settled = np.array(drawn, order="F")
        for j in sorted({*self.conditions, *self.definitions}):
            cells = settled[:, j]
            if j in self.definitions:
                cells = self.evaluate(self.definitions[j], settled)
            if j in self.conditions:
                cells = np.where(
                    np.abs(self.evaluate(self.conditions[j], settled)) > 0, cells, np.nan
                )
            settled[:, j] = np.where(np.isnan(observed[:, j]), cells, observed[:, j])
        return settled

    @cached_property
    def skipped(self) -> np.ndarray:
        """The empty cells that are known not to apply. Where that is in doubt, they are gaps."""
        return self.skipped_in(self.numbers)

    def skipped_in(self, numbers: np.ndarray) -> np.ndarray:
        empty = np.isnan(numbers)
        skipped = np.zeros_like(empty)

        def lacks_nothing(expression: Expression) -> np.ndarray:
            return ~(empty & ~skipped)[:, expression.positions].any(axis=1)

        for j in sorted({*self.conditions, *self.definitions}):
            if condition := self.conditions.get(j):
                holds = self.evaluate(condition, numbers)
                skipped[:, j] = (holds == 0) | (np.isnan(holds) & lacks_nothing(condition))
            if definition := self.definitions.get(j):
                has_skipped_part = skipped[:, definition.positions].any(axis=1)
                is_unknown = np.isnan(self.evaluate(definition, numbers))
                skipped[:, j] |= has_skipped_part & lacks_nothing(definition) & is_unknown
            skipped[:, j] &= empty[:, j]
        return skipped

    def places(self, columns: Sequence[Column]) -> dict[int, int]:
        """For each of its own columns that is among these, the position there."""
        names = [column.name for column in columns]
        return {j: names.index(x) for j, x in enumerate(self.declared.names) if x in names}

    def numbers_from(self, columns: Sequence[Column], values: np.ndarray) -> np.ndarray:
        """`numbers`, with the empty cells taken from a matrix of these columns."""
        codes = self.values.copy()
        for j, position in self.places(columns).items():
            codes[:, j] = np.where(np.isnan(codes[:, j]), values[:, position], codes[:, j])
        return self.as_numbers(codes)

    def mark_gaps(self, columns: Sequence[Column], values: np.ndarray, marks: np.ndarray) -> None:
        """Set `marks`, for its own columns, to whether a cell of `values` applies and is empty."""
        numbers = self.numbers_from(columns, values)
        gaps = np.isnan(numbers) & ~self.skipped_in(numbers)
        for j, position in self.places(columns).items():
            marks[:, position] = gaps[:, j] & (j not in self.definitions)

    def sources(self, positions: Sequence[int]) -> list[int]:
        """These columns, and all that decide their values or whether they apply."""
        found = set(positions)
        for j in range(len(self.columns) - 1, -1, -1):
            for expression in (self.conditions.get(j), self.definitions.get(j)):
                if j in found and expression:
                    found.update(expression.positions)
        return sorted(found)

    def is_skippable(self, position: int) -> bool:
        return any(j in self.conditions for j in self.sources([position]))

    def to_state(self) -> dict[str, Any]:
        return {
            "declared": asdict(self.declared),
            "columns": [column.to_state() for column in self.columns],
            "values": self.values,
            "tolerances": self.tolerances,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        columns = tuple(map(Column.from_state, state["columns"]))
        return cls(Declarations(**state["declared"]), columns, state["values"], state["tolerances"])
