"""The wording of answers to a questionnaire: the points of a scale, and ways of giving none."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

MOST_SCALE_NUMBERS = 20

_AMOUNT = r"[$€£]?\s?(\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?)(k\b)?\s?%?"
_UNIT = r"(?:\s?[a-z][a-z /.]*)??"
_NOTHING = re.compile(r"none|never|no|nil|zero|not at all")
_BELOW = re.compile(
    rf"(?:<=?|≤|under|below|less than|fewer than|up to|at most)\s?{_AMOUNT}{_UNIT}"
    rf"|{_AMOUNT}{_UNIT} (?:or|and) (?:less|fewer|under|below|younger)"
)
_ABOVE = re.compile(
    rf"(?:>=?|≥|over|above|more than|greater than|at least)\s?{_AMOUNT}{_UNIT}"
    rf"|{_AMOUNT}{_UNIT}\s?(?:\+|plus|(?:or|and) (?:more|over|above|older|up|higher)){_UNIT}"
)
_BETWEEN = re.compile(rf"{_AMOUNT}\s?(?:[-\u2013]|to|or)\s?<?{_AMOUNT}{_UNIT}")
_ANCHOR = re.compile(r"(\d+)\s?[-\u2013=:(. ]\s?[a-z][a-z ']+\)?")
_NO_ANSWER = re.compile(
    r"missing( data| value)?|unknown|unk|refus(ed|al|e)( to (answer|say))?|ref|dk|dk ?na|dk ?ref"
    r"|(i )?(do ?n.?t|do not|does ?n.?t|does not|did ?n.?t|did not) (know|remember|recall|answer)"
    r"|(i )?(prefer(s|red)?|(would )?rather|cho+se) not( to)?"
    r"( (say|answer|respond|disclose|state))?"
    r"|declined? to (say|answer|respond|state)|no (answer|response|reply)|non.?response"
    r"|not (known|stated|recorded|reported|answered|ascertained|specified|given|available|sure)"
    r"|can.?(no)?t (say|choose|remember)|unanswered|\?+|-+|n\.a\.?"
)
_ASIDE = re.compile(r"\(vol[a-z]*\.?\)|\(do not read\)|^[(\[]?-?\d+[)\].:]*\s+(?:[-=]\s+)?")


def gives_no_answer(key: str) -> bool:
    """Whether a folded level says only "don't know", "refused" or the like."""
    text = " ".join(_ASIDE.sub(" ", key.replace("_", " ")).split())
    parts = [part.strip(" .()[]") for part in re.split(r"[/,;|]| or ", text)]
    found = [bool(_NO_ANSWER.fullmatch(part)) for part in parts]
    rest = {part for part, is_one in zip(parts, found, strict=True) if not is_one}
    return text != "ref" and (bool(_NO_ANSWER.fullmatch(text)) or (any(found) and rest <= {"na"}))


def scale_order(keys: Sequence[float | str]) -> list[int] | None:
    """Sort folded levels such as none, 1, 2-5 and 6+; None unless they are such a scale."""
    n_numbers = sum(isinstance(key, float) for key in keys)
    spans: list[Any] = [_span(key, anchors=n_numbers > 1) for key in keys]
    if None in spans or n_numbers > MOST_SCALE_NUMBERS or n_numbers == len(keys):
        return None
    order = sorted(range(len(keys)), key=lambda k: (spans[k] != (0, 0), spans[k]))
    # "none" may lie within "<1", and neighbouring bands often share an end.
    ordered = [spans[k] for k in order if spans[k] != (0, 0)]
    overlap = any(first[1] > second[0] for first, second in pairwise(ordered))
    if not ordered or overlap or len(set(spans)) < len(spans) or -math.inf < ordered[0][0] < 0:
        return None
    return order


def _span(key: float | str, anchors: bool) -> tuple[float, float] | None:
    if isinstance(key, float):
        return key, key
    if _NOTHING.fullmatch(key):
        return 0.0, 0.0
    if found := _BETWEEN.fullmatch(key):
        low, high = _amount(found[1], found[2] or found[4]), _amount(found[3], found[4])
        low = low if low < high else _amount(found[1], found[2])
        return (low, high) if low < high else None
    for pattern in (_BELOW, _ABOVE):
        if found := pattern.fullmatch(key):
            end = _amount(found[1] or found[3], found[2] or found[4])
            return (-math.inf, end) if pattern is _BELOW else (end, math.inf)
    if anchors and (found := _ANCHOR.fullmatch(key)) and not gives_no_answer(key):
        return float(found[1]), float(found[1])
    return None


def _amount(digits: str, thousands: str | None) -> float:
    return float(digits.replace(",", "")) * (1000 if thousands else 1)
