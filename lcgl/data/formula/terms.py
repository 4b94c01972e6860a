"""Parse a formula into terms. Names and quoted text never reach the parser, so stay data."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lcgl.data.notes import listed, quoted
from lcgl.errors import DataError, nearest_hint

_MAX_CHARACTERS = 20_000
_MAX_PRODUCTS = 200_000
_PIECE = re.compile(
    r"""`(?P<ticked>[^`]+)`
    | (?P<quote>["'])(?P<text>.*?)(?P=quote)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![\w.])
    | (?P<word>[\w.]+)(?P<after>\s*\(|\s*=(?!=))?
    | (?P<symbol>%in%|[-+*/:^(),<>=!~\s])
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_PLACEHOLDER = re.compile(r"\b([ct])(\d+)_")

FUNCTIONS = ("I", "log", "log1p", "log2", "log10", "sqrt", "exp", "abs", "poly", "ns", "bs", "C")
_SYNONYMS = {"factor": "C", "as.factor": "C"}


@dataclass(frozen=True)
class Parsed:
    """A formula's terms, each a tuple of factors. `c3_` is column 3 and `t0_` is `texts[0]`."""

    terms: tuple[tuple[str, ...], ...]
    names: tuple[str, ...]
    texts: tuple[str, ...] = ()

    def columns_of(self, factor: str) -> list[str]:
        found = _PLACEHOLDER.findall(factor)
        return [self.names[int(position)] for kind, position in found if kind == "c"]

    def label(self, factor: str) -> str:
        """Return a factor in the user's words."""
        words = {"c": self.names, "t": [repr(text) for text in self.texts]}
        return _PLACEHOLDER.sub(lambda found: words[found[1]][int(found[2])], factor)


def parse(text: str | None, names: Sequence[str], response: str | None = None) -> Parsed:
    """Parse the right-hand side of a formula; None stands for all main effects."""
    placeholders = [f"c{position}_" for position in range(len(names))]
    if text is None:
        return Parsed(tuple((each,) for each in placeholders), tuple(names))
    if not isinstance(text, str) or not text.strip() or len(text) > _MAX_CHARACTERS:
        raise DataError(
            f"A formula is text such as 'age + I(age**2) + sex', of at most {_MAX_CHARACTERS:,} "
            f"characters; got {quoted(text)}."
        )
    texts: list[str] = []
    disguised = _PIECE.sub(
        lambda piece: _disguise(piece, names, texts), _right_hand_side(text, response)
    )
    terms = _expand(disguised, placeholders, text)
    if ("1",) not in terms:
        raise DataError(f"The formula {quoted(text)} removes the intercept. Keep it in.")
    terms.remove(("1",))
    parsed = Parsed(tuple(terms), tuple(names), tuple(texts))
    for factor in {factor for term in terms for factor in term}:
        if not parsed.columns_of(factor):
            raise DataError(f"{parsed.label(factor)} in the formula {quoted(text)} uses no column.")
    return parsed


def formula_terms(text: str, names: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """Return the terms of a formula without functions as tuples of column names.

    "a*b + c" gives (("a",), ("b",), ("c",), ("a", "b")). The intercept is implied.
    """
    parsed = parse(text, names)
    for factor in (factor for term in parsed.terms for factor in term):
        if not _PLACEHOLDER.fullmatch(factor):
            raise DataError(
                f"This formula takes columns and their interactions only, not "
                f"{parsed.label(factor)}. Add that to the table as a column of its own."
            )
    return tuple(tuple(map(parsed.label, term)) for term in parsed.terms)


def _right_hand_side(text: str, response: str | None) -> str:
    text = unicodedata.normalize("NFC", text)
    tilde = next((piece for piece in _PIECE.finditer(text) if piece["symbol"] == "~"), None)
    if tilde is None:
        return text
    left = text[: tilde.start()].strip().strip("`")
    if left and left != unicodedata.normalize("NFC", response or ""):
        expected = "nothing" if response is None else f"{response!r} or nothing"
        raise DataError(f"Left of '~' this formula takes {expected}; got {quoted(left)}.")
    return text[tilde.end() :]


def _disguise(piece: re.Match[str], names: Sequence[str], texts: list[str]) -> str:
    """Swap a name or quoted text for its placeholder, and refuse what a formula cannot hold."""
    word, after = piece["word"], (piece["after"] or "").strip()
    if piece["other"]:
        raise DataError(
            f"The formula has {piece['other']!r} at character {piece.start() + 1}, which is not "
            "allowed. Put `backticks` around a column name that holds it."
        )
    if piece["symbol"]:
        return " " if piece[0].isspace() else piece[0].replace("^", "**")
    if piece["quote"]:
        texts.append(piece["text"])
        return f"t{len(texts) - 1}_"
    if (
        piece["number"]
        or (word == "." and not after)
        or (word in ("df", "degree") and after == "=")
    ):
        return piece[0]
    if after == "(":
        function = _SYNONYMS.get(word, word.removeprefix("np."))
        if function not in FUNCTIONS:
            raise DataError(
                f"The formula calls {quoted(word)}, which is not one of its functions: "
                f"{', '.join(FUNCTIONS)}."
            )
        return f"{function}("
    name = piece["ticked"] or word
    for position, known in enumerate(names):
        if unicodedata.normalize("NFC", known) == name:
            return f" c{position}_ {after}"
    raise DataError(
        f"The formula uses {quoted(name)}, which is not among its columns ({listed(names, 8)})."
        f"{nearest_hint(name, names)} A name with spaces or symbols needs `backticks`."
    )


def _expand(disguised: str, placeholders: list[str], text: str) -> list[tuple[str, ...]]:
    # formulaic takes a second to import, and the default of main effects does without it.
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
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
