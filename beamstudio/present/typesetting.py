"""A small typesetter for the PDF report: headings, paragraphs and tables on A4 pages, drawn with matplotlib.

Positions are fractions of the page's width and height, from its bottom left corner. Font sizes are in points.
"""

import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

SECONDARY_COLOUR = "#66717f"
"""The colour of secondary text and of rules."""
_TEXT_COLOUR = "#16212e"
_DEFAULT_FONT = "DejaVu Sans"
"""It comes with matplotlib, so every machine has it."""
_LAST_ASCII = 126

_A4_INCHES = (8.27, 11.69)
# The margins are about 17 mm wide.
_LEFT = 0.08
_RIGHT = 0.92
_TOP = 0.945
_BOTTOM = 0.06
_FOOTER_Y = 0.03
_BULLET_INDENT = 0.025

_BODY_SIZE = 8.5
_HEADING_SIZE = 11
_TABLE_SIZE = 8
_FOOTER_SIZE = 7

_LINE_HEIGHT = 0.0142
"""12 points, for body text. The vertical spaces below are in units of this."""
_SPACE_AFTER_PARAGRAPH = 0.35
_SPACE_BEFORE_HEADING = 0.9
_SPACE_AFTER_TABLE = 0.5
_SPACE_AFTER_RULE = 0.15
_RULE_HEIGHT = 0.7
"""How far the rule under a table's titles is above the next line."""
_LINES_KEPT_WITH_HEADING = 5
"""A heading moves to the next page unless this many lines fit, so that it is not left alone at the foot of one."""
_LINES_KEPT_WITH_TITLES = 3
"""The same for a table's row of titles."""

_CHARACTERS_TIMES_SIZE = 900
"""Characters in a line, times their size. The text is 500 points wide, so this allows 0.56 em for a character."""
_TABLE_CHARACTERS_PER_PAGE = 125
"""Characters of table text in the page's width of 595 points. This allows 0.6 em for a character."""


@cache
def _code_points(font_path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(font_path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _font_with(character: str) -> str | None:
    """The name of an installed font that has a character, preferring the default font and upright styles."""
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda font: (font.name != _DEFAULT_FONT, font.style != "normal")
    )
    # "Last Resort" claims every character, but draws only placeholders.
    real_fonts = (font for font in fonts if not font.name.startswith("Last Resort"))
    return next((font.name for font in real_fonts if ord(character) in _code_points(font.fname)), None)


def fonts_for(text: str) -> list[str]:
    """The font families that a text needs: the default, then installed ones for the characters that it lacks."""
    non_ascii = sorted(character for character in set(text) if ord(character) > _LAST_ASCII)
    fallbacks = [font for character in non_ascii if (font := _font_with(character))]
    return list(dict.fromkeys([_DEFAULT_FONT, *fallbacks]))


def replace_missing_glyphs(text: str) -> str:
    """Replace each character that no font has by its code, as in <U+4E2D>, so that different names stay different."""
    return "".join(
        character if ord(character) <= _LAST_ASCII or _font_with(character) else f"<U+{ord(character):04X}>"
        for character in text
    )


class Pages:
    """A document that is written from the top down, and starts a new page when it runs out of room.

    Attributes
    ----------
    figures
        One matplotlib figure for each page so far.
    y
        The height of the next line on the last page. A caller that draws on the page lowers it by the space used.
    """

    def __init__(self, footer: str) -> None:
        self.figures: list[Figure] = []
        self.y = 0.0
        self._footer = footer

    def new_page(self) -> Figure:
        """Start a page, with the footer and its page number."""
        self.figures.append(Figure(_A4_INCHES))
        self.y = _TOP
        self._write(_LEFT, _FOOTER_Y, self._footer, size=_FOOTER_SIZE, color=SECONDARY_COLOUR)
        self._write(_RIGHT, _FOOTER_Y, str(len(self.figures)), size=_FOOTER_SIZE, color=SECONDARY_COLOUR, ha="right")
        return self.figures[-1]

    def _write(self, x: float, y: float, text: str, **font: Any) -> None:
        plain_text = replace_missing_glyphs(text.replace("_ℓ", "ℓ"))
        self.figures[-1].text(x, y, plain_text, parse_math=False, **{"color": _TEXT_COLOUR, **font})

    def _has_room(self, lines: float) -> bool:
        return self.y - lines * _LINE_HEIGHT >= _BOTTOM

    def _make_room(self, lines: float) -> None:
        if not self._has_room(lines):
            self.new_page()

    def paragraph(self, text: str, *, size: float = _BODY_SIZE, lead: str = "", **font: Any) -> None:
        """Write wrapped text. `lead` is a bullet in front of it, and `font` holds matplotlib's text properties."""
        indent = _BULLET_INDENT if lead else 0.0
        for index, line in enumerate(textwrap.wrap(text, int((1 - indent) * _CHARACTERS_TIMES_SIZE / size))):
            self._make_room(1)
            if lead and index == 0:
                self._write(_LEFT, self.y, lead, size=size, **font)
            self._write(_LEFT + indent, self.y, line, size=size, **font)
            self.y -= _LINE_HEIGHT * size / _BODY_SIZE
        self.y -= _SPACE_AFTER_PARAGRAPH * _LINE_HEIGHT

    def heading(self, text: str) -> None:
        """Write a section's heading, on the same page as the first lines that follow it."""
        self.y -= _SPACE_BEFORE_HEADING * _LINE_HEIGHT
        self._make_room(_LINES_KEPT_WITH_HEADING)
        self.paragraph(text, size=_HEADING_SIZE, weight="bold")

    def table(self, titles: Sequence[str], rows: Sequence[Sequence[str]], label_width: float = 0.24) -> None:
        """Write a table, repeating its titles on each page.

        The first column holds labels, which are cut short to fit `label_width`, a fraction of the page's width. The
        other columns divide the remaining width equally, and are aligned to the right.
        """
        column_width = (_RIGHT - _LEFT - label_width) / max(len(titles) - 1, 1)
        max_label_length = int(label_width * _TABLE_CHARACTERS_PER_PAGE)

        def write_row(cells: Sequence[str], **font: Any) -> None:
            label = cells[0] if len(cells[0]) <= max_label_length else cells[0][: max_label_length - 1] + "…"
            self._write(_LEFT, self.y, label, size=_TABLE_SIZE, **font)
            for column, cell in enumerate(cells[1:], 1):
                right_edge = _LEFT + label_width + column * column_width
                self._write(right_edge, self.y, cell, size=_TABLE_SIZE, ha="right", **font)
            self.y -= _LINE_HEIGHT

        for index, cells in enumerate(rows):
            if index == 0 or not self._has_room(1):
                self._make_room(_LINES_KEPT_WITH_TITLES)
                write_row(titles, color=SECONDARY_COLOUR)
                rule_y = self.y + _RULE_HEIGHT * _LINE_HEIGHT
                self.figures[-1].add_artist(Line2D([_LEFT, _RIGHT], [rule_y, rule_y], color=SECONDARY_COLOUR, lw=0.5))
                self.y -= _SPACE_AFTER_RULE * _LINE_HEIGHT
            write_row(cells)
        self.y -= _SPACE_AFTER_TABLE * _LINE_HEIGHT
