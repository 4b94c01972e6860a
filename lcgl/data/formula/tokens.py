"""Rewrite a formula or an expression so that names and quoted text never reach a parser.

Column 3 becomes `c3_` and the first quoted text `t0_`. R's spellings become Python's.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from lcgl.data.notes import listed, quoted
from lcgl.errors import DataError, nearest_hint

MAX_CHARACTERS = 20_000
PLACEHOLDER = re.compile(r"\b([ct])(\d+)_")
PIECE = re.compile(
    r"""`(?P<ticked>[^`]+)`
    | (?P<quote>["'])(?P<text>.*?)(?P=quote)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![\w.])
    | (?P<member>(?:%in%|in\b)\s*\[|%in%(?=\s*c\s*\())
    | (?P<word>[\w.]+)(?P<after>\s*\(|\s*=(?!=))?
    | (?P<logic>&&?|\|\|?|!(?!=)|\])
    | (?P<symbol>%in%|[-+*/:^(),<>=!~\s])
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
FUNCTIONS = (
    *("I", "log", "log1p", "log2", "log10", "sqrt", "exp", "abs", "round", "floor", "ceiling"),
    *("pmin", "pmax", "ifelse", "as.numeric", "c", "poly", "ns", "bs", "C"),
)
_SYNONYMS = {"factor": "C", "as.factor": "C"}
_LOGIC = {"&": " and ", "|": " or ", "!": " not ", "]": "]"}
_KEYWORDS = {"and": "and", "or": "or", "not": "not", "in": "in"}
_KEYWORDS |= {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False"}
_ARGUMENTS = ("df", "degree", "knots", "raw")


@dataclass(frozen=True)
class Vocabulary:
    """What the placeholders stand for."""

    names: tuple[str, ...]
    texts: tuple[str, ...] = ()

    def positions(self, code: str) -> list[int]:
        """The columns that some disguised text uses."""
        found = PLACEHOLDER.findall(code)
        return [*dict.fromkeys(int(position) for kind, position in found if kind == "c")]

    def label(self, code: str) -> str:
        """Return disguised text in the user's words."""
        words = {"c": self.names, "t": [repr(text) for text in self.texts]}
        spelt = code.replace("as_numeric(", "as.numeric(")
        return PLACEHOLDER.sub(lambda found: words[found[1]][int(found[2])], spelt)


def spelt_name(name: str) -> str:
    """A column's name as an expression takes it."""
    is_plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in _KEYWORDS
    return name if is_plain else f"`{name}`"


def spelt_level(level: object) -> str:
    if not isinstance(level, str):
        return str(level)
    return f'"{level}"' if "'" in level else f"'{level}'"


def disguise(text: str, names: Sequence[str], *, is_formula: bool) -> tuple[str, Vocabulary]:
    """Refuse what the language lacks. In a formula, logic is for the inside of a function."""
    subject = "The formula" if is_formula else f"The expression {quoted(text)}"
    positions = {unicodedata.normalize("NFC", name): j for j, name in enumerate(names)}
    pieces: list[str] = []
    texts: dict[str, int] = {}
    in_call = [not is_formula]  # for each open bracket
    for piece in PIECE.finditer(unicodedata.normalize("NFC", text)):
        word, after = piece["word"], (piece["after"] or "").strip()
        if piece["other"] or (piece["logic"] and not in_call[-1]):
            raise DataError(
                f"{subject} has {piece[0]!r} at character {piece.start() + 1}, which is not "
                "allowed. Put `backticks` around a column name that holds it."
            )
        if piece["quote"]:
            pieces.append(f"t{texts.setdefault(piece['text'], len(texts))}_")
        elif piece["member"]:
            pieces.append(" in " + "[" * piece[0].endswith("["))
        elif piece["logic"]:
            pieces.append(_LOGIC[piece[0][0]])
        elif piece["symbol"] == "%in%" and in_call[-1]:
            pieces.append(" in ")
        elif piece["symbol"] or piece["number"] or (word == "." and not after):
            pieces.append(" " if piece[0].isspace() else piece[0].replace("^", "**"))
        elif word in _ARGUMENTS and after == "=":
            pieces.append(piece[0])
        elif word in _KEYWORDS and in_call[-1] and word not in positions:
            pieces.append(f" {_KEYWORDS[word]} {after}")
        elif after == "(":
            pieces.append(f"{_function(word, subject)}(")
        else:
            pieces.append(f" c{_position(piece['ticked'] or word, after, positions, subject)}_ ")
        if after == "(" or piece[0] == "(":
            in_call.append(after == "(" or in_call[-1])
        elif piece[0] == ")" and len(in_call) > 1:
            in_call.pop()
    return "".join(pieces).strip(), Vocabulary(tuple(names), tuple(texts))


def _function(word: str, subject: str) -> str:
    function = _SYNONYMS.get(word, word.removeprefix("np."))
    if function not in FUNCTIONS:
        raise DataError(
            f"{subject} calls {quoted(word)}, which is not one of its functions: "
            f"{', '.join(FUNCTIONS)}."
        )
    return function.replace(".", "_")


def _position(name: str, after: str, positions: dict[str, int], subject: str) -> int:
    if after:
        cure = "Compare with ==." if name in positions else f"It knows {', '.join(_ARGUMENTS)}."
        raise DataError(f"{subject} has {name}=, which is not an argument that it takes. {cure}")
    if name not in positions:
        raise DataError(
            f"{subject} uses {quoted(name)}, which is not among its columns "
            f"({listed(positions, 8)}).{nearest_hint(name, positions)} A name with spaces or "
            "symbols needs `backticks`, and a level 'quotes'."
        )
    return positions[name]
