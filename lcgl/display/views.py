"""One description of an object, shown as text in a terminal and as HTML in a notebook."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd


@dataclass(frozen=True)
class Table:
    caption: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Caution:
    text: str


type Block = str | Mapping[str, str] | Table | Caution
"""A paragraph, a list of labelled facts, a table or a warning."""


def number(value: float) -> str:
    """Four significant digits, and no exponent for ordinary magnitudes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


@dataclass(frozen=True, repr=False)
class View:
    title: str
    blocks: Sequence[Block]

    def __repr__(self) -> str:
        heading = f"{self.title}\n{'=' * len(self.title)}"
        return "\n\n".join([heading, *map(_as_text, self.blocks)])

    def _repr_html_(self) -> str:
        body = "".join(map(as_html, self.blocks))
        return f'<div class="lcgl"><h4>{escape(self.title)}</h4>{body}</div>'


class Displayable:
    """Gives a class both views from its `_view_`."""

    def _view_(self) -> View:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._view_())

    def _repr_html_(self) -> str:
        return self._view_()._repr_html_()


def _as_text(block: Block) -> str:
    match block:
        case str():
            return _wrapped(block)
        case Caution():
            return _wrapped(f"Warning: {block.text}", "  ")
        case Table():
            return f"{block.caption}\n{block.frame.to_string(float_format=number, na_rep='')}"
        case _:
            width = max(map(len, block), default=0)
            lines = (f"{label:<{width}}  {fact}" for label, fact in block.items())
            indent = " " * (width + 2)
            return "\n".join(_wrapped(line, indent) for line in lines)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)


def as_html(block: Block) -> str:
    match block:
        case str():
            return f"<p>{escape(block)}</p>"
        case Caution():
            return f'<p class="caution"><strong>Warning:</strong> {escape(block.text)}</p>'
        case Table():
            table = block.frame.to_html(float_format=number, na_rep="", border=0)
            return f"<p><strong>{escape(block.caption)}</strong></p>{table}"
        case _:
            rows = (f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in block.items())
            return f'<table class="facts">{"".join(rows)}</table>'
