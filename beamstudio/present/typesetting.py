"""Headings, paragraphs and tables on A4 pages."""

import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

A4 = (8.27, 11.69)
INK, FAINT = "#16212e", "#66717f"
_LEFT, _RIGHT, _TOP, _BOTTOM, _LINE = 0.08, 0.92, 0.945, 0.06, 0.0142
_USUAL = "DejaVu Sans"


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _font_with(character: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != _USUAL, font.style != "normal"))
    usable = (font for font in fonts if not font.name.startswith("Last Resort"))
    return next((font.name for font in usable if ord(character) in _characters(font.fname)), None)


def fonts_for(text: str) -> list[str]:
    """The usual font, and then those of this machine that have what it lacks."""
    return list(dict.fromkeys([_USUAL, *filter(None, map(_font_with, sorted(c for c in set(text) if ord(c) > 126)))]))


def printable(text: str) -> str:
    """A character that no font has is given by its number, since boxes all look alike."""
    return "".join(c if ord(c) < 127 or _font_with(c) else f"<U+{ord(c):04X}>" for c in text)


class Pages:
    """Each piece goes under the last, on a new page if it must."""

    def __init__(self, footer: str) -> None:
        self.figures: list[Figure] = []
        self._footer, self.y = footer, 0.0

    def new_page(self) -> Figure:
        self.figures.append(Figure(A4))
        self.y = _TOP
        self._write(_LEFT, 0.03, self._footer, size=7, color=FAINT)
        self._write(_RIGHT, 0.03, str(len(self.figures)), size=7, color=FAINT, ha="right")
        return self.figures[-1]

    def _write(self, x: float, y: float, text: str, **font: Any) -> None:
        self.figures[-1].text(x, y, printable(text.replace("_ℓ", "ℓ")), parse_math=False, **{"color": INK, **font})

    def _make_room(self, lines: float) -> None:
        if self.y - lines * _LINE < _BOTTOM:
            self.new_page()

    def paragraph(self, text: str, *, size: float = 8.5, lead: str = "", **font: Any) -> None:
        indent = 0.025 * bool(lead)
        for at, line in enumerate(textwrap.wrap(text, int((1 - indent) * 900 / size))):
            self._make_room(1)
            if lead and not at:
                self._write(_LEFT, self.y, lead, size=size, **font)
            self._write(_LEFT + indent, self.y, line, size=size, **font)
            self.y -= _LINE * size / 8.5
        self.y -= 0.35 * _LINE

    def heading(self, text: str) -> None:
        self.y -= 0.9 * _LINE
        self._make_room(5)
        self.paragraph(text, size=11, weight="bold")

    def table(self, titles: Sequence[str], rows: Sequence[Sequence[str]], first: float = 0.24) -> None:
        """The first column is text, of this width; the rest are set to the right."""
        step = (_RIGHT - _LEFT - first) / max(len(titles) - 1, 1)

        def put(cells: Sequence[str], **font: Any) -> None:
            most = int(first * 125)
            self._write(
                _LEFT, self.y, cells[0] if len(cells[0]) <= most else cells[0][: most - 1] + "…", size=8, **font
            )
            for at, cell in enumerate(cells[1:], 1):
                self._write(_LEFT + first + at * step, self.y, cell, size=8, ha="right", **font)
            self.y -= _LINE

        for at, cells in enumerate(rows):
            if not at or self.y - _LINE < _BOTTOM:
                self._make_room(3)
                put(titles, color=FAINT)
                self.figures[-1].add_artist(Line2D([_LEFT, _RIGHT], [self.y + 0.7 * _LINE] * 2, color=FAINT, lw=0.5))
                self.y -= 0.15 * _LINE
            put(cells)
        self.y -= 0.5 * _LINE
