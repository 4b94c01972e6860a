"""One HTML page that needs no other file, and in which a user's text is only ever text."""

import base64
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from lcgl.display.views import Block, as_html
from lcgl.storage.atomic import PathLike, atomic_path
from lcgl.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
p { max-width: 52rem }
h1 { font-size: 1.7rem; line-height: 1.2 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc }
table { display: block; overflow-x: auto; border-collapse: collapse; margin-bottom: 1rem;
  font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right; vertical-align: top; overflow-wrap: normal }
td, .facts th { white-space: nowrap }
tbody th, .facts td { text-align: left }
.facts td { white-space: normal }
thead tr:last-child { border-bottom: 1px solid #999 }
tbody tr { background: #fff }
tbody tr:nth-child(even) { background: #f5f5f5 }
img { max-width: 100%; height: auto; display: block; margin: 1rem 0 }
.caution { background: #fff4e5; border-left: 4px solid #d55e00; padding: .5rem .8rem }
footer { margin-top: 3rem; color: #666; font-size: .85rem }
@media screen and (max-width: 36rem) { tbody th { position: sticky; left: 0; background: inherit }
  .facts th, .facts td { display: block; white-space: normal } }
@media print { body { font-size: 10pt } table { display: table; font-size: 8pt }
  img, table { break-inside: avoid } h2 { break-after: avoid } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DOTS_PER_INCH, _PIXELS_PER_INCH = 150, 96


@dataclass(frozen=True)
class Picture:
    text: str
    figure: "Figure"


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block | Picture]


def write_page(parts: Sequence[tuple[str, Sequence[Section]]], path: PathLike) -> Path:
    """Each part is a title and its sections. The first names the page."""
    with atomic_path(path) as temporary:
        body = "".join(
            f"<h1>{escape(title)}</h1>{''.join(map(_section, sections))}"
            for title, sections in parts
        )
        temporary.write_text(
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f"<title>{escape(parts[0][0])}</title><style>{_STYLE}</style></head><body>{body}"
            f"<footer>Made with lcgl {__version__}.</footer></body></html>\n",
            encoding="utf-8",
        )
    return Path(path).expanduser()


def png(figure: "Figure") -> bytes:
    image = BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def _section(section: Section) -> str:
    blocks = (_image(x) if isinstance(x, Picture) else as_html(x) for x in section.blocks)
    heading = f"<h2>{escape(section.heading)}</h2>" if section.heading else ""
    return f"<section>{heading}{''.join(blocks)}</section>\n" if section.blocks else ""


def _image(picture: Picture) -> str:
    picture.figure.set_dpi(_DOTS_PER_INCH)
    with warnings.catch_warnings():
        # The tables beside a plot show any letter that its font lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        content = base64.b64encode(png(picture.figure)).decode()
    width = round(picture.figure.get_figwidth() * _PIXELS_PER_INCH)
    return (
        f'<img alt="{escape(picture.text)}" width="{width}" src="data:image/png;base64,{content}">'
    )
