"""One factor of a formula, and the columns that it adds to a design."""

import ast
from collections.abc import Sequence

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.formula.bases import Polynomial, Spline, fit_basis
from lcgl.data.formula.expressions import Expression, level_numbers
from lcgl.data.formula.tokens import Vocabulary
from lcgl.errors import DataError


class Factor:
    """A column, a function of columns, or a basis (poly, ns, bs) fitted to the observed values.

    A factor that reads a column which does not apply to every row has one more design column,
    which marks the rows where it has no value. The others are constant in those rows.

    Attributes
    ----------
    categorical : bool
        Whether R would take it for a factor: labels, a condition, or anything inside C().
    """

    def __init__(
        self, code: str, vocabulary: Vocabulary, columns: Sequence[Column], values: np.ndarray
    ) -> None:
        self.label, self._columns = vocabulary.label(code), columns
        node = whole = ast.parse(code, mode="eval").body
        match whole:
            case ast.Call(ast.Name("C"), [node], []):
                pass
            case ast.Call(ast.Name("poly" | "ns" | "bs"), [node, *_]):
                pass
        self._expression = Expression(node, vocabulary, f"The term {self.label}")
        self._used = self._expression.positions
        self._skippable = [j for j in self._used if columns[j].skippable]
        self._levels: tuple[object, ...] = ()
        self._basis: Polynomial | Spline | None = None
        self._filler = 0.0
        self.categorical = self._expression.is_condition
        function = "" if node is whole else ast.unparse(whole).partition("(")[0]
        if isinstance(node, ast.Name) and function in ("", "C"):
            self._take_column(columns[self._used[0]], as_factor=function == "C")
        elif function == "" and code == f"I(c{self._used[0]}_)":
            self.categorical = _is_logical(columns[self._used[0]])
        if function == "C" and not self.categorical:
            raise DataError(f"{self.label} needs a categorical column. List it in categorical=.")
        if self._levels or (node is whole and isinstance(node, ast.Name) and not self._skippable):
            return
        observed = self._finite(values[~np.isnan(values[:, self._used]).any(axis=1)])
        if self._skippable and len(observed) and not self.categorical:
            self._filler = float(observed.mean())
        if isinstance(whole, ast.Call) and function not in ("", "C"):
            self._basis, self.categorical = fit_basis(function, whole, observed, self.label), False

    def _take_column(self, column: Column, as_factor: bool) -> None:
        # R takes a column of zeros and ones for a number, which matters in a lone interaction.
        is_number = column.kind == "binary" and all(type(x) in (int, float) for x in column.levels)
        self.categorical = column.categorical and (as_factor or not is_number)
        self._levels = column.levels

    @property
    def names(self) -> list[str]:
        """The names of this factor's design columns; a first level has none."""
        names = [self.label]
        if self._levels:
            names = [f"{self._columns[self._used[0]].name}[{each}]" for each in self._levels[1:]]
        elif self._basis is not None:
            names = [f"{self.label}[{each + 1}]" for each in range(self._basis.size)]
        return [*names, f"{self.label}[does not apply]"] if self._skippable else names

    def block(self, values: np.ndarray, *, in_product: bool = False) -> np.ndarray:
        """Return this factor's design columns for rows without gaps."""
        if self._levels:
            codes = values[:, self._used[0], None]
            block, skipped = codes == np.arange(1, len(self._levels)), np.isnan(codes[:, 0])
            if in_product and not self.categorical:
                low, high = np.asarray(level_numbers(self._columns[self._used[0]]))
                block = np.where(block, high, low)
        else:
            numbers = self._finite(values)
            skipped = np.isnan(numbers)
            numbers = np.where(skipped, self._filler, numbers) if self._skippable else numbers
            block = numbers[:, None] if self._basis is None else self._basis.expand(numbers)
        return np.column_stack([block, skipped]) if self._skippable else block

    def _finite(self, values: np.ndarray) -> np.ndarray:
        """The expression's values, which are NaN only where a column does not apply."""
        numbers = self._expression.evaluate(self._columns, values)
        wrong = ~np.isfinite(numbers)
        if self._skippable:
            wrong &= ~(np.isnan(numbers) & np.isnan(values[:, self._skippable]).any(axis=1))
        if wrong.any():
            row = values[wrong.argmax()]
            where = ", ".join(f"{self._columns[j].name} = {row[j]:g}" for j in sorted(self._used))
            raise DataError(
                f"The term {self.label} has no finite value where {where}. Change the term (log1p "
                "takes zeros); if that value was imputed, give the column bounds=."
            )
        return numbers


def _is_logical(column: Column) -> bool:
    return column.categorical and all(isinstance(level, bool) for level in column.levels)
