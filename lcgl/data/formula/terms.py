"""Parse a formula into terms, as R does."""

import math
import operator
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from lcgl.data.formula.tokens import MAX_CHARACTERS, PIECE, PLACEHOLDER, Vocabulary, disguise
from lcgl.data.notes import quoted
from lcgl.errors import DataError

_MAX_PRODUCTS = 200_000


@dataclass(frozen=True)
class Parsed:
    """A formula's terms, each a tuple of factors in the vocabulary's placeholders."""

    terms: tuple[tuple[str, ...], ...]
    vocabulary: Vocabulary

    def columns_of(self, factor: str) -> list[str]:
        return [self.vocabulary.names[j] for j in self.vocabulary.positions(factor)]


def parse(text: str | None, names: Sequence[str], response: str | None = None) -> Parsed:
    """Parse the right-hand side of a formula; None stands for all main effects."""
    placeholders = [f"c{position}_" for position in range(len(names))]
    if text is None:
        return Parsed(tuple((each,) for each in placeholders), Vocabulary(tuple(names)))
    if not isinstance(text, str) or not text.strip() or len(text) > MAX_CHARACTERS:
        raise DataError(
            f"A formula is text such as 'age + I(age**2) + sex', of at most {MAX_CHARACTERS:,} "
            f"characters; got {quoted(text)}."
        )
    disguised, vocabulary = disguise(_right_hand_side(text, response), names, is_formula=True)
    terms = _expand(disguised, placeholders, text)
    if ("1",) not in terms:
        raise DataError(f"The formula {quoted(text)} removes the intercept. Keep it in.")
    terms.remove(("1",))
    parsed = Parsed(tuple(terms), vocabulary)
    for factor in {factor for term in terms for factor in term}:
        if not parsed.columns_of(factor):
            raise DataError(
                f"{parsed.vocabulary.label(factor)} in the formula {quoted(text)} uses no column."
            )
    return parsed


def formula_terms(text: str, names: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """Return the terms of a formula without functions as tuples of column names.

    "a*b + c" gives (("a",), ("b",), ("c",), ("a", "b")). The intercept is implied.
    """
    parsed = parse(text, names)
    for factor in (factor for term in parsed.terms for factor in term):
        if not PLACEHOLDER.fullmatch(factor):
            raise DataError(
                f"This formula takes columns and their interactions only, not "
                f"{parsed.vocabulary.label(factor)}. Add that to the table as a column of its own."
            )
    return tuple(tuple(map(parsed.vocabulary.label, term)) for term in parsed.terms)


def _right_hand_side(text: str, response: str | None) -> str:
    text = unicodedata.normalize("NFC", text)
    tilde = next((piece for piece in PIECE.finditer(text) if piece["symbol"] == "~"), None)
    if tilde is None:
        return text
    left = text[: tilde.start()].strip().strip("`")
    if left and left != unicodedata.normalize("NFC", response or ""):
        expected = "nothing" if response is None else f"{response!r} or nothing"
        raise DataError(f"Left of '~' this formula takes {expected}; got {quoted(left)}.")
    return text[tilde.end() :]


def _expand(disguised: str, placeholders: list[str], text: str) -> list[tuple[str, ...]]:
    # formulaic takes a second to import, and the default of main effects does without it.
    from formulaic.errors import FormulaicError

    parser = _parser()
    context = {"__formulaic_variables_available__": placeholders}
    try:
        if _products(parser.get_ast(disguised, context=context), len(placeholders)) > _MAX_PRODUCTS:
            raise DataError(f"The formula {quoted(text)} has too many terms. Lower their order.")
        terms = parser.get_terms(disguised, context=context).root
    except DataError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError, StopIteration):
        raise DataError(
            f"The formula {quoted(text)} cannot be read. Join terms with + or *, close every "
            "bracket, and put `backticks` around a name with spaces or symbols."
        ) from None
    return sorted((tuple(factor.expr for factor in term.factors) for term in terms), key=len)


def _parser() -> Any:
    """formulaic's, but for `a %in% b`: it adds b as a term, and R does not."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Operator, OrderedSet

    def nested(terms: Any, parents: Any) -> Any:
        return OrderedSet(term * reduce(operator.mul, parents) for term in terms)

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Operator]:
            within = Operator("in", arity=2, precedence=250, associativity="left", to_terms=nested)
            return [*(each for each in super().operators if each.symbol != "in"), within]

    return DefaultFormulaParser(Resolver(), feature_flags=DefaultFormulaParser.FeatureFlags.NONE)


def _products(node: Any, n_columns: int) -> float:
    """Bound the work of expanding a formula, which a short text can make astronomical."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_products(each, n_columns) for each in node.args]
    if symbol == ".":
        return n_columns
    if symbol == "**":
        return min(max(sizes[0], 2), _MAX_PRODUCTS) ** min(int(str(node.args[1])), 20)
    return sum(sizes) + (math.prod(sizes) if symbol in ("*", ":") else 0)
